//! The path of the samples while there is a lock: subtracts the predicted hum, and measures what is left.

use std::f64::consts::PI;

use super::fallback::Fallback;
use super::fundamental::{PIECE_FRAMES, Piece};
use super::intake::{Intake, Range};
use super::lanes::{Lanes, Phasors};
use super::layout::Layout;
use super::oscillators::{Oscillators, Taper};
use super::tracker::Tracker;
use super::tuning::TUNING;
use crate::dsp::simd::vectorized;

/// The output may leave the input's range by this share of it on either side.
const OVERSHOOT: f64 = 0.249;
/// Under a Hann window, the weight of each end of a value that moves in straight lines between three points.
const END_WEIGHT: f64 = 0.25 - 1.0 / (PI * PI);

#[derive(Clone, Debug)]
pub struct Subtractor {
    pub tracker: Tracker,
    oscillators: Oscillators,
    fallback: Fallback,
    groups: Vec<Group>,
    /// Within the block.
    frame: usize,
    blocks: usize,
    /// Scratch, for each group: a piece of its input, of its residual, and of that's first difference.
    inputs: Vec<Piece>,
    residuals: Vec<Piece>,
    differences: Vec<Piece>,
    /// Scratch: as many amplitudes for each group as it may need.
    amplitudes: Vec<Phasors>,
}

#[derive(Clone, Debug)]
struct Group {
    intake: Intake,
    /// Of the input, in the present period of `range_seconds`, and in that and the one before.
    ranges: [Range; 2],
    /// The hum of this block and of the next.
    hum: [Vec<Lanes>; 2],
    /// The residual's first differences in the last block and in this one.
    differences: [Vec<Lanes>; 2],
    /// For each vector of lines, what is subtracted at the last two ends of blocks and at the next.
    subtracted: Vec<[Phasors; 3]>,
}

impl Subtractor {
    pub fn new(layout: &Layout) -> Self {
        let (groups, vectors) = (layout.groups(), layout.most_vectors());
        let blocks = || [0; 2].map(|_| vec![Lanes::ZERO; layout.block_frames]);
        let group = Group {
            intake: Intake::START,
            ranges: [Range::EMPTY; 2],
            hum: blocks(),
            differences: blocks(),
            subtracted: vec![Default::default(); vectors],
        };
        let pieces = vec![Piece::default(); groups];
        Self {
            tracker: Tracker::new(layout),
            oscillators: Oscillators::new(layout, vectors, Taper::Hann),
            fallback: Fallback::new(layout),
            groups: vec![group; groups],
            frame: 0,
            blocks: 0,
            inputs: pieces.clone(),
            residuals: pieces.clone(),
            differences: pieces,
            amplitudes: vec![Phasors::ZERO; groups * vectors],
        }
    }

    /// Starts afresh, at the beginning of a block, on mains at `hz`.
    pub fn start(&mut self, layout: &Layout, hz: f64, hz_variance: f64) {
        self.tracker.start(layout, hz, hz_variance);
        self.oscillators.tune(layout, hz, self.tracker.vectors());
        self.fallback.start(layout, hz);
        for group in &mut self.groups {
            (group.intake, group.ranges) = (Intake::START, [Range::EMPTY; 2]);
            group.hum.iter_mut().chain(&mut group.differences).for_each(|rows| rows.fill(Lanes::ZERO));
            group.subtracted.fill(Default::default());
        }
        (self.frame, self.blocks) = (0, 0);
    }

    /// Continues from `other`, which may have another list of harmonics.
    pub fn copy_from(&mut self, layout: &Layout, other: &Self) {
        self.tracker.copy_from(&other.tracker);
        self.oscillators.tune(layout, self.tracker.mains_hz(), self.tracker.vectors());
        self.fallback.copy_from(&other.fallback);
        for (ours, theirs) in self.groups.iter_mut().zip(&other.groups) {
            (ours.intake, ours.ranges) = (theirs.intake, theirs.ranges);
            let rows = ours.hum.iter_mut().chain(&mut ours.differences);
            rows.zip(theirs.hum.iter().chain(&theirs.differences))
                .for_each(|(ours, theirs)| ours.copy_from_slice(theirs));
            ours.subtracted.iter_mut().zip(&theirs.subtracted).for_each(|(ours, theirs)| *ours = *theirs);
        }
        (self.frame, self.blocks) = (other.frame, other.blocks);
    }

    /// The most frames that [`Self::learn`] may be given next.
    pub fn room(&self, layout: &Layout) -> usize {
        (layout.block_frames - self.frame).min(PIECE_FRAMES)
    }

    /// Cleans interleaved frames in place.
    pub fn process(&mut self, layout: &Layout, mut frames: &mut [f64]) {
        while !frames.is_empty() {
            let (now, rest) = frames.split_at_mut(frames.len().min(self.room(layout) * layout.channels));
            self.take(layout, now);
            vectorized(
                #[inline(always)]
                || self.write(layout, now),
            );
            frames = rest;
        }
    }

