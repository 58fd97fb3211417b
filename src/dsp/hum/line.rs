//! A vector of lines: the steady amplitude of each, the evidence for it, and its own drift.
//!
//! Amplitudes are relative to the phase of the mains, and have the channel's level folded in.

use super::drift::Drift;
use super::harmonics::Harmonics;
use super::kalman::Measurement;
use super::lanes::{Lanes, Phasors, TINY};
use super::noise::{NoiseFloor, OVERLAP, RecentPower};
use super::tuning::TUNING;
use super::whitener::Whitener;

/// Up to this many measurements, the variance is no less than that of a plain mean.
const YOUNG_COUNT: f64 = 30.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct Line {
    pub amplitude: Phasors,
    variance: Lanes,
    /// The power of `amplitude` over its variance: about exponential, with a mean of 1, where there is no line.
    pub evidence: Lanes,
    /// The share of the estimate that is subtracted, and the recent mean of that.
    pub shrinkage: Lanes,
    proven: Lanes,
    pub floor: NoiseFloor,
    /// The last measurement, and one over its variance about `amplitude`: 0 if there was none.
    pub measured: Phasors,
    pub precision: Lanes,
    /// The mean of the last few that it could have made, and the mean of that.
    latest: [Phasors; 2],
    /// The number of measurements so far.
    count: Lanes,
    /// The last two measurements less `amplitude`, and their running correlation two blocks apart.
    errors: [Phasors; 2],
    error_powers: RecentPower,
    correlation: Lanes,
    /// The same less the drift too; the power of their change in two blocks; and their product over two blocks.
    innovations: [Phasors; 2],
    innovation_powers: RecentPower,
    change_powers: RecentPower,
    missed_power: Lanes,
    /// The time for which the innovation has stood still, far above the noise; and above the input too.
    misfit_seconds: [Lanes; 2],
    pub drift: Drift,
    pub whitener: Whitener,
}

/// What a channel's lines share.
#[derive(Clone, Copy, Debug)]
pub struct Context {
    /// Of a block.
    pub seconds: f64,
    /// The factors by which the level has just been corrected, and by which it moves on to the next block.
    pub growths: [Lanes; 2],
    /// The radians by which its lag has, at the fundamental.
    pub lag_radians: Lanes,
    /// How far the channel holds tones that are not hum, from 0 to 1.
    pub tonality: Lanes,
    /// The mask of the channels that hum.
    pub humming: Lanes,
    /// The ratio by which the last block's restart scaled the fundamental, or 0.
    pub level_step: Lanes,
    /// The mask of the channels whose hum has just stepped, or all of whose plain lines have, as no note would.
    pub has_changed: Lanes,
}

impl Line {
    /// Notes a measurement in the lanes that are `usable`, where no amplitude can be over `most`.
    #[inline(always)]
    pub fn observe(&mut self, measured: Phasors, usable: Lanes, most: Lanes) {
        // No line is larger than the signal that holds it, so an estimate that is gets restarted at once.
        let measured = measured.scale(measured.power().below(most.squared()));
        self.misfit_seconds[1] += usable * self.prediction().power().above(most.squared());
        let young = usable * self.count.below(2.0);
        if young.any() {
            // The first measurement is all that is known of the amplitude, and the second of the noise.
            self.amplitude = self.amplitude.replaced(young * self.count.below(1.0), measured);
            let power = (measured - self.amplitude).power() + TINY;
            self.floor.0 = young.select(power, self.floor.0);
            self.variance = young.select(power * (2.0 * OVERLAP), self.variance);
            self.forget_errors(young);
        }
        self.measured = self.amplitude.replaced(usable, measured);
        let power = usable.select((measured - self.amplitude).power(), self.floor.0);
        let noise = self.floor.or_burst(self.error_powers.update(power));
        self.precision = usable * self.count.above(0.0) / (noise * OVERLAP);
        self.count += usable;
    }

