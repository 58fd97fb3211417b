//! Follows a vector of lines: the steady amplitude of each, and its own drift.
//!
//! Amplitudes are relative to the phase of the mains, and have the channel's level folded in.

mod evidence;
mod restart;

use super::drift::Drift;
use super::harmonics::Harmonics;
use super::kalman::Measurement;
use super::residuals::Residuals;
use super::surge::Surge;
use crate::dsp::hum::noise::{NoiseFloor, OVERLAP, RecentPower};
use crate::dsp::hum::phasors::{Phasors, TINY};
use crate::dsp::hum::tuning::TUNING;
use crate::dsp::hum::whitener::Whitener;
use crate::dsp::simd::Lanes;

/// Up to this many measurements, the variance is no less than that of a plain mean.
const YOUNG_COUNT: f64 = 30.0;

/// What is used in every block comes first, for the cache's sake.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct LineTracker<V> {
    pub amplitude: Phasors<V>,
    variance: V,
    /// The power of `amplitude` over its variance: about exponential, with a mean of 1, where there is no line.
    pub evidence: V,
    /// The share of the estimate that is subtracted, and the recent mean of that.
    pub shrinkage: V,
    proven: V,
    /// As `evidence`, for the recent mean of the residuals.
    bias_evidence: V,
    /// The last measurement, and one over its variance: 0 if there was none.
    pub measured: Phasors<V>,
    pub precision: V,
    /// The number of measurements so far.
    count: V,
    pub floor: NoiseFloor<V>,
    /// Of the innovations, and their recent mean.
    powers: RecentPower<V>,
    recent_power: V,
    residuals: Residuals<V>,
    /// A plain running mean of the measurements, before they are whitened.
    mean: Phasors<V>,
    /// On average, the power of the hum that the prediction leaves. Noise averages out of it.
    pub missed_power: V,
    /// The time for which the innovation has stood still, far above the noise; and the line has done harm.
    misfit_seconds: V,
    harm_seconds: V,
    /// For so much longer the residuals count as coloured.
    coloured_seconds: V,
    surge: Surge<V>,
    pub drift: Drift<V>,
    /// Of the change in the residual over two blocks, in which a drift does not show.
    change_powers: RecentPower<V>,
    pub whitener: Whitener<V>,
}

/// What a channel's lines share in one block.
#[derive(Clone, Copy, Debug)]
pub struct Shared<V> {
    /// Of a block.
    pub seconds: f64,
    /// The factors by which the level has just been corrected, and by which it moves on to the next block.
    pub growths: [V; 2],
    /// The radians by which its lag has, at the fundamental.
    pub lag_radians: V,
    /// How far the channel holds tones that are not hum, from 0 to 1.
    pub tonality: V,
    /// For how long a note or a syllable may stand still in it.
    pub note_seconds: V,
    /// The mask of the channels that hum.
    pub humming: V,
    /// The ratio by which the last block's restart scaled the fundamental, or 0.
    pub level_step: V,
    /// The mask of the channels whose hum has just stepped, or all of whose plain lines have, as no note would.
    pub has_changed: V,
}

impl<V: Lanes> LineTracker<V> {
    /// Whether any lane's residuals have lately been other than white noise.
    #[inline(always)]
    pub fn is_coloured(&self) -> bool {
        self.coloured_seconds.any()
    }

    /// Whether little is lost if it is measured only now and then.
    #[inline(always)]
    pub fn can_wait(&self, harmonics: &Harmonics<V>, is_in_array: bool) -> bool {
        let is_absent = !self.evidence.max(self.bias_evidence * 0.5).above(TUNING.absent_evidence).any();
        let is_steady = !self.is_coloured() && !harmonics.mirrored.any();
        (is_absent || is_in_array && is_steady)
            && !(self.misfit_seconds + self.harm_seconds + self.whitener.engaged).any()
    }

    /// Takes a `share` of a measurement into the plain mean, unless it is an artefact.
    #[inline(always)]
    pub fn average(&mut self, measured: Phasors<V>, share: V) {
        let most = (self.amplitude.power() + self.mean.power() + self.floor.0) * TUNING.artefact_ratio;
        let is_artefact = self.shrinkage * measured.power().above(most);
        self.mean = self.mean.plus(measured - self.mean, is_artefact.select(0.0, share));
    }

