//! Prepares a whole channel for the smoothers: finds its noise, its outliers and its encoder's steps.

use super::dynamics::Dynamics;
use super::noise::{SPAN, Stair};
use super::tracker::ChannelTracker;
use crate::dsp::simd::Simd;

/// A usable sample.
#[derive(Clone, Copy, Debug, Default)]
pub struct Observation {
    pub value: f64,
    /// The time since the one before.
    pub step: f64,
    pub is_outlier: bool,
    pub noise_rms: f64,
    /// How many differences `noise_rms` rests on.
    noise_count: f64,
    /// The residual that costs nothing.
    pub dead_zone: f64,
    /// The share of `noise_rms`² that is really there: an encoder at rest has none.
    pub noisy_share: f64,
    /// What the live estimator makes of the derivative, until a smoother knows better.
    pub derivative: f64,
}

impl Observation {
    pub fn new(value: f64, step: f64) -> Self {
        Self { value, step, ..Self::default() }
    }
}

/// Runs the live estimator from each end. A sudden move surprises it on one side only, and an outlier on both.
#[inline(always)]
pub fn screen<S: Simd>(simd: S, observations: &mut [Observation], nth: usize) {
    let (mut dynamics, count) = (Dynamics::new(), observations.len());
    for is_forward in [true, false] {
        let (mut tracker, mut step_back) = (ChannelTracker::new(), 0.0);
        for seen in 0..count {
            let index = if is_forward { seen } else { count - 1 - seen };
            let observation = &mut observations[index];
            tracker.push(
                simd,
                &mut dynamics,
                observation.value,
                if is_forward { observation.step } else { step_back },
            );
            step_back = observation.step;

            // In its first samples a pass cannot judge, and the other decides alone.
            let (can_judge, other_could) = (seen >= SPAN, count - 1 - seen >= SPAN);
            if is_forward {
                (observation.is_outlier, observation.derivative) =
                    (tracker.saw_outlier(), tracker.derivative(simd, nth));
            } else if can_judge {
                observation.is_outlier = tracker.saw_outlier() && (observation.is_outlier || !other_could);
            }
            // The variance is the mean of the two passes', by what each rests on.
            let weight = tracker.noise.count.max(f64::EPSILON);
            observation.noise_count += weight;
            let share = weight / observation.noise_count;
            observation.noise_rms =
                ((1.0 - share) * observation.noise_rms.powi(2) + share * tracker.noise.rms().powi(2)).sqrt();
        }
    }
    mark_staircases(observations);
}

/// A run of equal values is a stair as far as a run nearby is as long. Beyond that it is a rest.
fn mark_staircases(observations: &mut [Observation]) {
    let is_level = |a: &Observation, b: &Observation| a.value == b.value;
    let runs: Vec<(f64, f64)> =
        observations.chunk_by(is_level).map(|run| (run[0].value, run.len() as f64)).collect();
    for (index, run) in observations.chunk_by_mut(is_level).enumerate() {
        let (value, length) = runs[index];
        let neighbours = |distance: usize| {
            [index.wrapping_sub(distance), index + distance].into_iter().filter_map(|other| runs.get(other))
        };
        let height = neighbours(1).map(|(other, _)| (other - value).abs()).reduce(f64::min).unwrap_or(0.0);
        let stair_length =
            neighbours(1).chain(neighbours(2)).map(|&(_, length)| length).fold(1.0, f64::max).min(length);
        for observation in run {
            observation.dead_zone = Stair { height, length: stair_length }.dead_zone();
            // A lone step has surprised both passes before either knew of any noise.
            observation.noise_rms = observation.noise_rms.max(observation.dead_zone / 2.0);
            observation.noisy_share = stair_length / length;
        }
    }
}
