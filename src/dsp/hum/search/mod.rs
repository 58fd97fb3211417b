//! Listens at the lowest harmonics of each nominal frequency, and has the `comb` test the last few seconds.

mod comb;

use std::f64::consts::TAU;

use num_complex::Complex64;

use self::comb::{BlockRun, Comb, MOST_HARMONICS, RUNS};
pub use self::comb::{Find, LONGEST_RUN};
use super::intake::{Intake, Window};
use super::layout::Layout;
use super::noise::{NoiseFloor, RecentPower};
use super::oscillators::{Oscillators, Taper};
use super::phasors::{Phasors, TINY};
use super::tuning::TUNING;
use super::whitener::Whitener;
use crate::dsp::simd::{LANES, Lanes};

#[derive(Clone, Debug)]
pub struct Search<V> {
    /// The vectors of harmonics that are listened at, for each nominal frequency.
    vectors: usize,
    oscillators: Vec<Oscillators<V>>,
    intakes: Vec<Intake<V>>,
    /// For each group, the first differences of the last block and of this one.
    differences: Vec<V>,
    /// For the fundamental of each group and nominal frequency, beside which a bass note is common.
    whiteners: Vec<Whitener<V>>,
    /// For each group, nominal frequency and vector.
    probes: Vec<Probe<V>>,
    /// A ring of blocks, each with a measurement from every probe. These are scaled to about unit power, so that a
    /// heartbeat or a syllable counts for no more than the pause after it.
    readings: Vec<Phasors<V>>,
    comb: Comb,
    /// Scratch: each group's window, and the powers of one set of readings with a vector of zeros at each end.
    windows: Vec<Window<V>>,
    powers: Vec<f64>,
    /// Within the block.
    frame: usize,
    blocks: usize,
}

#[derive(Clone, Copy, Debug, Default)]
struct Probe<V> {
    powers: RecentPower<V>,
    floor: NoiseFloor<V>,
    count: V,
    /// The last three readings, and the running correlation of each with the third before it, which picks the
    /// channel to test.
    last: [Phasors<V>; 3],
    correlation: Phasors<V>,
}

