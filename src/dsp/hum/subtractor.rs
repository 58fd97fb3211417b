//! The path of the samples while there is a lock: subtracts the predicted hum, and measures what is left.

use super::fallback::Fallback;
use super::fallback::{PIECE_FRAMES, Rows};
use super::intake::{Extremes, Intake};
use super::layout::Layout;
use super::oscillators::{Oscillators, Taper};
use super::phasors::Phasors;
use super::tracker::Tracker;
use super::tuning::TUNING;
use crate::dsp::simd::Lanes;

/// The output may leave the input's range by this share of it on either side.
pub const OVERSHOOT: f64 = 0.249;

#[derive(Clone, Debug)]
pub struct Subtractor<V> {
    pub tracker: Tracker<V>,
    oscillators: Oscillators<V>,
    fallback: Fallback<V>,
    groups: Vec<GroupBuffers<V>>,
    /// Within the block.
    frame: usize,
    blocks: usize,
    /// Scratch, for each group: a piece of its input, of its residual, and of that's first difference.
    inputs: Vec<Rows<V>>,
    residuals: Vec<Rows<V>>,
    differences: Vec<Rows<V>>,
    /// Scratch: the amplitudes of one group.
    amplitudes: Vec<Phasors<V>>,
}

#[derive(Clone, Debug)]
struct GroupBuffers<V> {
    intake: Intake<V>,
    /// Of the input, in the present period of `range_seconds`, and in that and the one before.
    ranges: [Extremes<V>; 2],
    /// The hum of this block and of the next.
    hum: [Vec<V>; 2],
    /// The residual's first differences in the last block and in this one.
    differences: [Vec<V>; 2],
    /// For each vector of lines, what is subtracted at the last two ends of blocks and at the next.
    subtracted: Vec<[Phasors<V>; 3]>,
}

impl<V: Lanes> Subtractor<V> {
    pub fn new(layout: &Layout) -> Self {
        let (groups, vectors) = (layout.groups(), layout.most_vectors());
        let blocks = || [0; 2].map(|_| vec![V::ZERO; layout.block_frames]);
        let group = GroupBuffers {
            intake: Intake::new(),
            ranges: [Extremes::empty(); 2],
            hum: blocks(),
            differences: blocks(),
            subtracted: vec![Default::default(); vectors],
        };
        let mut oscillators = Oscillators::new(layout, vectors, Taper::Hann);
        // In audio, what would leak in is the voice or the music above the fundamental.
        if !layout.is_audio() {
            let corner_hz = TUNING.emphasis_corner * layout.nominals_hz.first().unwrap_or(&0.0);
            oscillators = oscillators.with_emphasis(layout, corner_hz);
        }
        let pieces = vec![Rows::default(); groups];
        Self {
            tracker: Tracker::new(layout),
            oscillators,
            fallback: Fallback::new(layout),
            groups: vec![group; groups],
            frame: 0,
            blocks: 0,
            inputs: pieces.clone(),
            residuals: pieces.clone(),
            differences: pieces,
            amplitudes: vec![Phasors::ZERO; vectors],
        }
    }

    /// Starts afresh, at the beginning of a block, on mains at `hz`.
    pub fn start(&mut self, layout: &Layout, hz: f64, hz_variance: f64) {
        self.tracker.start(layout, hz, hz_variance);
        self.oscillators.tune(layout, hz, self.tracker.vectors());
        self.fallback.start(layout, hz);
        for group in &mut self.groups {
            (group.intake, group.ranges) = (Intake::new(), [Extremes::empty(); 2]);
            group.hum.iter_mut().chain(&mut group.differences).for_each(|rows| rows.fill(V::ZERO));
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
            V::run(
                #[inline(always)]
                || self.write(layout, now),
            );
            frames = rest;
        }
    }

    /// Learns from a few `frames` that have already gone out.
    pub fn learn(&mut self, layout: &Layout, frames: &[f64]) {
        self.take(layout, frames);
        V::run(
            #[inline(always)]
            || {
                for group in &mut self.groups {
                    group.ranges[1] = group.ranges[1].union(group.intake.ranges[1]);
                }
            },
        );
    }

    /// Works out the residual of a few `frames`, and updates the model if they end a block.
    fn take(&mut self, layout: &Layout, frames: &[f64]) {
        V::run(
            #[inline(always)]
            || self.subtract(layout, frames),
        );
        if self.frame == layout.block_frames {
            V::run(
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
            }
            if self.fallback.is_used() {
                differences[..count].copy_from_slice(kept);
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
            let ([mut period, mut range], passes) = (group.ranges, layout.reference_in::<V>(index));
            for (&input, residual) in inputs[..count].iter().zip(&mut *residuals) {
                let input = input.abs().below(f64::INFINITY).select(input, f64::NAN);
                (period, range) = (period.widened(input), range.widened(input));
                let margin = (range.highest - range.lowest) * OVERSHOOT;
                let is_cleaned = residual.above(f64::MIN) - passes;
                *residual =
                    is_cleaned.select(residual.clamp(range.lowest - margin, range.highest + margin), input);
            }
            group.ranges = if ends_period { [Extremes::empty(), period] } else { [period, range] };
            layout.scatter(residuals, index, frames);
        }
    }

    #[inline(always)]
    fn close_block(&mut self, layout: &Layout) {
        self.tracker.open_block(layout);
        for (index, group) in self.groups.iter_mut().enumerate() {
            let window = group.intake.close_block(layout.block_frames as f64);
            let residuals = &mut self.amplitudes[..self.tracker.vectors_due(layout, index)];
            self.oscillators.analyse([&group.differences[0], &group.differences[1]], residuals);
            group.differences.swap(0, 1);
            let fundamental = self.tracker.observe(layout, index, residuals, &group.subtracted, window);
            self.fallback.observe(layout, index, [fundamental, residuals[0]], window.usable);
        }
        self.tracker.update(layout);
        self.fallback.close_block(layout, &self.tracker);
        (self.frame, self.blocks) = (0, self.blocks + 1);

        let vectors = self.tracker.vectors();
        self.oscillators.tune(layout, self.tracker.mains_hz(), vectors);
        self.tracker.close_block(layout);
        for (index, group) in self.groups.iter_mut().enumerate() {
            let amplitudes = &mut self.amplitudes[..vectors];
            self.tracker.predict(layout, index, self.fallback.takeover(index), amplitudes);
            for (subtracted, &amplitude) in group.subtracted.iter_mut().zip(&*amplitudes) {
                *subtracted = [subtracted[1], subtracted[2], amplitude];
            }
            group.hum.swap(0, 1);
            let [now, next] = &mut group.hum;
            next.fill(V::ZERO);
            self.oscillators.synthesise(&*amplitudes, layout.span, [now, next]);
        }
    }
}
