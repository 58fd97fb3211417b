//! Four real or complex numbers with operators, so that an estimator reads like its equations.
//!
//! Unlike `simd::Vector` they need no instruction set as a parameter, so states can be plain structs. The price is
//! that they use the vectors that the build is for: pairs, unless it is for AVX.

use std::array::from_fn;
use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Sub, SubAssign};

use bytemuck::cast;
use num_complex::Complex64;
use wide::{f64x4, u64x4};

pub const LANES: usize = 4;
/// There the quickest maximum and minimum treat NaN as is needed.
const X86: bool = cfg!(target_arch = "x86_64");
/// Keeps a power from being 0, with room to divide by it.
pub const TINY: f64 = 1e-290;

/// Real numbers. A mask holds 1 for yes and 0 for no.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(32))]
pub struct Lanes(pub [f64; LANES]);

/// Complex amplitudes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Phasors {
    pub re: Lanes,
    pub im: Lanes,
}

/// An endless geometric series.
#[derive(Clone, Copy, Debug)]
pub struct Powers {
    next: Phasors,
    stride: Phasors,
}

impl Iterator for Powers {
    type Item = Phasors;

    #[inline]
    fn next(&mut self) -> Option<Phasors> {
        let next = self.next * self.stride;
        Some(std::mem::replace(&mut self.next, next))
    }
}

impl From<f64> for Lanes {
    #[inline]
    fn from(value: f64) -> Self {
        Self([value; LANES])
    }
}

impl Lanes {
    pub const ZERO: Self = Self([0.0; LANES]);
    pub const ONE: Self = Self([1.0; LANES]);

    #[inline]
    pub fn map(self, f: impl Fn(f64) -> f64) -> Self {
        Self([f(self.0[0]), f(self.0[1]), f(self.0[2]), f(self.0[3])])
    }

    #[inline]
    fn vector(self) -> f64x4 {
        cast(self.0)
    }

    #[inline]
    fn with(self, other: impl Into<Self>, operation: impl Fn(f64x4, f64x4) -> f64x4) -> Self {
        Self(cast(operation(self.vector(), other.into().vector())))
    }

    /// `other` where `self` is NaN, as in `min`.
    #[inline]
    pub fn max(self, other: impl Into<Self>) -> Self {
        self.with(other, |a, b| if X86 { a.fast_max(b) } else { a.simd_gt(b).select(a, b) })
    }

    #[inline]
    pub fn min(self, other: impl Into<Self>) -> Self {
        self.with(other, |a, b| if X86 { a.fast_min(b) } else { a.simd_lt(b).select(a, b) })
    }

    #[inline]
    pub fn clamp(self, least: impl Into<Self>, most: impl Into<Self>) -> Self {
        self.max(least).min(most)
    }

    /// The mask of the lanes that are greater than `other`: never one that holds NaN.
    #[inline]
    pub fn above(self, other: impl Into<Self>) -> Self {
        self.with(other, |a, b| a.simd_gt(b) & f64x4::ONE)
    }

    #[inline]
    pub fn below(self, other: impl Into<Self>) -> Self {
        other.into().above(self)
    }

    #[inline]
    pub fn equals(self, other: impl Into<Self>) -> Self {
        self.with(other, |a, b| a.simd_eq(b) & f64x4::ONE)
    }

    /// `yes` in the lanes that are positive, and `no` in the rest.
    #[inline]
    pub fn select(self, yes: impl Into<Self>, no: impl Into<Self>) -> Self {
        Self(cast(self.vector().simd_gt(f64x4::ZERO).select(yes.into().vector(), no.into().vector())))
    }

    /// Whether any lane is positive.
    #[inline]
    pub fn any(self) -> bool {
        self.vector().simd_gt(f64x4::ZERO).any()
    }

    #[inline]
    pub fn abs(self) -> Self {
        Self(cast(self.vector().abs()))
    }

    #[inline]
    pub fn sqrt(self) -> Self {
        Self(cast(self.vector().sqrt()))
    }

    #[inline]
    pub fn sum(self) -> f64 {
        (self.0[0] + self.0[2]) + (self.0[1] + self.0[3])
    }

