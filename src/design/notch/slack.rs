//! Methods B, C and G, which bring every edge close to the limit.
//!
//! The *slack* of an edge is the left-hand side of the paper's equation 26 or 27. Here it is `g v_1 (1 - load)`,
//! where `g` is the product of `|cos ω - cos ω_k|` and `v_1 = 1 / Σc`. B minimises the largest slack and C a
//! weighted sum of squares, both under the constraints; G is least squares without them.
//!
//! Where notches crowd, `g` spans many decades, and these methods heed only the highest notches. Equation 31
//! asks `v_1 >= 2`, which is a misprint for 1.

use nalgebra::{DMatrix, DVector};

use super::problem::{NotchProblem, times};
use super::scaled::Scaled;
use crate::design::solver::{Constraints, Unsolved};

/// Method B.
pub fn least_maximum(problem: &NotchProblem) -> Result<Vec<f64>, Unsolved> {
    let scaled = Scaled::new(problem);
    let mut program = constraints(&scaled, 1);
    for slack in slacks(&scaled, &vec![1.0; problem.edges.len()]).row_iter() {
        program.at_most(slack.iter().copied().chain([-1.0]), 0.0);
    }
    let cost = [vec![0.0; problem.count() + 1], vec![1.0]].concat();
    Ok(strengths(&scaled, &program.minimise(&cost)?))
}

/// Method C, with a weight for each edge.
pub fn least_squares(problem: &NotchProblem, weights: &[f64]) -> Result<Vec<f64>, Unsolved> {
    let scaled = Scaled::new(problem);
    let slacks = slacks(&scaled, weights);
    let cost = vec![0.0; problem.count() + 1];
    Ok(strengths(&scaled, &constraints(&scaled, 0).minimise_quadratic(&slacks.tr_mul(&slacks), &cost)?))
}

/// Method G. As in equation 51 the slacks are taken times `1 - p_2K`, and the unknowns are `e = (1 + p_2K) c`.
pub fn unconstrained(problem: &NotchProblem) -> Result<Vec<f64>, Unsolved> {
    let scaled = Scaled::new(problem);
    let factors = edge_factors(problem, &vec![1.0; problem.edges.len()]);
    // Householder's method keeps the digits of light rows only if the heavy ones come first.
    let mut edges: Vec<usize> = (0..factors.len()).collect();
    edges.sort_by(|&a, &b| factors[b].total_cmp(&factors[a]));
    let system = DMatrix::from_fn(edges.len(), problem.count(), |row, k| {
        factors[edges[row]] * (scaled.units[k] + scaled.loads[(edges[row], k)])
    });
    let target = DVector::from_fn(edges.len(), |row, _| 2.0 * factors[edges[row]]);
    let (orthogonal, triangle, columns) = system.col_piv_qr().unpack();
    let mut unknowns =
        triangle.solve_upper_triangular(&orthogonal.tr_mul(&target)).ok_or(Unsolved::Stalled)?;
    columns.inv_permute_rows(&mut unknowns);
    let stretched = scaled.strengths(unknowns.as_slice());
    Ok(times(&stretched, 1.0 / (2.0 - stretched.iter().sum::<f64>())))
}

/// The slacks are linear in `v` and `v` times the scaled unknowns, where `v` is `v_1 Σ units`. These are the
/// constraints on those, with `v` last, and then `extra` more unknowns.
fn constraints(scaled: &Scaled, extra: usize) -> Constraints {
    let (count, total) = (scaled.units.len(), scaled.units.sum());
    let mut program = Constraints::new(count + 1 + extra);
    program.equal(scaled.units.iter().map(|unit| unit / total), 1.0);
    program.at_least(std::iter::repeat_n(0.0, count).chain([1.0]), total);
    for row in scaled.loads.row_iter() {
        program.at_least(row.iter().copied(), 0.0);
        program.at_most(row.iter().copied().chain([-1.0]), 0.0);
    }
    program
}

fn slacks(scaled: &Scaled, weights: &[f64]) -> DMatrix<f64> {
    let factors = edge_factors(scaled.problem, weights);
    DMatrix::from_fn(factors.len(), scaled.units.len() + 1, |edge, k| {
        factors[edge] * scaled.loads.get((edge, k)).map_or(1.0, |load| -load)
    })
}

fn strengths(scaled: &Scaled, solution: &[f64]) -> Vec<f64> {
    let count = scaled.units.len();
    scaled.feasible_strengths(&times(&solution[..count], 1.0 / solution[count]))
}

/// Each edge's `g` times its weight, with the largest as 1. The products would underflow, so logarithms are summed.
fn edge_factors(problem: &NotchProblem, weights: &[f64]) -> Vec<f64> {
    let logarithms = problem.edges.iter().zip(weights).map(|(edge, weight)| {
        let distances = problem.notches.iter().map(|notch| (notch.squared() - edge.squared()).abs());
        weight.ln() + distances.map(|distance| (distance / (1.0 + edge.squared())).ln()).sum::<f64>()
    });
    let logarithms: Vec<f64> = logarithms.collect();
    let largest = logarithms.iter().copied().fold(f64::MIN, f64::max);
    logarithms.iter().map(|logarithm| (logarithm - largest).exp()).collect()
}
