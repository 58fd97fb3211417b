//! A few adjacent channels in a buffer of interleaved frames, read and written as vectors.
//!
//! These are not slices. A kernel must read from the buffer that it writes, or from one that is only borrowed,
//! without being compiled twice; and a slice's two checks on each access slow the inner loop.

use std::cell::Cell;
use std::marker::PhantomData;

use super::{MAX_LANES, Simd, Vector};

/// A column to read, which a [`ColumnMut`] may overlap.
#[derive(Clone, Copy)]
pub struct Column<'a> {
    /// Valid for reading `len` samples throughout `'a`. The pointer keeps this type on one thread.
    start: *const f64,
    len: usize,
    stride: usize,
    borrow: PhantomData<&'a [Cell<f64>]>,
}

/// A column to write.
#[derive(Clone, Copy)]
pub struct ColumnMut<'a> {
    samples: &'a [Cell<f64>],
    stride: usize,
    channels: usize,
}

/// A few frames of a [`Column`] or a [`ColumnMut`], whose bounds have been checked once for all their channels.
pub struct ColumnRows<Of, const FRAMES: usize> {
    /// Valid, as its column is, for `channels` samples from each of the first `FRAMES` multiples of `stride`.
    start: *const f64,
    stride: usize,
    channels: usize,
    of: PhantomData<Of>,
}

impl<'a> Column<'a> {
    /// The column that begins at the first of `samples`, in frames of `stride`.
    pub fn new(samples: &'a [f64], stride: usize) -> Self {
        Self { start: samples.as_ptr(), len: samples.len(), stride, borrow: PhantomData }
    }

    /// `WIDTH` samples of a frame, and then zeros. They may run on into the next frame, or be 0 past the last.
    #[inline(always)]
    pub fn read<S: Simd, const WIDTH: usize>(&self, simd: S, frame: usize) -> Vector<S> {
        let (index, mut lanes) = (frame * self.stride, [0.0; MAX_LANES]);
        if let Some(samples) = self.get::<WIDTH>(index) {
            lanes[..WIDTH].copy_from_slice(&samples);
            return Vector::load(simd, &lanes);
        }
        std::hint::cold_path();
        for (lane, sample) in lanes[..WIDTH - 1].iter_mut().enumerate() {
            [*sample] = self.get(index + lane).unwrap_or([0.0]);
        }
        Vector::load(simd, &lanes)
    }

    /// `COUNT` adjacent samples, from `index` on.
    #[inline(always)]
    pub fn samples<const COUNT: usize>(&self, index: usize) -> [f64; COUNT] {
        self.get(index).expect("a read within the column")
    }

    /// The first `channels` of `FRAMES` frames from `frame` on.
    #[inline(always)]
    pub fn rows<const FRAMES: usize>(&self, frame: usize, channels: usize) -> ColumnRows<Self, FRAMES> {
        let rows = frame
            .checked_add(FRAMES - 1)
            .and_then(|last| last.checked_mul(self.stride)?.checked_add(channels));
        assert!(rows.is_some_and(|end| end <= self.len), "rows past the end of a column");
        ColumnRows {
            start: self.start.wrapping_add(frame * self.stride),
            stride: self.stride,
            channels,
            of: PhantomData,
        }
    }

    #[inline(always)]
    fn get<const COUNT: usize>(&self, index: usize) -> Option<[f64; COUNT]> {
        if index >= self.len.saturating_sub(COUNT - 1) {
            return None;
        }
        // SAFETY: `index + COUNT <= len`, and an array is aligned as its items are. The samples are either
        // borrowed as shared or are cells, which no other thread can be writing.
        Some(unsafe { self.start.add(index).cast::<[f64; COUNT]>().read() })
    }
}

impl<'a> ColumnMut<'a> {
    /// The column of `channels` that begins at the first of `samples`, in frames of `stride`.
    pub fn new(samples: &'a mut [f64], stride: usize, channels: usize) -> Self {
        Self { samples: Cell::from_mut(samples).as_slice_of_cells(), stride, channels }
    }

