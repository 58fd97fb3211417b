//! The latest frames of a stream, which one thread records and any may read.
//!
//! A queue would make the audio thread depend on a reader to drain it. This ring overwrites its oldest frames
//! instead, and a reader learns afterwards which of those it copied were whole, as with a sequence lock.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64, fence};

use crate::dsp::simd::{SampleSlot, store_streaming};

/// How a history keeps its samples.
#[derive(Clone, Copy, PartialEq)]
pub enum HistoryPrecision {
    /// As f32, which is all that audio needs and halves the time to record it.
    Single,
    Double,
}

/// Frames are numbered from the start of the stream.
pub struct FrameHistory {
    /// One of these two is empty.
    singles: Box<[AtomicU32]>,
    doubles: Box<[AtomicU64]>,
    capacity_frames: usize,
    width: usize,
    /// Where the recorder will be when it has finished its present block.
    claimed: AtomicU64,
    recorded: AtomicU64,
    /// The first frame after the latest break.
    unbroken_from: AtomicU64,
}

impl FrameHistory {
    pub fn new(width: usize, capacity_frames: usize, precision: HistoryPrecision) -> Self {
        let capacity_frames = capacity_frames.max(1);
        let singles = if precision == HistoryPrecision::Single { width * capacity_frames } else { 0 };
        Self {
            singles: blank_slots(singles),
            doubles: blank_slots(width * capacity_frames - singles),
            capacity_frames,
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
        self.capacity_frames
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
        for frames in frames.chunks(self.capacity_frames * self.width) {
            let start = self.recorded.load(Relaxed);
            let end = start + (frames.len() / self.width) as u64;
            self.claimed.store(end, Relaxed);
            fence(Release);
            if self.singles.is_empty() {
                self.store(&self.doubles, start..end, frames);
            } else {
                self.store(&self.singles, start..end, frames);
            }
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
        self.load(&self.singles, frames.clone()).chain(self.load(&self.doubles, frames))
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

    fn store(&self, ring: &[impl SampleSlot], frames: Range<u64>, samples: &[f64]) {
        let [head, tail] = self.slots(ring, frames);
        store_streaming(head, samples);
        store_streaming(tail, &samples[head.len()..]);
    }

    fn load(&self, ring: &[impl SampleSlot], frames: Range<u64>) -> impl Iterator<Item = f64> {
        let [head, tail] = if ring.is_empty() { [ring; 2] } else { self.slots(ring, frames) };
        head.iter().chain(tail).map(SampleSlot::get)
    }

    fn slots<'a, Slot>(&self, ring: &'a [Slot], frames: Range<u64>) -> [&'a [Slot]; 2] {
        let start = (frames.start % self.capacity_frames as u64) as usize * self.width;
        let count = (frames.end - frames.start) as usize * self.width;
        let before_wrap = count.min(ring.len() - start);
        [&ring[start..start + before_wrap], &ring[..count - before_wrap]]
    }
}

/// Not zeros, whose pages would first be touched by the audio thread.
fn blank_slots<Slot: SampleSlot>(count: usize) -> Box<[Slot]> {
    let slots: Box<[Slot]> = std::iter::repeat_with(Slot::default).take(count).collect();
    slots.iter().for_each(|slot| slot.set(f64::NAN));
    slots
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_holds_the_latest_frames_whatever_the_blocks() {
        let stream: Vec<f64> = (0..200).map(f64::from).collect();
        for (block_frames, precision) in [1, 3, 7, 8, 50]
            .into_iter()
            .flat_map(|n| [(n, HistoryPrecision::Single), (n, HistoryPrecision::Double)])
        {
            let history = FrameHistory::new(2, 7, precision);
            stream.chunks(2 * block_frames).for_each(|block| history.record(block));
            assert_eq!((history.oldest(), history.latest(1000)), (93, 93..100));
            assert_eq!(history.read(93..100).collect::<Vec<_>>(), stream[186..]);
        }
    }
}
