//! The kernel for many channels: a sweep that takes a few frames of every group before the next few.
//!
//! Groups do not wait for each other, so even one section fills the processor, and memory is read in order.

use super::pass::{Join, Pass, PassInput};
use super::sweep::{FRAMES, through_tile, whole_sweeps};
use crate::dsp::simd::{Column, ColumnMut, Simd, Vector, WithSimd};

/// The most channels in a pass.
pub const MOST_CHANNELS: usize = 64;

pub struct ChannelParallelPass<'a, 'b, const LADDER: bool>(pub &'a mut Pass<'b>);

impl<const LADDER: bool> WithSimd for ChannelParallelPass<'_, '_, LADDER> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (whole, frames) = (whole_sweeps(self.0.frames), self.0.frames);
        let mut channel_parallel = ChannelParallel::<S, LADDER>::new(simd, self.0);
        for frame in 0..whole / FRAMES {
            channel_parallel.sweep::<FRAMES>(frame * FRAMES);
        }
        for frame in whole..frames {
            channel_parallel.sweep::<1>(frame);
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
}

impl<'a, S: Simd, const LADDER: bool> ChannelParallel<'a, S, LADDER> {
    #[inline(always)]
    fn new(simd: S, pass: &'a mut Pass) -> Self {
        let Pass { coefficients, state_stride, channels, from, to, join, .. } = *pass;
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
        }
    }

    #[inline(always)]
    fn sweep<const COUNT: usize>(&mut self, frame: usize) {
        let (simd, channels) = (self.simd, self.channels);
        let (from, side) =
            (self.from.column.rows::<COUNT>(frame, channels), self.side.rows::<COUNT>(frame, channels));
        let to = self.to.rows::<COUNT>(frame, channels);
        let offsets = self.from.offsets[..channels].chunks_exact(S::F64_LANES);
        for (group, (offsets, constants)) in
            offsets.zip(self.constants[..channels].chunks_exact(S::F64_LANES)).enumerate()
        {
            let mut samples = [Vector::load(simd, offsets); COUNT];
            for (index, sample) in samples.iter_mut().enumerate() {
                *sample = from.read(simd, index, group) - *sample;
            }
            let states = &mut self.states[group * self.state_stride..];
            through_tile::<S, LADDER, COUNT>(simd, self.coefficients, states, &mut samples, None);
            let constants = Vector::load(simd, constants);
            for (index, y) in samples.iter_mut().enumerate() {
                *y = y.mul_add(self.gain, side.read(simd, index, group).mul_add(self.side_gain, constants));
            }
            for (index, &y) in samples.iter().enumerate() {
                to.write(index, group, y);
            }
        }
    }
}
