//! Estimates the model from each block's measurements: one phase, a level for each channel, and the lines.

use std::f64::consts::TAU;

use super::channels::{Channels, growth};
use super::harmonics::Harmonics;
use super::intake::Window;
use super::kalman::Measurement;
use super::lanes::{LANES, Lanes, Phasors};
use super::layout::Layout;
use super::line::Line;
use super::mains::Mains;
use super::step::Verdict;
use super::tuning::TUNING;

#[derive(Clone, Debug)]
pub struct Tracker {
    mains: Mains,
    harmonics: Vec<Harmonics>,
    groups: Vec<Channels>,
    /// For each group, a line for each of `harmonics`.
    lines: Vec<Line>,
}

impl Tracker {
    pub fn new(layout: &Layout) -> Self {
        Self {
            mains: Mains::new(0.0, 0.0),
            harmonics: vec![Harmonics::default(); layout.most_vectors()],
            groups: vec![Channels::new(layout); layout.groups()],
            lines: vec![Line::default(); layout.groups() * layout.most_vectors()],
        }
    }

    /// Starts afresh on mains at `hz`.
    pub fn start(&mut self, layout: &Layout, hz: f64, hz_variance: f64) {
        self.mains = Mains::new(hz, hz_variance);
        self.groups.fill(Channels::new(layout));
        // Buzz is best measured in the pause in which it was found.
        let harmonics = TUNING.least_harmonics as usize * if layout.channels <= LANES { 3 } else { 1 };
        self.extend(layout, layout.vectors(harmonics));
    }

    /// Begins to measure the harmonics in all the first `vectors`.
    fn extend(&mut self, layout: &Layout, vectors: usize) {
        let (stride, hz) = (self.harmonics.len(), self.mains_hz());
        let added = self.mains.vectors..vectors.clamp(self.mains.vectors, stride);
        added.clone().for_each(|vector| self.harmonics[vector] = Harmonics::new(layout, vector, hz));
        self.lines.chunks_exact_mut(stride).for_each(|lines| lines[added.clone()].fill(Line::default()));
        self.mains.vectors = added.end;
    }

    /// Continues from `other`. If that has another list of harmonics, call [`Self::admit_harmonics`] next.
    pub fn copy_from(&mut self, other: &Self) {
        let (stride, vectors) = (self.harmonics.len(), other.mains.vectors.min(self.harmonics.len()));
        self.mains = Mains { vectors, ..other.mains };
        self.harmonics[..vectors].copy_from_slice(&other.harmonics[..vectors]);
        self.groups.copy_from_slice(&other.groups);
        for (group, lines) in self.lines.chunks_exact_mut(stride).enumerate() {
            lines[..vectors].copy_from_slice(&other.lines(group)[..vectors]);
        }
    }

    pub fn admit_harmonics(&mut self, layout: &Layout) {
        let hz = self.mains_hz();
        (0..self.mains.vectors)
            .for_each(|vector| self.harmonics[vector] = Harmonics::new(layout, vector, hz));
    }

    pub fn mains_hz(&self) -> f64 {
        self.mains.base_hz + self.mains.bank.rate.0[0] / TAU
    }

