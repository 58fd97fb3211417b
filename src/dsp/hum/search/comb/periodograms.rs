//! Reads the odds of a harmonic series, and its frequency, from the periodograms of its harmonics.

use super::{MOST_BINS, MOST_HARMONICS};
use crate::dsp::hum::phasors::TINY;
use crate::dsp::hum::tuning::TUNING;

/// For each harmonic and bin, minus the logarithm of the chance that noise is as high. Offsets are those of the
/// mains from nominal, in bins.
pub struct Periodograms<'a> {
    pub significances: &'a [[f32; MOST_BINS]],
    pub bins: usize,
    /// The independent values in a neighbourhood.
    pub freedom: f64,
    pub most_log_odds: [f64; MOST_HARMONICS],
}

impl Periodograms<'_> {
    pub fn significance(&self, harmonic: usize, offset: f64) -> f64 {
        let at = harmonic as f64 * offset + (self.bins * MOST_HARMONICS) as f64;
        let [below, above] =
            [0, 1].map(|next| self.significances[harmonic - 1][(at as usize + next) & (self.bins - 1)]);
        f64::from(below) + f64::from(above - below) * (at - at as usize as f64)
    }

    /// That a harmonic is there because of the mains.
    pub fn log_odds(&self, harmonic: usize, offset: f64) -> f64 {
        let absent = if harmonic == 1 { TUNING.absent_fundamental_log_odds } else { TUNING.absent_log_odds };
        (self.significance(harmonic, offset) - TUNING.chance_significance)
            .max(-absent)
            .min(self.most_log_odds[harmonic - 1])
    }

    /// Of the best series of the lowest few harmonics, or of the even ones among them. Of the multiples of `note`,
    /// only the highest counts.
    pub fn series_log_odds(&self, offset: f64, note: usize) -> f64 {
        let (mut all, mut even, mut best, mut highest) = (0.0, -1.0, f64::MIN, 0.0);
        for harmonic in 1..=self.significances.len() {
            let mut log_odds = self.log_odds(harmonic, offset);
            if log_odds > 0.0 && harmonic >= note && harmonic.is_multiple_of(note) {
                (log_odds, highest) = ((log_odds - highest).max(0.0), log_odds.max(highest));
            }
            all += log_odds;
            even += if harmonic.is_multiple_of(2) { log_odds } else { 0.0 };
            best = best.max(all).max(even);
        }
        best
    }

    /// Saturated odds are flat at the top, so this climbs the significance itself, to wherever that leads.
    pub fn climb(&self, mut offset: f64, least_step: f64) -> f64 {
        let excess = |harmonic: usize, offset: f64| {
            (self.significance(harmonic, offset) - TUNING.chance_significance).max(0.0)
        };
        let fit = |offset: f64| {
            (1..=self.significances.len()).map(|harmonic| excess(harmonic, offset)).sum::<f64>()
        };
        let mut step = 1.0;
        while step > least_step {
            match [offset - step, offset + step].into_iter().find(|&next| fit(next) > fit(offset) + 1e-6) {
                Some(next) => offset = next,
                None => step /= 2.0,
            }
        }
        offset
    }

    /// Pools the peaks of the harmonics near `offset`. Returns their offset, and the sum of `k * k` times each SNR.
    pub fn estimate(&self, offset: f64) -> (f64, f64) {
        let (mut precision, mut weighted) = (0.0, 0.0);
        let is_plain =
            |&harmonic: &usize| self.significance(harmonic, offset) > 2.0 * TUNING.chance_significance;
        for harmonic in (1..=self.significances.len()).filter(is_plain) {
            let (k, centre) = (harmonic as f64, (harmonic as f64 * offset).round());
            let ratio =
                |bin: f64| (self.significance(harmonic, bin / k) / self.freedom).exp_m1() * self.freedom;
            let [below, peak, above] = [centre - 1.0, centre, centre + 1.0].map(ratio);
            let shift = (0.5 * (above - below) / (2.0 * peak - above - below).max(TINY)).clamp(-1.0, 1.0);
            // One high harmonic may be a chance tone, so none counts for more than all those below it.
            let weight = if precision > 0.0 { (peak * k * k).min(precision) } else { peak * k * k };
            (precision, weighted) = (precision + weight, weighted + weight * (centre + shift) / k);
        }
        (weighted / precision, precision)
    }
}
