//! The kernel for one channel through a few sections, which cannot fill a vector.
//!
//! Its time is that of one lattice's feedback loop, so what matters in a short block is the cost of the call. It
//! uses only the first lane, and has no ramp and no branch on what a pass is to do.

use super::lattices::{COEFFICIENT_ROWS, LatticeState, Lattices, STATE_ROWS};
use crate::dsp::simd::{Column, ColumnMut, Simd, Vector, WithSimd};

/// With more, a wavefront is quicker even in a short block.
pub const MOST_SECTIONS: usize = 3;

/// Turns `x` into `gain y + dry_gain x + output_offset`, where `y` is the sections' output. Both take `x` less `offset`.
pub struct MonoPass<'a> {
    pub coefficients: &'a [f64],
    pub states: &'a mut [f64],
    pub ladder: bool,
    pub frames: usize,
    pub from: Column<'a>,
    pub to: ColumnMut<'a>,
    pub offset: f64,
    pub gain: f64,
    pub dry_gain: f64,
    pub output_offset: f64,
}

impl WithSimd for MonoPass<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        match (self.coefficients.len() / (COEFFICIENT_ROWS * S::F64_LANES), self.ladder) {
            (1, false) => self.run::<S, false, 1>(simd),
            (2, false) => self.run::<S, false, 2>(simd),
            (_, false) => self.run::<S, false, MOST_SECTIONS>(simd),
            (1, true) => self.run::<S, true, 1>(simd),
            (2, true) => self.run::<S, true, 2>(simd),
            (_, true) => self.run::<S, true, MOST_SECTIONS>(simd),
        }
    }
}

impl MonoPass<'_> {
    #[inline(always)]
    fn run<S: Simd, const LADDER: bool, const SECTIONS: usize>(self, simd: S) {
        let (coefficient_len, state_len) = (COEFFICIENT_ROWS * S::F64_LANES, STATE_ROWS * S::F64_LANES);
        let mut sections =
            [(Lattices::load(simd, self.coefficients), LatticeState::load(simd, self.states)); SECTIONS];
        for (index, (lattices, state)) in sections.iter_mut().enumerate().skip(1) {
            *lattices = Lattices::load(simd, &self.coefficients[index * coefficient_len..]);
            *state = LatticeState::load(simd, &self.states[index * state_len..]);
        }
        let (gain, dry_gain) = (Vector::splat(simd, self.gain), Vector::splat(simd, self.dry_gain));
        let offset = Vector::splat(simd, self.offset);
        let constant = offset.mul_sub_from(dry_gain, Vector::splat(simd, self.output_offset));
        for frame in 0..self.frames {
            let x = self.from.read::<S, 1>(simd, frame);
            let mut y = x - offset;
            for (lattices, state) in &mut sections {
                (y, *state) = lattices.filter::<LADDER>(*state, y);
            }
            self.to.write::<S, 1>(frame, y.mul_add(gain, x.mul_add(dry_gain, constant)));
        }
        for (index, (_, state)) in sections.iter().enumerate() {
            state.store(&mut self.states[index * state_len..]);
        }
    }
}
