//! Tests a run of measurements for a series of steady tones at multiples of one frequency.
//!
//! Each harmonic's periodogram is compared with its own neighbourhood, as in Thomson's F-test for a line. A tone
//! may also be a note or a device, so its log odds saturate: several faint harmonics outweigh one loud line.

mod periodograms;

use std::f64::consts::{PI, TAU};
use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use self::periodograms::Periodograms;
use crate::dsp::hum::layout::Layout;
use crate::dsp::hum::phasors::TINY;
use crate::dsp::hum::tuning::{MOST_LOG_ODDS, TUNING};

/// The runs that are tested, in blocks. Strong hum shows in the shortest, and faint hum in the longest.
pub const RUNS: [usize; 5] = [16, 32, 64, 128, LONGEST_RUN];
pub const LONGEST_RUN: usize = 256;
pub const MOST_HARMONICS: usize = 32;
/// A transform is this many times as long as its run.
const PADDING: usize = 4;
const MOST_BINS: usize = PADDING * LONGEST_RUN;
/// A bin's neighbourhood lies between these many widths of a line to either side.
const NEIGHBOURHOOD: [f64; 2] = [1.3, 11.3];
/// A tone further than this share of the block rate from its probe shows in the next probe too.
const WIDEST_SHARE: f64 = 0.11;

/// Some of the blocks since the search began, and which of `RUNS` they make up or are on the way to.
pub struct BlockRun {
    pub size: usize,
    pub blocks: Range<usize>,
}

/// Mains that a test has found.
#[derive(Clone, Copy, Debug)]
pub struct Find {
    pub hz: f64,
    pub hz_variance: f64,
    /// The blocks for which it has been there.
    pub blocks: usize,
    pub log_odds: f64,
}

#[derive(Clone)]
pub struct Comb {
    transforms: [Arc<dyn Fft<f64>>; RUNS.len()],
    /// Undoes the colour that overlapping windows give white noise.
    whitening: Vec<f64>,
    /// Scratch: a spectrum, the transform's own, running sums of power, and each harmonic's significance.
    spectrum: Vec<Complex64>,
    work: Vec<Complex64>,
    sums: Vec<f64>,
    significances: Vec<[f32; MOST_BINS]>,
}

// A transform holds only tables, but its trait does not say so, and `Pipeline` must keep these traits.
impl UnwindSafe for Comb {}
impl RefUnwindSafe for Comb {}

impl std::fmt::Debug for Comb {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Comb").finish_non_exhaustive()
    }
}

impl Comb {
    pub fn new(harmonics: usize) -> Self {
        let mut planner = FftPlanner::new();
        let transforms = RUNS.map(|run| planner.plan_fft_forward(PADDING * run));
        let work = transforms.iter().map(|transform| transform.get_inplace_scratch_len()).max().unwrap_or(0);
        let whitening =
            (0..MOST_BINS).map(|bin| 1.0 / (1.0 + 0.5 * (TAU * bin as f64 / MOST_BINS as f64).cos()));
        Self {
            transforms,
            whitening: whitening.collect(),
            spectrum: vec![Complex64::ZERO; MOST_BINS],
            work: vec![Complex64::ZERO; work],
            sums: vec![0.0; 2 * MOST_BINS + 1],
            significances: vec![[0.0; MOST_BINS]; harmonics],
        }
    }

    /// Tests the measurements that `series` gives for each harmonic of `nominal_hz`.
    pub fn test<I: Iterator<Item = Complex64>>(
        &mut self,
        layout: &Layout,
        nominal_hz: f64,
        run: &BlockRun,
        series: impl Fn(usize) -> I,
    ) -> Option<Find> {
        let seconds = run.blocks.len() as f64 * layout.block_seconds();
        let comb = self.transform(layout, nominal_hz, run, series);
        let bin_hz = 1.0 / (comb.bins as f64 * layout.block_seconds());
        let spacing = (4.0 / comb.significances.len() as f64).min(1.0);
        let is_late = run.blocks.start > run.blocks.len() / 2;
        // Sound cards keep good time, and so do grids. Far from nominal it takes a fundamental, or much else.
        let prior = |offset: f64| match offset.abs() < TUNING.usual_offset * nominal_hz / bin_hz + spacing {
            true => 0.0,
            false => {
                let unusual = TUNING.unusual_log_odds
                    * if layout.is_audio() { 2.0 + 2.0 * f64::from(is_late) } else { 1.0 };
                -unusual - (TUNING.lone_log_odds - comb.log_odds(1, offset)).clamp(0.0, TUNING.lone_log_odds)
            }
        };
        let mut needed =
            TUNING.lock_log_odds + 0.5 * (layout.reference.map_or(layout.channels, |_| 1) as f64).ln();
        // Hum is mostly there from the start. What begins later is one of many tries, and in audio likely a note.
        if is_late {
            let brevity = 1.0 / (1.0 + (seconds / TUNING.note_seconds).powi(2));
            needed += TUNING.late_log_odds + f64::from(layout.is_audio()) * TUNING.onset_log_odds * brevity;
        }
        let trials = (TUNING.widest_offset * nominal_hz / bin_hz / spacing).ceil() as isize;
        let offsets = (-trials..=trials).map(|trial| trial as f64 * spacing);
        let scored = offsets.map(|offset| (offset, comb.series_log_odds(offset, usize::MAX) + prior(offset)));
        let (offset, _) = scored.max_by(|a, b| a.1.total_cmp(&b.1)).filter(|best| best.1 > needed)?;
        let offset = comb.climb(offset, spacing / 8.0);
        // Tones at multiples of the third harmonic, or of a higher one, may all be one note.
        let log_odds =
            (3..=8).map(|note| comb.series_log_odds(offset, note)).fold(f64::MAX, f64::min) + prior(offset);
        let (offset, precision) = comb.estimate(offset);
        // The Cramér-Rao bound.
        let (offset_hz, hz_variance) = (offset * bin_hz, 1.5 / (precision * (PI * seconds).powi(2)));
        let is_near = offset_hz.abs() + hz_variance.sqrt() < TUNING.widest_offset * nominal_hz;
        let blocks = if is_late { run.blocks.len() } else { run.blocks.end };
        let find = Find { hz: nominal_hz + offset_hz, hz_variance: 2.0 * hz_variance, blocks, log_odds };
        (is_near && log_odds > needed).then_some(find)
    }

