//! Follows a slowly moving quantity, a phase or a log level, with no bandwidth to tune.
//!
//! Kalman filters on value, rate and acceleration run side by side, each with its own process noise, and are
//! blended by how well each has lately predicted (Magill's multiple-model estimator).

use std::ops::Add;

use crate::dsp::hum::tuning::{ProcessNoise, TUNING};
use crate::dsp::simd::Lanes;

/// The variance of a value at the start.
const FIRST_VARIANCE: f64 = 0.01;

/// One bank in each lane. Values are kept relative to the blend, so they stay small however long it runs.
#[derive(Clone, Copy, Debug)]
pub struct KalmanBank<V, const N: usize> {
    process_noises: &'static [ProcessNoise; N],
    filters: [KalmanFilter<V>; N],
    /// The blend's rate and acceleration.
    pub rate: V,
    acceleration: V,
}

#[derive(Clone, Copy, Debug, Default)]
struct KalmanFilter<V> {
    state: [V; 3],
    /// The upper triangle, by rows.
    covariance: [V; 6],
    /// How far the last measurement moved the prediction of this one.
    last_correction: V,
    log_likelihood: V,
    prior: f64,
}

/// Measurements of one quantity, pooled.
#[derive(Clone, Copy, Debug, Default)]
pub struct Measurement<V> {
    /// The innovation times its precision.
    pub weighted: V,
    pub precision: V,
}

impl<V: Lanes> Measurement<V> {
    #[inline(always)]
    pub fn innovation(self) -> V {
        self.weighted / (self.precision + f64::MIN_POSITIVE)
    }

    #[inline(always)]
    pub fn scaled(self, factor: impl Into<V>) -> Self {
        let factor: V = factor.into();
        Self { weighted: self.weighted * factor, precision: self.precision * factor }
    }

    /// As [`Lanes::fold`].
    #[inline(always)]
    pub fn fold(self, span: usize) -> Self {
        Self { weighted: self.weighted.fold(span), precision: self.precision.fold(span) }
    }
}

impl<V: Lanes> Add for Measurement<V> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { weighted: self.weighted + other.weighted, precision: self.precision + other.precision }
    }
}

impl<V: Lanes, const N: usize> KalmanBank<V, N> {
    /// Starts from a rate of 0, give or take `rate_variance`.
    pub fn new(
        process_noises: &'static [ProcessNoise; N],
        rate_variance: impl Fn(ProcessNoise) -> f64,
    ) -> Self {
        let filters = process_noises.map(|noise| {
            let acceleration = (TUNING.acceleration_seconds / 2.0 * noise[2]).min(2.0 * FIRST_VARIANCE);
            let covariance = [FIRST_VARIANCE, 0.0, 0.0, rate_variance(noise), 0.0, acceleration];
            // It must earn its place, or it would wander wherever little is measured.
            let prior =
                -TUNING.agility_log_odds * (noise.iter().sum::<f64>() / TUNING.usual_process_noise).ln_1p();
            KalmanFilter {
                covariance: covariance.map(V::from),
                prior,
                log_likelihood: prior.into(),
                ..KalmanFilter::default()
            }
        });
        Self { process_noises, filters, rate: V::ZERO, acceleration: V::ZERO }
    }

    /// How far the value is expected to move in the step after the one that [`Self::update`] made.
    #[inline(always)]
    pub fn next_move(&self, seconds: f64) -> V {
        (self.rate + self.acceleration * (1.5 * seconds)) * seconds
    }

    /// Learns from a measurement, then moves on by `seconds`, in which the rate keeps the share `kept` of itself.
    /// Returns how far the blend moved in each of the two steps.
    #[inline(always)]
    pub fn update(&mut self, measurement: Measurement<V>, seconds: f64, kept: V) -> [V; 2] {
        let (measured, precision) = (measurement.innovation(), measurement.precision);
        let mut best = V::from(f64::MIN);
        for filter in &mut self.filters {
            // Successive windows overlap, so only the prediction from before the last one is a fair test.
            let error = measured - filter.state[0] + filter.last_correction;
            filter.log_likelihood.approach(filter.prior, seconds / TUNING.record_seconds);
            let spread = filter.covariance[0].mul_add(precision, V::ONE);
            let kept = V::ONE / spread;
            // Near 1, where the rough logarithm is too rough, this series takes over.
            let log_spread = ((V::ONE - kept) * (V::from(1.5) - kept * 0.5)).max(spread.rough_ln());
            filter.log_likelihood -= (error.squared() * precision).mul_add(kept, log_spread) * 0.5;
            best = best.max(filter.log_likelihood);
            filter.correct(measured, precision, kept, seconds);
        }
        let (mut sums, mut total) = ([V::ZERO; 3], V::ZERO);
        for filter in &mut self.filters {
            filter.log_likelihood = (filter.log_likelihood - best).max(-TUNING.bank_log_odds);
            let weight = filter.log_likelihood.rough_exp();
            for (sum, term) in sums.iter_mut().zip(filter.state) {
                *sum = term.mul_add(weight, *sum);
            }
            total += weight;
        }
        let scale = V::ONE / total;
        (self.rate, self.acceleration) = (sums[1] * scale, sums[2] * scale);
        let moves = [sums[0] * scale, (self.rate + self.acceleration * (seconds / 2.0)) * seconds];
        for (filter, noise) in self.filters.iter_mut().zip(self.process_noises) {
            filter.advance(noise, seconds);
            filter.state[0] -= moves[0] + moves[1];
            filter.state[1] *= kept;
        }
        moves
    }

