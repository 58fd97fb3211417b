//! Method F-A: the least power lost outside the bands, for a given geometric mean of the pole radii.
//!
//! The loss `X² / (1 + X²)` is concave in `X²`, so its tangent bounds it from above, and each quadratic program on
//! that tangent lowers it. The paper's Steiglitz-McBride iteration weighs by the denominator where this weighs
//! by its square, and stops near the optimum instead of at it. The areas in the paper's tables are integrals of
//! `cos² φ`, not of the `cos² (φ / 2)` of its equation 47, which is what is optimised here.

use nalgebra::{DMatrix, DVector};

use super::passband;
use super::problem::{NotchProblem, times};
use super::scaled::Scaled;
use crate::design::solver::Unsolved;

const MAX_STEPS: usize = 200;
/// The iteration ends when a step saves less than this fraction of the loss.
const TOLERANCE: f64 = 1e-8;

/// The sum of strengths that gives this geometric mean of the pole radii.
pub fn sum_for(problem: &NotchProblem, mean_pole_radius: f64) -> f64 {
    (-mean_pole_radius.ln() * problem.count() as f64).tanh()
}

/// Starts from `widest`, Method A's strengths, whose sum no others reach.
pub fn strengths(problem: &NotchProblem, widest: &[f64], sum: f64) -> Result<Vec<f64>, Unsolved> {
    let share = sum / widest.iter().sum::<f64>();
    let mut strengths = times(widest, share.min(1.0));
    // So near the greatest sum the constraints leave only a point, and a solver no room.
    if share > 1.0 - 1e-6 {
        return Ok(strengths);
    }
    let scaled = Scaled::new(problem);
    let mut program = scaled.constraints(0);
    program.equal(scaled.units.iter().map(|unit| unit / scaled.units.sum()), sum / scaled.units.sum());
    let points = passband::quadrature(problem);
    let terms = points
        .iter()
        .flat_map(|&(at, _)| problem.basis(at).zip(&scaled.units).map(|(term, unit)| term * unit));
    let basis = DMatrix::from_iterator(problem.count(), points.len(), terms);

    let mut lost = passband::power_lost(problem, &strengths);
    for _ in 0..MAX_STEPS {
        let reactances: DVector<f64> = basis.tr_mul(&scaled.unknowns(&strengths));
        let weighted = DMatrix::from_fn(points.len(), problem.count(), |point, k| {
            basis[(k, point)] * points[point].1 / (1.0 + reactances[point].powi(2)).powi(2)
        });
        let hessian = &basis * weighted;
        let unknowns =
            program.minimise_quadratic(&(&hessian / hessian.max()), &vec![0.0; problem.count()])?;
        strengths = scaled.feasible_strengths(&unknowns);
        let before = std::mem::replace(&mut lost, passband::power_lost(problem, &strengths));
        if lost > before * (1.0 - TOLERANCE) {
            return Ok(strengths);
        }
    }
    Err(Unsolved::Stalled)
}
