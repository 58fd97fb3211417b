//! The poles that given strengths lead to: the roots of `1 + s Σ c_k (1 + Ω_k²) / (s² + Ω_k²)`.
//!
//! Aberth's iteration runs on that sum itself. A library's root finder would need it expanded into a
//! polynomial, whose coefficients no longer determine the roots.

use num_complex::Complex64;

use super::problem::NotchProblem;
use crate::design::analog::PolePair;

const MAX_SWEEPS: usize = 300;
/// A root has settled when its step is this small beside its distance from the imaginary axis. Convergence is
/// cubic, so that step has taken it to full precision.
const SETTLED: f64 = 1e-9;

/// All `2K` poles of the prototype. A multiple root never quite settles: the check of the finished filter
/// decides whether it came close enough.
pub fn find(problem: &NotchProblem, strengths: &[f64]) -> Vec<Complex64> {
    // Each notch as its frequency and the weight of its two partial fractions.
    let terms: Vec<(f64, f64)> = problem
        .notches
        .iter()
        .zip(strengths)
        .map(|(notch, c)| (notch.0, c * (1.0 + notch.squared()) / 2.0))
        .collect();
    // The guesses are not quite conjugate, or they could never part along the real axis.
    let guesses = |&(notch, weight): &(f64, f64)| {
        let damping = weight.min(notch);
        [Complex64::new(-damping, notch), Complex64::new(-1.01 * damping, -notch)]
    };
    let mut roots: Vec<Complex64> = terms.iter().flat_map(guesses).collect();
    let mut moving: Vec<usize> = (0..roots.len()).collect();
    for _ in 0..MAX_SWEEPS {
        moving.retain(|&index| {
            let step = aberth_step(&terms, &roots, index);
            roots[index] -= step;
            step.norm() > SETTLED * roots[index].re.abs() + 4.0 * f64::EPSILON * roots[index].im.abs()
        });
    }
    roots
}

fn aberth_step(terms: &[(f64, f64)], roots: &[Complex64], index: usize) -> Complex64 {
    let root = roots[index];
    let (mut value, mut slope, mut pull) = (Complex64::ONE, Complex64::ZERO, Complex64::ZERO);
    for &(notch, weight) in terms {
        let [upper, lower] = [notch, -notch].map(|zero| (root - Complex64::new(0.0, zero)).inv());
        value += weight * (upper + lower);
        slope -= weight * (upper * upper + lower * lower);
        pull += upper + lower;
    }
    let others = roots[..index].iter().chain(&roots[index + 1..]);
    let push: Complex64 = others.map(|other| (root - other).inv()).sum();
    value / (slope + value * (pull - push))
}

/// Pairs each pole with its conjugate, and the real ones with each other, in order of frequency.
pub fn pair(mut poles: Vec<Complex64>) -> Vec<PolePair> {
    let slant = |pole: &Complex64| pole.im / pole.l1_norm();
    poles.sort_by(|a, b| slant(a).total_cmp(&slant(b)));
    let mut pairs = Vec::new();
    while let Some(pole) = poles.pop() {
        let distance = |index: &usize| (poles[*index] - pole.conj()).norm_sqr();
        if let Some(nearest) = (0..poles.len()).min_by(|a, b| distance(a).total_cmp(&distance(b))) {
            let partner = poles.remove(nearest);
            pairs.push(PolePair { damping: -(pole + partner).re, product: (pole * partner).re });
        }
    }
    pairs.sort_by(|a, b| a.product.total_cmp(&b.product));
    pairs
}
