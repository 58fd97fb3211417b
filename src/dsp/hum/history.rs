//! The last few seconds of input, from which a new lock learns at once what it would otherwise have to wait for.

use std::ops::Range;

use super::layout::Layout;

/// Many channels at a high rate get less time, but their hum shows sooner.
const MOST_SAMPLES: usize = 1 << 19;

/// A ring of whole blocks, addressed by the number of the frame.
#[derive(Clone, Debug)]
pub struct History {
    samples: Vec<f64>,
    channels: usize,
    /// The frames that it holds.
    pub frames: Range<u64>,
}

impl History {
    pub fn new(layout: &Layout, blocks: usize) -> Self {
        let block = layout.block_frames * layout.channels;
        let samples = vec![0.0; (MOST_SAMPLES / block).clamp(2, blocks + 1) * block];
        Self { samples, channels: layout.channels, frames: 0..0 }
    }

    fn capacity(&self) -> u64 {
        (self.samples.len() / self.channels) as u64
    }

    /// Takes interleaved `samples` within one block, from frame `start` on. After a pause it begins again.
    pub fn record(&mut self, start: u64, samples: &[f64]) {
        let (at, end) = ((start % self.capacity()) as usize, start + (samples.len() / self.channels) as u64);
        self.samples[at * self.channels..][..samples.len()].copy_from_slice(samples);
        let oldest = if start == self.frames.end { self.frames.start } else { start };
        self.frames = oldest.max(end.saturating_sub(self.capacity()))..end;
    }

    /// The oldest frame that the next block of `length` will not overwrite.
    pub fn safe_start(&self, length: u64) -> u64 {
        self.frames
            .start
            .max((self.frames.end + length).saturating_sub(self.capacity()))
            .next_multiple_of(length)
    }

    /// `count` frames within one block.
    pub fn read(&self, start: u64, count: usize) -> &[f64] {
        &self.samples[(start % self.capacity()) as usize * self.channels..][..count * self.channels]
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.samples.copy_from_slice(&other.samples);
        self.frames = other.frames.clone();
    }
}
