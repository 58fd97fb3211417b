//! Estimates the model from each block's measurements: one phase, a level for each channel, and the lines.

mod channels;
mod drift;
mod harmonics;
mod kalman;
mod line;
mod phase;
mod residuals;
mod step;
mod surge;

use std::f64::consts::{PI, TAU};

use self::channels::{GroupTracker, growth};
use self::harmonics::Harmonics;
use self::kalman::Measurement;
use self::line::LineTracker;
use self::phase::PhaseTracker;
use self::step::Verdict;
use super::intake::Window;
use super::layout::Layout;
use super::phasors::Phasors;
use super::tuning::TUNING;
use crate::dsp::simd::{LANES, Lanes};

/// Under a Hann window, the weight of each end of a value that moves in straight lines between three points.
const END_WEIGHT: f64 = 0.25 - 1.0 / (PI * PI);

#[derive(Clone, Debug)]
pub struct Tracker<V> {
    mains: PhaseTracker<V>,
    harmonics: Vec<Harmonics<V>>,
    groups: Vec<GroupTracker<V>>,
    /// For each group, a line for each of `harmonics`.
    lines: Vec<LineTracker<V>>,
}

impl<V: Lanes> Tracker<V> {
    pub fn new(layout: &Layout) -> Self {
        Self {
            mains: PhaseTracker::new(0.0, 0.0),
            harmonics: vec![Harmonics::default(); layout.most_vectors()],
            groups: vec![GroupTracker::new(layout); layout.groups()],
            lines: vec![LineTracker::default(); layout.groups() * layout.most_vectors()],
        }
    }

    /// Starts afresh on mains at `hz`.
    pub fn start(&mut self, layout: &Layout, hz: f64, hz_variance: f64) {
        let is_usual = |nominal_hz: &f64| {
            (hz - nominal_hz).abs() < TUNING.usual_offset * hz / 2.0 + 2.0 * hz_variance.sqrt()
        };
        let settled_hz = layout.nominal_near(hz).filter(is_usual).unwrap_or(hz);
        self.mains = PhaseTracker { settled_hz, ..PhaseTracker::new(hz, hz_variance) };
        self.groups.fill(GroupTracker::new(layout));
        // Buzz is best measured in the pause in which it was found.
        let harmonics = TUNING.least_harmonics as usize * if layout.channels <= LANES { 3 } else { 1 };
        self.extend(layout, layout.vectors(harmonics));
    }

    /// Begins to measure the harmonics in all the first `vectors`.
    fn extend(&mut self, layout: &Layout, vectors: usize) {
        let (stride, hz) = (self.harmonics.len(), self.mains.settled_hz);
        let added = self.mains.vectors..vectors.clamp(self.mains.vectors, stride);
        added.clone().for_each(|vector| self.harmonics[vector] = Harmonics::new(layout, vector, hz));
        self.lines
            .chunks_exact_mut(stride)
            .for_each(|lines| lines[added.clone()].fill(LineTracker::default()));
        self.mains.vectors = added.end;
    }

    /// Continues from `other`. If that has another list of harmonics, call [`Self::admit_harmonics`] next.
    pub fn copy_from(&mut self, other: &Self) {
        let (stride, vectors) = (self.harmonics.len(), other.mains.vectors.min(self.harmonics.len()));
        self.mains = PhaseTracker { vectors, ..other.mains };
        self.harmonics[..vectors].copy_from_slice(&other.harmonics[..vectors]);
        self.groups.copy_from_slice(&other.groups);
        for (group, lines) in self.lines.chunks_exact_mut(stride).enumerate() {
            lines[..vectors].copy_from_slice(&other.lines(group)[..vectors]);
        }
    }

    pub fn admit_harmonics(&mut self, layout: &Layout) {
        let hz = self.mains.settled_hz;
        (0..self.mains.vectors)
            .for_each(|vector| self.harmonics[vector] = Harmonics::new(layout, vector, hz));
    }

    pub fn mains_hz(&self) -> f64 {
        self.mains.base_hz + self.mains.bank.rate[0] / TAU
    }

    pub fn found_hz(&self) -> f64 {
        self.mains.base_hz
    }

    /// Whether the last block confirmed a large step in phase.
    pub fn has_jumped(&self) -> bool {
        self.mains.step_radians.cos() < TUNING.jump_radians.cos()
    }

    /// The vectors of harmonics that are measured.
    pub fn vectors(&self) -> usize {
        self.mains.vectors
    }

    pub fn has_heard_hum(&self) -> bool {
        self.mains.has_heard_hum
    }

    pub fn hears_hum(&self) -> bool {
        self.mains.quiet_seconds == 0.0
    }

