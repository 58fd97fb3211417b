//! The kernel for many channels: a sweep that takes a few frames of every group before the next few.
//!
//! Groups do not wait for each other, so even one section fills the processor, and memory is read in order.

use super::lattices::{COEFFICIENT_ROWS, LatticeState, Lattices, STATE_ROWS};
use super::pass::{Join, KernelPass, PassInput};
use super::sweep;
use crate::dsp::simd::{Column, ColumnMut, ColumnRows, Simd, Vector, WithSimd};

/// A pipeline takes frames in pieces of about this many samples, so that they stay in cache from stage to stage.
/// This kernel prefetches that far ahead.
pub const PIECE_SAMPLES: usize = 12_288;
/// The most channels in a pass.
pub const MOST_CHANNELS: usize = 64;
/// The frames of a sweep, and the groups that share each load of coefficients. Measured on AVX2: a longer chain of
/// frames fills the processor's scheduler, and more samples do not fit in 16 registers.
const FRAMES: usize = 3;
const GROUPS_AT_ONCE: usize = 2;

pub struct ChannelParallelPass<'a, 'b, const LADDER: bool>(pub &'a mut KernelPass<'b>);

impl<const LADDER: bool> WithSimd for ChannelParallelPass<'_, '_, LADDER> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        // Tested at compile time, so that no code is made for an instruction set that cannot choose this kernel.
        if const { sweep::suits(S::F64_LANES) } {
            let (whole, frames) = (self.0.frames - self.0.frames % FRAMES, self.0.frames);
            let mut channel_parallel = ChannelParallel::<S, LADDER>::new(simd, self.0);
            for frame in 0..whole / FRAMES {
                channel_parallel.sweep::<FRAMES>(frame * FRAMES);
            }
            for frame in whole..frames {
                channel_parallel.sweep::<1>(frame);
            }
        }
    }
}

/// A pass in which the output `y` always becomes `gain y + side_gain × side + constants`. Branches around that
/// would cost more than it does.
struct ChannelParallel<'a, S: Simd, const LADDER: bool> {
    simd: S,
    coefficients: &'a [f64],
    states: &'a mut [f64],
    state_stride: usize,
    from: PassInput<'a>,
    to: ColumnMut<'a>,
    gain: Vector<S>,
    side: Column<'a>,
    side_gain: Vector<S>,
    constants: [f64; MOST_CHANNELS],
    channels: usize,
    prefetch_distance: usize,
}

impl<'a, S: Simd, const LADDER: bool> ChannelParallel<'a, S, LADDER> {
    #[inline(always)]
    fn new(simd: S, pass: &'a mut KernelPass) -> Self {
        let KernelPass { coefficients, state_stride, channels, from, to, join, .. } = *pass;
        let Join { gain, side, offsets } =
            join.unwrap_or(Join { gain: 1.0, side: None, offsets: &[0.0; MOST_CHANNELS] });
        let (side, side_gain) = side.unwrap_or((from, 0.0));
        let (gain, side_gain) = (Vector::splat(simd, gain), Vector::splat(simd, side_gain));
        let mut constants = [0.0; MOST_CHANNELS];
        for group in 0..channels / S::F64_LANES {
            let channel = group * S::F64_LANES;
            let side_offsets = Vector::load(simd, &side.offsets[channel..]);
            side_offsets
                .mul_sub_from(side_gain, Vector::load(simd, &offsets[channel..]))
                .store(&mut constants[channel..]);
        }
        // A short run is an audio callback's, which no further piece follows.
        let prefetch_distance = if pass.frames * channels > PIECE_SAMPLES / 2 { PIECE_SAMPLES } else { 0 };
        let (states, side) = (&mut *pass.states, side.column);
        Self {
            simd,
            coefficients,
            states,
            state_stride,
            from,
            to,
            gain,
            side,
            side_gain,
            constants,
            channels,
            prefetch_distance,
        }
    }

    #[inline(always)]
    fn sweep<const COUNT: usize>(&mut self, frame: usize) {
        let (channels, groups) = (self.channels, self.channels / S::F64_LANES);
        let rows = (
            self.from.column.rows::<COUNT>(frame, channels),
            self.side.rows::<COUNT>(frame, channels),
            self.to.rows::<COUNT>(frame, channels),
        );
        for index in 0..groups / GROUPS_AT_ONCE {
            self.sweep_groups::<COUNT, GROUPS_AT_ONCE>(&rows, GROUPS_AT_ONCE * index);
        }
        for group in groups - groups % GROUPS_AT_ONCE..groups {
            self.sweep_groups::<COUNT, 1>(&rows, group);
        }
    }

    #[inline(always)]
    fn sweep_groups<const COUNT: usize, const GROUPS: usize>(
        &mut self,
        (from, side, to): &(
            ColumnRows<Column, COUNT>,
            ColumnRows<Column, COUNT>,
            ColumnRows<ColumnMut, COUNT>,
        ),
        first: usize,
    ) {
        let (simd, lanes) = (self.simd, S::F64_LANES);
        let mut samples = [[self.gain; COUNT]; GROUPS];
        for (index, samples) in samples.iter_mut().enumerate() {
            let offsets = Vector::load(simd, &self.from.offsets[(first + index) * lanes..]);
            for (frame, sample) in samples.iter_mut().enumerate() {
                *sample = from.read(simd, frame, first + index) - offsets;
            }
        }
        // The search for gaps in the next piece has no arithmetic behind which to hide its cache misses.
        for frame in 0..COUNT {
            from.prefetch::<S>(frame, first, self.prefetch_distance);
        }
        let coefficients = self.coefficients.chunks_exact(COEFFICIENT_ROWS * lanes);
        let state_len = coefficients.len() * STATE_ROWS * lanes;
        let mut rest = &mut self.states[first * self.state_stride..];
        let mut states: [_; GROUPS] = std::array::from_fn(|_| {
            let group = rest.split_off_mut(..self.state_stride.min(rest.len())).unwrap_or_default();
            &mut group[..state_len]
        });
        for (section, coefficients) in coefficients.enumerate() {
            let lattices = Lattices::load(simd, coefficients);
            for (samples, states) in samples.iter_mut().zip(&mut states) {
                let rows = &mut states[section * STATE_ROWS * lanes..][..STATE_ROWS * lanes];
                let mut state = LatticeState::load(simd, rows);
                for sample in samples {
                    (*sample, state) = lattices.filter::<LADDER>(state, *sample);
                }
                state.store(rows);
            }
        }
        for (index, samples) in samples.iter_mut().enumerate() {
            let constants = Vector::load(simd, &self.constants[(first + index) * lanes..]);
            for (frame, y) in samples.iter_mut().enumerate() {
                *y = y.mul_add(
                    self.gain,
                    side.read(simd, frame, first + index).mul_add(self.side_gain, constants),
                );
            }
            for (frame, &y) in samples.iter().enumerate() {
                to.write(frame, first + index, y);
            }
        }
    }
}
