//! Follows a slowly moving quantity, a phase or a log level, with no bandwidth to tune.
//!
//! Kalman filters on value, rate and acceleration run side by side, each with its own process noise, and are
//! blended by how well each has lately predicted (Magill's multiple-model estimator).

use std::ops::Add;

use super::lanes::Lanes;
use super::tuning::{ProcessNoise, TUNING};

/// The variance of a value at the start.
const FIRST_VARIANCE: f64 = 0.01;
/// A filter with more process noise than this must earn its place, or it would wander wherever little is measured.
const USUAL_PROCESS_NOISE: f64 = 1e-3;
/// No filter falls further behind the best, so that each can take over in good time.
const MOST_LOG_ODDS: f64 = 30.0;

/// One bank in each lane. Values are kept relative to the blend, so they stay small however long it runs.
#[derive(Clone, Copy, Debug)]
pub struct KalmanBank<const N: usize> {
    process_noises: &'static [ProcessNoise; N],
    filters: [Filter; N],
    /// The blend's rate and acceleration.
    pub rate: Lanes,
    acceleration: Lanes,
}

#[derive(Clone, Copy, Debug, Default)]
struct Filter {
    state: [Lanes; 3],
    /// The upper triangle, by rows.
    covariance: [Lanes; 6],
    /// How far the last measurement moved the prediction of this one.
    last_correction: Lanes,
    log_likelihood: Lanes,
    prior: f64,
}

/// Measurements of one quantity, pooled.
#[derive(Clone, Copy, Debug, Default)]
pub struct Measurement {
    /// The innovation times its precision.
    pub weighted: Lanes,
    pub precision: Lanes,
}

impl Measurement {
    #[inline(always)]
    pub fn innovation(self) -> Lanes {
        self.weighted / (self.precision + f64::MIN_POSITIVE)
    }

    #[inline(always)]
    pub fn scaled(self, factor: impl Into<Lanes> + Copy) -> Self {
        Self { weighted: self.weighted * factor, precision: self.precision * factor }
    }

    /// As [`Lanes::fold`].
    #[inline(always)]
    pub fn fold(self, span: usize) -> Self {
        Self { weighted: self.weighted.fold(span), precision: self.precision.fold(span) }
    }
}

impl Add for Measurement {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { weighted: self.weighted + other.weighted, precision: self.precision + other.precision }
    }
}

impl<const N: usize> KalmanBank<N> {
    /// Starts from a rate of 0, give or take `rate_variance`.
    pub fn new(
        process_noises: &'static [ProcessNoise; N],
        rate_variance: impl Fn(ProcessNoise) -> f64,
    ) -> Self {
        let filters = process_noises.map(|noise| {
            let acceleration = (TUNING.acceleration_seconds / 2.0 * noise[2]).min(2.0 * FIRST_VARIANCE);
            let covariance = [FIRST_VARIANCE, 0.0, 0.0, rate_variance(noise), 0.0, acceleration];
            let prior = -0.7 * (noise.iter().sum::<f64>() / USUAL_PROCESS_NOISE).ln_1p();
            Filter {
                covariance: covariance.map(Lanes::from),
                prior,
                log_likelihood: prior.into(),
                ..Filter::default()
            }
        });
        Self { process_noises, filters, rate: Lanes::ZERO, acceleration: Lanes::ZERO }
    }

    /// How far the value is expected to move in the step after the one that [`Self::update`] made.
    #[inline(always)]
    pub fn next_move(&self, seconds: f64) -> Lanes {
        (self.rate + self.acceleration * (1.5 * seconds)) * seconds
    }

