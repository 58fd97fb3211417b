//! The filter `(1 - z⁻¹) B(z) / A(z)` on a grid of frequencies, with its gradients.
//!
//! The unknowns are B's N coefficients, A's N reflection coefficients, and the centre of the phase error.
//! With the reflection coefficients between -1 and 1, every pole is within the task's radius.

use std::f64::consts::{FRAC_PI_2, PI};
use std::ops::Range;

use num_complex::Complex64;

use super::task::{Quantity, Task};
use crate::design::derivative::measure::{NEAR_DC, even_grid, passband_grid, unwrapped_phase};
use crate::design::derivative::polynomial::{evaluate, powers};
use crate::design::derivative::quadratic::add_scaled;
use crate::design::derivative::sections::Prototype;

pub struct Sampled {
    pub task: Task,
    pub order: usize,
    /// The three bands, and then the task's anchor if it has one.
    pub samples: Vec<GridPoint>,
    pub passband: Range<usize>,
    pub transition: Range<usize>,
    pub stopband: Range<usize>,
}

pub struct GridPoint {
    pub radians: f64,
    pub unit_delay: Complex64,
    /// What turns B / A into the response over the ideal one.
    pub factor: Complex64,
}

/// Numbers with their gradients, stored one after another.
pub struct GradientRows {
    pub values: Vec<f64>,
    pub gradients: Vec<f64>,
    /// 0 where gradients are not wanted.
    pub width: usize,
}

impl GradientRows {
    pub fn new(width: usize, capacity: usize) -> Self {
        Self { values: Vec::with_capacity(capacity), gradients: Vec::with_capacity(capacity * width), width }
    }

    pub fn gradient(&self, row: usize) -> &[f64] {
        &self.gradients[row * self.width..][..self.width]
    }

    /// Adds a row whose gradient is `factor` times `gradient`.
    pub fn push(&mut self, value: f64, factor: f64, gradient: &[f64]) {
        self.values.push(value);
        self.gradients.extend(gradient.iter().map(|slope| factor * slope));
    }

    /// Adds the two rows that together stand for `offset + |value|`.
    pub fn push_magnitude(&mut self, offset: f64, value: f64, factor: f64, gradient: &[f64]) {
        self.push(offset + value, factor, gradient);
        self.push(offset - value, -factor, gradient);
    }
}

pub fn order_of(x: &[f64]) -> usize {
    x.len() / 2
}

/// The same filter among those of a higher order.
pub fn raised(x: &[f64], order: usize) -> Vec<f64> {
    let (lower, zeros) = (order_of(x), vec![0.0; order - order_of(x)]);
    [&x[..lower], &zeros, &x[lower..2 * lower], &zeros, &x[2 * lower..]].concat()
}

impl Sampled {
    /// `density` is the number of points a band for each ripple.
    pub fn new(task: Task, order: usize, density: usize) -> Self {
        let (bands, warp, points) = (task.bands, task.warp, density * (order + 2));
        let spaced = |from: f64, to: f64, points: usize, bend: fn(f64) -> f64| {
            let (from, to) = (warp.to_prototype(from), warp.to_prototype(to));
            even_grid(0.0, 1.0, points).map(move |part| warp.to_real(from + (to - from) * bend(part)))
        };
        let close_at_first = |part: f64| part * part.sqrt();
        let close_at_both_ends = |part: f64| (FRAC_PI_2 * part).sin().powi(2);

        let mut grid: Vec<f64> = passband_grid(NEAR_DC * bands.passband, bands.passband, points).collect();
        let passband = 0..grid.len();
        let count = if task.limit(Quantity::StopbandRms).is_some() { 2 * points } else { points / 2 };
        match bands.stopband {
            Some(edge) => grid.extend(spaced(bands.passband, edge, count, close_at_both_ends)),
            None if bands.passband < PI => grid.extend(spaced(bands.passband, PI, count, close_at_first)),
            None => {}
        }
        let transition = passband.end..grid.len();
        grid.extend(bands.stopband.into_iter().flat_map(|edge| spaced(edge, PI, points, close_at_first)));
        let stopband = transition.end..grid.len();
        grid.extend(task.anchor);

        // This keeps B's coefficients near 1 however narrow the band is.
        let scale = warp.sample_length(bands.passband).recip();
        let sample = |radians: f64| {
            let unit_delay = warp.unit_delay(radians);
            GridPoint {
                radians,
                unit_delay,
                factor: (1.0 - unit_delay) * Complex64::new(0.0, -scale / radians),
            }
        };
        Self { task, order, samples: grid.into_iter().map(sample).collect(), passband, transition, stopband }
    }

