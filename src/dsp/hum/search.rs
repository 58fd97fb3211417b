//! Listens at the lowest harmonics of each nominal frequency, and has the `comb` test the last few seconds.

use std::array::from_fn;
use std::f64::consts::TAU;

use num_complex::Complex64;

use super::comb::{Comb, Find, LONGEST_RUN, MOST_HARMONICS, RUNS, Run};
use super::intake::Intake;
use super::lanes::{LANES, Lanes, Phasors, TINY};
use super::layout::Layout;
use super::noise::{NoiseFloor, RecentPower};
use super::oscillators::{Oscillators, Taper};
use super::tuning::TUNING;
use super::whitener::Whitener;
use crate::dsp::simd::vectorized;

/// A tone leaks into a distant probe by about this share of its swing, and into the next by this share of its power.
const DISTANT_LEAKAGE: f64 = 6e-4;
const NEAR_LEAKAGE: f64 = 1e-3;

#[derive(Clone, Debug)]
pub struct Search {
    /// The vectors of harmonics that are listened at, for each nominal frequency.
    vectors: usize,
    oscillators: Vec<Oscillators>,
    intakes: Vec<Intake>,
    /// For each group, the first differences of the last block and of this one.
    differences: Vec<Lanes>,
    /// For the fundamental of each group and nominal frequency, beside which a bass note is common.
    whiteners: Vec<Whitener>,
    /// For each group, nominal frequency and vector.
    probes: Vec<Probe>,
    /// A ring of blocks, each with a measurement from every probe. These are scaled to about unit power, so that a
    /// heartbeat or a syllable counts for no more than the pause after it.
    readings: Vec<Phasors>,
    comb: Comb,
    /// Within the block.
    frame: usize,
    blocks: usize,
}

#[derive(Clone, Copy, Debug, Default)]
struct Probe {
    powers: RecentPower,
    floor: NoiseFloor,
    count: Lanes,
    /// The last three readings, and the running correlation of each with the third before it, which picks the
    /// channel to test.
    last: [Phasors; 3],
    correlation: Phasors,
}

impl Search {
    pub fn new(layout: &Layout) -> Self {
        // Buzz is a matter of audio, and many channels leave little time for each.
        let affordable = match layout.channels {
            ..=2 => MOST_HARMONICS,
            3..=64 => 8,
            _ => 5,
        };
        let lowest_hz = layout.nominals_hz.first().unwrap_or(&f64::MAX);
        let harmonics = ((layout.rate_hz / 2.0 / lowest_hz) as usize).clamp(1, affordable);
        let vectors = layout.vectors(harmonics);
        let tuned = |&hz: &f64| {
            let mut oscillators = Oscillators::new(layout, vectors, Taper::Triangle);
            oscillators.tune(layout, hz, vectors);
            oscillators
        };
        let probes = layout.groups() * layout.nominals_hz.len() * vectors;
        Self {
            vectors,
            oscillators: layout.nominals_hz.iter().map(tuned).collect(),
            intakes: vec![Intake::START; layout.groups()],
            differences: vec![Lanes::ZERO; layout.groups() * 2 * layout.block_frames],
            whiteners: vec![Whitener::default(); probes / vectors],
            probes: vec![Probe::default(); probes],
            readings: vec![Phasors::ZERO; LONGEST_RUN * probes],
            comb: Comb::new(harmonics),
            frame: 0,
            blocks: 0,
        }
    }

    /// Starts afresh at the beginning of a block.
    pub fn restart(&mut self) {
        self.intakes.fill(Intake::START);
        self.differences.fill(Lanes::ZERO);
        self.whiteners.fill(Whitener::default());
        self.probes.fill(Probe::default());
        (self.frame, self.blocks) = (0, 0);
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.intakes.copy_from_slice(&other.intakes);
        self.differences.copy_from_slice(&other.differences);
        self.whiteners.copy_from_slice(&other.whiteners);
        self.probes.copy_from_slice(&other.probes);
        self.readings.copy_from_slice(&other.readings);
        (self.frame, self.blocks) = (other.frame, other.blocks);
    }

    /// Takes frames up to the end of the block at most.
    pub fn take(&mut self, layout: &Layout, frames: &[f64]) {
        let (count, length) = (frames.len() / layout.channels, layout.block_frames);
        let groups = self.intakes.iter_mut().zip(self.differences.chunks_exact_mut(2 * length));
        vectorized(
            #[inline(always)]
            || {
                for (group, (stored, rows)) in groups.enumerate() {
                    let (mut intake, rows) = (*stored, &mut rows[length + self.frame..][..count]);
                    layout.gather(frames, group, rows);
                    for row in rows {
                        *row = intake.take(*row, Lanes::ZERO, length as f64).1;
                    }
                    *stored = intake;
                }
            },
        );
        self.frame += count;
    }

    /// Measures the block that has ended, and returns the best find among the runs that are due.
    pub fn close_block(&mut self, layout: &Layout) -> Option<Find> {
        vectorized(
            #[inline(always)]
            || self.measure(layout),
        );
        (self.frame, self.blocks) = (0, self.blocks + 1);
        let mut best: Option<Find> = None;
        for (size, length) in RUNS.into_iter().enumerate() {
            for nominal in 0..layout.nominals_hz.len() {
                // The tests are staggered, which spreads the work over blocks.
                let is_due = (self.blocks + size + 2 * nominal).is_multiple_of((length / 6).max(4));
                if is_due && self.blocks > length / 2 {
                    let run = Run { size, blocks: self.blocks.saturating_sub(length).max(1)..self.blocks };
                    let finds = best.into_iter().chain(self.test(layout, nominal, &run));
                    best = finds.max_by(|a, b| a.log_odds.total_cmp(&b.log_odds));
                }
            }
        }
        best
    }