    fn transform<I: Iterator<Item = Complex64>>(
        &mut self,
        layout: &Layout,
        nominal_hz: f64,
        run: &BlockRun,
        series: impl Fn(usize) -> I,
    ) -> Periodograms<'_> {
        let (bins, blocks) = (PADDING * RUNS[run.size], run.blocks.len() as f64);
        let seconds = blocks * layout.block_seconds();
        // A grid wanders, so a high harmonic does not stay in one bin for long.
        let fitting = (layout.rate_hz / 2.0 / nominal_hz).min(TUNING.coherence_seconds / seconds);
        let harmonics = self.significances.len().min(fitting as usize).max(1);
        let [near, far] =
            NEIGHBOURHOOD.map(|widths| ((widths * bins as f64 / blocks).round() as usize).min(bins / 2 - 1));
        let freedom = (2.0 * (far - near) as f64 * blocks / bins as f64).min((blocks - 2.0) / 1.5);
        for (harmonic, significances) in (1..=harmonics).zip(&mut self.significances) {
            let spectrum = &mut self.spectrum[..bins];
            spectrum.fill(Complex64::ZERO);
            spectrum.iter_mut().zip(series(harmonic)).for_each(|(slot, value)| *slot = value);
            self.transforms[run.size].process_with_scratch(spectrum, &mut self.work);
            let share = harmonic as f64 * TUNING.held_offset * nominal_hz * layout.block_seconds();
            let widest = (share.min(WIDEST_SHARE) * bins as f64) as usize + 1;
            // Bins are counted from the lowest that is needed.
            let power = |index: usize| {
                let bin = (index + 2 * bins - widest - far) & (bins - 1);
                spectrum[bin].norm_sqr() * self.whitening[bin * (MOST_BINS >> bins.trailing_zeros())]
            };
            (0..=2 * (widest + far)).for_each(|index| self.sums[index + 1] = self.sums[index] + power(index));
            significances[..bins].fill(0.0);
            for (offset, at) in (far..=far + 2 * widest).enumerate() {
                let beside = self.sums[at + far + 1] - self.sums[at + near + 1] + self.sums[at - near]
                    - self.sums[at - far];
                let ratio = power(at) * (2 * (far - near)) as f64 / (beside.max(0.0) * freedom + TINY);
                significances[(offset + bins - widest) & (bins - 1)] =
                    freedom as f32 * (1.0 + ratio.min(1e6) as f32).ln();
            }
        }
        let octaves = (seconds / TUNING.note_seconds).log2();
        let most_log_odds = std::array::from_fn(|index| {
            let [value, slope, most] = MOST_LOG_ODDS[index.min(3) + usize::from(index >= 8)];
            (value + slope * octaves).clamp(0.0, most)
        });
        Periodograms { significances: &self.significances[..harmonics], bins, freedom, most_log_odds }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::hum::Settings;

    /// Tests 2.5 s of noise with tones of these `amplitudes` at multiples of 50.2 Hz.
    fn find(amplitudes: [f64; 8], seed: u64) -> Option<Find> {
        let layout = Layout::new(&Settings::default(), 1000.0, 1);
        let series = |harmonic: usize| {
            let mut rng = fastrand::Rng::with_seed(8 * seed + harmonic as u64);
            (1..128).map(move |block| {
                let tone = Complex64::cis(TAU * 0.2 * harmonic as f64 * 0.02 * f64::from(block));
                tone * amplitudes[harmonic - 1] + Complex64::new(rng.f64() - 0.5, rng.f64() - 0.5)
            })
        };
        Comb::new(8).test(&layout, 50.0, &BlockRun { size: 3, blocks: 1..128 }, series)
    }

    #[test]
    fn a_faint_series_is_found_at_its_frequency_but_not_noise_or_one_loud_overtone() {
        let found = find([0.15; 8], 0).unwrap();
        assert!((found.hz - 50.2).abs() < 0.02, "{found:?}");
        assert!((0..100).all(|seed| find([0.0; 8], seed).is_none()));
        assert!(find([0.0, 0.0, 0.0, 0.0, 100.0, 0.0, 0.0, 0.0], 0).is_none());
    }
}
