//! The steps of a Kalman filter on a position and its derivatives, with one model in each lane.

use crate::dsp::simd::{Simd, Vector};

const FACTORIALS: [f64; 6] = [1.0, 1.0, 2.0, 6.0, 24.0, 120.0];

/// A mean and a symmetric covariance.
#[derive(Clone, Copy)]
pub struct Gaussian<S: Simd, const D: usize> {
    pub mean: [Vector<S>; D],
    pub covariance: [[Vector<S>; D]; D],
}

/// What an observation taught, as a smoother needs it on its way back.
#[derive(Clone, Copy)]
pub struct Update<S: Simd, const D: usize> {
    pub gain: [Vector<S>; D],
    pub innovation: Vector<S>,
    /// One over the innovation's variance.
    pub precision: Vector<S>,
}

/// Element `(i, j)` of the covariance that white noise of unit intensity gives `order` states in the time `step`.
#[inline(always)]
pub fn process_noise(order: usize, i: usize, j: usize, step: f64) -> f64 {
    let power = 2 * order - 1 - i - j;
    step.powi(power as i32) / (power as f64 * FACTORIALS[order - 1 - i] * FACTORIALS[order - 1 - j])
}

/// The terms `step^k / k!`, which carry derivative `i + k` into derivative `i`.
#[inline(always)]
pub fn taylor_terms<S: Simd, const D: usize>(simd: S, step: f64) -> [Vector<S>; D] {
    let (mut terms, mut power) = ([Vector::splat(simd, 1.0); D], 1.0);
    for k in 1..D {
        power *= step;
        terms[k] = Vector::splat(simd, power * FACTORIALS[k].recip());
    }
    terms
}

/// About `exp(-z)` while `z` is small. Its tail is that of Student's t, so that no weight ever underflows.
#[inline(always)]
pub fn heavy_tailed_exp<S: Simd>(simd: S, z: Vector<S>) -> Vector<S> {
    let one = Vector::splat(simd, 1.0);
    let mut power = one / z.min(Vector::splat(simd, 1e9)).mul_add(Vector::splat(simd, 1.0 / 16.0), one);
    for _ in 0..4 {
        power = power * power;
    }
    power
}

impl<S: Simd, const D: usize> Gaussian<S, D> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        let zero = Vector::splat(simd, 0.0);
        Self { mean: [zero; D], covariance: [[zero; D]; D] }
    }

    /// Adds `factor` times state `from` to state `to`.
    #[inline(always)]
    pub fn add_multiple(&mut self, to: usize, from: usize, factor: Vector<S>) {
        let p = &mut self.covariance;
        self.mean[to] = factor.mul_add(self.mean[from], self.mean[to]);
        let variance = factor.mul_add(p[to][from], p[to][to]);
        for k in 0..D {
            p[to][k] = factor.mul_add(p[from][k], p[to][k]);
        }
        p[to][to] = factor.mul_add(p[to][from], variance);
        for k in 0..D {
            p[k][to] = p[to][k];
        }
    }

    #[inline(always)]
    pub fn scale(&mut self, state: usize, factor: Vector<S>) {
        self.mean[state] = factor * self.mean[state];
        for k in 0..D {
            self.covariance[state][k] = factor * self.covariance[state][k];
            self.covariance[k][state] = self.covariance[state][k];
        }
        self.covariance[state][state] = factor * self.covariance[state][state];
    }

    /// Moves on in time by the step that gave `terms`, with no process noise. `TRANSPOSED` applies the transpose of
    /// that transition, as a smoother does to its adjoint.
    #[inline(always)]
    pub fn advance<const TRANSPOSED: bool>(&mut self, terms: &[Vector<S>; D]) {
        self.mean = shifted::<S, D, TRANSPOSED>(&self.mean, terms);
        let mut half = self.covariance;
        for i in 0..D {
            let row = shifted::<S, D, TRANSPOSED>(&self.covariance[i], terms);
            for j in 0..D {
                half[j][i] = row[j];
            }
        }
        for i in 0..D {
            self.covariance[i] = shifted::<S, D, TRANSPOSED>(&half[i], terms);
        }
        for i in 0..D {
            for j in 0..i {
                self.covariance[i][j] = self.covariance[j][i];
            }
        }
    }

    /// Takes in that `state` was measured as `value`, with an error of `variance`.
    #[inline(always)]
    pub fn observe(&mut self, simd: S, state: usize, value: Vector<S>, variance: Vector<S>) -> Update<S, D> {
        let column = self.covariance[state];
        let precision = Vector::splat(simd, 1.0) / (column[state] + variance);
        let mut update = Update { gain: column, innovation: value - self.mean[state], precision };
        for i in 0..D {
            update.gain[i] = column[i] * precision;
            self.mean[i] = update.gain[i].mul_add(update.innovation, self.mean[i]);
            for j in i..D {
                self.covariance[i][j] = update.gain[i].mul_sub_from(column[j], self.covariance[i][j]);
                self.covariance[j][i] = self.covariance[i][j];
            }
        }
        // The same again, free of the cancellation that follows a gap.
        for i in 0..D {
            self.covariance[state][i] = update.gain[i] * variance;
            self.covariance[i][state] = self.covariance[state][i];
        }
        update
    }

    /// Takes the adjoint of de Jong's smoother (`r` as the mean, `N` as the covariance) back through an observation
    /// of `state`. Returns the smoothed residual over the observation's variance, and the variance of that.
    #[inline(always)]
    pub fn retrace(&mut self, simd: S, state: usize, update: &Update<S, D>) -> (Vector<S>, Vector<S>) {
        let (mut residual, mut variance) = (update.innovation * update.precision, update.precision);
        let mut product = [Vector::splat(simd, 0.0); D];
        for i in 0..D {
            residual = update.gain[i].mul_sub_from(self.mean[i], residual);
            for j in 0..D {
                product[i] = self.covariance[i][j].mul_add(update.gain[j], product[i]);
            }
            variance = update.gain[i].mul_add(product[i], variance);
        }
        self.mean[state] = self.mean[state] + residual;
        for i in 0..D {
            self.covariance[state][i] = self.covariance[state][i] - product[i];
            self.covariance[i][state] = self.covariance[state][i];
        }
        self.covariance[state][state] = self.covariance[state][state] - product[state] + variance;
        (residual, variance)
    }
}

#[inline(always)]
fn shifted<S: Simd, const D: usize, const TRANSPOSED: bool>(
    states: &[Vector<S>; D],
    terms: &[Vector<S>; D],
) -> [Vector<S>; D] {
    let mut result = *states;
    for low in 0..D {
        for high in low + 1..D {
            let (to, from) = if TRANSPOSED { (high, low) } else { (low, high) };
            result[to] = terms[high - low].mul_add(states[from], result[to]);
        }
    }
    result
}