    #[inline(always)]
    fn measure(&mut self, layout: &Layout) {
        let (length, count) = (layout.block_frames, self.probes.len());
        let readings = &mut self.readings[self.blocks % LONGEST_RUN * count..][..count];
        let mut sets = self
            .probes
            .chunks_exact_mut(self.vectors)
            .zip(readings.chunks_exact_mut(self.vectors))
            .zip(&mut self.whiteners);
        for (intake, rows) in self.intakes.iter_mut().zip(self.differences.chunks_exact_mut(2 * length)) {
            let window = intake.close_block(length as f64);
            for ((oscillators, &hz), ((probes, readings), whitener)) in
                self.oscillators.iter_mut().zip(&layout.nominals_hz).zip(&mut sets)
            {
                oscillators.analyse([&rows[..length], &rows[length..]], readings);
                // A tone close by may be the mains, so it counts as no louder than the hum.
                let turn = Complex64::cis(layout.radians_a_block(hz));
                let (turn, share) = (Phasors::from_fn(|_| turn), layout.share(TUNING.whitener_seconds));
                let whitened = whitener.filter(
                    readings[0].scale(window.usable),
                    Phasors::ZERO,
                    f64::MAX.into(),
                    turn,
                    share,
                );
                readings[0] =
                    readings[0].replaced(Lanes([0.0, 1.0, 2.0, 3.0]).below(layout.span as f64), whitened);
                // With a vector of zeros at each end.
                let mut powers = [0.0; 2 * MOST_HARMONICS + 2 * LANES];
                for (lanes, reading) in powers[LANES..].as_chunks_mut().0.iter_mut().zip(&*readings) {
                    *lanes = reading.power().0;
                }
                let turns = ((hz * layout.block_seconds()).fract() * self.blocks as f64).fract();
                // Without any noise, even the leakage of a distant tone would pass for a steady line.
                let mut dithers =
                    Phasors::harmonics(TAU * fastrand::Rng::with_seed(self.blocks as u64).f64(), layout.span);
                let rotations = Phasors::harmonics(-TAU * turns, layout.span);
                for (vector, ((probe, reading), rotation)) in
                    probes.iter_mut().zip(readings).zip(rotations).enumerate()
                {
                    let at = |start: usize| Lanes(from_fn(|lane| powers[vector * LANES + start + lane]));
                    let neighbours = at(LANES - layout.span) + at(LANES + layout.span);
                    let leakage = neighbours * NEAR_LEAKAGE;
                    let size = window.swing * DISTANT_LEAKAGE / (reading.power() + TINY).sqrt();
                    let dither = dithers.next().unwrap_or_default() * reading.scale(size);
                    *reading =
                        probe.level((*reading * rotation + dither).scale(window.usable), leakage, layout);
                }
            }
            rows.copy_within(length.., 0);
        }
    }

    /// Tests a `run` of the channel whose probes at one nominal frequency are steadiest.
    fn test(&mut self, layout: &Layout, nominal: usize, run: &Run) -> Option<Find> {
        let first = |channel: usize| (channel / LANES * layout.nominals_hz.len() + nominal) * self.vectors;
        let steadiness = |channel: usize| -> f64 {
            let powers =
                self.probes[first(channel)..][..self.vectors].iter().map(|probe| probe.correlation.power());
            powers.fold(Lanes::ZERO, |sum, power| sum + power).fold(layout.span).0[channel % LANES]
        };
        let scored = (0..layout.channels).map(|channel| (channel, steadiness(channel)));
        let channel = layout.reference.or(scored.max_by(|a, b| a.1.total_cmp(&b.1)).map(|best| best.0))?;
        let (readings, count) = (&self.readings, self.probes.len());
        let series = |harmonic: usize| {
            let (vector, lane) = layout.place(harmonic);
            let (probe, lane) = (first(channel) + vector, lane + channel % LANES);
            run.blocks.clone().map(move |block| readings[block % LONGEST_RUN * count + probe].lane(lane))
        };
        self.comb.test(layout, layout.nominals_hz[nominal], run, series)
    }
}

impl Probe {
    /// Scales a measurement by the recent RMS. What is no louder than `leakage` could seem steady, and gives 0.
    #[inline(always)]
    fn level(&mut self, measured: Phasors, leakage: Lanes, layout: &Layout) -> Phasors {
        let [last, second, third] = self.last;
        let (power, is_first) = (measured.power(), last.power().below(TINY));
        self.powers.restart(is_first, power);
        let recent = self.powers.update(power);
        (self.floor.0, self.count) =
            (is_first.select(power, self.floor.0), is_first.select(1.0, self.count + 1.0));
        self.floor.update(
            power,
            recent,
            Lanes::ONE / self.count.min(TUNING.noise_seconds / layout.block_seconds()),
        );
        let recent = self.floor.or_burst(recent);
        let reading = measured.scale(recent.above(leakage) / recent.sqrt());
        let share = layout.share(TUNING.noise_seconds / 2.0);
        self.correlation = self.correlation + (reading * third.conj() - self.correlation).scale(share);
        self.last = [reading, last, second];
        reading
    }
}
