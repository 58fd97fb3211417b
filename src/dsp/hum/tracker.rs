//! Estimates the model from each block's measurements: one phase, a level for each channel, and the lines.

use std::f64::consts::TAU;

use super::harmonics::Harmonics;
use super::intake::Window;
use super::kalman::{KalmanBank, Measurement};
use super::lanes::{LANES, Lanes, Phasors};
use super::layout::Layout;
use super::line::{Context, Line};
use super::step::{StepTest, Verdict};
use super::tuning::{LAG_NOISES, LEVEL_NOISES, PHASE_NOISES, TUNING};

#[derive(Clone, Debug)]
pub struct Tracker {
    mains: Mains,
    harmonics: Vec<Harmonics>,
    groups: Vec<Group>,
    /// For each group, a line for each of `harmonics`.
    lines: Vec<Line>,
}

#[derive(Clone, Copy, Debug)]
struct Mains {
    /// The frequency as it was found. The bank follows the phase against it.
    base_hz: f64,
    /// At the centre of the next measurement.
    radians: f64,
    bank: KalmanBank<{ PHASE_NOISES.len() }>,
    step_test: StepTest,
    /// The step that the last block confirmed, or 0.
    step_radians: f64,
    /// The last two innovations of the phase, and how much more they scatter than their precision says.
    innovations: [f64; 2],
    inflation: f64,
    /// The vectors of harmonics that are measured.
    vectors: usize,
    blocks: usize,
    /// Whether any channel has been heard to hum, and the time since one was.
    has_heard_hum: bool,
    quiet_seconds: f64,
}

/// What is estimated for each channel of a group.
#[derive(Clone, Copy, Debug)]
pub struct Group {
    level: KalmanBank<{ LEVEL_NOISES.len() }>,
    /// The channel's own phase, in which harmonic `k` turns `k` times as far.
    lag: KalmanBank<{ LAG_NOISES.len() }>,
    /// A mask.
    humming: Lanes,
    /// The recent share of the lines that have a tone beside them.
    tones: Lanes,
    /// Positive where the last block showed a step in the phase or in the fundamental.
    pub stepped: Lanes,
    /// The mean squares of the hum that is removed, and lately of what that misses.
    pub powers: [Lanes; 2],
}

impl Mains {
    fn new(base_hz: f64, hz_variance: f64) -> Self {
        Self {
            base_hz,
            radians: 0.0,
            bank: KalmanBank::new(&PHASE_NOISES, |_| TAU * TAU * hz_variance),
            step_test: StepTest::default(),
            step_radians: 0.0,
            innovations: [0.0; 2],
            inflation: 1.0,
            vectors: 0,
            blocks: 0,
            has_heard_hum: false,
            quiet_seconds: 0.0,
        }
    }

    /// Learns from what all lines say of the phase, moves on by a block, and returns the correction.
    #[inline(always)]
    fn update(&mut self, layout: &Layout, pooled: Measurement) -> f64 {
        if !pooled.precision.any() {
            self.bank.coast();
        }
        // The channels' noise is correlated, so the pooled variance is inflated to match the scatter.
        let innovation = pooled.innovation().0[0];
        let scatter = (innovation - self.innovations[1]).powi(2) * pooled.precision.0[0] * 0.75;
        let share = layout.young_share(TUNING.noise_seconds, self.blocks);
        self.inflation +=
            share * (scatter.min(2.0 * TUNING.burst_ratio * self.inflation.max(1.0)) - self.inflation);
        self.innovations = [innovation, self.innovations[0]];
        let pooled = pooled.scaled(1.0 / self.inflation.max(1.0));
        let [correction, advance] = self.bank.update(pooled, layout.block_seconds(), Lanes::ONE);
        let turn = layout.radians_a_block(self.base_hz) + self.step_radians + (correction + advance).0[0];
        (self.radians, self.blocks) = ((self.radians + turn) % TAU, self.blocks + 1);
        correction.0[0]
    }
}

impl Group {
    fn new(layout: &Layout) -> Self {
        Self {
            level: KalmanBank::new(&LEVEL_NOISES, |[_, rate, acceleration]| {
                (rate + 5.0 * acceleration).min(0.05)
            }),
            lag: KalmanBank::new(&LAG_NOISES, |_| 0.0),
            humming: Lanes::ZERO,
            // Audio is taken to hold notes until it has been heard not to.
            tones: (f64::from(layout.is_audio()) * TUNING.tonal_share * 1.5).into(),
            stepped: Lanes::ZERO,
            powers: [Lanes::ZERO; 2],
        }
    }

    /// How far each channel holds tones that are not hum, from 0 to 1.
    #[inline(always)]
    pub fn tonality(&self) -> Lanes {
        (self.tones * (1.3 / TUNING.tonal_share) - 0.3).clamp(0.0, 1.0)
    }