    /// Learns from a few `frames` that have already gone out.
    pub fn learn(&mut self, layout: &Layout, frames: &[f64]) {
        self.take(layout, frames);
        self.groups
            .iter_mut()
            .for_each(|group| group.ranges[1] = group.ranges[1].union(group.intake.ranges[1]));
    }

    /// Works out the residual of a few `frames`, and updates the model if they end a block.
    fn take(&mut self, layout: &Layout, frames: &[f64]) {
        vectorized(
            #[inline(always)]
            || self.subtract(layout, frames),
        );
        if self.frame == layout.block_frames {
            vectorized(
                #[inline(always)]
                || self.close_block(layout),
            );
        }
    }

    #[inline(always)]
    fn subtract(&mut self, layout: &Layout, frames: &[f64]) {
        let (start, count) = (self.frame, frames.len() / layout.channels);
        let pieces = self.inputs.iter_mut().zip(&mut self.residuals).zip(&mut self.differences);
        for (index, (group, ((inputs, residuals), differences))) in
            self.groups.iter_mut().zip(pieces).enumerate()
        {
            layout.gather(frames, index, inputs);
            let (mut intake, hum) = (group.intake, &group.hum[0][start..][..count]);
            let kept = &mut group.differences[1][start..][..count];
            for n in 0..count.min(PIECE_FRAMES) {
                (residuals[n], kept[n]) = intake.take(inputs[n], hum[n], layout.block_frames as f64);
                differences[n] = kept[n];
            }
            group.intake = intake;
        }
        self.fallback.subtract(layout, count, &mut self.differences, &mut self.residuals);
        self.frame += count;
    }

    /// Writes the last residuals, held so near the input's recent range that they swing at most 1.5 times as far.
    #[inline(always)]
    fn write(&mut self, layout: &Layout, frames: &mut [f64]) {
        let count = frames.len() / layout.channels;
        let ends_period = self.frame == 0 && self.blocks.is_multiple_of(layout.blocks(TUNING.range_seconds));
        let pieces = self.inputs.iter().zip(&mut self.residuals);
        for (index, (group, (inputs, residuals))) in self.groups.iter_mut().zip(pieces).enumerate() {
            let ([mut period, mut range], passes) = (group.ranges, layout.reference_in(index));
            for (&input, residual) in inputs[..count].iter().zip(&mut *residuals) {
                let input = input.abs().below(f64::INFINITY).select(input, f64::NAN);
                (period, range) = (period.widened(input), range.widened(input));
                let margin = (range.highest - range.lowest) * OVERSHOOT;
                let is_cleaned = residual.above(f64::MIN) - passes;
                *residual =
                    is_cleaned.select(residual.clamp(range.lowest - margin, range.highest + margin), input);
            }
            group.ranges = if ends_period { [Range::EMPTY, period] } else { [period, range] };
            layout.scatter(residuals, index, frames);
        }
    }

    #[inline(always)]
    fn close_block(&mut self, layout: &Layout) {
        let (stride, vectors) = (layout.most_vectors(), self.tracker.vectors());
        let block_radians = layout.radians_a_block(self.tracker.mains_hz());
        for (index, group) in self.groups.iter_mut().enumerate() {
            let window = group.intake.close_block(layout.block_frames as f64);
            let residuals = &mut self.amplitudes[..vectors];
            self.oscillators.analyse([&group.differences[0], &group.differences[1]], residuals);
            group.differences.swap(0, 1);
            let turns = Phasors::harmonics(block_radians, layout.span);
            let lines = residuals.iter().zip(&group.subtracted).zip(turns).map(
                #[inline(always)]
                |((&residual, &[before, centre, after]), turn)| {
                    let ends = before * turn + after * turn.conj();
                    [residual, centre.scale(1.0 - 2.0 * END_WEIGHT) + ends.scale(END_WEIGHT), turn]
                },
            );
            let fundamental = self.tracker.observe(layout, index, lines, window);
            self.fallback.observe(layout, index, [fundamental, residuals[0]], window.usable);
        }
        self.tracker.update(layout);
        self.fallback.close_block(layout, &self.tracker);
        (self.frame, self.blocks) = (0, self.blocks + 1);

        let vectors = self.tracker.vectors();
        self.oscillators.tune(layout, self.tracker.mains_hz(), vectors);
        self.tracker.predict(layout, &mut self.amplitudes);
        self.fallback.confine(&mut self.amplitudes, stride);
        for (group, amplitudes) in self.groups.iter_mut().zip(self.amplitudes.chunks_exact(stride)) {
            for (subtracted, &amplitude) in group.subtracted.iter_mut().zip(&amplitudes[..vectors]) {
                *subtracted = [subtracted[1], subtracted[2], amplitude];
            }
            group.hum.swap(0, 1);
            let [now, next] = &mut group.hum;
            next.fill(Lanes::ZERO);
            self.oscillators.synthesise(&amplitudes[..vectors], layout.span, [now, next]);
        }
    }
}
