//! The latest frames of a stream, which one thread records and any may read.
//!
//! A queue would make the audio thread depend on a reader to drain it. This ring overwrites its oldest frames
//! instead, and a reader learns afterwards which of those it copied were whole, as with a sequence lock.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, fence};

use crate::dsp::simd::store_streaming;

/// Frames are numbered from the start of the stream.
pub struct FrameHistory {
    samples: Box<[AtomicU64]>,
    width: usize,
    /// Where the recorder will be when it has finished its present block.
    claimed: AtomicU64,
    recorded: AtomicU64,
    /// The first frame after the latest break.
    unbroken_from: AtomicU64,
}

impl FrameHistory {
    pub fn new(width: usize, capacity_frames: usize) -> Self {
        // Not zeros, whose pages would first be touched by the audio thread.
        let blank = || AtomicU64::new(f64::NAN.to_bits());
        let samples = std::iter::repeat_with(blank).take(width * capacity_frames.max(1)).collect();
        Self {
            samples,
            width,
            claimed: AtomicU64::new(0),
            recorded: AtomicU64::new(0),
            unbroken_from: AtomicU64::new(0),
        }
    }

    #[cfg(feature = "cli")]
    pub fn width(&self) -> usize {
        self.width
    }

    pub fn capacity_frames(&self) -> usize {
        self.samples.len() / self.width
    }

    /// The number of frames recorded so far.
    pub fn end(&self) -> u64 {
        self.recorded.load(Acquire)
    }

    /// The first frame that is still held. Called after a read, it tells where the valid part of that read begins.
    pub fn oldest(&self) -> u64 {
        fence(Acquire);
        self.claimed.load(Relaxed).saturating_sub(self.capacity_frames() as u64)
    }

    /// Appends interleaved frames. Only one thread may record.
    pub fn record(&self, frames: &[f64]) {
        for frames in frames.chunks(self.samples.len()) {
            let start = self.recorded.load(Relaxed);
            let end = start + (frames.len() / self.width) as u64;
            self.claimed.store(end, Relaxed);
            fence(Release);
            let [head, tail] = self.slots(start..end);
            store_streaming(head, frames);
            store_streaming(tail, &frames[head.len()..]);
            self.recorded.store(end, Release);
        }
    }

    /// Counts `frames` as past without keeping them. What is held begins after them.
    #[cfg(feature = "cli")]
    pub fn pass_over(&self, frames: usize) {
        let end = self.recorded.load(Relaxed) + frames as u64;
        self.claimed.store(end, Relaxed);
        self.unbroken_from.store(end, Relaxed);
        self.recorded.store(end, Release);
    }

    /// The samples of `frames`, which must be no longer than the capacity. Check [`FrameHistory::oldest`] afterwards.
    pub fn read(&self, frames: Range<u64>) -> impl Iterator<Item = f64> {
        let [head, tail] = self.slots(frames);
        head.iter().chain(tail).map(|slot| f64::from_bits(slot.load(Relaxed)))
    }

    /// The last `count` frames, or as many as are held since the latest break.
    pub fn latest(&self, count: usize) -> Range<u64> {
        let end = self.end();
        let start = end.saturating_sub(count.min(self.capacity_frames()) as u64);
        self.unbroken_from.load(Relaxed).clamp(start, end)..end
    }

    /// Says that the next frame does not follow on from the last.
    pub fn mark_break(&self) {
        self.unbroken_from.store(self.end(), Relaxed);
    }

    fn slots(&self, frames: Range<u64>) -> [&[AtomicU64]; 2] {
        let start = (frames.start % self.capacity_frames() as u64) as usize * self.width;
        let count = (frames.end - frames.start) as usize * self.width;
        let before_wrap = count.min(self.samples.len() - start);
        [&self.samples[start..start + before_wrap], &self.samples[..count - before_wrap]]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_holds_the_latest_frames_whatever_the_blocks() {
        let stream: Vec<f64> = (0..200).map(f64::from).collect();
        for block_frames in [1, 3, 7, 8, 50] {
            let history = FrameHistory::new(2, 7);
            stream.chunks(2 * block_frames).for_each(|block| history.record(block));
            assert_eq!((history.oldest(), history.latest(1000)), (93, 93..100));
            assert_eq!(history.read(93..100).collect::<Vec<_>>(), stream[186..]);
        }
    }
}
