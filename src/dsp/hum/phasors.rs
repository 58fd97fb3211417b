//! Four complex amplitudes with operators, so that an estimator reads like its equations.

use std::ops::{Add, Mul, Sub};

use num_complex::Complex64;

use crate::dsp::simd::{LANES, Lanes};

/// Keeps a power from being 0, with room to divide by it.
pub const TINY: f64 = 1e-290;

#[derive(Clone, Copy, Debug, Default)]
pub struct Phasors<V> {
    pub re: V,
    pub im: V,
}

/// An endless geometric series.
#[derive(Clone, Copy, Debug)]
pub struct Powers<V> {
    next: Phasors<V>,
    stride: Phasors<V>,
}

impl<V: Lanes> Powers<V> {
    /// Not an `Iterator`, whose adapters might not be inlined into [`Lanes::run`].
    #[inline(always)]
    pub fn next_vector(&mut self) -> Phasors<V> {
        let next = self.next * self.stride;
        std::mem::replace(&mut self.next, next)
    }
}

impl<V: Lanes> Phasors<V> {
    pub const ZERO: Self = Self { re: V::ZERO, im: V::ZERO };

    #[inline(always)]
    pub fn splat(value: Complex64) -> Self {
        Self { re: value.re.into(), im: value.im.into() }
    }

    #[inline(always)]
    pub fn from_fn(lane: impl Fn(usize) -> Complex64) -> Self {
        let values = [lane(0), lane(1), lane(2), lane(3)];
        Self { re: V::from_fn(|lane| values[lane].re), im: V::from_fn(|lane| values[lane].im) }
    }

    /// `exp(jk radians)` for the harmonics `k` from 1, each in `span` neighbouring lanes.
    #[inline(always)]
    pub fn harmonics(radians: f64, span: usize) -> Powers<V> {
        let base = Complex64::cis(radians);
        let powers = [base, base * base, base * base * base, (base * base) * (base * base)];
        let power = |lane: usize| powers[lane >> span.trailing_zeros()];
        Powers { next: Self::from_fn(power), stride: Self::splat(power(LANES - 1)) }
    }

    #[inline(always)]
    pub fn lane(&self, lane: usize) -> Complex64 {
        Complex64::new(self.re[lane], self.im[lane])
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Self { re: self.re, im: self.im * -1.0 }
    }

    /// The real part of `self * other.conj()`.
    #[inline(always)]
    pub fn dot(self, other: Self) -> V {
        self.re.mul_add(other.re, self.im * other.im)
    }

    #[inline(always)]
    pub fn power(self) -> V {
        self.dot(self)
    }

    #[inline(always)]
    pub fn scale(self, factor: impl Into<V>) -> Self {
        let factor: V = factor.into();
        Self { re: self.re * factor, im: self.im * factor }
    }

    /// `self + other.scale(factor)`.
    #[inline(always)]
    pub fn plus(self, other: Self, factor: impl Into<V>) -> Self {
        let factor: V = factor.into();
        Self { re: other.re.mul_add(factor, self.re), im: other.im.mul_add(factor, self.im) }
    }

    /// `other` in the lanes of `mask`, and `self` in the rest.
    #[inline(always)]
    pub fn replaced(self, mask: V, other: Self) -> Self {
        Self { re: mask.select(other.re, self.re), im: mask.select(other.im, self.im) }
    }
}

impl<V: Lanes> Add for Phasors<V> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<V: Lanes> Sub for Phasors<V> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<V: Lanes> Mul for Phasors<V> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let re = self.re.mul_sub(other.re, self.im * other.im);
        Self { re, im: self.re.mul_add(other.im, self.im * other.re) }
    }
}
