//! The callback of a host whose buffers are planar.

use super::device::PIECE_FRAMES;
use super::encoding::narrow;
use crate::dsp::planar::{deinterleave, interleave};
use crate::dsp::simd::{Aligned, InstructionSet, sum_of_squares};
use crate::stream::Callback;

/// Runs the callback between a host's buffers, one for each channel, and interleaved frames.
pub struct Interleaver {
    callback: Box<dyn Callback>,
    set: InstructionSet,
    input: Aligned,
    output: Aligned,
}

impl Interleaver {
    pub fn new(callback: Box<dyn Callback>, inputs: usize, outputs: usize) -> Self {
        Self {
            callback,
            set: InstructionSet::chosen(),
            input: Aligned::zeros(PIECE_FRAMES * inputs),
            output: Aligned::zeros(PIECE_FRAMES * outputs),
        }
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
        interleave(self.set, inputs, input);
        let output = &mut self.output[..frames * output_channels];
        self.callback.process(input, output);
        let all_fit = sum_of_squares(output) < f64::from(f32::MAX).powi(2);
        let clipped = if all_fit { 0 } else { fit_to_f32(output) };
        deinterleave(self.set, output, outputs);
        clipped
    }
}

/// Silences gaps, and returns how many samples were saturated.
fn fit_to_f32(samples: &mut [f64]) -> u64 {
    let fit = |sample: &mut f64| {
        let (narrowed, saturated) = narrow(*sample);
        *sample = narrowed.into();
        u64::from(saturated)
    };
    samples.iter_mut().map(fit).sum()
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
}