    /// Adds to the variances of the value and of the rate.
    pub fn add_variances(&mut self, value: f64, rate: f64) {
        for KalmanFilter { covariance, .. } in &mut self.filters {
            (covariance[0], covariance[3]) = (covariance[0] + value, covariance[3] + rate);
        }
    }

    /// Gives every filter the blend's rate and no acceleration, for a stretch without measurements.
    pub fn coast(&mut self) {
        self.filters.iter_mut().for_each(|filter| filter.state = [V::ZERO, self.rate, V::ZERO]);
    }
}

impl<V: Lanes> KalmanFilter<V> {
    #[inline(always)]
    fn correct(&mut self, measured: V, precision: V, kept: V, seconds: f64) {
        let [vv, vr, va, rr, ra, aa] = self.covariance;
        let weight = precision * kept;
        let gains = [vv * weight, vr * weight, va * weight];
        let innovation = measured - self.state[0];
        for (state, gain) in self.state.iter_mut().zip(gains) {
            *state = gain.mul_add(innovation, *state);
        }
        self.last_correction = (gains[0] + gains[1] * seconds) * innovation;
        self.covariance =
            [vv * kept, vr * kept, va * kept, rr - gains[1] * vr, ra - gains[1] * va, aa - gains[2] * va];
    }

    #[inline(always)]
    fn advance(&mut self, noise: &ProcessNoise, t: f64) {
        let ([value, rate, acceleration], [vv, vr, va, rr, ra, aa]) = (self.state, self.covariance);
        let (half_square, fade) = (t * t / 2.0, 1.0 - t / TUNING.acceleration_seconds);
        self.state = [
            acceleration.mul_add(half_square, rate.mul_add(t, value)),
            acceleration.mul_add(t, rate),
            acceleration * fade,
        ];
        let with_rate = ra.mul_add(half_square, rr.mul_add(t, vr));
        let (with_acceleration, moved) = (aa.mul_add(half_square, ra.mul_add(t, va)), aa.mul_add(t, ra));
        self.covariance = [
            (va + with_acceleration).mul_add(half_square, (vr + with_rate + noise[0]).mul_add(t, vv)),
            with_acceleration.mul_add(t, with_rate),
            with_acceleration * fade,
            (moved + ra + noise[1]).mul_add(t, rr),
            moved * fade,
            aa * (fade * fade) + noise[2] * t,
        ];
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::simd::PortableLanes as V;

    /// The RMS error, over the last half of a minute, in following `truth` through uniform noise of 0.01 RMS.
    fn error(truth: impl Fn(f64) -> f64) -> f64 {
        let mut bank = KalmanBank::new(&[[0.0; 3], [0.0, 0.0, 1.0]], |_| 1.0);
        let (mut rng, mut value, mut squares) = (fastrand::Rng::with_seed(1), 0.0, 0.0);
        for block in 0..3000 {
            let error = truth(0.02 * f64::from(block)) - value;
            squares += if block < 1500 { 0.0 } else { error * error };
            let innovation = error + 0.01 * 12f64.sqrt() * (rng.f64() - 0.5);
            let measurement = Measurement { weighted: innovation.into(), precision: V::ONE }.scaled(1e4);
            value += bank.update(measurement, 0.02, V::ONE).iter().map(|moved| moved[0]).sum::<f64>();
        }
        (squares / 1500.0).sqrt()
    }

    #[test]
    fn a_ramp_is_fitted_as_by_least_squares_and_a_sway_is_followed() {
        // The end of a straight line through 1,500 points is good to 2 / sqrt(1500) of the noise.
        assert!(error(|t| 0.3 * t) < 3.0 * 0.01 * 2.0 / 1500f64.sqrt());
        assert!(error(|t| t.sin()) < 0.01);
    }
}
