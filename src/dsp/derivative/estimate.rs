//! What the stage has learnt of a channel, for its user.

use std::f64::consts::{PI, TAU};
use std::fmt;
use std::ops::AddAssign;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Estimate {
    /// In the input's units.
    pub noise_rms: f64,
    /// The filter's bandwidth, averaged with most weight where the motion is fastest. 0 if nothing has moved.
    pub bandwidth_hz: f64,
}

/// The sums over samples that give an [`Estimate`].
#[derive(Clone, Copy, Debug, Default)]
pub struct EstimateSums {
    samples: f64,
    noise_rms: f64,
    power: f64,
    power_times_bandwidth: f64,
}

impl fmt::Display for Estimate {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let [noise, bandwidth] =
            [self.noise_rms, self.bandwidth_hz].map(|value| match value.log10().floor() {
                exponent @ -5.0..=6.0 => format!("{value:.*}", (2.0 - exponent).max(0.0) as usize),
                _ if value == 0.0 => "0".to_owned(),
                _ => format!("{value:.2e}"),
            });
        write!(out, "noise {noise} RMS, bandwidth {bandwidth} Hz")
    }
}

impl EstimateSums {
    /// For one sample, with the bandwidth in radians per sample.
    #[inline(always)]
    pub(super) fn of_sample(noise_rms: f64, derivative: f64, bandwidth: f64) -> Self {
        let power = derivative * derivative;
        Self { samples: 1.0, noise_rms, power, power_times_bandwidth: power * bandwidth }
    }

    #[inline(always)]
    pub(super) fn forget(&mut self, kept: f64) {
        for sum in [&mut self.samples, &mut self.noise_rms, &mut self.power, &mut self.power_times_bandwidth]
        {
            *sum *= kept;
        }
    }

    /// For samples that were `frames` apart.
    pub(super) fn slowed_by(self, frames: f64) -> Self {
        Self { power_times_bandwidth: self.power_times_bandwidth / frames, ..self }
    }

    pub fn estimate(&self, rate_hz: f64) -> Estimate {
        let mean = |sum: f64, weight: f64| if weight > 0.0 { sum / weight } else { 0.0 };
        Estimate {
            noise_rms: mean(self.noise_rms, self.samples),
            bandwidth_hz: mean(self.power_times_bandwidth, self.power).min(PI) / TAU * rate_hz,
        }
    }
}

impl AddAssign for EstimateSums {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        self.samples += other.samples;
        self.noise_rms += other.noise_rms;
        self.power += other.power;
        self.power_times_bandwidth += other.power_times_bandwidth;
    }
}
