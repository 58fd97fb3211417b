//! Starts a line again where its amplitude has stepped.

use super::{LineTracker, Shared};
use crate::dsp::hum::noise::OVERLAP;
use crate::dsp::hum::phasors::{Phasors, TINY};
use crate::dsp::hum::tuning::TUNING;
use crate::dsp::simd::Lanes;

impl<V: Lanes> LineTracker<V> {
    /// Takes the last `innovation` and half the power of its `change`. Returns what [`Self::learn`] does.
    #[inline(always)]
    pub(super) fn restart_misfits(
        &mut self,
        measured: Phasors<V>,
        innovation: Phasors<V>,
        change: V,
        shared: &Shared<V>,
    ) -> V {
        let (usable, seconds) = (self.precision.above(0.0), shared.seconds);
        // An innovation that stands still for long enough must be a new amplitude, unless it may be a note.
        let is_still = innovation.power().above((change + self.floor.0) * TUNING.misfit_ratio);
        // So must one that is twice the plain mean, and so better left in, unless a note may be beating with it.
        let is_harmful = self.prediction().power().above((self.mean.power() + self.floor.0) * 4.0);
        for (lasted, mask) in [(&mut self.misfit_seconds, is_still), (&mut self.harm_seconds, is_harmful)] {
            *lasted = mask.mul_add(3.0 * seconds, *lasted - 2.0 * seconds).max(0.0);
        }
        // A note would pass for a surge.
        let is_loud =
            self.recent_power.above(self.floor.0 * TUNING.surge_ratio) * shared.note_seconds.below(TINY);
        let has_surged = self.surge.update(innovation, is_loud * usable, seconds);
        if !(self.misfit_seconds + self.harm_seconds + has_surged).any() {
            return V::ZERO;
        }
        let may_be_note = V::ONE - shared.has_changed * self.shrinkage.above(0.0);
        let patience = self.shrinkage.select(TUNING.restart_seconds, TUNING.appear_seconds);
        let is_misfit = self.misfit_seconds.above(patience + may_be_note * shared.note_seconds);
        let is_harmful =
            self.harm_seconds.above(shared.note_seconds.min(TUNING.note_seconds) + TUNING.harm_seconds);
        let restarted = is_misfit.max(is_harmful).max(has_surged) * usable;
        if !restarted.any() {
            return V::ZERO;
        }
        let amplitude = measured.replaced(has_surged, self.expected() + self.surge.mean);
        let variance = has_surged.select(self.surge.variance(), change * OVERLAP) + self.floor.0 * OVERLAP;
        let ratio = (amplitude.power() / (self.amplitude.power() + TINY)).sqrt().clamp(1e-3, 1e6);
        self.restart(restarted, amplitude, variance);
        self.residuals.correlation = self.residuals.correlation.replaced(restarted, Phasors::ZERO);
        restarted * self.shrinkage.above(0.0) * ratio
    }

    #[inline(always)]
    fn restart(&mut self, mask: V, amplitude: Phasors<V>, variance: V) {
        self.amplitude = self.amplitude.replaced(mask, amplitude);
        self.variance = mask.select(variance, self.variance);
        self.drift.restart(mask);
        self.forget_errors(mask);
    }

    /// What scaled the fundamental by `ratio` has likely scaled this line too, unless it is plainly where it was.
    #[inline(always)]
    pub(super) fn follow_level_step(&mut self, measured: Phasors<V>, ratio: V) {
        let (scaled, stayed) = (self.amplitude.scale(ratio), (measured - self.expected()).power());
        let has_stayed = (measured - scaled).power().above((stayed + self.floor.0) * TUNING.misfit_ratio);
        let mask =
            (ratio * self.shrinkage).above(0.0) * (ratio - 1.0).abs().above(0.1) * (V::ONE - has_stayed);
        // Where the hum has all but stopped, what is left of the line is noise.
        let added = scaled.power() * 1e-3 + self.floor.0 * ratio.below(0.25);
        self.restart(mask, scaled, self.variance * ratio.squared().max(1.0) + added);
    }

    /// Takes the amplitudes in the lanes of `mask` to be 0, give or take what they were.
    #[inline(always)]
    pub fn clear(&mut self, mask: V) {
        self.variance += mask.select(self.expected().power(), 0.0);
        self.amplitude = self.amplitude.replaced(mask, Phasors::ZERO);
        self.drift.restart(mask);
    }

    /// Forgets the innovations so far in the lanes of `mask`, since a step has explained them.
    #[inline(always)]
    pub fn forget_errors(&mut self, mask: V) {
        self.powers.restart(mask, self.floor.0);
        self.change_powers.restart(mask, self.floor.0);
        self.residuals.restart(mask);
        self.surge.restart(mask);
        (self.misfit_seconds, self.harm_seconds) =
            (mask.select(0.0, self.misfit_seconds), mask.select(0.0, self.harm_seconds));
    }

    /// The mask of the lines that stand well above their noise, and of those among them that no longer fit.
    #[inline(always)]
    pub fn plain_and_misfit(&self) -> [V; 2] {
        let plain =
            (self.amplitude.power() * self.shrinkage).above(self.floor.0 * TUNING.misfit_ratio.powi(2));
        [plain, plain * self.misfit_seconds.above(TUNING.restart_seconds / 2.0)]
    }
}
