//! The arithmetic that the kernels do on a vector of sections.

use crate::dsp::simd::{Simd, Vector};

/// `k1`, `k2`, the taps on `s1` and `s2`, and the section's lag.
pub const COEFFICIENT_ROWS: usize = 5;
/// `s1` and `s2`.
pub const STATE_ROWS: usize = 2;

/// A section in each lane.
#[derive(Clone, Copy)]
pub struct Lattices<S: Simd> {
    k1: Vector<S>,
    k2: Vector<S>,
    taps: [Vector<S>; 2],
    /// How many steps each lane runs behind the tile's input.
    lag: Vector<S>,
}

#[derive(Clone, Copy)]
pub struct LatticeState<S: Simd> {
    s1: Vector<S>,
    s2: Vector<S>,
}

/// Tells which lanes have a frame of the run to work on, step by step.
///
/// A lane is active while `0 <= step - lag < frames`: that is, while `centre` is within `reach` of its lag.
pub struct Ramp<S: Simd> {
    simd: S,
    centre: Vector<S>,
    reach: Vector<S>,
}

impl<S: Simd> Lattices<S> {
    /// From [`COEFFICIENT_ROWS`] vectors.
    #[inline(always)]
    pub fn load(simd: S, rows: &[f64]) -> Self {
        Self {
            k1: load_row(simd, rows, 0),
            k2: load_row(simd, rows, 1),
            taps: [load_row(simd, rows, 2), load_row(simd, rows, 3)],
            lag: load_row(simd, rows, 4),
        }
    }

    /// The output for the input `x`, and the next state.
    ///
    /// The textbook's four multiply-adds have three in the feedback loop. These have two, at the price of an
    /// output that is too large by a constant factor, which a later join puts right.
    #[inline(always)]
    pub fn filter<const LADDER: bool>(
        &self,
        LatticeState { s1, s2 }: LatticeState<S>,
        x: Vector<S>,
    ) -> (Vector<S>, LatticeState<S>) {
        let Self { k1, k2, taps, .. } = *self;
        let y = s2.mul_add(taps[1], if LADDER { s1.mul_add(taps[0], x) } else { x });
        // States go first: a negated coefficient would be hoisted into a register of its own.
        let g = s2.mul_sub_from(k2, s1.mul_sub_from(k1, x));
        (y, LatticeState { s1: g, s2: g.mul_add(k1, s1) })
    }
}

impl<S: Simd> LatticeState<S> {
    /// From [`STATE_ROWS`] vectors.
    #[inline(always)]
    pub fn load(simd: S, rows: &[f64]) -> Self {
        Self { s1: load_row(simd, rows, 0), s2: load_row(simd, rows, 1) }
    }

    #[inline(always)]
    pub fn store(self, rows: &mut [f64]) {
        self.s1.store(rows);
        self.s2.store(&mut rows[S::F64_LANES..]);
    }

    /// `self` in the lanes of `mask`, and `other` in the rest.
    #[inline(always)]
    pub fn where_else(self, mask: S::m64s, other: Self) -> Self {
        Self { s1: self.s1.where_else(mask, other.s1), s2: self.s2.where_else(mask, other.s2) }
    }
}

impl<S: Simd> Ramp<S> {
    #[inline(always)]
    pub fn new(simd: S, step: usize, frames: usize) -> Self {
        let reach = Vector::splat(simd, frames as f64 / 2.0);
        Self { simd, centre: Vector::splat(simd, step as f64 + 0.5) - reach, reach }
    }

    #[inline(always)]
    pub fn active(&self, lattices: &Lattices<S>) -> S::m64s {
        (self.centre - lattices.lag).abs().less_than(self.reach)
    }

    #[inline(always)]
    pub fn advance(&mut self) {
        self.centre = self.centre + Vector::splat(self.simd, 1.0);
    }
}

#[inline(always)]
fn load_row<S: Simd>(simd: S, rows: &[f64], row: usize) -> Vector<S> {
    Vector::load(simd, &rows[row * S::F64_LANES..])
}
