//! The kernel for a tile of many vectors: a few frames stay in registers while they pass through all of them.
//!
//! A lattice's output is one multiply-add from its input, so the processor starts on the next sections while the
//! feedback of the last is still under way. Where lanes are sections, each lane takes the frames that the lane
//! before it put out in the last sweep.

use std::ops::Range;

use super::lattices::{COEFFICIENT_ROWS, LatticeState, Lattices, Ramp, STATE_ROWS};
use super::pass::{KernelPass, PassIo};
use crate::dsp::simd::{Simd, Vector, WithSimd};

/// The frames of one sweep. Fewer spend too long on loading and storing states; with more, the processor cannot
/// see far enough ahead to overlap sections.
pub const FRAMES: usize = 4;

/// With fewer, a sweep would wait for the states that the last one stored.
pub const LEAST_VECTORS: usize = 4;

/// Whether an instruction set gains by sweeps. The portable one has no fused multiply-add, so its feedback loops
/// are longer than the processor's out-of-order window.
pub const fn suits(lanes: usize) -> bool {
    lanes > 1
}

/// How many steps a section runs behind its tile's input, when the samples reach it after `shifts` across lanes.
pub const fn lag(shifts: usize) -> usize {
    shifts * FRAMES
}

/// The most frames up to `limit` that leave no sweep part empty.
pub const fn whole_sweeps(limit: usize) -> usize {
    limit - limit % FRAMES
}

pub struct SweepPass<'a, 'b, const LADDER: bool, const WIDTH: usize>(pub &'a mut KernelPass<'b>);

impl<const LADDER: bool, const WIDTH: usize> WithSimd for SweepPass<'_, '_, LADDER, WIDTH> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        // Tested at compile time, so that no code is made for a shape that cannot be chosen.
        if const { WIDTH <= S::F64_LANES && suits(S::F64_LANES) } {
            Sweep::<S, LADDER, WIDTH> { simd, samples: [Vector::splat(simd, 0.0); FRAMES] }.run(self.0);
        }
    }
}

struct Sweep<S: Simd, const LADDER: bool, const WIDTH: usize> {
    simd: S,
    /// The frames on their way, and between sweeps the last vector's output.
    samples: [Vector<S>; FRAMES],
}

impl<S: Simd, const LADDER: bool, const WIDTH: usize> Sweep<S, LADDER, WIDTH> {
    const LANES: usize = S::F64_LANES;
    /// How many steps the output runs behind the input.
    const LAG: usize = lag(Self::LANES.div_ceil(WIDTH) - 1);

    #[inline(always)]
    fn run(mut self, pass: &mut KernelPass) {
        let (io, ramp_down) = (PassIo::new(self.simd, pass), whole_sweeps(pass.frames).max(Self::LAG));
        self.steps::<true>(0..Self::LAG, pass, &io);
        self.steps::<false>(Self::LAG..ramp_down, pass, &io);
        self.steps::<true>(ramp_down..pass.frames + Self::LAG, pass, &io);
    }

    #[inline(always)]
    fn steps<const RAMP: bool>(
        &mut self,
        Range { mut start, end }: Range<usize>,
        pass: &mut KernelPass,
        io: &PassIo<S>,
    ) {
        let (simd, frames, coefficients, states) =
            (self.simd, pass.frames, pass.coefficients, &mut *pass.states);
        let mut ramp = Ramp::new(simd, start, frames);
        // Every vector of the tile has the same lags.
        let lags = Lattices::load(simd, coefficients);
        while start < end {
            let mut active = [ramp.active(&lags); FRAMES];
            for (index, sample) in self.samples.iter_mut().enumerate() {
                let step = start + index;
                let fresh =
                    if RAMP && step >= frames { Vector::splat(simd, 0.0) } else { io.read::<WIDTH>(step) };
                (*sample, active[index]) = (sample.shift_in::<WIDTH>(fresh), ramp.active(&lags));
                ramp.advance();
            }
            through_tile::<S, LADDER, FRAMES>(
                simd,
                coefficients,
                states,
                &mut self.samples,
                RAMP.then_some(active),
            );
            for (index, &sample) in self.samples.iter().enumerate() {
                if !RAMP || (Self::LAG..frames + Self::LAG).contains(&(start + index)) {
                    io.write::<WIDTH>(start + index - Self::LAG, sample);
                }
            }
            start += FRAMES;
        }
    }
}

/// Takes consecutive frames through every vector of a tile. A lane that is not `active` on one keeps its state.
#[inline(always)]
fn through_tile<S: Simd, const LADDER: bool, const COUNT: usize>(
    simd: S,
    coefficients: &[f64],
    states: &mut [f64],
    samples: &mut [Vector<S>; COUNT],
    active: Option<[S::m64s; COUNT]>,
) {
    let coefficients = coefficients.chunks_exact(COEFFICIENT_ROWS * S::F64_LANES);
    let states = &mut states[..coefficients.len() * STATE_ROWS * S::F64_LANES];
    for (coefficients, states) in coefficients.zip(states.chunks_exact_mut(STATE_ROWS * S::F64_LANES)) {
        let (lattices, mut state) = (Lattices::load(simd, coefficients), LatticeState::load(simd, states));
        for (index, sample) in samples.iter_mut().enumerate() {
            let (y, next) = lattices.filter::<LADDER>(state, *sample);
            *sample = y;
            state = if let Some(active) = active { next.where_else(active[index], state) } else { next };
        }
        state.store(states);
    }
}
