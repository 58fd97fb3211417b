//! The step that `filter` and `run` share: read a block, restart at a break, and filter each track.

use super::{Block, Source};
use crate::dsp::Pipeline;
use crate::failure::Result;

/// What filters one track. It may be called on an audio thread, so it obeys the real-time rules.
pub trait Callback: Send + 'static {
    /// Any number of interleaved frames, as wide as the input and output tracks.
    fn process(&mut self, input: &[f64], output: &mut [f64]);

    /// As [`Callback::process`], for frames that were taken at these uneven times.
    fn process_timed(&mut self, input: &[f64], output: &mut [f64], _seconds: &[f64]) {
        self.process(input, output);
    }

    /// The recording was interrupted, so the frames to come do not follow from the last.
    fn restart(&mut self) {}
}

impl Callback for Pipeline {
    fn process(&mut self, input: &[f64], output: &mut [f64]) {
        Pipeline::process(self, input, output);
    }

    fn process_timed(&mut self, input: &[f64], output: &mut [f64], seconds: &[f64]) {
        Pipeline::process_timed(self, input, output, seconds);
    }

    fn restart(&mut self) {
        self.reset();
    }
}

/// One block at a time on its way from a source to a sink.
pub struct Transfer {
    /// As it was read, and after [`Transfer::filter`] as it is to be written.
    pub block: Block,
    /// After [`Transfer::filter`], the frames of each track as they were read.
    pub unfiltered: Vec<Vec<f64>>,
    /// The channels of each track, before and after filtering.
    widths: Vec<(usize, usize)>,
    has_uneven_time: bool,
}

impl Transfer {
    /// For the tracks of `source`, each of which leaves its filter with so many `output_channels`.
    pub fn new(source: &dyn Source, output_channels: impl IntoIterator<Item = usize>) -> Self {
        let widths: Vec<_> =
            source.tracks().iter().map(|track| track.channels.len()).zip(output_channels).collect();
        Self {
            block: Block::default(),
            unfiltered: vec![Vec::new(); widths.len()],
            widths,
            has_uneven_time: source.has_uneven_time(),
        }
    }

    /// Reads the next block, and returns false at the end.
    pub fn read(&mut self, source: &mut dyn Source) -> Result<bool> {
        source.read(&mut self.block)
    }

    /// Filters the block that was read, with a callback for each track.
    pub fn filter<'a, C: Callback + ?Sized>(&mut self, callbacks: impl IntoIterator<Item = &'a mut C>) {
        self.block.tracks.resize_with(self.widths.len(), Vec::new);
        std::mem::swap(&mut self.block.tracks, &mut self.unfiltered);
        for (index, callback) in callbacks.into_iter().enumerate() {
            if self.block.after_break {
                callback.restart();
            }
            let (input, output) = (&self.unfiltered[index], &mut self.block.tracks[index]);
            let (input_channels, output_channels) = self.widths[index];
            output.resize(input.len() / input_channels * output_channels, 0.0);
            if self.has_uneven_time && index == 0 {
                callback.process_timed(input, output, &self.block.extras.timestamps);
            } else {
                callback.process(input, output);
            }
        }
    }
}
