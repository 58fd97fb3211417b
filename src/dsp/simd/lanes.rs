//! Four numbers with operators, for estimators that keep vectors in their state.
//!
//! Unlike a [`Vector`](super::Vector), they are equally many on every processor and need no token to be made.

use std::fmt::Debug;
use std::ops::{Add, AddAssign, DerefMut, Div, Mul, MulAssign, Sub, SubAssign};

use bytemuck::cast;
use wide::{f64x4, u64x4};

pub const LANES: usize = 4;

/// Arithmetic with a `T` on the right.
pub trait Arithmetic<T>:
    Sized
    + From<T>
    + Add<T, Output = Self>
    + Sub<T, Output = Self>
    + Mul<T, Output = Self>
    + Div<T, Output = Self>
    + AddAssign<T>
    + SubAssign<T>
    + MulAssign<T>
{
}

/// Real numbers. A mask holds 1 for yes and 0 for no.
pub trait Lanes:
    Copy + Debug + Default + Arithmetic<Self> + Arithmetic<f64> + DerefMut<Target = [f64; LANES]>
{
    const ZERO: Self;
    const ONE: Self;

    /// Runs `work` with this type's instructions, as far as it is inlined.
    fn run<T>(work: impl FnOnce() -> T) -> T;
    fn new(lanes: [f64; LANES]) -> Self;
    /// `self * factor + addend`, fused where the processor can.
    fn mul_add(self, factor: impl Into<Self>, addend: Self) -> Self;
    /// `self * factor - subtrahend`, likewise.
    fn mul_sub(self, factor: impl Into<Self>, subtrahend: Self) -> Self;
    /// `other` where `self` is NaN, as in `min`.
    fn max(self, other: impl Into<Self>) -> Self;
    fn min(self, other: impl Into<Self>) -> Self;
    /// The mask of the lanes that are greater than `other`: never one that holds NaN.
    fn above(self, other: impl Into<Self>) -> Self;
    fn equals(self, other: impl Into<Self>) -> Self;
    /// `yes` in the lanes that are positive, and `no` in the rest.
    fn select(self, yes: impl Into<Self>, no: impl Into<Self>) -> Self;
    /// Whether any lane is positive.
    fn any(self) -> bool;
    fn abs(self) -> Self;
    fn sqrt(self) -> Self;
    /// Adds up the lanes that lie a multiple of `span` apart, and gives each of them the total.
    fn fold(self, span: usize) -> Self;
    /// The bits, shifted down by 12 and put under the exponent of 2^52.
    fn high_bits(self) -> Self;

    #[inline(always)]
    fn from_fn(lane: impl Fn(usize) -> f64) -> Self {
        Self::new([lane(0), lane(1), lane(2), lane(3)])
    }

    #[inline(always)]
    fn map(self, f: impl Fn(f64) -> f64) -> Self {
        Self::from_fn(|lane| f(self[lane]))
    }

    #[inline(always)]
    fn clamp(self, least: impl Into<Self>, most: impl Into<Self>) -> Self {
        self.max(least).min(most)
    }

    #[inline(always)]
    fn below(self, other: impl Into<Self>) -> Self {
        other.into().above(self)
    }

    #[inline(always)]
    fn sum(self) -> f64 {
        self.fold(1)[0]
    }

    #[inline(always)]
    fn squared(self) -> Self {
        self * self
    }

    /// Moves a running mean by a `share` of the way to `target`.
    #[inline(always)]
    fn approach(&mut self, target: impl Into<Self>, share: impl Into<Self>) {
        *self = (target.into() - *self).mul_add(share, *self);
    }

    /// The exponential of a number from -32 to 0, roughly: good enough for weights.
    #[inline(always)]
    fn rough_exp(self) -> Self {
        self.mul_add(1.0 / 32.0, Self::ONE).squared().squared().squared().squared().squared()
    }

    /// The natural logarithm to within 0.06, read from the exponent and the mantissa as one number.
    #[inline(always)]
    fn rough_ln(self) -> Self {
        ((self.high_bits() - INTEGERS) * (4096.0 / INTEGERS) - 1023.0) * std::f64::consts::LN_2
    }
}

/// From here on, the last place of an `f64` counts 1.
pub(super) const INTEGERS: f64 = (1u64 << 52) as f64;

/// Gives a wrapper of one register its operators, from the functions that add, subtract, multiply and divide.
macro_rules! arithmetic {
    ($type:ident, $add:expr, $sub:expr, $mul:expr, $div:expr) => {
        arithmetic!($type: Add add $add, AddAssign add_assign);
        arithmetic!($type: Sub sub $sub, SubAssign sub_assign);
        arithmetic!($type: Mul mul $mul, MulAssign mul_assign);
        arithmetic!($type: Div div $div);
        impl Arithmetic<Self> for $type {}
        impl Arithmetic<f64> for $type {}

        impl Default for $type {
            #[inline(always)]
            fn default() -> Self {
                Self::ZERO
            }
        }

        impl std::ops::Deref for $type {
            type Target = [f64; LANES];

            #[inline(always)]
            fn deref(&self) -> &Self::Target {
                bytemuck::cast_ref(&self.0)
            }
        }

        impl std::ops::DerefMut for $type {
            #[inline(always)]
            fn deref_mut(&mut self) -> &mut Self::Target {
                bytemuck::cast_mut(&mut self.0)
            }
        }
    };
    ($type:ident: $name:ident $method:ident $operation:expr $(, $assign:ident $assign_method:ident)?) => {
        impl<T: Into<$type>> std::ops::$name<T> for $type {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: T) -> Self {
                Self($operation(self.0, other.into().0))
            }
        }

        $(impl<T: Into<$type>> std::ops::$assign<T> for $type {
            #[inline(always)]
            fn $assign_method(&mut self, other: T) {
                self.0 = $operation(self.0, other.into().0);
            }
        })?
    };
}
#[cfg(target_arch = "x86_64")]
pub(super) use arithmetic;

