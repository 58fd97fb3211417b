//! The samples of one piece, with all that cannot be learned from set aside.

use std::ops::Range;

use super::noise::{larger, smaller};
use crate::dsp::hum::{LEAST_USABLE, Layout};
use crate::dsp::is_usable;
use crate::dsp::simd::vectorized;

/// Interleaved frames. A sample is NaN if it is missing or wild, or if its channel stands still for a block, as a
/// silent or railed one does.
pub struct MaskedSamples<'a> {
    pub values: &'a mut [f64],
    /// For each channel and knot, 1 if its samples can be learned from, and otherwise 0.
    pub usable: Vec<Vec<f64>>,
    pub has_gaps: bool,
    /// The lowest and the highest value of each channel.
    pub ranges: Vec<(f64, f64)>,
    /// The channel, the frames and the value of each run that is set aside.
    runs: Vec<(usize, Range<usize>, f64)>,
}

impl<'a> MaskedSamples<'a> {
    pub fn new(layout: &Layout, values: &'a mut [f64]) -> Self {
        let (channels, block) = (layout.channels, layout.block_frames);
        let frames = values.len() / channels;
        let mut samples =
            Self { values, usable: Vec::new(), has_gaps: false, ranges: Vec::new(), runs: Vec::new() };
        // A run that is longer than a block holds the first two frames of one.
        for frame in (0..frames.saturating_sub(1)).step_by(block) {
            for channel in 0..channels {
                let at = |frame: usize| samples.values[frame * channels + channel];
                if at(frame) == at(frame + 1) {
                    let is_same = |other: &usize| at(*other).to_bits() == at(frame).to_bits();
                    let run = frame - (0..frame).rev().take_while(is_same).count()
                        ..frame + (frame..frames).take_while(is_same).count();
                    if run.len() > block {
                        samples.set_aside(channels, channel, run);
                    }
                }
            }
        }
        samples.has_gaps = !samples.find_ranges(channels);
        let mut missing = vec![0; if samples.has_gaps { frames.div_ceil(block) * channels } else { 0 }];
        for index in 0..if samples.has_gaps { samples.values.len() } else { 0 } {
            if !is_usable(samples.values[index]) {
                let (frame, channel) = (index / channels, index % channels);
                missing[frame / block * channels + channel] += 1;
                samples.set_aside(channels, channel, frame..frame + 1);
            }
        }
        if samples.has_gaps {
            samples.find_ranges(channels);
        }
        let is_whole = |channel: usize, index: usize| {
            let present = block.min(frames.saturating_sub(index * block));
            (present - missing.get(index * channels + channel).unwrap_or(&0)) as f64
                >= LEAST_USABLE * block as f64
        };
        let usable = |channel: usize| -> Vec<f64> {
            let knots = 0..=frames.div_ceil(block);
            knots
                .map(|knot| f64::from(knot > 0 && is_whole(channel, knot - 1) && is_whole(channel, knot)))
                .collect()
        };
        samples.usable =
            if samples.has_gaps { (0..channels).map(usable).collect() } else { vec![usable(0); channels] };
        samples
    }

    fn set_aside(&mut self, channels: usize, channel: usize, frames: Range<usize>) {
        let value = self.values[frames.start * channels + channel];
        frames.clone().for_each(|frame| self.values[frame * channels + channel] = f64::NAN);
        // As live, a sample that is not finite comes out as NaN.
        if value.is_finite() {
            self.runs.push((channel, frames, value));
        }
    }

    /// Puts back what was set aside.
    pub fn restore(self) {
        let channels = self.usable.len();
        for (channel, frames, value) in self.runs {
            frames.for_each(|frame| self.values[frame * channels + channel] = value);
        }
    }

    /// Returns whether every value is usable.
    fn find_ranges(&mut self, channels: usize) -> bool {
        // Several frames at once, so that few channels fill a vector too.
        let width = channels * 32usize.div_ceil(channels);
        let (mut lowest, mut highest, mut is_whole) = (vec![f64::MAX; width], vec![f64::MIN; width], true);
        vectorized(
            #[inline(always)]
            || {
                for row in self.values.chunks(width) {
                    let mut wild = 0u64;
                    for ((lowest, highest), &value) in lowest.iter_mut().zip(&mut highest).zip(row) {
                        (*lowest, *highest) = (smaller(value, *lowest), larger(value, *highest));
                        wild |= u64::from(!is_usable(value));
                    }
                    is_whole &= wild == 0;
                }
            },
        );
        let range = |channel: usize| {
            let places = (channel..width).step_by(channels);
            places.fold((f64::MAX, f64::MIN), |(low, high), at| (low.min(lowest[at]), high.max(highest[at])))
        };
        self.ranges = (0..channels).map(range).collect();
        is_whole
    }
}

/// Some of the `channels` of interleaved `samples`.
pub fn select(samples: &[f64], channels: usize, chosen: &[usize]) -> Vec<f64> {
    let mut selected = vec![0.0; samples.len() / channels * chosen.len()];
    for (row, frame) in selected.chunks_exact_mut(chosen.len()).zip(samples.chunks_exact(channels)) {
        row.iter_mut().zip(chosen).for_each(|(sample, &channel)| *sample = frame[channel]);
    }
    selected
}
