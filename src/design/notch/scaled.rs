//! The problem as a numerical solver should see it, with unknowns and loads that are all near 1.

use nalgebra::{DMatrix, DVector};

use super::problem::{NotchProblem, times};
use crate::design::solver::Constraints;

pub struct Scaled<'a> {
    pub problem: &'a NotchProblem,
    /// The strength for which an unknown of 1 stands: what its notch could have alone.
    pub units: DVector<f64>,
    /// What each unknown adds to the load of each edge.
    pub loads: DMatrix<f64>,
}

impl<'a> Scaled<'a> {
    pub fn new(problem: &'a NotchProblem) -> Self {
        let count = problem.count();
        let rows = problem.edges.iter().enumerate().flat_map(|(edge, &at)| {
            problem.basis(at).map(move |term| NotchProblem::side(edge) * term / problem.limit)
        });
        let loads = DMatrix::from_row_iterator(2 * count, count, rows);
        let units =
            DVector::from_fn(count, |k, _| 1.0 / loads[(2 * k, k)].max(loads[(2 * k + 1, k)]).max(1.0));
        let loads = DMatrix::from_fn(2 * count, count, |edge, k| loads[(edge, k)] * units[k]);
        Self { problem, units, loads }
    }

    /// `0 <= load <= 1` at every edge, on the unknowns and `extra` more after them.
    pub fn constraints(&self, extra: usize) -> Constraints {
        let mut program = Constraints::new(self.units.len() + extra);
        for row in self.loads.row_iter() {
            program.at_least(row.iter().copied(), 0.0);
            program.at_most(row.iter().copied(), 1.0);
        }
        program
    }

    pub fn unknowns(&self, strengths: &[f64]) -> DVector<f64> {
        DVector::from_column_slice(strengths).component_div(&self.units)
    }

    pub fn strengths(&self, unknowns: &[f64]) -> Vec<f64> {
        unknowns.iter().zip(&self.units).map(|(unknown, unit)| unknown * unit).collect()
    }

    /// The strengths, less what a solver's tolerance has let past the limit.
    pub fn feasible_strengths(&self, unknowns: &[f64]) -> Vec<f64> {
        let strengths = self.strengths(unknowns);
        times(&strengths, self.problem.headroom(&strengths).min(1.0))
    }
}