    /// Takes the amplitudes in the lanes of `mask` to be 0, give or take what they were.
    #[inline(always)]
    pub fn clear(&mut self, mask: Lanes) {
        self.variance += mask.select(self.expected().power(), 0.0);
        self.amplitude = self.amplitude.replaced(mask, Phasors::ZERO);
        self.drift.restart(mask);
    }

    /// Forgets the innovations so far in the lanes of `mask`, since a step has explained them.
    #[inline(always)]
    pub fn forget_errors(&mut self, mask: Lanes) {
        for powers in [&mut self.error_powers, &mut self.innovation_powers, &mut self.change_powers] {
            powers.restart(mask, self.floor.0);
        }
        for innovation in &mut self.innovations {
            *innovation = innovation.replaced(mask, Phasors::ZERO);
        }
        self.misfit_seconds = self.misfit_seconds.map(|seconds| mask.select(0.0, seconds));
    }

    /// What the last measurement says of a change in the channel's log level, and in the phase of the mains.
    #[inline(always)]
    pub fn level_and_phase(&self, harmonics: &Harmonics, tonality: Lanes) -> [Measurement; 2] {
        // A line that drifts by itself says less of what is shared. Each part holds half of the noise.
        let doubt = self.variance
            + self.drift.usual_power * TUNING.drift_discount
            + self.floor.0 * tonality * self.correlation.max(0.0).squared() * TUNING.tonal_discount;
        let weight =
            self.shrinkage * harmonics.isolated * self.precision * 2.0 / (doubt * self.precision + 1.0);
        let change = (self.measured - self.amplitude) * self.amplitude.conj().scale(weight);
        let (precision, k) = (self.amplitude.power() * weight, harmonics.numbers);
        [
            Measurement { weighted: change.re, precision },
            Measurement { weighted: change.im * k, precision: precision * k * k },
        ]
    }

    /// Learns from the last measurement, once it is turned by the `rotation` that corrected the phase. For each
    /// line that was being subtracted and had to be restarted, returns the ratio of its new size to its old.
    #[inline(always)]
    pub fn learn(&mut self, rotation: Phasors, harmonics: &Harmonics, context: &Context) -> Lanes {
        // Two lines that collide cannot be told apart, so nothing would check a level that moved both.
        let [corrected, advanced] = context.growths.map(|growth| harmonics.isolated.select(growth, 1.0));
        self.rescale(corrected);
        let (usable, mut ratio) = (self.precision.above(0.0), Lanes::ZERO);
        self.missed_power = Lanes::ZERO;
        if usable.any() {
            let measured = self.amplitude.replaced(usable, self.measured * rotation);
            if context.level_step.any() {
                self.follow_level_step(
                    measured,
                    context.level_step * harmonics.numbers.above(1.5) * harmonics.isolated,
                );
            }
            let error = measured - self.amplitude;
            let [power, change] = self.follow_innovation(error, usable, context);
            self.follow_amplitude(error, usable, context.seconds);
            let restarted = self.has_stepped([power, change], measured, usable, context);
            if restarted.any() {
                ratio = restarted
                    * self.shrinkage.above(0.0)
                    * (measured.power() / (self.amplitude.power() + TINY)).min(1e12).sqrt().max(1e-3);
                self.amplitude = self.amplitude.replaced(restarted, measured);
                self.latest = self.latest.map(|mean| mean.replaced(restarted, measured));
                self.variance = restarted.select((change + self.floor.0) * OVERLAP, self.variance);
                self.correlation = restarted.select(0.0, self.correlation);
                self.drift.restart(restarted);
                self.forget_errors(restarted);
            }
        }
        self.judge(harmonics, context);
        self.rescale(advanced);
        if context.lag_radians != Lanes::ZERO {
            let half = context.lag_radians * harmonics.numbers * harmonics.isolated * 0.5;
            let turn = Phasors { re: Lanes::ONE - half.squared(), im: half * 2.0 };
            self.amplitude = self.amplitude * turn.scale(Lanes::ONE / (half.squared() + 1.0));
        }
        ratio
    }