    /// Whether the prediction has lately made the channels louder, on average.
    pub fn does_harm(&self, layout: &Layout) -> bool {
        let excesses =
            (0..layout.channels).map(|channel| self.groups[channel / LANES].excess[channel % LANES]);
        excesses.sum::<f64>() > TUNING.most_excess * layout.channels as f64
    }

    pub fn quiet_seconds(&self) -> f64 {
        self.mains.quiet_seconds
    }

    pub fn group(&self, group: usize) -> &GroupTracker<V> {
        &self.groups[group]
    }

    pub fn lines(&self, group: usize) -> &[LineTracker<V>] {
        &self.lines[group * self.harmonics.len()..][..self.mains.vectors]
    }

    /// The mean squares of the hum that is being removed from a channel, and of what that misses.
    pub fn powers(&self, layout: &Layout, channel: usize) -> [f64; 2] {
        let is_cleaned = f64::from(layout.reference != Some(channel));
        self.groups[channel / LANES].powers.map(|powers| powers[channel % LANES] * is_cleaned)
    }

    pub fn mean_powers(&self, layout: &Layout) -> [f64; 2] {
        let powers = (0..layout.channels).map(|channel| self.powers(layout, channel));
        powers
            .fold([0.0; 2], |sums, powers| [sums[0] + powers[0], sums[1] + powers[1]])
            .map(|sum| sum / layout.channels as f64)
    }

    /// Gives every vector of harmonics the rotation that goes with `radians` at the fundamental.
    #[inline(always)]
    fn rotate(&mut self, layout: &Layout, radians: f64) {
        let mut rotations = Phasors::harmonics(radians, layout.span);
        for harmonics in &mut self.harmonics[..self.mains.vectors] {
            harmonics.rotation = rotations.next_vector();
        }
    }

    /// Comes before the groups are observed.
    #[inline(always)]
    pub fn open_block(&mut self, layout: &Layout) {
        self.rotate(layout, -self.mains.radians);
        let mut turns = Phasors::harmonics(layout.radians_a_block(self.mains_hz()), layout.span);
        for harmonics in &mut self.harmonics[..self.mains.vectors] {
            harmonics.turn = turns.next_vector();
        }
    }

    /// How many of a group's vectors are to be measured in this block.
    #[inline(always)]
    pub fn vectors_due(&self, layout: &Layout, group: usize) -> usize {
        // The groups take turns, which spreads the work.
        let (blocks, mut due) = (self.mains.blocks, self.mains.vectors);
        let is_turn = (blocks + group).is_multiple_of(layout.blocks(TUNING.sparse_seconds));
        if !(is_turn || layout.is_audio() || blocks < layout.blocks(TUNING.settled_seconds)) {
            let (lines, is_array) = (self.lines(group), layout.channels as f64 >= TUNING.array_channels);
            while due > 2 && lines[due - 1].can_wait(&self.harmonics[due - 1], is_array) {
                due -= 1;
            }
        }
        due
    }

    /// Takes, for each vector of a group, the residual under the last window, and what was subtracted at its start,
    /// centre and end. Returns the input's amplitudes in the first vector.
    #[inline(always)]
    pub fn observe(
        &mut self,
        layout: &Layout,
        group: usize,
        residuals: &[Phasors<V>],
        subtracted: &[[Phasors<V>; 3]],
        window: Window<V>,
    ) -> Phasors<V> {
        let lines = &mut self.lines[group * self.harmonics.len()..][..self.mains.vectors];
        let channels = &mut self.groups[group];
        let harmed = channels.note_excess(layout, window);
        if harmed.any() {
            for line in &mut *lines {
                line.clear(harmed);
            }
        }
        let (seconds, share) = (layout.block_seconds(), layout.share(TUNING.whitener_seconds));
        let mean_share = layout.young_share(TUNING.plain_mean_seconds, self.mains.blocks);
        let (age_seconds, mut first) = (self.mains.blocks as f64 * seconds + 1e-9, None);
        for (((line, harmonics), &residual), &[before, centre, after]) in
            lines.iter_mut().zip(&self.harmonics).zip(residuals).zip(subtracted)
        {
            let (turn, usable) = (harmonics.turn, window.usable * harmonics.start_seconds.below(age_seconds));
            let subtracted =
                centre.scale(1.0 - 2.0 * END_WEIGHT).plus(before * turn + after * turn.conj(), END_WEIGHT);
            first.get_or_insert(residual + subtracted);
            if !(usable + line.precision).any() {
                continue;
            }
            let residual = residual.scale(usable * harmonics.share);
            let mut measured = residual + subtracted;
            line.average(measured * harmonics.rotation, usable * mean_share);
            if line.is_coloured() || harmonics.mirrored.any() || line.whitener.engaged.any() {
                measured = line.whitener.filter(residual, subtracted, subtracted.power(), turn, share);
                if harmonics.mirrored.any() {
                    measured = line.whitener.without_image(measured, turn, harmonics.mirrored);
                }
            }
            let swing = if harmonics.may_cancel { window.recent_swing } else { window.swing };
            line.observe(measured * harmonics.rotation, usable, swing * harmonics.reach, seconds);
        }
        let (lines, skipped) = lines.split_at_mut(residuals.len());
        for line in skipped {
            line.precision = V::ZERO;
        }
        channels.pool(lines, &self.harmonics);
        self.mains.step_test.add(layout, lines, &self.harmonics, channels.tonality());
        first.unwrap_or_default()
    }