    /// Notes a measurement in the lanes that are `usable`, where no amplitude can be over `most`.
    #[inline(always)]
    pub fn observe(&mut self, measured: Phasors<V>, usable: V, most: V, seconds: f64) {
        // No line is larger than the signal that holds it, so an estimate that is gets restarted at once.
        let is_possible = measured.power().below(most.squared());
        let measured = measured.scale(is_possible);
        let is_impossible = usable * self.prediction().power().above(most.squared() * 2.0);
        self.harm_seconds = is_impossible.select(f64::MAX, self.harm_seconds);
        let young = usable * self.count.below(2.0);
        if young.any() {
            // The first measurement is all that is known of the amplitude, and the second of the noise.
            self.amplitude = self.amplitude.replaced(young * self.count.below(1.0), measured);
            let power = (measured - self.amplitude).power() + TINY;
            self.floor.0 = young.select(power, self.floor.0);
            self.variance = young.select(power * (2.0 * OVERLAP), self.variance);
            self.coloured_seconds = young.select(TUNING.coloured_seconds, self.coloured_seconds);
            self.forget_errors(young);
        }
        self.measured = self.expected().replaced(usable, measured);
        let power = usable.select((measured - self.expected()).power(), self.floor.0);
        self.recent_power = self.powers.update(power);
        let noise = self.floor.or_burst(self.recent_power) + self.drift.expected.power() * TUNING.drift_noise;
        self.precision = usable * self.count.above(0.0) / (noise * OVERLAP);
        self.count += usable;
        let share = usable * is_possible / self.count.clamp(1.0, TUNING.noise_seconds / seconds);
        self.floor.update(power, self.recent_power, share);
    }

    /// What the last measurement says of a change in the channel's log level, and in the phase of the mains.
    #[inline(always)]
    pub fn level_and_phase(&self, harmonics: &Harmonics<V>, tonality: V) -> [Measurement<V>; 2] {
        // A line that drifts by itself says less of what is shared. Each part holds half of the noise.
        let notes = self.floor.0 * tonality * self.residuals.correlation.re.max(0.0).squared();
        let variance =
            self.variance + self.drift.usual_power * TUNING.drift_discount + notes * TUNING.tonal_discount;
        let weight = self.shrinkage * harmonics.pooled * self.precision * 2.0
            / variance.mul_add(self.precision, V::ONE);
        let change = ((self.measured - self.amplitude) * self.amplitude.conj()).scale(weight);
        let (precision, k) = (self.amplitude.power() * weight, harmonics.numbers);
        [
            Measurement { weighted: change.re, precision },
            Measurement { weighted: change.im * k, precision: precision * k * k },
        ]
    }

    /// Learns from the last measurement, once it is turned by the rotation that corrected the phase. For each
    /// line that was being subtracted and had to be restarted, returns the ratio of its new size to its old.
    #[inline(always)]
    pub fn learn(&mut self, harmonics: &Harmonics<V>, shared: &Shared<V>) -> V {
        self.rescale(harmonics, shared.growths[0]);
        let (usable, seconds) = (self.precision.above(0.0), shared.seconds);
        if !usable.any() {
            return V::ZERO;
        }
        let measured = self.amplitude.replaced(usable, self.measured * harmonics.rotation);
        if shared.level_step.any() {
            self.follow_level_step(
                measured,
                shared.level_step * harmonics.numbers.above(1.5) * harmonics.isolated,
            );
        }
        let residual = measured - self.amplitude;
        let earlier = self.residuals.add(residual, self.precision, self.count, seconds);
        let innovation = (residual - self.drift.expected).scale(usable);
        let change = usable.select((residual - earlier).power() * 0.5, self.floor.0);
        let is_possible = residual.power().max(earlier.power()).below(self.amplitude.power() * 4.0);
        self.missed_power = is_possible.select(innovation.dot(earlier - self.drift.expected), 0.0);
        if self.is_coloured() && self.shrinkage.any() {
            self.follow_drift(residual, change, shared);
        } else if self.drift.usual_power.any() {
            self.drift = Drift::default();
        }
        self.follow_amplitude(residual, usable, seconds);
        self.restart_misfits(measured, innovation, change, shared)
    }

    /// Two lines that collide cannot be told apart, so nothing would check a level that moved both.
    #[inline(always)]
    fn rescale(&mut self, harmonics: &Harmonics<V>, growth: V) {
        let factor = harmonics.isolated.select(growth, 1.0);
        self.amplitude = self.amplitude.scale(factor);
        self.variance *= self.shrinkage.select(factor.squared(), 1.0);
    }

    #[inline(always)]
    fn follow_drift(&mut self, residual: Phasors<V>, change: V, shared: &Shared<V>) {
        let (recent, floor) = (self.recent_power, self.floor.0);
        let own_power = self.amplitude.power() * (self.shrinkage * self.coloured_seconds).above(0.0);
        // A slow innovation is drift, unless the channel holds notes or it is larger than the line itself.
        let noise = self.change_powers.update(change).max(recent - own_power).max(recent * shared.tonality);
        let notes = (shared.tonality * floor * TUNING.misfit_ratio).max(TINY);
        let weight = self.precision.above(0.0) * floor / self.floor.or_burst(noise.min(recent))
            * (own_power / (own_power + notes));
        self.drift.update(residual, weight, floor, own_power, shared.seconds, shared.tonality);
        self.drift.shift(residual.scale(V::ONE - V::ONE / self.variance.mul_add(self.precision, V::ONE)));
    }

