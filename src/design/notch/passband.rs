//! Integrals over the frequencies outside the bands.

use std::f64::consts::{PI, TAU};

use super::problem::NotchProblem;
use crate::design::analog::Warped;

/// Intervals of Simpson's rule in each passband.
const INTERVALS: u32 = 48;

/// Frequencies and weights for the mean of a function over all the passbands.
///
/// The loss falls steeply away from a notch, so the points are even in the logarithm of the ratio of their
/// distances from the two notches around them. The outer passbands take a notch's mirror image for the second.
pub fn quadrature(problem: &NotchProblem) -> Vec<(Warped, f64)> {
    let radians = |list: &[Warped]| list.iter().map(|at| at.radians()).collect::<Vec<_>>();
    let notches = radians(&problem.notches);
    let fences = [&[-notches[0]], &notches[..], &[TAU - notches[notches.len() - 1]]].concat();
    let ends = [&[0.0], &radians(&problem.edges)[..], &[PI]].concat();
    let width: f64 = ends.chunks_exact(2).map(|ends| ends[1] - ends[0]).sum();
    let mut points = Vec::new();
    for (fences, ends) in fences.windows(2).zip(ends.chunks_exact(2)) {
        let (below, above) = (fences[0], fences[1]);
        let [from, to] = [ends[0], ends[1]].map(|end| ((end - below) / (above - end)).ln());
        let step = (to - from) / f64::from(INTERVALS);
        points.extend((0..=INTERVALS).map(|index| {
            let share = 1.0 / (1.0 + (-from - step * f64::from(index)).exp());
            let simpson = if index % INTERVALS == 0 { 1.0 } else { f64::from(2 + 2 * (index % 2)) };
            let weight = simpson * step / 3.0 * (above - below) * share * (1.0 - share) / width;
            (Warped::from_radians(below + (above - below) * share), weight)
        }));
    }
    points
}

/// The share of a white signal's power outside the bands that the filter takes away: the mean of `1 - |H|²`.
pub fn power_lost(problem: &NotchProblem, strengths: &[f64]) -> f64 {
    let lost = |(at, weight)| {
        let squared = problem.reactance(strengths, at).powi(2);
        weight * squared / (1.0 + squared)
    };
    quadrature(problem).into_iter().map(lost).sum()
}
