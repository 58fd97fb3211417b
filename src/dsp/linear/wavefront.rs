//! The kernel for a tile of few vectors, which stays in registers while a run of frames streams through it.
//!
//! Section `i` of the tile works on frame `step - i`, so no vector waits for another within a step, and a step
//! takes no longer than one lattice's feedback loop.
//!
//! With 3 vectors of 4 lanes and a `WIDTH` of 2, channels `a` and `b` pass through sections 0 to 5 thus:
//!
//! ```text
//!        a3 b3 | a0 b0 <- in    vector 0
//!        a4 b4 | a1 b1          vector 1
//! out <- a5 b5 | a2 b2          vector 2, whose right half moves on to the top left
//! ```

use std::ops::Range;

use super::lattices::{COEFFICIENT_ROWS, LatticeState, Lattices, Ramp, STATE_ROWS};
use super::pass::{KernelPass, PassIo};
use super::sweep;
use crate::dsp::simd::{Simd, Vector, WithSimd};

/// More would not fit in 16 registers.
pub const MOST_VECTORS: usize = 4;

/// Whether a tile of so many vectors is quicker in a wavefront than in a sweep.
pub const fn suits(lanes: usize, vectors: usize) -> bool {
    vectors < sweep::LEAST_VECTORS || !sweep::suits(lanes)
}

/// Whether a tile's input rests for a step after each shift. A lone vector would otherwise wait at every step
/// for its own output.
const fn rests(vectors: usize, depth: usize) -> bool {
    vectors == 1 && depth > 1
}

/// How many steps the section at `place` runs behind its tile's input. Each vector holds `depth` sections of a
/// channel.
pub const fn lag(vectors: usize, depth: usize, place: usize) -> usize {
    if rests(vectors, depth) { 2 * place + 1 } else { place }
}

pub struct WavefrontPass<'a, 'b, const LADDER: bool, const WIDTH: usize, const VECTORS: usize>(
    pub &'a mut KernelPass<'b>,
);

impl<const LADDER: bool, const WIDTH: usize, const VECTORS: usize> WithSimd
    for WavefrontPass<'_, '_, LADDER, WIDTH, VECTORS>
{
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        // Tested at compile time, so that no code is made for a shape that cannot be chosen.
        if const { WIDTH <= S::F64_LANES && suits(S::F64_LANES, VECTORS) } {
            Wavefront::<S, LADDER, WIDTH, VECTORS>::run(simd, self.0);
        }
    }
}

/// One vector of sections.
#[derive(Clone, Copy)]
struct SectionVector<S: Simd> {
    lattices: Lattices<S>,
    state: LatticeState<S>,
    /// The last step's output, which the next section has yet to take.
    output: Vector<S>,
}

struct Wavefront<S: Simd, const LADDER: bool, const WIDTH: usize, const VECTORS: usize> {
    simd: S,
    tile: [SectionVector<S>; VECTORS],
    /// See [`rests`].
    resting: Vector<S>,
}

impl<S: Simd, const LADDER: bool, const WIDTH: usize, const VECTORS: usize>
    Wavefront<S, LADDER, WIDTH, VECTORS>
{
    const LANES: usize = S::F64_LANES;
    const DEPTH: usize = Self::LANES.div_ceil(WIDTH);
    /// How many steps the output runs behind the input.
    const LAG: usize = lag(VECTORS, Self::DEPTH, VECTORS * Self::DEPTH - 1);

    #[inline(always)]
    fn run(simd: S, pass: &mut KernelPass) {
        let io = PassIo::new(simd, pass);
        let coefficients = &pass.coefficients[..VECTORS * COEFFICIENT_ROWS * Self::LANES];
        let states = &mut pass.states[..VECTORS * STATE_ROWS * Self::LANES];
        let zero = Vector::splat(simd, 0.0);
        let first = SectionVector {
            lattices: Lattices::load(simd, coefficients),
            state: LatticeState::load(simd, states),
            output: zero,
        };
        let mut wave = Self { simd, tile: [first; VECTORS], resting: zero };
        for (index, held) in wave.tile.iter_mut().enumerate().skip(1) {
            held.lattices = Lattices::load(simd, &coefficients[index * COEFFICIENT_ROWS * Self::LANES..]);
            held.state = LatticeState::load(simd, &states[index * STATE_ROWS * Self::LANES..]);
        }
        let (frames, ramp_down) = (pass.frames, pass.frames.max(Self::LAG));
        wave.steps::<true>(0..Self::LAG, frames, &io);
        wave.steps::<false>(Self::LAG..ramp_down, frames, &io);
        wave.steps::<true>(ramp_down..frames + Self::LAG, frames, &io);
        for (index, held) in wave.tile.iter().enumerate() {
            held.state.store(&mut states[index * STATE_ROWS * Self::LANES..]);
        }
    }

    #[inline(always)]
    fn steps<const RAMP: bool>(&mut self, steps: Range<usize>, frames: usize, io: &PassIo<S>) {
        let mut ramp = Ramp::new(self.simd, steps.start, frames);
        for step in steps {
            let fresh =
                if RAMP && step >= frames { Vector::splat(self.simd, 0.0) } else { io.read::<WIDTH>(step) };
            let mut first = self.tile[VECTORS - 1].output.shift_in::<WIDTH>(fresh);
            if rests(VECTORS, Self::DEPTH) {
                (first, self.resting) = (self.resting, first);
            }
            // Last to first, so that each output is taken before it is overwritten.
            for index in (0..VECTORS).rev() {
                let x = if index == 0 { first } else { self.tile[index - 1].output };
                let held = &mut self.tile[index];
                let (y, next) = held.lattices.filter::<LADDER>(held.state, x);
                held.output = y;
                held.state =
                    if RAMP { next.where_else(ramp.active(&held.lattices), held.state) } else { next };
            }
            if !RAMP || step >= Self::LAG {
                io.write::<WIDTH>(step - Self::LAG, self.tile[VECTORS - 1].output);
            }
            ramp.advance();
        }
    }
}