    /// Learns from what all groups have observed.
    #[inline(always)]
    pub fn update(&mut self, layout: &Layout) {
        let (stride, vectors) = (self.harmonics.len(), self.mains.vectors);
        let verdict = self.mains.step_test.decide(layout);
        self.mains.step_radians = if let Verdict::Step(radians) = verdict { radians } else { 0.0 };
        let stepped = V::from(self.mains.step_radians.abs());
        if stepped.any() {
            // A step is measured while every line leaks into its neighbours.
            self.mains.bank.add_variances(TUNING.least_step_radians.powi(2), 0.0);
        }
        if verdict != Verdict::NoStep {
            for line in self.lines.chunks_exact_mut(stride).flat_map(|lines| &mut lines[..vectors]) {
                line.precision = V::ZERO;
                line.forget_errors(stepped);
            }
            self.groups.iter_mut().for_each(|group| group.pooled = Default::default());
        }
        let correction = self.mains.update(layout, self.measure_phase(layout));
        self.rotate(layout, -correction);
        let mut highest = 0;
        let mut humming = V::ZERO;
        for (group, lines) in self.groups.iter_mut().zip(self.lines.chunks_exact_mut(stride)) {
            highest =
                group.update(layout, &mut lines[..vectors], &mut self.harmonics, correction).max(highest);
            group.stepped += stepped;
            humming += group.humming;
        }
        // A small step may as well be a change of frequency.
        if stepped.any() && !self.has_jumped() {
            self.mains.bank.add_variances(0.0, (TUNING.least_step_radians / TUNING.restart_seconds).powi(2));
        }
        for harmonics in &mut self.harmonics[..vectors] {
            harmonics.count_channels(layout);
        }
        let hears_hum = humming.any();
        self.mains.has_heard_hum |= hears_hum;
        self.mains.quiet_seconds =
            if hears_hum { 0.0 } else { self.mains.quiet_seconds + layout.block_seconds() };

        // Each harmonic costs time, so only somewhat more are measured than hum.
        let wanted = (highest + highest.div_ceil(6)).max(layout.vectors(TUNING.least_harmonics as usize));
        if wanted > vectors {
            self.extend(layout, wanted + highest / 2);
        } else if self.mains.blocks.is_multiple_of(layout.blocks(TUNING.noise_seconds)) {
            self.mains.vectors = wanted;
        }
    }

    /// Pools what the lines say of the phase. A reference channel that is heard speaks for all.
    #[inline(always)]
    fn measure_phase(&self, layout: &Layout) -> Measurement<V> {
        let (mut pooled, mut reference) = (Measurement::default(), Measurement::default());
        for (index, group) in self.groups.iter().enumerate() {
            pooled = pooled + group.pooled[1];
            if layout.reference.is_some() {
                reference = reference + group.pooled[1].scaled(layout.reference_in::<V>(index));
            }
        }
        if reference.precision.any() { reference } else { pooled }.fold(1)
    }

    /// Comes before the groups are predicted.
    #[inline(always)]
    pub fn close_block(&mut self, layout: &Layout) {
        let (seconds, mains) = (layout.block_seconds(), &self.mains);
        self.rotate(
            layout,
            mains.radians + layout.radians_a_block(mains.base_hz) + mains.bank.next_move(seconds)[0],
        );
    }

    /// Writes the amplitudes that a group's hum will have a block after the next measurement.
    ///
    /// Each line chases the hum by itself, so their errors do not lie in the few mixes of channels that a spatial
    /// filter corrects. As far as that has made a `takeover`, the first two harmonics are predicted by plain means.
    #[inline(always)]
    pub fn predict(&self, layout: &Layout, group: usize, takeover: f64, amplitudes: &mut [Phasors<V>]) {
        let factor = growth(self.groups[group].level.next_move(layout.block_seconds()));
        for (vector, (amplitude, line)) in amplitudes.iter_mut().zip(self.lines(group)).enumerate() {
            let mut prediction = line.prediction().scale(factor);
            if takeover > 0.0 && vector < 2 {
                prediction = prediction.plus(line.plain_prediction() - prediction, takeover);
            }
            *amplitude = prediction * self.harmonics[vector].rotation;
        }
    }
}
