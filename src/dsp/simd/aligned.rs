//! A buffer in which no vector straddles two cache lines, which would double the cost of each access.

use std::ops::{Deref, DerefMut};

use bytemuck::{Pod, Zeroable};

use super::MAX_LANES;

#[derive(Clone, Copy, Debug)]
#[repr(C, align(64))]
struct CacheLine([f64; MAX_LANES]);

const _: () = assert!(size_of::<CacheLine>() == size_of::<[f64; MAX_LANES]>());
// SAFETY: a line is floats with no padding, as asserted above, and any bits are a float.
unsafe impl Zeroable for CacheLine {}
// SAFETY: as for `Zeroable`.
unsafe impl Pod for CacheLine {}

#[derive(Clone, Debug, Default)]
pub struct Aligned {
    lines: Vec<CacheLine>,
    len: usize,
}

impl Aligned {
    pub fn zeros(len: usize) -> Self {
        Self { lines: vec![CacheLine::zeroed(); len.div_ceil(MAX_LANES)], len }
    }
}

impl Deref for Aligned {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &bytemuck::cast_slice(&self.lines)[..self.len]
    }
}

impl DerefMut for Aligned {
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut bytemuck::cast_slice_mut(&mut self.lines)[..self.len]
    }
}
