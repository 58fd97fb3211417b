//! The callback of a host whose buffers are planar.

use super::device::PIECE_FRAMES;
use super::encoding::narrow;
use crate::dsp::planar::{deinterleave, interleave};
use crate::stream::Callback;

/// Runs the callback between a host's buffers, one for each channel, and interleaved frames.
pub struct Interleaver {
    callback: Box<dyn Callback>,
    input: Vec<f64>,
    output: Vec<f64>,
}

impl Interleaver {
    pub fn new(callback: Box<dyn Callback>, inputs: usize, outputs: usize) -> Self {
        Self { callback, input: vec![0.0; PIECE_FRAMES * inputs], output: vec![0.0; PIECE_FRAMES * outputs] }
    }

    /// Takes at most `PIECE_FRAMES`, and returns how many samples were saturated.
    pub fn process<'a>(
        &mut self,
        frames: usize,
        inputs: impl ExactSizeIterator<Item = &'a [f32]>,
        outputs: impl ExactSizeIterator<Item = &'a mut [f32]>,
    ) -> u64 {
        let (input_channels, output_channels) = (inputs.len(), outputs.len());
        let input = &mut self.input[..frames * input_channels];
        interleave(inputs, input);
        let output = &mut self.output[..frames * output_channels];
        self.callback.process(input, output);
        let mut clipped = 0;
        deinterleave(output, outputs, |channel, samples| {
            // With no early exit, so that it vectorises.
            if samples.iter().fold(false, |found, sample| found | !sample.is_finite()) {
                for (frame, sample) in output.chunks_exact(output_channels).zip(samples) {
                    let saturated;
                    (*sample, saturated) = narrow(frame[channel]);
                    clipped += u64::from(saturated);
                }
            }
        });
        clipped
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::live::io_thread::Through;

    #[test]
    fn each_port_keeps_its_samples_and_nothing_is_allocated() {
        let mut block = Interleaver::new(Box::new(Through), 2, 2);
        let (inputs, mut outputs) = ([[1.0, f32::NAN, 3.0], [4.0, 5.0, 6.0]], [[9.0; 3]; 2]);
        let used = allocation_counter::measure(|| {
            block.process(
                3,
                inputs.iter().map(|port| &port[..]),
                outputs.iter_mut().map(|port| &mut port[..]),
            );
        });
        assert_eq!((outputs, used.count_total), ([[1.0, 0.0, 3.0], [4.0, 5.0, 6.0]], 0));
    }

    #[test]
    fn any_number_of_ports_and_frames_is_interleaved_and_put_back() {
        for (channels, frames) in [(1, 1), (8, 4), (9, 7), (19, 33)] {
            let mut block = Interleaver::new(Box::new(Through), channels, channels);
            let inputs: Vec<f32> =
                (0..channels * frames).map(|n| (n % frames * channels + n / frames) as f32).collect();
            let mut outputs = vec![0.0; inputs.len()];
            block.process(frames, inputs.chunks(frames), outputs.chunks_mut(frames));
            assert!((0..inputs.len()).all(|n| block.input[n] == n as f64));
            assert_eq!(outputs, inputs);
        }
    }
}