    /// What scaled the fundamental by `ratio` has likely scaled this line too, unless it is plainly where it was.
    #[inline(always)]
    fn follow_level_step(&mut self, measured: Phasors, ratio: Lanes) {
        let (scaled, stayed) = (self.amplitude.scale(ratio), (measured - self.expected()).power());
        let has_stayed = (measured - scaled).power().above((stayed + self.floor.0) * TUNING.misfit_ratio);
        let mask =
            (ratio * self.shrinkage).above(0.0) * (ratio - 1.0).abs().above(0.1) * (Lanes::ONE - has_stayed);
        self.amplitude = self.amplitude.replaced(mask, scaled);
        // Where the hum has all but stopped, what is left of the line is noise.
        let doubt = scaled.power() * 1e-3 + self.floor.0 * ratio.below(0.25);
        self.variance = mask.select(self.variance * ratio.squared().max(1.0) + doubt, self.variance);
        self.drift.restart(mask);
        self.forget_errors(mask);
    }

    #[inline(always)]
    fn rescale(&mut self, factor: Lanes) {
        self.amplitude = self.amplitude.scale(factor);
        self.variance *= self.shrinkage.select(factor.squared(), 1.0);
    }

    /// Updates the noise and the drift. Returns the power of the innovation, and half that of its change.
    #[inline(always)]
    fn follow_innovation(&mut self, error: Phasors, usable: Lanes, context: &Context) -> [Lanes; 2] {
        let (innovation, [last, earlier]) = ((error - self.drift.expected).scale(usable), self.innovations);
        self.innovations = [innovation, last];
        let power = usable.select(innovation.power(), self.floor.0);
        // Just after a step there is no earlier innovation.
        let reference = last.replaced(earlier.power(), earlier);
        let change = usable.select((innovation - reference).power() * 0.5, self.floor.0);
        let (recent, recent_change) =
            (self.innovation_powers.update(power), self.change_powers.update(change));
        self.floor.update(
            power,
            recent,
            usable / self.count.clamp(1.0, TUNING.noise_seconds / context.seconds),
        );
        if self.shrinkage.any() {
            let own_power = self.amplitude.power() * self.shrinkage.above(0.0);
            // A slow innovation is drift, unless the channel holds notes or it is larger than the line itself.
            let noise = recent_change.max(recent - own_power).max(recent * context.tonality).min(recent);
            let tones = (context.tonality * self.floor.0 * TUNING.misfit_ratio).max(TINY);
            let weight =
                usable * self.floor.0 / self.floor.or_burst(noise) * (own_power / (own_power + tones));
            self.drift.update(error, weight, self.floor.0, own_power, context.seconds, context.tonality);
            let is_possible = power.max(earlier.power()).below(own_power * 4.0);
            self.missed_power = is_possible.select((innovation * earlier.conj()).re, 0.0);
        } else if self.drift.usual_power.any() {
            self.drift = Drift::default();
        }
        [power, change]
    }

    /// One step of a Kalman filter on an amplitude that moves only as far as its drift has lasted.
    #[inline(always)]
    fn follow_amplitude(&mut self, error: Phasors, usable: Lanes, seconds: f64) {
        let [last, earlier] = self.errors;
        self.errors = [error, last];
        let correlation = (error * earlier.conj()).re * 2.0 / (error.power() + earlier.power() + TINY);
        self.correlation
            .approach(correlation, usable / (self.count + 5.0).min(TUNING.noise_seconds / 2.0 / seconds));
        let kept = Lanes::ONE / (self.variance * self.precision + 1.0);
        let step = error.scale(Lanes::ONE - kept);
        self.amplitude = self.amplitude + step;
        if self.shrinkage.any() {
            self.drift.shift(step);
        }
        let process_noise = (self.amplitude.power() + self.floor.0) * TUNING.creep_hz
            + self.drift.expected.power() * TUNING.absorption_hz;
        self.variance = self.variance * kept + process_noise * seconds;
        let is_young = self.count.below(YOUNG_COUNT) * usable;
        if is_young.any() {
            self.variance = self.variance.max(self.floor.0 * OVERLAP * is_young / self.count.max(1.0));
        }
    }

