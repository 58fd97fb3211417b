//! A vector of `f64` with operators, so that a kernel reads like its equations.

use std::ops::{Add, Div, Mul, Sub};

use pulp::Simd;

use super::MAX_LANES;

/// As many `f64` as fit in a register of the instruction set `S`.
#[derive(Clone, Copy, Debug)]
pub struct Vector<S: Simd> {
    pub(super) simd: S,
    pub(super) lanes: S::f64s,
}

impl<S: Simd> Vector<S> {
    pub const LANES: usize = S::F64_LANES;

    #[inline(always)]
    fn with(self, lanes: S::f64s) -> Self {
        Self { simd: self.simd, lanes }
    }

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self { simd, lanes: simd.splat_f64s(value) }
    }

    /// The first [`Self::LANES`] of `values`.
    #[inline(always)]
    pub fn load(simd: S, values: &[f64]) -> Self {
        Self { simd, lanes: bytemuck::pod_read_unaligned(bytemuck::cast_slice(&values[..Self::LANES])) }
    }

    /// Overwrites the first [`Self::LANES`] of `values`.
    #[inline(always)]
    pub fn store(self, values: &mut [f64]) {
        values[..Self::LANES].copy_from_slice(bytemuck::cast_slice(&[self.lanes]));
    }

    /// The lanes, and then zeros.
    #[inline(always)]
    pub fn to_array(self) -> [f64; MAX_LANES] {
        let mut lanes = [0.0; MAX_LANES];
        self.store(&mut lanes);
        lanes
    }

    /// Drops the first `COUNT` lanes, moves the rest down, and ends with the first `COUNT` lanes of `fresh`.
    #[inline(always)]
    pub fn shift_in<const COUNT: usize>(self, fresh: Self) -> Self {
        // Lane by lane, which the compiler turns into one shuffle. Copying slices gives several.
        let (old, fresh, mut lanes) = (self.to_array(), fresh.to_array(), [0.0; MAX_LANES]);
        for (lane, value) in lanes[..Self::LANES].iter_mut().enumerate() {
            *value = if lane + COUNT < Self::LANES {
                old[lane + COUNT]
            } else {
                fresh[lane + COUNT - Self::LANES]
            };
        }
        Self::load(self.simd, &lanes)
    }

    /// `self * factor + addend`, fused where the processor can.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, addend: Self) -> Self {
        self.with(self.simd.mul_add_e_f64s(self.lanes, factor.lanes, addend.lanes))
    }

    /// `minuend - self * factor`, fused where the processor can.
    #[inline(always)]
    pub fn mul_sub_from(self, factor: Self, minuend: Self) -> Self {
        self.with(self.simd.negate_mul_add_e_f64s(self.lanes, factor.lanes, minuend.lanes))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.with(self.simd.abs_f64s(self.lanes))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        self.with(self.simd.sqrt_f64s(self.lanes))
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        self.with(self.simd.min_f64s(self.lanes, other.lanes))
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        self.with(self.simd.max_f64s(self.lanes, other.lanes))
    }

    /// The lanes in which `self` is less than `other`: never one that holds NaN.
    #[inline(always)]
    pub fn less_than(self, other: Self) -> S::m64s {
        self.simd.less_than_f64s(self.lanes, other.lanes)
    }

    /// `self` in the lanes of `mask`, and `other` in the rest.
    #[inline(always)]
    pub fn where_else(self, mask: S::m64s, other: Self) -> Self {
        self.with(self.simd.select_f64s(mask, self.lanes, other.lanes))
    }

    /// The sum of the lanes.
    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.simd.reduce_sum_f64s(self.lanes)
    }
}

macro_rules! operator {
    ($name:ident, $method:ident, $instruction:ident) => {
        impl<S: Simd> $name for Vector<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.with(self.simd.$instruction(self.lanes, other.lanes))
            }
        }
    };
}

operator!(Add, add, add_f64s);
operator!(Sub, sub, sub_f64s);
operator!(Mul, mul, mul_f64s);
operator!(Div, div, div_f64s);