    /// Updates the level and the `lines`, once the phase has had its `correction`. Returns how many of the vectors
    /// it takes to hold all that plainly hum.
    #[inline(always)]
    fn update(
        &mut self,
        layout: &Layout,
        lines: &mut [Line],
        harmonics: &mut [Harmonics],
        correction: f64,
    ) -> usize {
        let [mut level, mut lag] = [Measurement::default(); 2];
        for (line, harmonics) in lines.iter().zip(&*harmonics).filter(|(line, _)| line.shrinkage.any()) {
            let [of_level, of_phase] = line.level_and_phase(harmonics, self.tonality());
            (level, lag) = (level + of_level, lag + of_phase);
        }
        let (level, seconds) = (level.fold(layout.span), layout.block_seconds());
        // A level that is not measured soon stops moving.
        let kept = level.precision.select(1.0 - layout.share(TUNING.level_rate_seconds), 0.9);
        let growths = self.level.update(level, seconds, kept).map(growth);
        let mut lag_radians = Lanes::ZERO;
        if layout.channels > 1 {
            let lag =
                Measurement { weighted: lag.weighted - lag.precision * correction, ..lag }.fold(layout.span);
            let [corrected, advanced] =
                self.lag.update(lag, seconds, (1.0 - layout.share(TUNING.level_rate_seconds / 3.0)).into());
            lag_radians = corrected + advanced;
        }
        let context = Context {
            seconds,
            growths,
            lag_radians,
            tonality: self.tonality(),
            humming: self.humming,
            stepped: self.stepped,
        };
        let [mut evidence, mut tones, mut counted, mut stepped, mut removed, mut missed] = [Lanes::ZERO; 6];
        let (rotations, mut highest) = (Phasors::harmonics(-correction, layout.span), 0);
        for (vector, ((line, harmonics), rotation)) in
            lines.iter_mut().zip(harmonics).zip(rotations).enumerate()
        {
            stepped += line.learn(rotation, harmonics, &context) * harmonics.numbers.below(1.5);
            harmonics.found += line.evidence.above(TUNING.line_evidence);
            evidence += (line.evidence - TUNING.line_evidence + 1.0).max(0.0);
            let counts = harmonics.numbers.below(TUNING.tonal_harmonics);
            (tones, counted) = (tones + line.whitener.engaged * counts, counted + counts);
            (removed, missed) = (removed + line.prediction().power(), missed + line.missed_power());
            if line.evidence.above(TUNING.channel_evidence).any() {
                highest = vector + 1;
            }
        }
        let needed = self.humming.select(TUNING.channel_evidence / 4.0, TUNING.channel_evidence);
        (self.humming, self.stepped) = (evidence.fold(layout.span).above(needed), stepped.fold(layout.span));
        self.powers[0] = removed.fold(layout.span) * 0.5;
        self.powers[1].approach(missed.fold(layout.span) * 0.5, layout.share(TUNING.noise_seconds));
        let share = tones.fold(layout.span) / counted.fold(layout.span) * f64::from(layout.is_audio());
        let [attack, release] =
            [TUNING.tonal_attack_seconds, TUNING.tonal_release_seconds].map(|time| layout.share(time));
        self.tones.approach(share, share.above(self.tones).select(attack, release));
        highest
    }
}

impl Tracker {
    pub fn new(layout: &Layout) -> Self {
        Self {
            mains: Mains::new(0.0, 0.0),
            harmonics: vec![Harmonics::default(); layout.most_vectors()],
            groups: vec![Group::new(layout); layout.groups()],
            lines: vec![Line::default(); layout.groups() * layout.most_vectors()],
        }
    }

    /// Starts afresh on mains at `hz`.
    pub fn start(&mut self, layout: &Layout, hz: f64, hz_variance: f64) {
        self.mains = Mains::new(hz, hz_variance);
        self.groups.fill(Group::new(layout));
        self.extend(layout, layout.vectors(TUNING.least_harmonics as usize));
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

    pub fn group(&self, group: usize) -> &Group {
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
            restarts += group.stepped.above(0.0).sum() * (layout.span as f64 / LANES as f64);
            group.stepped += stepped;
        }
        // A small step, or a restart in most channels, may as well be a change of frequency.
        let is_small = self.mains.step_radians != 0.0 && !self.has_jumped();
        if is_small || 2.0 * restarts > layout.channels as f64 {
            self.mains.bank.doubt_rate((TUNING.least_step_radians / TUNING.restart_seconds).powi(2));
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
        } else if self.mains.blocks.is_multiple_of(layout.blocks(TUNING.hold_seconds)) {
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

/// The exponential of a small change in log level.
#[inline(always)]
fn growth(change: Lanes) -> Lanes {
    let change = change.clamp(-0.5, 0.5);
    change * (change * 0.5 + 1.0) + 1.0
}