    /// The mask of the lines whose innovation has stood still for so long that it must be a new amplitude.
    #[inline(always)]
    fn has_stepped(
        &mut self,
        [power, change]: [Lanes; 2],
        measured: Phasors,
        usable: Lanes,
        context: &Context,
    ) -> Lanes {
        let is_misfit = usable * power.above((change + self.floor.0) * TUNING.misfit_ratio);
        // A note may do the same, but it would not keep a plain line out of the input.
        let own_power = self.expected().power().max(self.amplitude.power());
        let share =
            usable * measured.power().below(own_power * 25.0) * (context.seconds / TUNING.restart_seconds);
        let mut input = measured;
        for mean in &mut self.latest {
            *mean = *mean + (input - *mean).scale(share);
            input = *mean;
        }
        let is_harmful =
            share.above(0.0) * own_power.above((input.power() + self.floor.0) * TUNING.misfit_ratio);
        for (seconds, mask) in self.misfit_seconds.iter_mut().zip([is_misfit, is_harmful]) {
            *seconds = (*seconds + mask.select(1.0, -2.0) * context.seconds).max(0.0);
        }
        let patience = self.shrinkage.select(TUNING.restart_seconds, TUNING.appear_seconds);
        let is_lasting = self.misfit_seconds[0].above(
            patience
                + context.tonality
                    * (Lanes::ONE - context.has_changed * self.shrinkage.above(0.0))
                    * TUNING.longest_note_seconds,
        );
        is_lasting.max(self.misfit_seconds[1].above(4.0 * TUNING.restart_seconds))
    }

    #[inline(always)]
    fn judge(&mut self, harmonics: &Harmonics, context: &Context) {
        // Correlated noise averages out more slowly. In a line that has lasted, the correlation is its own drift.
        let slow = self.correlation.max(0.0).squared();
        let inflation = (slow * (Lanes::ONE - self.proven).squared() * harmonics.colour - slow + 1.3)
            / (Lanes::from(1.3) - slow);
        // A young estimate of the noise may well be too low.
        let young = (self.count - 3.0).max(0.0) * harmonics.prior;
        self.evidence =
            self.amplitude.power() * young / (self.variance * inflation * (self.count + 5.0) + TINY);
        let doubt = (harmonics.needed_evidence / (self.evidence + TINY)).min(1.0);
        self.shrinkage = (Lanes::ONE - doubt.squared()) * context.humming;
        self.proven.approach(self.shrinkage, context.seconds / TUNING.noise_seconds);
    }

    /// The mask of the lines that stand well above their noise, and of those among them that no longer fit.
    #[inline(always)]
    pub fn plain_and_misfit(&self) -> [Lanes; 2] {
        let plain =
            (self.amplitude.power() * self.shrinkage).above(self.floor.0 * TUNING.misfit_ratio.powi(2));
        [plain, plain * self.misfit_seconds[0].above(TUNING.restart_seconds / 2.0)]
    }

    /// The mask of the lines whose drift has turned them by about half a radian or more.
    #[inline(always)]
    pub fn has_turned(&self) -> Lanes {
        (self.drift.expected * self.amplitude.conj()).im.abs().above(self.amplitude.power() * 0.5)
    }

    /// What to subtract two blocks after the last measurement.
    #[inline(always)]
    pub fn prediction(&self) -> Phasors {
        (self.amplitude + self.drift.forecast).scale(self.shrinkage)
    }

    /// What the last measurement was expected to be.
    #[inline(always)]
    pub fn expected(&self) -> Phasors {
        self.amplitude + self.drift.expected
    }

    /// On average, the power of the hum that the prediction leaves. Noise averages out of it.
    #[inline(always)]
    pub fn missed_power(&self) -> Lanes {
        let unsubtracted = self.amplitude.power() * (Lanes::ONE - self.shrinkage).squared();
        self.missed_power + self.shrinkage.select(unsubtracted + self.variance, 0.0)
    }
}