impl<V: Lanes> Search<V> {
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
            intakes: vec![Intake::new(); layout.groups()],
            differences: vec![V::ZERO; layout.groups() * 2 * layout.block_frames],
            whiteners: vec![Whitener::default(); probes / vectors],
            probes: vec![Probe::default(); probes],
            readings: vec![Phasors::ZERO; LONGEST_RUN * probes],
            comb: Comb::new(harmonics),
            windows: vec![Window::default(); layout.groups()],
            powers: vec![0.0; (vectors + 2) * LANES],
            frame: 0,
            blocks: 0,
        }
    }

    /// Starts afresh at the beginning of a block.
    pub fn restart(&mut self) {
        self.intakes.fill(Intake::new());
        self.differences.fill(V::ZERO);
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
        V::run(
            #[inline(always)]
            || {
                for (group, (stored, rows)) in groups.enumerate() {
                    let (mut intake, rows) = (*stored, &mut rows[length + self.frame..][..count]);
                    layout.gather(frames, group, rows);
                    for row in rows {
                        *row = intake.take(*row, V::ZERO, length as f64).1;
                    }
                    *stored = intake;
                }
            },
        );
        self.frame += count;
    }

    /// Measures the block that has ended, and returns the best find among the runs that are due.
    pub fn close_block(&mut self, layout: &Layout, only_long_runs: bool) -> Option<Find> {
        V::run(
            #[inline(always)]
            || self.measure(layout),
        );
        (self.frame, self.blocks) = (0, self.blocks + 1);
        let mut best: Option<Find> = None;
        for (size, length) in
            RUNS.into_iter().enumerate().skip(if only_long_runs { RUNS.len() - 2 } else { 0 })
        {
            for nominal in 0..layout.nominals_hz.len() {
                // The tests are staggered, which spreads the work over blocks.
                let is_due = (self.blocks + size + 2 * nominal).is_multiple_of((length / 6).max(4));
                if is_due && self.blocks > length / 2 {
                    let run =
                        BlockRun { size, blocks: self.blocks.saturating_sub(length).max(1)..self.blocks };
                    let finds = best.into_iter().chain(self.test(layout, nominal, &run));
                    best = finds.max_by(|a, b| a.log_odds.total_cmp(&b.log_odds));
                }
            }
        }
        best
    }

    #[inline(always)]
    fn measure(&mut self, layout: &Layout) {
        let (length, count, nominals) = (layout.block_frames, self.probes.len(), layout.nominals_hz.len());
        let readings = &mut self.readings[self.blocks % LONGEST_RUN * count..][..count];
        let (share, is_fundamental) =
            (layout.share(TUNING.whitener_seconds), layout.fundamental_lanes::<V>());
        // Without any noise, even the leakage of a distant tone would pass for a steady line.
        let dithers =
            Phasors::harmonics(TAU * fastrand::Rng::with_seed(self.blocks as u64).f64(), layout.span);
        for (intake, window) in self.intakes.iter_mut().zip(&mut self.windows) {
            *window = intake.close_block(length as f64);
        }
        for (nominal, (oscillators, &hz)) in self.oscillators.iter_mut().zip(&layout.nominals_hz).enumerate()
        {
            let turn = Phasors::splat(Complex64::cis(layout.radians_a_block(hz)));
            let turns = ((hz * layout.block_seconds()).fract() * self.blocks as f64).fract();
            let rotations = Phasors::harmonics(-TAU * turns, layout.span);
            for (group, (window, rows)) in
                self.windows.iter().zip(self.differences.chunks_exact(2 * length)).enumerate()
            {
                let set = group * nominals + nominal;
                let readings = &mut readings[set * self.vectors..][..self.vectors];
                oscillators.analyse(rows.split_at(length).into(), readings);
                // A tone close by may be the mains, so it counts as no louder than the hum.
                let first = readings[0].scale(window.usable);
                let whitened = self.whiteners[set].filter(first, Phasors::ZERO, f64::MAX.into(), turn, share);
                readings[0] = first.replaced(is_fundamental, whitened);
                for (lanes, reading) in self.powers[LANES..].as_chunks_mut().0.iter_mut().zip(&*readings) {
                    *lanes = *reading.power();
                }
                let (probes, mut dithers, mut rotations) =
                    (&mut self.probes[set * self.vectors..], dithers, rotations);
                for (vector, (probe, reading)) in probes.iter_mut().zip(readings).enumerate() {
                    let (below, above) = (
                        &self.powers[(vector + 1) * LANES - layout.span..][..LANES],
                        &self.powers[(vector + 1) * LANES + layout.span..][..LANES],
                    );
                    let leakage = V::from_fn(|lane| below[lane] + above[lane]) * TUNING.near_leakage;
                    let size = window.swing * TUNING.distant_leakage / (reading.power() + TINY).sqrt();
                    let factor = rotations.next_vector().plus(dithers.next_vector(), size);
                    *reading = probe.level(reading.scale(window.usable) * factor, leakage, layout);
                }
            }
        }
        self.differences.chunks_exact_mut(2 * length).for_each(|rows| rows.copy_within(length.., 0));
    }

    /// The channel whose probes at one nominal frequency are steadiest.
    #[inline(always)]
    fn steadiest(&self, layout: &Layout, nominal: usize) -> usize {
        let mut best = (0, 0.0);
        let sets = self.probes.chunks_exact(self.vectors).skip(nominal).step_by(layout.nominals_hz.len());
        for (group, probes) in sets.enumerate() {
            let mut powers = V::ZERO;
            for probe in probes {
                powers += probe.correlation.power().fold(layout.span);
            }
            for (channel, power) in (group * LANES..layout.channels).zip(*powers) {
                best = if power > best.1 { (channel, power) } else { best };
            }
        }
        best.0
    }

    fn test(&mut self, layout: &Layout, nominal: usize, run: &BlockRun) -> Option<Find> {
        let channel = layout.reference.unwrap_or(V::run(
            #[inline(always)]
            || self.steadiest(layout, nominal),
        ));
        let first = (channel / LANES * layout.nominals_hz.len() + nominal) * self.vectors;
        let (readings, count) = (&self.readings, self.probes.len());
        let series = |harmonic: usize| {
            let (vector, lane) = layout.place(harmonic);
            let (probe, lane) = (first + vector, lane + channel % LANES);
            run.blocks.clone().map(move |block| readings[block % LONGEST_RUN * count + probe].lane(lane))
        };
        self.comb.test(layout, layout.nominals_hz[nominal], run, series)
    }
}

impl<V: Lanes> Probe<V> {
    /// Scales a measurement by the recent RMS. What is no louder than `leakage` could seem steady, and gives 0.
    #[inline(always)]
    fn level(&mut self, measured: Phasors<V>, leakage: V, layout: &Layout) -> Phasors<V> {
        let [last, second, third] = self.last;
        let (power, is_first) = (measured.power(), last.power().below(TINY));
        self.powers.restart(is_first, power);
        let recent = self.powers.update(power);
        (self.floor.0, self.count) =
            (is_first.select(power, self.floor.0), is_first.select(1.0, self.count + 1.0));
        self.floor.update(
            power,
            recent,
            V::ONE / self.count.min(TUNING.noise_seconds / layout.block_seconds()),
        );
        let recent = self.floor.or_burst(recent);
        let reading = measured.scale(recent.above(leakage) / recent.sqrt());
        let share = layout.share(TUNING.noise_seconds / 2.0);
        self.correlation = self.correlation + (reading * third.conj() - self.correlation).scale(share);
        self.last = [reading, last, second];
        reading
    }
}
