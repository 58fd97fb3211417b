//! The size of a channel's noise and of its encoder's steps, from the samples alone.

use std::f64::consts::FRAC_PI_2;

use super::tuning::TUNING;

/// The samples in a difference: one more than its order.
pub const SPAN: usize = 5;
/// What rounding leaves in a sample, as a part of its size.
const ROUNDING: f64 = 8.0 * f64::EPSILON;
/// A floor for samples that are all zero, whose square does not underflow.
const LEAST_RMS: f64 = 1e-140;

/// The mean size of the fourth difference, scaled to the RMS of white noise.
#[derive(Clone, Copy, Debug, Default)]
pub struct NoiseLevel {
    /// The latest first.
    samples: [f64; SPAN],
    /// The time from each sample back to the one before.
    steps: [f64; SPAN],
    differences: [f64; SPAN],
    seen: usize,
    mean: f64,
    /// The same over a short time, to notice a change.
    recent_mean: f64,
    /// How many differences the mean rests on.
    pub count: f64,
}

impl NoiseLevel {
    /// Takes a sample that comes `step` after the last.
    #[inline(always)]
    pub fn push(&mut self, sample: f64, step: f64) {
        shift_in(&mut self.samples, sample);
        shift_in(&mut self.steps, step);
        self.seen = SPAN.min(self.seen + 1);
        if self.seen < SPAN {
            return;
        }
        let (size, previous, independent) =
            (self.difference().abs(), self.differences[0], self.differences[SPAN - 1]);
        shift_in(&mut self.differences, size);
        // An encoder at rest or at an even pace shows no noise, but has no less of it.
        if size.max(previous) > self.rounding() {
            let most = TUNING.noise_clip_ratio * self.recent_mean.max(independent);
            let size = if self.count > SPAN as f64 { size.min(most) } else { size };
            self.count = TUNING.noise_memory_samples.min(self.count + 1.0);
            self.mean += (size - self.mean) / self.count;
            self.recent_mean += (size - self.recent_mean) / self.count.min(TUNING.recent_noise_samples);
            let [fall, rise] = TUNING.noise_change_ratios;
            if !(fall * self.mean..=rise * self.mean).contains(&self.recent_mean) {
                (self.mean, self.count) = (self.recent_mean, TUNING.recent_noise_samples);
            }
        }
    }

    /// 0 if the samples have shown no noise.
    #[inline(always)]
    pub fn measured_rms(&self) -> f64 {
        self.mean
    }

    /// Never 0.
    #[inline(always)]
    pub fn rms(&self) -> f64 {
        self.mean.max(self.rounding())
    }

    /// The slope over the latest samples and the time that they span, once there are [`SPAN`] of them.
    #[inline(always)]
    pub fn secant(&self) -> Option<(f64, f64)> {
        let span: f64 = self.steps[..SPAN - 1].iter().sum();
        (self.seen == SPAN).then(|| ((self.samples[0] - self.samples[SPAN - 1]) / span, span))
    }

    #[inline(always)]
    fn rounding(&self) -> f64 {
        (ROUNDING * self.samples[0].abs().max(self.samples[SPAN - 1].abs())).max(LEAST_RMS)
    }

    /// The divided difference, which is zero for any cubic, scaled so that its mean size is the RMS of white noise.
    #[inline(always)]
    fn difference(&self) -> f64 {
        let is_even = self.steps[1..SPAN - 1].iter().all(|&step| step == self.steps[0]);
        if is_even {
            self.weighted([1.0, -4.0, 6.0, -4.0, 1.0])
        } else {
            self.weighted(divided_difference_weights(&self.steps))
        }
    }

    #[inline(always)]
    fn weighted(&self, weights: [f64; SPAN]) -> f64 {
        let terms =
            weights.iter().zip(self.samples).map(|(weight, sample)| weight * (sample - self.samples[0]));
        terms.sum::<f64>() * (FRAC_PI_2 / weights.iter().map(|weight| weight * weight).sum::<f64>()).sqrt()
    }
}

fn divided_difference_weights(steps: &[f64; SPAN]) -> [f64; SPAN] {
    let ages: [f64; SPAN] = std::array::from_fn(|index| steps[..index].iter().sum());
    std::array::from_fn(|own| {
        (0..SPAN).filter(|&other| other != own).map(|other| ages[own] - ages[other]).product::<f64>().recip()
    })
}

#[inline(always)]
fn shift_in(values: &mut [f64; SPAN], latest: f64) {
    *values = std::array::from_fn(|index| if index == 0 { latest } else { values[index - 1] });
}

/// A run of equal samples and the change that ends it. Both terms vanish for a run of one sample, since the error
/// of rounding is then as good as white.
#[derive(Clone, Copy, Debug)]
pub struct Stair {
    pub height: f64,
    pub length: f64,
}

impl Stair {
    /// The residual that costs a model nothing.
    #[inline(always)]
    pub fn dead_zone(self) -> f64 {
        TUNING.dead_zone_steps
            * self.height.abs()
            * (1.0 - self.length.recip()).powi(TUNING.dead_zone_run_samples)
    }

    /// A sample's variance in units of the noise's: the samples of a run share their error, so each tells less.
    #[inline(always)]
    pub fn variance(self) -> f64 {
        1.0 + TUNING.variance_per_repeat * (self.length - 1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn level(samples: impl Iterator<Item = (f64, f64)>) -> f64 {
        let mut level = NoiseLevel::default();
        samples.for_each(|(sample, step)| level.push(sample, step));
        level.rms()
    }

    #[test]
    fn it_finds_white_noise_under_motion_even_at_uneven_times() {
        for jitter in [0.0, 0.8] {
            let (mut random, mut time) = (fastrand::Rng::with_seed(1), 0.0);
            let samples = (0..3000).map(|_| {
                let step = 1.0 + jitter * (random.f64() - 0.5);
                time += step;
                let normal = (0..12).map(|_| random.f64()).sum::<f64>() - 6.0;
                (100.0 * f64::sin(0.05 * time) + 0.1 * normal, step)
            });
            assert!((level(samples) / 0.1 - 1.0).abs() < 0.1);
        }
    }

    #[test]
    fn an_encoder_has_about_the_noise_of_its_rounding_at_any_speed() {
        for speed in [0.01, 0.1, 1.01, 7.37] {
            let rms = level((0..3000).map(|n| ((speed * f64::from(n)).round(), 1.0)));
            assert!((0.7..1.4).contains(&(rms * 12f64.sqrt())), "{speed}: {rms}");
        }
    }
}