    /// Whether the last block confirmed a large step in phase.
    pub fn has_jumped(&self) -> bool {
        self.mains.step_radians.cos() < (5.0 * TUNING.least_step_radians).cos()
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

    pub fn quiet_seconds(&self) -> f64 {
        self.mains.quiet_seconds
    }

    pub fn group(&self, group: usize) -> &Channels {
        &self.groups[group]
    }

    pub fn lines(&self, group: usize) -> &[Line] {
        &self.lines[group * self.harmonics.len()..][..self.mains.vectors]
    }

    /// The mean squares of the hum that is being removed from a channel, and of what that misses.
    pub fn powers(&self, layout: &Layout, channel: usize) -> [f64; 2] {
        let is_cleaned = f64::from(layout.reference != Some(channel));
        self.groups[channel / LANES].powers.map(|powers| powers.0[channel % LANES] * is_cleaned)
    }

    pub fn mean_powers(&self, layout: &Layout) -> [f64; 2] {
        let powers = (0..layout.channels).map(|channel| self.powers(layout, channel));
        powers
            .fold([0.0; 2], |sums, powers| [sums[0] + powers[0], sums[1] + powers[1]])
            .map(|sum| sum / layout.channels as f64)
    }

    /// Takes, for each vector of a group, the residual under the last window, what had been subtracted, and the turn
    /// in a block. Returns the input's amplitudes in the first vector.
    #[inline(always)]
    pub fn observe(
        &mut self,
        layout: &Layout,
        group: usize,
        measurements: impl Iterator<Item = [Phasors; 3]>,
        window: Window,
    ) -> Phasors {
        let harmed = self.groups[group].note_excess(layout, window);
        if harmed.any() {
            let lines = &mut self.lines[group * self.harmonics.len()..][..self.mains.vectors];
            lines.iter_mut().for_each(|line| line.clear(harmed));
        }
        let (seconds, mut first) = (self.mains.blocks as f64 * layout.block_seconds(), None);
        let lines = self.lines[group * self.harmonics.len()..].iter_mut().zip(&self.harmonics);
        let rotations = Phasors::harmonics(-self.mains.radians, layout.span);
        let share = layout.share(TUNING.whitener_seconds);
        for (([residual, subtracted, turn], (line, harmonics)), rotation) in
            measurements.zip(lines).zip(rotations)
        {
            first.get_or_insert(residual + subtracted);
            let usable = window.usable * harmonics.start_seconds.below(seconds + 1e-9);
            if !(usable + line.precision).any() {
                continue;
            }
            let measured = line.whitener.filter(
                residual.scale(usable * harmonics.share),
                subtracted,
                subtracted.power(),
                turn,
                share,
            );
            let measured = if harmonics.mirrored.any() {
                line.whitener.without_image(measured, turn, harmonics.mirrored)
            } else {
                measured
            };
            line.observe(measured * rotation, usable, window.swing * harmonics.reach);
        }
        first.unwrap_or_default()
    }

    /// Learns from what all groups have observed.
    #[inline(always)]
    pub fn update(&mut self, layout: &Layout) {
        let (stride, vectors) = (self.harmonics.len(), self.mains.vectors);
        let groups = self.lines.chunks_exact(stride).zip(&self.groups);
        let groups = groups.map(|(lines, group)| (&lines[..vectors], group.tonality()));
        let verdict = self.mains.step_test.update(layout, &self.harmonics, groups);
        self.mains.step_radians = if let Verdict::Step(radians) = verdict { radians } else { 0.0 };
        let stepped = Lanes::from(self.mains.step_radians.abs());
        if stepped.any() {
            // A step is measured while every line leaks into its neighbours.
            self.mains.bank.add_variances(TUNING.least_step_radians.powi(2), 0.0);
        }
        if verdict != Verdict::NoStep {
            for line in self.lines.chunks_exact_mut(stride).flat_map(|lines| &mut lines[..vectors]) {
                line.precision = Lanes::ZERO;
                line.forget_errors(stepped);
            }
        }
        let correction = self.mains.update(layout, self.measure_phase(layout));
        let mut highest = 0;
        let mut restarts = 0.0;
        for (group, lines) in self.groups.iter_mut().zip(self.lines.chunks_exact_mut(stride)) {
            highest =
                group.update(layout, &mut lines[..vectors], &mut self.harmonics, correction).max(highest);
            restarts += (group.stepped + layout.fundamental(lines[0].has_turned())).above(0.0).sum()
                * (layout.span as f64 / LANES as f64);
            group.stepped += stepped;
        }
        // A small step, or a restart or a turn in most channels, may as well be a change of frequency.
        let is_small = self.mains.step_radians != 0.0 && !self.has_jumped();
        if is_small || 2.0 * restarts > layout.channels as f64 {
            self.mains.bank.add_variances(0.0, (TUNING.least_step_radians / TUNING.restart_seconds).powi(2));
        }
        self.harmonics[..vectors].iter_mut().for_each(|harmonics| harmonics.count_channels(layout));
        let hears_hum = self.groups.iter().any(|group| group.humming.any());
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
    fn measure_phase(&self, layout: &Layout) -> Measurement {
        let (mut pooled, mut reference) = (Measurement::default(), Measurement::default());
        for group in 0..self.groups.len() {
            let mut phase = Measurement::default();
            for (line, harmonics) in
                self.lines(group).iter().zip(&self.harmonics).filter(|(line, _)| line.shrinkage.any())
            {
                phase = phase + line.level_and_phase(harmonics, self.groups[group].tonality())[1];
            }
            (pooled, reference) = (pooled + phase, reference + phase.scaled(layout.reference_in(group)));
        }
        if reference.precision.any() { reference } else { pooled }.fold(1)
    }

    /// Writes, group by group, the amplitudes that the hum will have a block after the next measurement.
    #[inline(always)]
    pub fn predict(&self, layout: &Layout, amplitudes: &mut [Phasors]) {
        let (seconds, mains) = (layout.block_seconds(), &self.mains);
        let radians =
            mains.radians + layout.radians_a_block(mains.base_hz) + mains.bank.next_move(seconds).0[0];
        let rotations = Phasors::harmonics(radians, layout.span);
        for (index, amplitudes) in amplitudes.chunks_exact_mut(self.harmonics.len()).enumerate() {
            let factor = growth(self.groups[index].level.next_move(seconds));
            for ((amplitude, line), rotation) in amplitudes.iter_mut().zip(self.lines(index)).zip(rotations) {
                *amplitude = line.prediction().scale(factor) * rotation;
            }
        }
    }
}
