//! Method F: the gain is 1 at a chosen frequency between each two notches.
//!
//! Those zeros of `X` fix the strengths but for a common factor, which grows until an edge reaches the limit.

use super::problem::{NotchProblem, residue, times};
use crate::design::analog::Warped;

pub fn at(problem: &NotchProblem, peaks: impl Iterator<Item = Warped>) -> Vec<f64> {
    let zeros: Vec<f64> = peaks.map(Warped::squared).collect();
    let poles: Vec<f64> = problem.notches.iter().map(|notch| notch.squared()).collect();
    let shape: Vec<f64> = (0..poles.len()).map(|k| residue(&zeros, &poles, k) / (1.0 + poles[k])).collect();
    times(&shape, problem.headroom(&shape))
}

/// F-PANF: midway in frequency.
pub fn midway(problem: &NotchProblem) -> Vec<f64> {
    let mean = |pair: &[Warped]| Warped::from_radians(pair[0].radians().midpoint(pair[1].radians()));
    at(problem, problem.notches.windows(2).map(mean))
}

/// F-APNF: midway in the cosine of the frequency.
pub fn midway_in_cosine(problem: &NotchProblem) -> Vec<f64> {
    // By way of `Ω² = (1 - cos ω) / (1 + cos ω)`, as the cosines themselves would cancel.
    let mean = |pair: &[Warped]| {
        let (low, high) = (pair[0].squared(), pair[1].squared());
        Warped(((low + high + 2.0 * low * high) / (2.0 + low + high)).sqrt())
    };
    at(problem, problem.notches.windows(2).map(mean))
}

/// F-LMPN: at the maxima of the numerator, which is to say that all strengths are equal.
pub fn at_numerator_maxima(problem: &NotchProblem) -> Vec<f64> {
    let shape = vec![1.0; problem.count()];
    times(&shape, problem.headroom(&shape))
}