    /// Adds up the lanes that lie a multiple of `span` apart, and gives each of them the total.
    #[inline]
    pub fn fold(self, span: usize) -> Self {
        let [a, b, c, d] = self.0;
        match span {
            1 => self.sum().into(),
            2 => Self([a + c, b + d, a + c, b + d]),
            _ => self,
        }
    }

    #[inline]
    pub fn squared(self) -> Self {
        self * self
    }

    /// Moves a running mean by a `share` of the way to `target`.
    #[inline]
    pub fn approach(&mut self, target: impl Into<Self>, share: impl Into<Self>) {
        *self += (target.into() - *self) * share;
    }

    /// The exponential of a number from -32 to 0, roughly: good enough for weights.
    #[inline]
    pub fn rough_exp(self) -> Self {
        (self * (1.0 / 32.0) + 1.0).squared().squared().squared().squared().squared()
    }

    /// The natural logarithm to within 0.06, read from the exponent and the mantissa as one number.
    #[inline]
    pub fn rough_ln(self) -> Self {
        const INTEGERS: f64 = (1u64 << 52) as f64;
        let bits = Self(cast(cast::<_, u64x4>(self.0) >> 12 | u64x4::splat(INTEGERS.to_bits()))) - INTEGERS;
        (bits * (4096.0 / INTEGERS) - 1023.0) * std::f64::consts::LN_2
    }
}

impl Phasors {
    pub const ZERO: Self = Self { re: Lanes::ZERO, im: Lanes::ZERO };

    #[inline]
    pub fn from_fn(lane: impl Fn(usize) -> Complex64) -> Self {
        let values: [Complex64; LANES] = from_fn(lane);
        Self { re: Lanes(values.map(|value| value.re)), im: Lanes(values.map(|value| value.im)) }
    }

    /// `exp(jk radians)` for the harmonics `k` from 1, each in `span` neighbouring lanes.
    #[inline]
    pub fn harmonics(radians: f64, span: usize) -> Powers {
        let base = Complex64::cis(radians);
        let powers = [base, base * base, base * base * base, (base * base) * (base * base)];
        let power = |lane: usize| powers[lane >> span.trailing_zeros()];
        Powers { next: Self::from_fn(power), stride: Self::from_fn(|_| power(LANES - 1)) }
    }

    #[inline]
    pub fn lane(self, lane: usize) -> Complex64 {
        Complex64::new(self.re.0[lane], self.im.0[lane])
    }

    #[inline]
    pub fn conj(self) -> Self {
        Self { re: self.re, im: self.im * -1.0 }
    }

    #[inline]
    pub fn power(self) -> Lanes {
        self.re * self.re + self.im * self.im
    }

    #[inline]
    pub fn scale(self, factor: impl Into<Lanes>) -> Self {
        let factor = factor.into();
        Self { re: self.re * factor, im: self.im * factor }
    }

    /// `other` in the lanes of `mask`, and `self` in the rest.
    #[inline]
    pub fn replaced(self, mask: Lanes, other: Self) -> Self {
        Self { re: mask.select(other.re, self.re), im: mask.select(other.im, self.im) }
    }
}

macro_rules! operator {
    ($name:ident, $method:ident, $sign:tt $(, $assign:ident, $assign_method:ident)?) => {
        impl<T: Into<Lanes>> $name<T> for Lanes {
            type Output = Self;

            #[inline]
            fn $method(self, other: T) -> Self {
                self.with(other, |a, b| a $sign b)
            }
        }

        $(impl<T: Into<Lanes>> $assign<T> for Lanes {
            #[inline]
            fn $assign_method(&mut self, other: T) {
                *self = self.$method(other);
            }
        })?
    };
}

operator!(Add, add, +, AddAssign, add_assign);
operator!(Sub, sub, -, SubAssign, sub_assign);
operator!(Mul, mul, *, MulAssign, mul_assign);
operator!(Div, div, /);

impl Add for Phasors {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl Sub for Phasors {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl Mul for Phasors {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        Self { re: self.re * other.re - self.im * other.im, im: self.re * other.im + self.im * other.re }
    }
}