    /// The same column, to read back.
    pub fn as_column(&self) -> Column<'a> {
        Column {
            start: self.samples.as_ptr().cast(),
            len: self.samples.len(),
            stride: self.stride,
            borrow: PhantomData,
        }
    }

    /// As [`Column::rows`].
    #[inline(always)]
    pub fn rows<const FRAMES: usize>(&self, frame: usize, channels: usize) -> ColumnRows<Self, FRAMES> {
        let ColumnRows { start, stride, .. } = self.as_column().rows::<FRAMES>(frame, channels);
        ColumnRows { start, stride, channels, of: PhantomData }
    }

    /// Sets a frame's channels, of which there are at most `WIDTH`, from the first lanes of `vector`.
    #[inline(always)]
    pub fn write<S: Simd, const WIDTH: usize>(&self, frame: usize, vector: Vector<S>) {
        let index = frame * self.stride;
        // Each size is spelt out, since a loop would become a call, which empties the registers. The
        // guards keep the compiler from making code for sizes that cannot occur.
        match self.channels {
            channels if WIDTH == 1 || channels >= WIDTH => self.set::<S, WIDTH>(index, vector),
            7 if const { WIDTH > 7 } => self.set::<S, 7>(index, vector),
            6 if const { WIDTH > 6 } => self.set::<S, 6>(index, vector),
            5 if const { WIDTH > 5 } => self.set::<S, 5>(index, vector),
            4 if const { WIDTH > 4 } => self.set::<S, 4>(index, vector),
            3 if const { WIDTH > 3 } => self.set::<S, 3>(index, vector),
            2 if const { WIDTH > 2 } => self.set::<S, 2>(index, vector),
            _ => self.set::<S, 1>(index, vector),
        }
    }

    #[inline(always)]
    fn set<S: Simd, const COUNT: usize>(&self, index: usize, vector: Vector<S>) {
        self.set_samples(index, *vector.to_array().first_chunk::<COUNT>().expect("a lane for each sample"));
    }

    /// Overwrites adjacent samples, from `index` on.
    #[inline(always)]
    pub fn set_samples<const COUNT: usize>(&self, index: usize, samples: [f64; COUNT]) {
        assert!(index < self.samples.len().saturating_sub(COUNT - 1), "a write past the end of a column");
        // SAFETY: `index + COUNT <= len`, and an array is aligned as its items are. Cells may be written
        // through a shared borrow.
        unsafe { self.samples.as_ptr().add(index).cast::<[f64; COUNT]>().cast_mut().write(samples) }
    }
}

impl<Of, const FRAMES: usize> ColumnRows<Of, FRAMES> {
    /// Where a frame's channels of one group, a vector wide, begin.
    #[inline(always)]
    fn locate<S: Simd>(&self, frame: usize, group: usize) -> *const f64 {
        assert!(frame < FRAMES && group < self.channels / S::F64_LANES, "a vector outside its rows");
        // SAFETY: it is within the rows.
        unsafe { self.start.add(frame * self.stride + group * S::F64_LANES) }
    }
}

impl<const FRAMES: usize> ColumnRows<Column<'_>, FRAMES> {
    #[inline(always)]
    pub fn read<S: Simd>(&self, simd: S, frame: usize, group: usize) -> Vector<S> {
        // SAFETY: `locate` keeps the vector within the rows, and any bits are a vector.
        let lanes = unsafe { self.locate::<S>(frame, group).cast::<S::f64s>().read_unaligned() };
        Vector { simd, lanes }
    }

    /// Starts to fetch the samples that lie `distance` further on, which need not exist.
    #[inline(always)]
    pub fn prefetch<S: Simd>(&self, frame: usize, group: usize, distance: usize) {
        let _ahead = self.locate::<S>(frame, group).wrapping_add(distance);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: every x86-64 has SSE, and a prefetch of any address is harmless.
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(_ahead.cast())
        };
    }
}

impl<const FRAMES: usize> ColumnRows<ColumnMut<'_>, FRAMES> {
    #[inline(always)]
    pub fn write<S: Simd>(&self, frame: usize, group: usize, vector: Vector<S>) {
        // SAFETY: `locate` keeps the vector within the rows, whose cells may be written through a shared borrow.
        unsafe { self.locate::<S>(frame, group).cast::<S::f64s>().cast_mut().write_unaligned(vector.lanes) }
    }
}