    /// One step of a Kalman filter on an amplitude that moves only as far as its drift has lasted.
    #[inline(always)]
    fn follow_amplitude(&mut self, residual: Phasors<V>, usable: V, seconds: f64) {
        let kept = V::ONE / self.variance.mul_add(self.precision, V::ONE);
        self.amplitude = self.amplitude.plus(residual, V::ONE - kept);
        let process_noise = (self.amplitude.power() + self.floor.0) * (TUNING.creep_hz * seconds)
            + self.drift.expected.power() * (TUNING.absorption_hz * seconds);
        self.variance = self.variance.mul_add(kept, process_noise);
        let is_young = self.count.below(YOUNG_COUNT) * usable;
        if is_young.any() {
            self.variance = self.variance.max(self.floor.0 * OVERLAP * is_young / self.count.max(1.0));
        }
    }

    /// Moves on to the next block.
    #[inline(always)]
    pub fn advance(&mut self, harmonics: &Harmonics<V>, shared: &Shared<V>) {
        self.rescale(harmonics, shared.growths[1]);
        if shared.lag_radians.abs().any() {
            let half = shared.lag_radians * harmonics.numbers * harmonics.isolated * 0.5;
            let turn = Phasors { re: V::ONE - half.squared(), im: half * 2.0 };
            self.amplitude = self.amplitude * turn.scale(V::ONE / half.mul_add(half, V::ONE));
        }
    }

    /// What to subtract two blocks after the last measurement.
    #[inline(always)]
    pub fn prediction(&self) -> Phasors<V> {
        (self.amplitude + self.drift.forecast).scale(self.shrinkage)
    }

    /// The same by a filter that is linear, and the same in every channel.
    #[inline(always)]
    pub fn plain_prediction(&self) -> Phasors<V> {
        self.mean.scale(self.is_present())
    }

    /// The mask of the lines that are subtracted, or lately were: one that swings may pass through 0.
    #[inline(always)]
    pub fn is_present(&self) -> V {
        (self.shrinkage + self.proven).above(0.2)
    }

    /// What the last measurement was expected to be.
    #[inline(always)]
    pub fn expected(&self) -> Phasors<V> {
        self.amplitude + self.drift.expected
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;
    use crate::dsp::hum::{Layout, Settings};
    use crate::dsp::simd::PortableLanes as V;

    /// Follows the `truth` at each block of 20 ms through noise of unit power, and gives the last prediction.
    fn follow(blocks: usize, truth: impl Fn(usize, usize) -> f64) -> Phasors<V> {
        let layout = Layout::new(&Settings::default(), 1000.0, 4);
        let harmonics =
            Harmonics { rotation: Phasors::splat(Complex64::ONE), ..Harmonics::new(&layout, 0, 50.0) };
        let (zero, mut line, mut rng) = (V::ZERO, LineTracker::default(), fastrand::Rng::with_seed(1));
        let shared = Shared {
            seconds: 0.02,
            growths: [V::ONE; 2],
            lag_radians: zero,
            tonality: zero,
            note_seconds: zero,
            humming: V::ONE,
            level_step: zero,
            has_changed: zero,
        };
        for block in 0..blocks {
            let noise = 6f64.sqrt() * Complex64::new(rng.f64() - 0.5, rng.f64() - 0.5);
            let measured = Phasors::from_fn(|lane| truth(block, lane) + noise);
            line.average(measured, 0.1.into());
            line.observe(measured, V::ONE, 1e9.into(), 0.02);
            line.learn(&harmonics, &shared);
            line.judge(&harmonics, &shared);
        }
        line.prediction()
    }

    #[test]
    fn a_steady_line_is_averaged_and_an_absent_one_is_not_subtracted() {
        let amplitudes = [0.0, 0.5, 3.0, 100.0];
        let found = follow(2500, |_, lane| amplitudes[lane]);
        assert_eq!(found.lane(0), Complex64::ZERO);
        // The mean of 2,500 has an RMS error of 0.02.
        assert!((1..4).all(|lane| (found.lane(lane) - amplitudes[lane]).norm() < 0.1), "{found:?}");
    }

    #[test]
    fn after_ten_minutes_a_faint_line_may_still_come_and_a_loud_one_step() {
        let [before, after] = [[0.0, 1.5, 30.0, 30.0], [1.5, 0.0, 60.0, 0.0]];
        let found = follow(30_200, |block, lane| if block < 30_000 { before[lane] } else { after[lane] });
        assert!((0..4).all(|lane| (found.lane(lane) - after[lane]).norm() < 0.4), "{found:?}");
    }
}
