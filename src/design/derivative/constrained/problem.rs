//! A task as a minimax problem: each figure becomes rows, of which the largest is the figure.

use std::f64::consts::PI;
use std::ops::Range;

use super::minimax::{MinimaxProblem, Values};
use super::sampled::{GradientRows, Sampled};
use super::task::Quantity;
use crate::design::derivative::goal::GAIN_CEILING;
use crate::design::derivative::quadratic::add_scaled;

/// Above the passband, the most gain over that of an ideal differentiator.
const MOST_OVER_IDEAL: f64 = 1.01;
/// An objective so small that less is of no use. It also keeps the logarithm finite.
const NEGLIGIBLE: f64 = 1e-7;
/// The same for the delay, in samples. Less would be prediction, paid for with noise.
const NEGLIGIBLE_DELAY: f64 = 0.25;

/// One filter's response, from which the rows are made.
struct SampledResponse<'a> {
    on: &'a Sampled,
    gains: GradientRows,
    phases: GradientRows,
    phase_centre: f64,
}

impl MinimaxProblem for Sampled {
    fn bounded(&self) -> Range<usize> {
        self.order..2 * self.order
    }

    fn evaluate(&self, x: &[f64], with_gradients: bool) -> Values {
        let task = &self.task;
        let (gains, phases) = self.response(x, with_gradients);
        let mut rows = GradientRows::new(gains.width, 4 * self.samples.len());
        let response = SampledResponse { on: self, gains, phases, phase_centre: x[2 * self.order] };

        response.push(task.objective, 1.0, &mut rows);
        let floor = if task.objective == Quantity::Delay { NEGLIGIBLE_DELAY } else { NEGLIGIBLE };
        rows.push(floor, 0.0, &x[..rows.width]);
        let objectives = rows.values.len();

        for &(quantity, limit) in task.limits.iter().filter(|&&(quantity, _)| quantity != task.objective) {
            response.push(quantity, limit, &mut rows);
        }
        // The paper's own lowpass form has no ceiling: its limit on the RMS does that job.
        if task.bands.stopband.is_some() || task.limit(Quantity::StopbandRms).is_none() {
            let flat = task.bands.stopband.map_or(f64::INFINITY, |_| GAIN_CEILING * task.bands.passband);
            response.push_gains(
                self.transition.clone(),
                |radians| flat.min(MOST_OVER_IDEAL * radians),
                &mut rows,
            );
        }
        if let Some(fixed) = task.fixed_delay {
            // An equality, as ratios that are 1 at the fixed delay and 2 at a tenth off it.
            let (delay, factor, gradient) = response.delay();
            rows.push_magnitude(
                1.0 - NEGLIGIBLE,
                10.0 * (delay / fixed - 1.0),
                10.0 * factor / fixed,
                gradient,
            );
        }
        Values { rows: rows.values, objectives, gradients: rows.gradients }
    }
}

impl SampledResponse<'_> {
    /// Adds the rows of `quantity` over `limit`.
    fn push(&self, quantity: Quantity, limit: f64, rows: &mut GradientRows) {
        match quantity {
            Quantity::Error => self.on.passband.clone().for_each(|n| {
                let gain = self.gains.values[n];
                rows.push_magnitude(0.0, (gain - 1.0) / limit, gain / limit, self.gains.gradient(n));
            }),
            Quantity::PhaseError => self.push_phase_errors(limit, rows),
            Quantity::StopbandGain => {
                self.push_gains(self.on.stopband.clone(), |_| limit * self.on.task.bands.passband, rows);
            }
            Quantity::StopbandRms => self.push_rms(limit, rows),
            Quantity::Delay => {
                let (delay, factor, gradient) = self.delay();
                rows.push(delay / limit, factor / limit, gradient);
            }
        }
    }

    /// The delay, and its gradient as a factor and a vector.
    fn delay(&self) -> (f64, f64, &[f64]) {
        let (edge, factor) = (self.on.passband.end - 1, -self.on.task.bands.passband.recip());
        (factor * self.phases.values[edge], factor, self.phases.gradient(edge))
    }

    /// Twice the distance from the centre: with the centre free, the largest is the error peak to peak.
    fn push_phase_errors(&self, limit: f64, rows: &mut GradientRows) {
        let (delay, factor, delay_gradient) = self.delay();
        let mut gradient = vec![0.0; rows.width];
        for n in self.on.passband.clone() {
            let radians = self.on.samples[n].radians;
            gradient.copy_from_slice(self.phases.gradient(n));
            add_scaled(&mut gradient, radians * factor, delay_gradient);
            if let Some(by_centre) = gradient.last_mut() {
                *by_centre = -1.0;
            }
            let error = self.phases.values[n] + delay * radians - self.phase_centre;
            rows.push_magnitude(0.0, 2.0 * error / limit, 2.0 / limit, &gradient);
        }
    }

    fn push_gains(&self, band: Range<usize>, limit_at: impl Fn(f64) -> f64, rows: &mut GradientRows) {
        for n in band {
            let radians = self.on.samples[n].radians;
            let ratio = self.gains.values[n] * radians / limit_at(radians);
            rows.push(ratio, ratio, self.gains.gradient(n));
        }
    }

    /// By the trapezium rule.
    fn push_rms(&self, limit: f64, rows: &mut GradientRows) {
        let (mut mean_square, mut gradient) = (0.0, vec![0.0; rows.width]);
        let (first, last) = (self.on.transition.start, self.on.stopband.end - 1);
        let radians = |n: usize| self.on.samples[n.clamp(first, last)].radians;
        for n in first..=last {
            let weight = (radians(n + 1) - radians(n - 1)) / 2.0 / (PI - self.on.task.bands.passband);
            let share = weight * (self.gains.values[n] * radians(n)).powi(2);
            mean_square += share;
            add_scaled(&mut gradient, share, self.gains.gradient(n));
        }
        let rms = mean_square.sqrt();
        rows.push(rms / limit, (rms * limit).recip(), &gradient);
    }
}

#[cfg(test)]
mod tests {
    use super::super::task::Task;
    use super::*;
    use crate::design::derivative::{Bands, Goal};

    #[test]
    fn every_gradient_agrees_with_a_finite_difference() {
        let goal = Goal {
            rate_hz: 1.0,
            bands: Bands { passband: 0.2, stopband: Some(0.5), unity: Some(0.1) },
            nth: 1,
            max_error: 0.5,
            attenuation_db: 6.0,
            max_phase_error_degrees: 30.0,
            max_delay_seconds: Some(9.0),
            fixed_delay_samples: Some(8.0),
            max_stopband_rms: Some(0.1),
            max_pole_radius: None,
        };
        let problem = Sampled::new(Task::new(&goal, Quantity::PhaseError), 3, 5);
        let x = [0.3, 0.2, 0.1, -0.6, 0.5, -0.2, 0.01];
        let gradients = problem.evaluate(&x, true).gradients;
        for unknown in 0..x.len() {
            let rows_at = |shift: f64| {
                let shifted: Vec<f64> =
                    (0..x.len()).map(|n| x[n] + shift * f64::from(n == unknown)).collect();
                problem.evaluate(&shifted, false).rows
            };
            for (row, (above, below)) in rows_at(1e-6).iter().zip(rows_at(-1e-6)).enumerate() {
                let (expected, slope) = ((above - below) / 2e-6, gradients[row * x.len() + unknown]);
                assert!((slope - expected).abs() < 1e-5 * (1.0 + expected.abs()), "row {row} by {unknown}");
            }
        }
    }
}
