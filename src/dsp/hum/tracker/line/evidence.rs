//! Decides how much of a line is subtracted, and whether it is watched for a drift and for tones beside it.

use super::{LineTracker, Shared};
use crate::dsp::hum::phasors::TINY;
use crate::dsp::hum::tracker::harmonics::Harmonics;
use crate::dsp::hum::tuning::TUNING;
use crate::dsp::simd::Lanes;

impl<V: Lanes> LineTracker<V> {
    #[inline(always)]
    pub fn judge(&mut self, harmonics: &Harmonics<V>, shared: &Shared<V>) {
        if !self.precision.any() {
            self.shrinkage *= shared.humming * harmonics.prior.above(0.0);
            return;
        }
        let (bias, bias_variance) = self.residuals.bias(shared.seconds);
        self.bias_evidence = bias.power() / bias_variance;
        let is_coloured = self.bias_evidence.above(TUNING.bias_evidence)
            + self.residuals.correlation.power().above(TUNING.white_correlation.powi(2))
            + self.recent_power.above(self.floor.0 * TUNING.outlier_ratio)
            + shared.tonality;
        self.coloured_seconds =
            is_coloured.select(TUNING.coloured_seconds, self.coloured_seconds - shared.seconds);
        if is_coloured.any() {
            // A line that has come, gone or turned, too faint for any one block to show it.
            let least = bias_variance
                * (shared.tonality * TUNING.misfit_ratio.powi(2) + 1.0)
                * TUNING.change_evidence;
            let has_moved = bias.power().above(least.max(self.amplitude.power() * TUNING.least_change))
                * harmonics.isolated;
            self.variance = self.variance.max(has_moved.select(bias_variance, 0.0));
        }

        // Correlated noise averages out more slowly. In a line that has lasted, the correlation is its own drift.
        let slow = self.residuals.correlation.re.max(0.0).squared();
        let white = V::from(1.3) - slow;
        let inflated = (slow * harmonics.colour).mul_add((V::ONE - self.proven).squared(), white);
        // A young estimate of the noise may well be too low.
        let young = (self.count - 3.0).max(0.0) * harmonics.prior;
        self.evidence =
            self.amplitude.power() * young * white / (self.variance * inflated * (self.count + 5.0) + TINY);
        let lacking = (harmonics.needed_evidence / (self.evidence + TINY)).min(1.0);
        self.shrinkage = (V::ONE - lacking.squared()) * shared.humming;
        self.proven.approach(self.shrinkage, shared.seconds / TUNING.noise_seconds);
        let unsubtracted = self.amplitude.power() * (V::ONE - self.shrinkage).squared();
        self.missed_power = self.shrinkage.select(self.missed_power + unsubtracted + self.variance, 0.0);
    }
}