    /// Learns from a measurement, then moves on by `seconds`, in which the rate keeps the share `kept` of itself.
    /// Returns how far the blend moved in each of the two steps.
    #[inline(always)]
    pub fn update(&mut self, measurement: Measurement, seconds: f64, kept: Lanes) -> [Lanes; 2] {
        let (measured, precision) = (measurement.innovation(), measurement.precision);
        let mut best = Lanes::from(f64::MIN);
        for filter in &mut self.filters {
            // Successive windows overlap, so only the prediction from before the last one is a fair test.
            let error = measured - filter.state[0] + filter.last_correction;
            filter.log_likelihood.approach(filter.prior, seconds / TUNING.record_seconds);
            let spread = filter.covariance[0] * precision;
            let log_spread = (spread / (spread * 0.5 + 1.0)).max((spread + 1.0).rough_ln());
            filter.log_likelihood -= (error.squared() * precision / (spread + 1.0) + log_spread) * 0.5;
            best = best.max(filter.log_likelihood);
            filter.correct(measured, precision, seconds);
        }
        let (mut sums, mut total) = ([Lanes::ZERO; 3], Lanes::ZERO);
        for filter in &mut self.filters {
            filter.log_likelihood = (filter.log_likelihood - best).max(-MOST_LOG_ODDS);
            let weight = filter.log_likelihood.rough_exp();
            for (sum, term) in sums.iter_mut().zip(filter.state) {
                *sum += term * weight;
            }
            total += weight;
        }
        let scale = Lanes::ONE / total;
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
        for Filter { covariance, .. } in &mut self.filters {
            (covariance[0], covariance[3]) = (covariance[0] + value, covariance[3] + rate);
        }
    }

    /// Gives every filter the blend's rate and no acceleration, for a stretch without measurements.
    pub fn coast(&mut self) {
        self.filters.iter_mut().for_each(|filter| filter.state = [Lanes::ZERO, self.rate, Lanes::ZERO]);
    }
}

impl Filter {
    #[inline(always)]
    fn correct(&mut self, measured: Lanes, precision: Lanes, seconds: f64) {
        let [vv, vr, va, rr, ra, aa] = self.covariance;
        let kept = Lanes::ONE / (vv * precision + 1.0);
        let gains = [vv * precision * kept, vr * precision * kept, va * precision * kept];
        let innovation = measured - self.state[0];
        for (state, gain) in self.state.iter_mut().zip(gains) {
            *state += gain * innovation;
        }
        self.last_correction = (gains[0] + gains[1] * seconds) * innovation;
        self.covariance =
            [vv * kept, vr * kept, va * kept, rr - gains[1] * vr, ra - gains[1] * va, aa - gains[2] * va];
    }

    #[inline(always)]
    fn advance(&mut self, noise: &ProcessNoise, t: f64) {
        let ([value, rate, acceleration], [vv, vr, va, rr, ra, aa]) = (self.state, self.covariance);
        let (half_square, fade) = (t * t / 2.0, 1.0 - t / TUNING.acceleration_seconds);
        self.state =
            [value + rate * t + acceleration * half_square, rate + acceleration * t, acceleration * fade];
        let (with_rate, with_acceleration) = (vr + rr * t + ra * half_square, va + ra * t + aa * half_square);
        self.covariance = [
            vv + (vr + with_rate + noise[0]) * t + (va + with_acceleration) * half_square,
            with_rate + with_acceleration * t,
            with_acceleration * fade,
            rr + (ra * 2.0 + aa * t + noise[1]) * t,
            (ra + aa * t) * fade,
            aa * (fade * fade) + noise[2] * t,
        ];
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The RMS error, over the last half of a minute, in following `truth` through uniform noise of 0.01 RMS.
    fn error(truth: impl Fn(f64) -> f64) -> f64 {
        let mut bank = KalmanBank::new(&[[0.0; 3], [0.0, 0.0, 1.0]], |_| 1.0);
        let (mut rng, mut value, mut squares) = (fastrand::Rng::with_seed(1), 0.0, 0.0);
        for block in 0..3000 {
            let error = truth(0.02 * f64::from(block)) - value;
            squares += if block < 1500 { 0.0 } else { error * error };
            let innovation = error + 0.01 * 12f64.sqrt() * (rng.f64() - 0.5);
            let measurement = Measurement { weighted: innovation.into(), precision: Lanes::ONE }.scaled(1e4);
            value += bank.update(measurement, 0.02, Lanes::ONE).iter().map(|moved| moved.0[0]).sum::<f64>();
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
