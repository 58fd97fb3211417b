//! Small dense linear and quadratic programs, solved by clarabel's interior-point method.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};
use nalgebra::DMatrix;

/// Linear constraints on some unknowns. Scale rows and unknowns to about 1: the tolerances are near 1e-9.
#[derive(Clone, Debug)]
pub struct Constraints {
    unknowns: usize,
    equalities: Vec<ConstraintRow>,
    upper_bounds: Vec<ConstraintRow>,
}

#[derive(Clone, Debug)]
struct ConstraintRow {
    coefficients: Vec<f64>,
    bound: f64,
}

/// Why a program has no answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unsolved {
    #[error("the constraints contradict each other")]
    Infeasible,
    #[error("the solver did not converge")]
    Stalled,
}

impl Constraints {
    pub fn new(unknowns: usize) -> Self {
        Self { unknowns, equalities: Vec::new(), upper_bounds: Vec::new() }
    }

    /// `row · x = value`. Here and below, a short row is padded with zeros.
    pub fn equal(&mut self, row: impl IntoIterator<Item = f64>, value: f64) {
        self.equalities.push(ConstraintRow { coefficients: row.into_iter().collect(), bound: value });
    }

    /// `row · x <= bound`.
    pub fn at_most(&mut self, row: impl IntoIterator<Item = f64>, bound: f64) {
        self.upper_bounds.push(ConstraintRow { coefficients: row.into_iter().collect(), bound });
    }

    /// `row · x >= bound`.
    pub fn at_least(&mut self, row: impl IntoIterator<Item = f64>, bound: f64) {
        self.at_most(row.into_iter().map(|coefficient| -coefficient), -bound);
    }

    /// Minimises `cost · x`.
    pub fn minimise(&self, cost: &[f64]) -> Result<Vec<f64>, Unsolved> {
        self.solve(&CscMatrix::zeros((self.unknowns, self.unknowns)), cost)
    }

    /// Minimises `x' hessian x / 2 + cost · x`, where `hessian` is symmetric and positive semidefinite.
    pub fn minimise_quadratic(&self, hessian: &DMatrix<f64>, cost: &[f64]) -> Result<Vec<f64>, Unsolved> {
        let upper_triangle = |row, column| if row <= column { hessian[(row, column)] } else { 0.0 };
        self.solve(&sparse(self.unknowns, self.unknowns, upper_triangle), cost)
    }

    fn solve(&self, hessian: &CscMatrix, cost: &[f64]) -> Result<Vec<f64>, Unsolved> {
        let rows: Vec<&ConstraintRow> = self.equalities.iter().chain(&self.upper_bounds).collect();
        let matrix = sparse(rows.len(), self.unknowns, |row, column| {
            rows[row].coefficients.get(column).copied().unwrap_or(0.0)
        });
        let bounds: Vec<f64> = rows.iter().map(|row| row.bound).collect();
        if ![&hessian.nzval, &matrix.nzval, &bounds, cost].iter().copied().flatten().all(|x| x.is_finite()) {
            return Err(Unsolved::Stalled);
        }
        let cones = [
            SupportedConeT::ZeroConeT(self.equalities.len()),
            SupportedConeT::NonnegativeConeT(self.upper_bounds.len()),
        ];
        // A limit on iterations and none on time, so that a design does not depend on the machine's load.
        let settings = DefaultSettings {
            verbose: false,
            max_iter: 100,
            tol_gap_abs: 1e-10,
            tol_gap_rel: 1e-10,
            tol_feas: 1e-9,
            ..DefaultSettings::default()
        };
        let mut solver = DefaultSolver::new(hessian, cost, &matrix, &bounds, &cones, settings)
            .map_err(|_| Unsolved::Stalled)?;
        solver.solve();
        match solver.solution.status {
            SolverStatus::Solved | SolverStatus::AlmostSolved => Ok(solver.solution.x),
            SolverStatus::PrimalInfeasible | SolverStatus::AlmostPrimalInfeasible => {
                Err(Unsolved::Infeasible)
            }
            _ => Err(Unsolved::Stalled),
        }
    }
}

fn sparse(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> CscMatrix {
    let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
    for column in 0..columns {
        for (row, value) in (0..rows).map(|row| (row, entry(row, column))).filter(|&(_, value)| value != 0.0)
        {
            indices.push(row);
            values.push(value);
        }
        starts.push(values.len());
    }
    CscMatrix::new(rows, columns, starts, indices, values)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_linear_program_ends_at_its_best_vertex() {
        let mut program = Constraints::new(2);
        program.at_most([1.0, 2.0], 4.0);
        program.at_most([1.0], 2.0);
        let x = program.minimise(&[-1.0, -1.0]).unwrap();
        assert!((x[0] - 2.0).abs() < 1e-7 && (x[1] - 1.0).abs() < 1e-7, "{x:?}");
    }

    #[test]
    fn a_quadratic_program_finds_the_nearest_point_of_a_line() {
        let mut program = Constraints::new(2);
        program.equal([3.0, 4.0], 25.0);
        let x = program.minimise_quadratic(&DMatrix::identity(2, 2), &[0.0; 2]).unwrap();
        assert!((x[0] - 3.0).abs() < 1e-7 && (x[1] - 4.0).abs() < 1e-7, "{x:?}");
    }

    #[test]
    fn a_program_without_an_answer_is_an_error() {
        let mut program = Constraints::new(1);
        program.at_most([1.0], 1.0);
        assert_eq!(program.minimise(&[1.0]), Err(Unsolved::Stalled));
        assert_eq!(program.minimise(&[f64::NAN]), Err(Unsolved::Stalled));
        program.at_least([1.0], 2.0);
        assert_eq!(program.minimise(&[1.0]), Err(Unsolved::Infeasible));
    }
}