    /// A by the step-up recursion, followed by its derivative by each reflection coefficient if wanted.
    fn denominators(&self, x: &[f64], with_gradients: bool) -> Vec<Vec<f64>> {
        let mut all = vec![vec![0.0; self.order + 1]];
        all[0][0] = 1.0;
        for (degree, &k) in (1..).zip(&x[self.order..2 * self.order]) {
            let reversed = |n: usize| if n <= degree { all[0][degree - n] } else { 0.0 };
            let by_this = with_gradients.then(|| (0..=self.order).map(reversed).collect());
            for polynomial in &mut all {
                for low in 0..=degree / 2 {
                    let (a, b) = (polynomial[low], polynomial[degree - low]);
                    (polynomial[low], polynomial[degree - low]) = (a + k * b, b + k * a);
                }
            }
            all.extend(by_this);
        }
        for polynomial in &mut all {
            polynomial.iter_mut().zip(powers(self.task.radius)).for_each(|(value, power)| *value *= power);
        }
        all
    }

    pub fn denominator(&self, x: &[f64]) -> Vec<f64> {
        self.denominators(x, false).swap_remove(0)
    }

    /// At every sample the gain over the ideal one, with the gradient of its logarithm; and in the passband
    /// the phase, with its gradient.
    pub fn response(&self, x: &[f64], with_gradients: bool) -> (GradientRows, GradientRows) {
        let width = if with_gradients { x.len() } else { 0 };
        let denominators = self.denominators(x, with_gradients);
        let (mut gains, mut phases) =
            (GradientRows::new(width, self.samples.len()), GradientRows::new(width, self.passband.end));
        let mut relative = Vec::with_capacity(self.samples.len());
        let (mut delays, mut slopes) = (vec![Complex64::ZERO; self.order + 1], vec![Complex64::ZERO; width]);
        for (index, &GridPoint { unit_delay, factor, .. }) in self.samples.iter().enumerate() {
            let over = evaluate(&x[..self.order], unit_delay);
            let under = evaluate(&denominators[0], unit_delay).inv();
            relative.push(factor * over * under);
            if !with_gradients {
                continue;
            }
            delays.iter_mut().zip(powers(unit_delay)).for_each(|(delay, power)| *delay = power);
            let (by_numerator, by_reflections) = slopes.split_at_mut(self.order);
            by_numerator.iter_mut().zip(&delays).for_each(|(slope, delay)| *slope = delay * over.inv());
            for (slope, derivative) in by_reflections.iter_mut().zip(&denominators[1..]) {
                *slope =
                    -under * derivative.iter().zip(&delays).map(|(a, delay)| a * delay).sum::<Complex64>();
            }
            gains.gradients.extend(slopes.iter().map(|slope| slope.re));
            if self.passband.contains(&index) {
                phases.gradients.extend(slopes.iter().map(|slope| slope.im));
            }
        }
        let unit = self.unit_gain(|index| relative[index]).recip();
        relative.iter_mut().for_each(|value| *value *= unit);
        gains.values.extend(relative.iter().map(|value| value.norm_sqr().sqrt()));
        phases.values = unwrapped_phase(&relative[self.passband.clone()]);
        if with_gradients && self.task.anchor.is_some() {
            let at_anchor = gains.gradient(self.stopband.end).to_vec();
            gains.gradients.chunks_exact_mut(width).for_each(|row| add_scaled(row, -1.0, &at_anchor));
        }
        (gains, phases)
    }

    /// What B is to be divided by, for a positive slope and an exact gain at the anchor.
    fn unit_gain(&self, relative: impl Fn(usize) -> Complex64) -> f64 {
        self.task.anchor.map_or(1.0, |_| relative(self.stopband.end).norm()).copysign(relative(0).re)
    }

    /// The same filter with that division done, so that it suits any task.
    pub fn normalised(&self, mut x: Vec<f64>) -> Vec<f64> {
        let denominator = self.denominator(&x);
        let unit = self.unit_gain(|index| {
            let GridPoint { unit_delay, factor, .. } = self.samples[index];
            factor * evaluate(&x[..self.order], unit_delay) / evaluate(&denominator, unit_delay)
        });
        x[..self.order].iter_mut().for_each(|coefficient| *coefficient /= unit);
        x
    }

    /// For a normalised `x`.
    pub fn prototype(&self, x: &[f64]) -> Prototype {
        let (warp, passband) = (self.task.warp, self.task.bands.passband);
        let numerator = x[..self.order].iter().map(|value| value / warp.sample_length(passband)).collect();
        Prototype { numerator, denominator: self.denominator(x), zero_at_dc: true, warp }
    }
}