/// In the vectors that every processor of the target has: two pairs, on x86-64 and on ARM.
#[derive(Clone, Copy, Debug)]
pub struct PortableLanes(f64x4);

/// There the quickest maximum and minimum treat NaN as is needed.
const X86: bool = cfg!(target_arch = "x86_64");

arithmetic!(PortableLanes, Add::add, Sub::sub, Mul::mul, Div::div);

impl From<f64> for PortableLanes {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self(f64x4::splat(value))
    }
}

impl Lanes for PortableLanes {
    const ZERO: Self = Self(f64x4::ZERO);
    const ONE: Self = Self(f64x4::ONE);

    #[inline(always)]
    fn run<T>(work: impl FnOnce() -> T) -> T {
        work()
    }

    #[inline(always)]
    fn new(lanes: [f64; LANES]) -> Self {
        Self(f64x4::new(lanes))
    }

    #[inline(always)]
    fn mul_add(self, factor: impl Into<Self>, addend: Self) -> Self {
        Self(self.0.mul_add(factor.into().0, addend.0))
    }

    #[inline(always)]
    fn mul_sub(self, factor: impl Into<Self>, subtrahend: Self) -> Self {
        Self(self.0.mul_sub(factor.into().0, subtrahend.0))
    }

    #[inline(always)]
    fn max(self, other: impl Into<Self>) -> Self {
        let (a, b) = (self.0, other.into().0);
        Self(if X86 { a.fast_max(b) } else { a.simd_gt(b).select(a, b) })
    }

    #[inline(always)]
    fn min(self, other: impl Into<Self>) -> Self {
        let (a, b) = (self.0, other.into().0);
        Self(if X86 { a.fast_min(b) } else { a.simd_lt(b).select(a, b) })
    }

    #[inline(always)]
    fn above(self, other: impl Into<Self>) -> Self {
        Self(self.0.simd_gt(other.into().0) & f64x4::ONE)
    }

    #[inline(always)]
    fn equals(self, other: impl Into<Self>) -> Self {
        Self(self.0.simd_eq(other.into().0) & f64x4::ONE)
    }

    #[inline(always)]
    fn select(self, yes: impl Into<Self>, no: impl Into<Self>) -> Self {
        Self(self.0.simd_gt(f64x4::ZERO).select(yes.into().0, no.into().0))
    }

    #[inline(always)]
    fn any(self) -> bool {
        self.0.simd_gt(f64x4::ZERO).any()
    }

    #[inline(always)]
    fn abs(self) -> Self {
        Self(self.0.abs())
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        Self(self.0.sqrt())
    }

    #[inline(always)]
    fn fold(self, span: usize) -> Self {
        let [a, b, c, d] = *self;
        match span {
            1 => ((a + c) + (b + d)).into(),
            2 => Self::new([a + c, b + d, a + c, b + d]),
            _ => self,
        }
    }

    #[inline(always)]
    fn high_bits(self) -> Self {
        Self(cast(cast::<_, u64x4>(self.0) >> 12 | u64x4::splat(INTEGERS.to_bits())))
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    /// Checks every operation against plain arithmetic.
    pub fn check<V: Lanes>() {
        let (a, b) = (V::new([1.5, -2.0, f64::NAN, 4.0]), V::new([0.5, 3.0, 7.0, 4.0]));
        assert_eq!(*a.max(b), [1.5, 3.0, 7.0, 4.0]);
        assert_eq!(*a.min(b), [0.5, -2.0, 7.0, 4.0]);
        assert_eq!([*a.above(b), *a.equals(b)], [[1.0, 0.0, 0.0, 0.0], [0.0, 0.0, 0.0, 1.0]]);
        assert_eq!(*a.select(b, 9.0), [0.5, 9.0, 9.0, 4.0]);
        assert!(a.any() && !(a.abs() * -1.0).any());
        assert_eq!(*(b.mul_add(2.0, b) / b + b.mul_sub(3.0, b) - b.squared().sqrt()), [3.5, 6.0, 10.0, 7.0]);
        assert_eq!([*b.fold(1), *b.fold(2), *b.fold(4)], [[14.5; 4], [7.5, 7.0, 7.5, 7.0], *b]);
        assert!((0..LANES).all(|lane| (b.rough_ln()[lane] - b[lane].ln()).abs() < 0.06));
    }

    #[test]
    fn portable_lanes_do_plain_arithmetic() {
        check::<PortableLanes>();
    }
}
