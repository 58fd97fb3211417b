//! What a kernel is given for one run of a tile, and how it reads and writes the samples.

use crate::dsp::simd::{Column, ColumnMut, Simd, Vector};

pub struct KernelPass<'a> {
    /// The rows of each vector of sections.
    pub coefficients: &'a [f64],
    /// The rows of the first group's states, and those of each further group `state_stride` later.
    pub states: &'a mut [f64],
    pub state_stride: usize,
    /// Those of one group, or of several in a channel-parallel pass.
    pub channels: usize,
    pub frames: usize,
    pub from: PassInput<'a>,
    pub to: ColumnMut<'a>,
    pub join: Option<Join<'a>>,
}

/// The signal `column - offsets`, with an offset for each channel and at least a vector's worth.
#[derive(Clone, Copy)]
pub struct PassInput<'a> {
    pub column: Column<'a>,
    pub offsets: &'a [f64],
}

/// Turns the tile's output `y` into `gain y + side_gain × side + offsets`.
#[derive(Clone, Copy)]
pub struct Join<'a> {
    pub gain: f64,
    /// With its gain.
    pub side: Option<(PassInput<'a>, f64)>,
    pub offsets: &'a [f64],
}

/// A pass's input and output, with their constants as vectors.
pub struct PassIo<'a, S: Simd> {
    simd: S,
    from: Column<'a>,
    from_offsets: Vector<S>,
    to: ColumnMut<'a>,
    /// The gain, and the constant to add.
    join: Option<[Vector<S>; 2]>,
    /// The side branch, and its gain.
    side: Option<(Column<'a>, Vector<S>)>,
}

impl<'a, S: Simd> PassIo<'a, S> {
    #[inline(always)]
    pub fn new(simd: S, &KernelPass { from, to, join, .. }: &KernelPass<'a>) -> Self {
        let from_offsets = Vector::load(simd, from.offsets);
        let mut io = Self { simd, from: from.column, from_offsets, to, join: None, side: None };
        if let Some(Join { gain, side, offsets }) = join {
            let mut constant = Vector::load(simd, offsets);
            if let Some((side, side_gain)) = side {
                let side_gain = Vector::splat(simd, side_gain);
                constant = Vector::load(simd, side.offsets).mul_sub_from(side_gain, constant);
                io.side = Some((side.column, side_gain));
            }
            io.join = Some([Vector::splat(simd, gain), constant]);
        }
        io
    }

    #[inline(always)]
    pub fn read<const WIDTH: usize>(&self, frame: usize) -> Vector<S> {
        self.from.read::<S, WIDTH>(self.simd, frame) - self.from_offsets
    }

    #[inline(always)]
    pub fn write<const WIDTH: usize>(&self, frame: usize, mut y: Vector<S>) {
        if let Some([gain, mut addend]) = self.join {
            if let Some((side, side_gain)) = self.side {
                addend = side.read::<S, WIDTH>(self.simd, frame).mul_add(side_gain, addend);
            }
            y = y.mul_add(gain, addend);
        }
        self.to.write::<S, WIDTH>(frame, y);
    }
}
