//! Follows a line that swells or turns by itself: alpha-beta filters of several bandwidths, and none at all,
//! blended by how well each has lately predicted.

use std::f64::consts::TAU;

use crate::dsp::hum::phasors::{Phasors, TINY};
use crate::dsp::hum::tuning::{DRIFT_BANDWIDTHS_HZ, TUNING};
use crate::dsp::simd::Lanes;

/// All is relative to the line's steady amplitude.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Drift<V> {
    /// The blend at the next measurement, and a block after that.
    pub expected: Phasors<V>,
    pub forecast: Phasors<V>,
    /// The recent mean power of `expected`.
    pub usual_power: V,
    /// The share of the last innovation that the blend took.
    pub gain: V,
    filters: [AlphaBeta<V>; DRIFT_BANDWIDTHS_HZ.len()],
    /// The log likelihood that there is no drift.
    steady: V,
}

#[derive(Clone, Copy, Debug, Default)]
struct AlphaBeta<V> {
    value: Phasors<V>,
    /// In a block.
    rate: Phasors<V>,
    /// The value as it was forecast before the last measurement, whose window overlaps the next.
    forecast: Phasors<V>,
    log_likelihood: V,
}

impl<V: Lanes> Drift<V> {
    /// Learns from an `error` whose variance is `floor` over `weight`, in lines of `own_power`.
    #[inline(always)]
    pub fn update(
        &mut self,
        error: Phasors<V>,
        weight: V,
        floor: V,
        own_power: V,
        seconds: f64,
        tonality: V,
    ) {
        // A filter can follow a note too, so among notes only the quietest moments are a fair test.
        let fairness = V::ONE - tonality * (V::ONE - weight);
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
            let pull = innovation.plus(filter.value, -TUNING.drift_stiffness);
            let rate = filter.rate.scale(1.0 - seconds * TUNING.drift_fade_hz).plus(pull, radians * radians);
            let value = (filter.value + rate).plus(innovation, TUNING.drift_damping * radians);
            let is_possible = value.power().below(own_power * 4.0);
            (filter.value, filter.rate) = (value.scale(is_possible), rate.scale(is_possible));
        }
        self.steady = (self.steady - best).max(-TUNING.drift_log_odds);
        let (mut total, mut gain) = (self.steady.rough_exp(), V::ZERO);
        let (mut value, mut rate) = (Phasors::ZERO, Phasors::ZERO);
        for (filter, radians) in self.filters.iter_mut().zip(radians) {
            filter.log_likelihood = (filter.log_likelihood - best).max(-TUNING.drift_log_odds);
            let odds = filter.log_likelihood.rough_exp() * TUNING.drift_odds;
            (value, rate) = (value.plus(filter.value, odds), rate.plus(filter.rate, odds));
            (total, gain) = (total + odds, gain + odds * radians);
        }
        let scale = V::ONE / total;
        (self.expected, self.forecast) = (value.scale(scale), (value + rate).scale(scale));
        self.gain = gain * scale * weight * TUNING.drift_damping;
        self.usual_power.approach(self.expected.power(), seconds);
    }

    /// Allows for a `step` in the steady amplitude.
    #[inline(always)]
    pub fn shift(&mut self, step: Phasors<V>) {
        for filter in &mut self.filters {
            (filter.value, filter.forecast) = (filter.value - step, filter.forecast - step);
        }
    }

    /// Sets the drift to nothing in the lanes of `mask`.
    #[inline(always)]
    pub fn restart(&mut self, mask: V) {
        let kept = V::ONE - mask;
        (self.expected, self.forecast) = (self.expected.scale(kept), self.forecast.scale(kept));
        for AlphaBeta { value, rate, forecast, .. } in &mut self.filters {
            (*value, *rate, *forecast) = (value.scale(kept), rate.scale(kept), forecast.scale(kept));
        }
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;
    use crate::dsp::simd::PortableLanes as V;

    #[test]
    fn a_swing_is_followed_and_noise_is_not() {
        let (mut drift, mut rng, mut squares) = (Drift::default(), fastrand::Rng::with_seed(1), V::ZERO);
        for block in 0..2000 {
            // The first lane swings once in 5 s, by ten times the noise's RMS.
            let truth = Phasors::from_fn(|lane| {
                10.0 * f64::from(lane == 0) * Complex64::cis(0.025 * f64::from(block))
            });
            let noise = 6f64.sqrt() * Complex64::new(rng.f64() - 0.5, rng.f64() - 0.5);
            squares += (truth - drift.expected).power() * (f64::from(block >= 500) / 1500.0);
            drift.update(truth + Phasors::from_fn(|_| noise), V::ONE, V::ONE, 1e4.into(), 0.02, V::ZERO);
        }
        assert!(squares[0] < 1.0 && squares[1] < 0.02, "{squares:?}");
    }
}
