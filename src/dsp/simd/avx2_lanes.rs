//! [`Lanes`] in one AVX2 register.

use std::arch::x86_64::{__m256d, _CMP_EQ_OQ, _CMP_GT_OQ};

use pulp::Simd;
use pulp::x86::V3;

use super::InstructionSet;
use super::lanes::{Arithmetic, INTEGERS, LANES, Lanes, arithmetic};

/// Use it only where [`Self::is_chosen`] has said yes: on another processor its instructions are illegal.
#[derive(Clone, Copy, Debug)]
pub struct Avx2Lanes(__m256d);

impl Avx2Lanes {
    /// Whether the processor has AVX2 and FMA, and `LATTICED_SIMD` allows them.
    pub fn is_chosen() -> bool {
        V3::is_available() && InstructionSet::chosen().lanes() >= LANES
    }

    #[inline(always)]
    fn compare<const HOW: i32>(self, other: Self) -> __m256d {
        v3().avx._mm256_cmp_pd::<HOW>(self.0, other.0)
    }
}

#[inline(always)]
fn v3() -> V3 {
    // SAFETY: only `Avx2Lanes` calls this, and code is instantiated for that only behind `is_chosen`.
    unsafe { V3::new_unchecked() }
}

/// Names an intrinsic of two operands. A closure might not be inlined.
macro_rules! intrinsics {
    ($($name:ident = $intrinsic:ident),*) => {
        $(#[inline(always)]
        fn $name(a: __m256d, b: __m256d) -> __m256d {
            v3().avx.$intrinsic(a, b)
        })*
    };
}

intrinsics!(add = _mm256_add_pd, sub = _mm256_sub_pd, mul = _mm256_mul_pd, div = _mm256_div_pd);
arithmetic!(Avx2Lanes, add, sub, mul, div);

impl From<f64> for Avx2Lanes {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self(v3().avx._mm256_set1_pd(value))
    }
}

impl Lanes for Avx2Lanes {
    const ZERO: Self = Self(pulp::cast([0.0; LANES]));
    const ONE: Self = Self(pulp::cast([1.0; LANES]));

    #[inline(always)]
    fn run<T>(work: impl FnOnce() -> T) -> T {
        Simd::vectorize(v3(), work)
    }

    #[inline(always)]
    fn new(lanes: [f64; LANES]) -> Self {
        Self(pulp::cast(lanes))
    }

    #[inline(always)]
    fn mul_add(self, factor: impl Into<Self>, addend: Self) -> Self {
        Self(v3().fma._mm256_fmadd_pd(self.0, factor.into().0, addend.0))
    }

    #[inline(always)]
    fn mul_sub(self, factor: impl Into<Self>, subtrahend: Self) -> Self {
        Self(v3().fma._mm256_fmsub_pd(self.0, factor.into().0, subtrahend.0))
    }

    #[inline(always)]
    fn max(self, other: impl Into<Self>) -> Self {
        Self(v3().avx._mm256_max_pd(self.0, other.into().0))
    }

    #[inline(always)]
    fn min(self, other: impl Into<Self>) -> Self {
        Self(v3().avx._mm256_min_pd(self.0, other.into().0))
    }

    #[inline(always)]
    fn above(self, other: impl Into<Self>) -> Self {
        Self(v3().avx._mm256_and_pd(self.compare::<_CMP_GT_OQ>(other.into()), Self::ONE.0))
    }

    #[inline(always)]
    fn equals(self, other: impl Into<Self>) -> Self {
        Self(v3().avx._mm256_and_pd(self.compare::<_CMP_EQ_OQ>(other.into()), Self::ONE.0))
    }

    #[inline(always)]
    fn select(self, yes: impl Into<Self>, no: impl Into<Self>) -> Self {
        Self(v3().avx._mm256_blendv_pd(no.into().0, yes.into().0, self.compare::<_CMP_GT_OQ>(Self::ZERO)))
    }

    #[inline(always)]
    fn any(self) -> bool {
        v3().avx._mm256_movemask_pd(self.compare::<_CMP_GT_OQ>(Self::ZERO)) != 0
    }

    #[inline(always)]
    fn abs(self) -> Self {
        Self(v3().avx._mm256_andnot_pd(Self::from(-0.0).0, self.0))
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        Self(v3().avx._mm256_sqrt_pd(self.0))
    }

    #[inline(always)]
    fn fold(self, span: usize) -> Self {
        if span >= LANES {
            return self;
        }
        let pairs = self + Self(v3().avx._mm256_permute2f128_pd::<1>(self.0, self.0));
        if span == 2 { pairs } else { pairs + Self(v3().avx._mm256_permute_pd::<0b0101>(pairs.0)) }
    }

    #[inline(always)]
    fn high_bits(self) -> Self {
        let shifted = v3().avx2._mm256_srli_epi64::<12>(pulp::cast(self.0));
        Self(v3().avx._mm256_or_pd(pulp::cast(shifted), Self::from(INTEGERS).0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn avx2_lanes_do_plain_arithmetic() {
        if Avx2Lanes::is_chosen() {
            super::super::lanes::tests::check::<Avx2Lanes>();
        }
    }
}
