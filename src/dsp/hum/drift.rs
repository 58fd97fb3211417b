//! Follows a line that swells or turns by itself: alpha-beta filters of several bandwidths, and none at all,
//! blended by how well each has lately predicted.

use std::f64::consts::TAU;

use super::lanes::{Lanes, Phasors, TINY};
use super::tuning::{DRIFT_BANDWIDTHS_HZ, TUNING};

/// All is relative to the line's steady amplitude.
#[derive(Clone, Copy, Debug, Default)]
pub struct Drift {
    /// The blend at the next measurement, and a block after that.
    pub expected: Phasors,
    pub forecast: Phasors,
    /// The recent mean power of `expected`.
    pub usual_power: Lanes,
    /// The share of the last innovation that the blend took.
    pub gain: Lanes,
    filters: [Filter; DRIFT_BANDWIDTHS_HZ.len()],
    /// The log likelihood that there is no drift.
    steady: Lanes,
}

#[derive(Clone, Copy, Debug, Default)]
struct Filter {
    value: Phasors,
    /// In a block.
    rate: Phasors,
    /// The value as it was forecast before the last measurement, whose window overlaps the next.
    forecast: Phasors,
    log_likelihood: Lanes,
}

impl Drift {
    /// Learns from an `error` whose variance is `floor` over `weight`, in lines of `own_power`.
    #[inline(always)]
    pub fn update(
        &mut self,
        error: Phasors,
        weight: Lanes,
        floor: Lanes,
        own_power: Lanes,
        seconds: f64,
        tonality: Lanes,
    ) {
        // A filter can follow a note too, so among notes only the quietest moments are a fair test.
        let fairness = Lanes::ONE - tonality * (Lanes::ONE - weight);
        let outlier = (error - self.expected).power() * weight * TUNING.drift_outlier_share;
        let scoring = weight * fairness / (floor + outlier + TINY);
        let (fade, steady_miss) = (1.0 - seconds / TUNING.record_seconds, error.power());
        let penalty = (tonality * TUNING.tonal_drift_penalty + TUNING.drift_penalty) * weight;
        // Beyond this a filter would ring.
        let radians = DRIFT_BANDWIDTHS_HZ.map(|hz| (TAU * hz * seconds).min(0.3));
        self.steady *= fade;
        let mut best = self.steady;
        for (filter, radians) in self.filters.iter_mut().zip(radians) {
            let advantage = (steady_miss - (error - filter.forecast).power()) * scoring;
            filter.log_likelihood = filter.log_likelihood * fade + advantage - penalty * radians;
            best = best.max(filter.log_likelihood);
            let innovation = (error - filter.value).scale(weight);
            filter.forecast = filter.value + filter.rate;
            // A line swings about its steady amplitude, so the rate is drawn back towards that.
            let pull = (innovation - filter.value.scale(TUNING.drift_stiffness)).scale(radians * radians);
            let rate = filter.rate.scale(1.0 - seconds) + pull;
            let value = filter.value + innovation.scale(TUNING.drift_damping * radians) + rate;
            let is_possible = value.power().below(own_power * 4.0);
            (filter.value, filter.rate) = (value.scale(is_possible), rate.scale(is_possible));
        }
        self.steady = (self.steady - best).max(-TUNING.drift_log_odds);
        let (mut total, mut gain) = (self.steady.rough_exp(), Lanes::ZERO);
        let (mut value, mut rate) = (Phasors::ZERO, Phasors::ZERO);
        for (filter, radians) in self.filters.iter_mut().zip(radians) {
            filter.log_likelihood = (filter.log_likelihood - best).max(-TUNING.drift_log_odds);
            let odds = filter.log_likelihood.rough_exp() * TUNING.drift_odds;
            (value, rate) = (value + filter.value.scale(odds), rate + filter.rate.scale(odds));
            (total, gain) = (total + odds, gain + odds * radians);
        }
        let scale = Lanes::ONE / total;
        (self.expected, self.forecast) = (value.scale(scale), (value + rate).scale(scale));
        self.gain = gain * scale * weight * TUNING.drift_damping;
        self.usual_power.approach(self.expected.power(), seconds);
    }

    /// Allows for a `step` in the steady amplitude.
    #[inline(always)]
    pub fn shift(&mut self, step: Phasors) {
        for filter in &mut self.filters {
            (filter.value, filter.forecast) = (filter.value - step, filter.forecast - step);
        }
    }

    /// Sets the drift to nothing in the lanes of `mask`.
    #[inline(always)]
    pub fn restart(&mut self, mask: Lanes) {
        let kept = Lanes::ONE - mask;
        (self.expected, self.forecast) = (self.expected.scale(kept), self.forecast.scale(kept));
        for Filter { value, rate, forecast, .. } in &mut self.filters {
            (*value, *rate, *forecast) = (value.scale(kept), rate.scale(kept), forecast.scale(kept));
        }
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;

    #[test]
    fn a_swing_is_followed_and_noise_is_not() {
        let (mut drift, mut rng, mut squares) = (Drift::default(), fastrand::Rng::with_seed(1), Lanes::ZERO);
        for block in 0..2000 {
            // The first lane swings once in 5 s, by ten times the noise's RMS.
            let truth = Phasors::from_fn(|lane| {
                10.0 * f64::from(lane == 0) * Complex64::cis(0.025 * f64::from(block))
            });
            let noise = 6f64.sqrt() * Complex64::new(rng.f64() - 0.5, rng.f64() - 0.5);
            squares += (truth - drift.expected).power() * (f64::from(block >= 500) / 1500.0);
            drift.update(
                truth + Phasors::from_fn(|_| noise),
                Lanes::ONE,
                Lanes::ONE,
                1e4.into(),
                0.02,
                Lanes::ZERO,
            );
        }
        assert!(squares.0[0] < 1.0 && squares.0[1] < 0.02, "{squares:?}");
    }
}
