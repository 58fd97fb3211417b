//! Where the optimiser starts: least-squares fits to an ideal response, over a range of delays.

use std::f64::consts::PI;

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use super::sampled::{GridPoint, Sampled};
use crate::design::derivative::polynomial::{evaluate, powers, reflections};

/// Of the gain, where the passband's relative error has 1.
const STOPBAND_WEIGHT: f64 = 2.0;
const TRANSITION_WEIGHT: f64 = 0.003;
/// A search with more starts than this gives every other one random poles.
const FEW: usize = 8;

/// Up to `count` starts, the same on every call, with delays of up to `longest` samples.
pub fn starts(problem: &Sampled, count: usize, longest: f64) -> impl Iterator<Item = Vec<f64>> {
    let mut random = fastrand::Rng::with_seed(problem.order as u64);
    let task = &problem.task;
    // A stopband always costs some delay.
    let shortest = if task.bands.stopband.is_some() { 0.3 * longest } else { 0.0 };
    (0..count).filter_map(move |index| {
        let drawn = shortest + (longest - shortest) * (index as f64 + random.f64()) / count as f64;
        let delay = task.fixed_delay.unwrap_or(drawn);
        // At the Nyquist frequency the response is real, which takes a delay of a whole number and a half.
        let delay = if task.bands.passband > 0.9 * PI { delay.floor() + 0.5 } else { delay };
        let is_fitted = if task.fixed_delay.is_some() { index == 0 } else { count <= FEW || index % 2 == 0 };
        let poles = match is_fitted {
            true => fit_poles(problem, delay)?,
            false => (0..problem.order).map(|_| 1.6 * random.f64() - 0.8).collect(),
        };
        fit_zeros(problem, &poles, delay)
    })
}

/// Each sample with its weight, and with the response over the ideal one that is wanted there.
fn targets(problem: &Sampled, delay_samples: f64) -> impl Iterator<Item = (&GridPoint, f64, Complex64)> {
    problem.samples[..problem.stopband.end].iter().enumerate().map(move |(index, sample)| {
        if problem.passband.contains(&index) {
            return (sample, 1.0, Complex64::cis(-sample.radians * delay_samples));
        }
        let weight = if problem.stopband.contains(&index) { STOPBAND_WEIGHT } else { TRANSITION_WEIGHT };
        (sample, weight * sample.radians / problem.task.bands.passband, Complex64::ZERO)
    })
}

/// The real `x` that makes each `row[0] + row[1..] · x` least, from the rows one after another.
fn least_squares(rows: &[Complex64], unknowns: usize) -> Option<DVector<f64>> {
    let parts = |row: usize, column: usize| {
        let entry = rows[column / 2 * (unknowns + 1) + row];
        [entry.re, entry.im][column % 2]
    };
    let matrix = DMatrix::from_fn(unknowns + 1, 2 * rows.len() / (unknowns + 1), parts);
    let normal = &matrix * matrix.transpose();
    let damped = normal.view((1, 1), (unknowns, unknowns)) + DMatrix::identity(unknowns, unknowns) * 1e-9;
    Some(damped.cholesky()?.solve(&-normal.column(0).rows(1, unknowns)))
}

/// Reflection coefficients by the iteration of Sanathanan and Koerner, with the poles pulled inside the radius.
fn fit_poles(problem: &Sampled, delay_samples: f64) -> Option<Vec<f64>> {
    let (order, mut denominator) = (problem.order, vec![1.0]);
    for _ in 0..3 {
        let mut rows = Vec::new();
        for (sample, weight, target) in targets(problem, delay_samples) {
            let weight = weight / evaluate(&denominator, sample.unit_delay);
            rows.extend(powers(sample.unit_delay).take(order + 1).map(|power| -weight * target * power));
            rows.extend(powers(sample.unit_delay).take(order).map(|power| weight * sample.factor * power));
        }
        denominator = [&[1.0], &least_squares(&rows, 2 * order)?.as_slice()[..order]].concat();
    }
    powers(0.97).take(60).find_map(|shrink: f64| {
        let pulled = denominator.iter().zip(powers(shrink / problem.task.radius)).map(|(a, power)| a * power);
        reflections(&pulled.collect::<Vec<f64>>())
    })
}

/// All the unknowns, with the numerator that best suits these poles.
fn fit_zeros(problem: &Sampled, reflections: &[f64], delay_samples: f64) -> Option<Vec<f64>> {
    let mut x = [&vec![0.0; problem.order], reflections, &[0.0]].concat();
    let denominator = problem.denominator(&x);
    let mut rows = Vec::new();
    for (sample, weight, target) in targets(problem, delay_samples) {
        let factor = weight * sample.factor / evaluate(&denominator, sample.unit_delay);
        rows.push(-weight * target);
        rows.extend(powers(sample.unit_delay).take(problem.order).map(|power| factor * power));
    }
    x[..problem.order].copy_from_slice(least_squares(&rows, problem.order)?.as_slice());
    Some(x)
}
