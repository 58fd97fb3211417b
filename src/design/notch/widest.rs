//! Method A: the least geometric mean of the pole radii, which is the greatest sum of strengths.
//!
//! The paper hands this linear program to a general solver. Its structure allows an exchange algorithm, which
//! is exact and costs `O(K²)` a step. Hold any `K` edges at a bound. The multiplier of each is a residue of a
//! ratio of polynomials, so its sign follows from counting: with an even surplus of notches over held edges
//! below it, the edge must be at its upper bound on `X`, and otherwise at its lower. Every such choice is dual
//! feasible, so exchanging held edges for violated ones lowers the sum strictly, and the first choice that
//! violates nothing is the optimum.

use std::cmp::Ordering;

use super::peaks;
use super::problem::{NotchProblem, times};
use crate::design::analog::Warped;
use crate::design::solver::Unsolved;

/// A load that is out of bounds by less than this is rounding.
const TOLERANCE: f64 = 1e-9;

pub fn strengths(problem: &NotchProblem) -> Result<Vec<f64>, Unsolved> {
    let mut held = first_choice(problem);
    let mut least_sum = f64::INFINITY;
    // Ten steps are many, but a change that ripples along crowded notches can take one for each.
    for _ in 0..20 + 2 * problem.count() {
        let bounds: Vec<_> = held.iter().enumerate().map(|(slot, &edge)| (edge, bound(slot, edge))).collect();
        let strengths = problem.interpolate(&bounds);
        let sum: f64 = strengths.iter().sum();
        // In very narrow bands rounding can pass the tolerance. It shows as a sum that has stopped falling.
        if !exchange(&mut held, &problem.loads(&strengths)) || sum >= least_sum {
            return Ok(times(&strengths, problem.headroom(&strengths)));
        }
        least_sum = sum;
    }
    Err(Unsolved::Stalled)
}

/// Any choice would do. This one is the optimum where the bands all but touch, which is the slowest case to reach:
/// `X` is 0 in every gap, and only the edge that this loads most is at the limit.
fn first_choice(problem: &NotchProblem) -> Vec<usize> {
    let middles = problem.edges[1..].chunks_exact(2).map(|gap| Warped(gap[0].0.midpoint(gap[1].0)));
    let loads = problem.loads(&peaks::at(problem, middles));
    let fullest = (0..loads.len()).max_by(|&a, &b| loads[a].total_cmp(&loads[b])).unwrap_or(0);
    let edge = |slot: usize| match slot.cmp(&(fullest / 2)) {
        Ordering::Less => (2 * slot + 2).min(fullest - 1),
        Ordering::Equal => fullest,
        Ordering::Greater => (2 * slot - 1).max(fullest + 1),
    };
    (0..problem.count()).map(edge).collect()
}

/// The load at which `edge` must be held if `slot` held edges lie below it.
fn bound(slot: usize, edge: usize) -> f64 {
    if (edge / 2 + slot).is_multiple_of(2) { 1.0 } else { 0.0 }
}

/// Moves each held edge to the worst violation between its neighbours, and tells whether any moved.
fn exchange(held: &mut [usize], loads: &[f64]) -> bool {
    let mut moved = false;
    for slot in 0..held.len() {
        let first = slot.checked_sub(1).map_or(0, |below| held[below] + 1);
        let end = held.get(slot + 1).copied().unwrap_or(loads.len());
        let violation = |edge: usize| if bound(slot, edge) == 1.0 { loads[edge] - 1.0 } else { -loads[edge] };
        let others = (first..end).filter(|&edge| edge != held[slot] && violation(edge) > TOLERANCE);
        if let Some(worst) = others.max_by(|&a, &b| violation(a).total_cmp(&violation(b))) {
            held[slot] = worst;
            moved = true;
        }
    }
    moved
}
