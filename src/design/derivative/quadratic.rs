//! Small dense quadratic programs, by the dual active-set method of Goldfarb and Idnani.
//!
//! Written here because a design solves thousands of them, each with about twenty unknowns and nearly the
//! active set of the one before. An interior-point solver cannot use that, and takes a hundred times as long.

use nalgebra::{DMatrix, DVector};

/// By how much a constraint may be exceeded. Scale rows so that this is negligible.
const TOLERANCE: f64 = 1e-10;

/// Minimises `x' hessian x / 2 + gradient · x`, for a positive definite `hessian`.
pub struct QuadraticProgram {
    /// The inverse of the Hessian's Cholesky factor, transposed.
    inverse_factor: DMatrix<f64>,
    unconstrained: DVector<f64>,
}

pub struct Solution {
    pub x: Vec<f64>,
    /// The constraints that bind, by index, with their multipliers.
    pub active: Vec<(usize, f64)>,
}

/// A QR factorisation of the active normals, in the metric of the Hessian.
struct ActiveSet {
    /// Columns: first a basis for the active normals, then one for the directions that keep them (J).
    basis: DMatrix<f64>,
    /// The columns of the triangular factor (R).
    triangle: Vec<Vec<f64>>,
    members: Vec<(usize, f64)>,
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    // Separate sums, so that the additions need not wait for each other.
    let ((a_fours, a_rest), (b_fours, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let sums = a_fours
        .iter()
        .zip(b_fours)
        .fold([0.0; 4], |sums, (a, b)| std::array::from_fn(|n| sums[n] + a[n] * b[n]));
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

pub fn add_scaled(sum: &mut [f64], factor: f64, term: &[f64]) {
    sum.iter_mut().zip(term).for_each(|(sum, term)| *sum += factor * term);
}

impl QuadraticProgram {
    pub fn new(hessian: DMatrix<f64>, gradient: &DVector<f64>) -> Option<Self> {
        let size = gradient.len();
        let factor = hessian.cholesky()?;
        let inverse_factor =
            factor.l_dirty().solve_lower_triangular(&DMatrix::identity(size, size))?.transpose();
        Some(Self { inverse_factor, unconstrained: -factor.solve(gradient) })
    }

    /// Subject to `normal · x <= bound`, with the normals one after another. The `likely` constraints are
    /// tried first. `None` if the constraints contradict each other or the method stalls.
    pub fn solve(&self, normals: &[f64], bounds: &[f64], likely: &[usize]) -> Option<Solution> {
        let size = self.unconstrained.len();
        let normal = |index: usize| &normals[index * size..][..size];
        let mut x = self.unconstrained.as_slice().to_vec();
        let mut set =
            ActiveSet { basis: self.inverse_factor.clone(), triangle: Vec::new(), members: Vec::new() };
        let mut watched = likely.to_vec();
        for _ in 0..20 * size {
            let exceeded = |index: usize| {
                let excess = dot(normal(index), &x) - bounds[index];
                (excess > TOLERANCE && set.members.iter().all(|&(member, _)| member != index))
                    .then_some((index, excess))
            };
            let worst_first = |a: &(usize, f64), b: &(usize, f64)| b.1.total_cmp(&a.1);
            // Checking every constraint is the costly part, so each such pass adds several to the working set.
            let worst = watched.iter().copied().filter_map(exceeded).min_by(worst_first).or_else(|| {
                let mut all: Vec<(usize, f64)> = (0..bounds.len()).filter_map(exceeded).collect();
                all.sort_unstable_by(worst_first);
                watched.extend(all.iter().step_by(all.len().div_ceil(size).max(1)).map(|&(index, _)| index));
                all.first().copied()
            });
            let Some((index, excess)) = worst else {
                return x
                    .iter()
                    .all(|value| value.is_finite())
                    .then_some(Solution { x, active: set.members });
            };
            set.enforce(index, normal(index), excess, &mut x)?;
        }
        None
    }
}

impl ActiveSet {
    /// Moves `x` onto a constraint that it exceeds, letting go of each member whose multiplier falls to 0.
    fn enforce(&mut self, index: usize, normal: &[f64], mut excess: f64, x: &mut [f64]) -> Option<()> {
        let size = x.len();
        let mut multiplier = 0.0;
        loop {
            let count = self.members.len();
            let columns = self.basis.as_slice().chunks_exact(size);
            let projected: Vec<f64> = columns.clone().map(|column| dot(column, normal)).collect();
            let mut direction = vec![0.0; size];
            for (column, &weight) in columns.zip(&projected).skip(count) {
                add_scaled(&mut direction, weight, column);
            }
            let mut falls = projected[..count].to_vec();
            for (n, column) in self.triangle.iter().enumerate().rev() {
                let fall = falls[n] / column[n];
                add_scaled(&mut falls[..n], -fall, column);
                falls[n] = fall;
            }

            let free_part = dot(&projected[count..], &projected[count..]);
            let is_independent = free_part > 1e-24 * dot(&projected, &projected);
            let full_step = if is_independent { excess / free_part } else { f64::INFINITY };
            let blocking = (0..count)
                .filter(|&n| falls[n] > 0.0)
                .map(|n| (n, self.members[n].1 / falls[n]))
                .min_by(|a, b| a.1.total_cmp(&b.1))
                .filter(|&(_, step)| step < full_step);
            let step = Some(blocking.map_or(full_step, |(_, step)| step)).filter(|step| step.is_finite())?;

            if is_independent {
                add_scaled(x, -step, &direction);
                excess -= step * free_part;
            }
            multiplier += step;
            self.members
                .iter_mut()
                .zip(&falls)
                .for_each(|((_, multiplier), fall)| *multiplier -= step * fall);
            let Some((leaving, _)) = blocking else {
                self.add(projected, direction, free_part.sqrt());
                self.members.push((index, multiplier));
                return Some(());
            };
            self.remove(leaving);
        }
    }

    /// One Householder reflection turns the free part of the new normal into a single column.
    fn add(&mut self, mut projected: Vec<f64>, mut direction: Vec<f64>, length: f64) {
        let (count, size) = (self.members.len(), direction.len());
        let length = length.copysign(projected[count]);
        let free_columns = &mut self.basis.as_mut_slice()[count * size..];
        projected[count] += length;
        add_scaled(&mut direction, length, free_columns);
        let scale = (length * projected[count]).recip();
        for (column, weight) in free_columns.chunks_exact_mut(size).zip(&projected[count..]) {
            add_scaled(column, -scale * weight, &direction);
        }
        projected.truncate(count);
        projected.push(-length);
        self.triangle.push(projected);
    }

    /// Givens rotations make the factor triangular again.
    fn remove(&mut self, position: usize) {
        self.members.remove(position);
        self.triangle.remove(position);
        let size = self.basis.nrows();
        for n in position..self.members.len() {
            let (top, below) = (self.triangle[n][n], self.triangle[n][n + 1]);
            let length = (top * top + below * below).sqrt();
            let (cos, sin) = (top / length, below / length);
            let rotate = |a: f64, b: f64| (cos * a + sin * b, cos * b - sin * a);
            for column in &mut self.triangle[n..] {
                (column[n], column[n + 1]) = rotate(column[n], column[n + 1]);
            }
            self.triangle[n].truncate(n + 1);
            let (left, right) = self.basis.as_mut_slice()[n * size..][..2 * size].split_at_mut(size);
            left.iter_mut().zip(right).for_each(|(a, b)| (*a, *b) = rotate(*a, *b));
        }
    }
}
