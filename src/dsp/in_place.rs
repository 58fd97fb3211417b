//! Runs a filter of interleaved f64 in place on f32 or f64, interleaved or planar.

use super::planar::{deinterleave, interleave};
use super::sample::Sample;
use super::simd::{Aligned, InstructionSet};

/// Few enough to stay in the level-1 cache between conversion and filter.
const PIECE_SAMPLES: usize = 1024;
const LEAST_PIECE_FRAMES: usize = 64;

/// A filter of interleaved f64 that owns [`PieceBuffers`], and so can work in place.
pub trait InPlace {
    fn buffers(&mut self) -> &mut PieceBuffers;

    fn filter(&mut self, input: &[f64], output: &mut [f64]);

    fn filter_interleaved<S: Sample>(&mut self, frames: &mut [S]) {
        assert!(
            frames.len().is_multiple_of(self.buffers().outputs),
            "the buffer must hold a whole number of frames"
        );
        let mut buffers = std::mem::take(self.buffers());
        buffers.interleaved(frames, |input, output| self.filter(input, output));
        *self.buffers() = buffers;
    }

    fn filter_planar<S: Sample>(&mut self, channels: &mut [impl AsMut<[S]>]) {
        assert!(channels.len() == self.buffers().outputs, "there must be a buffer for each output channel");
        let frames = channels[0].as_mut().len();
        assert!(
            channels.iter_mut().all(|channel| channel.as_mut().len() == frames),
            "the buffers must be of one length"
        );
        let mut buffers = std::mem::take(self.buffers());
        buffers.planar(channels, frames, |input, output| self.filter(input, output));
        *self.buffers() = buffers;
    }
}

/// Buffers for a piece of input and of output. The default holds none, and stands in while they are lent out.
#[derive(Clone, Debug, Default)]
pub struct PieceBuffers {
    inputs: usize,
    outputs: usize,
    input: Aligned,
    output: Aligned,
}

impl PieceBuffers {
    pub fn new(inputs: usize, outputs: usize) -> Self {
        // The first call allocates, so it must not be the audio thread's.
        InstructionSet::chosen();
        let frames = (PIECE_SAMPLES / outputs).max(LEAST_PIECE_FRAMES);
        Self {
            inputs,
            outputs,
            input: Aligned::zeros(frames * inputs),
            output: Aligned::zeros(frames * outputs),
        }
    }

    fn interleaved<S: Sample>(&mut self, frames: &mut [S], mut filter: impl FnMut(&[f64], &mut [f64])) {
        let (inputs, outputs) = (self.inputs, self.outputs);
        for piece in frames.chunks_mut(self.output.len()) {
            let input = &mut self.input[..piece.len() / outputs * inputs];
            let output = &mut self.output[..piece.len()];
            if inputs == outputs {
                widen(piece, input);
            } else {
                piece
                    .chunks_exact(outputs)
                    .zip(input.chunks_exact_mut(inputs))
                    .for_each(|(from, to)| widen(from, to));
            }
            filter(input, output);
            piece.iter_mut().zip(output).for_each(|(to, from)| *to = S::from_f64(*from));
        }
    }

    /// Each of `channels` holds `frames` samples.
    fn planar<S: Sample>(
        &mut self,
        channels: &mut [impl AsMut<[S]>],
        frames: usize,
        mut filter: impl FnMut(&[f64], &mut [f64]),
    ) {
        let (inputs, outputs) = (self.inputs, self.outputs);
        let set = InstructionSet::chosen();
        let piece_frames = self.output.len() / outputs;
        for start in (0..frames).step_by(piece_frames) {
            let length = piece_frames.min(frames - start);
            let input = &mut self.input[..length * inputs];
            let output = &mut self.output[..length * outputs];
            interleave(set, channels[..inputs].iter_mut().map(|channel| &channel.as_mut()[start..]), input);
            filter(input, output);
            deinterleave(set, output, channels.iter_mut().map(|channel| &mut channel.as_mut()[start..]));
        }
    }
}

fn widen<S: Sample>(from: &[S], to: &mut [f64]) {
    to.iter_mut().zip(from).for_each(|(to, &from)| *to = from.into());
}
