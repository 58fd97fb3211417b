//! Swaps the rows and columns of a small square while it converts f32, which the compiler does a value at a time.

use super::Simd;
use crate::dsp::sample::Sample;

pub const SIDE: usize = 4;

pub type Square<T> = [[T; SIDE]; SIDE];

#[inline(always)]
pub fn transpose_to_f64<S: Simd, T: Sample>(_simd: S, rows: Square<T>) -> Square<f64> {
    #[cfg(target_arch = "x86_64")]
    if x86::suits::<S, T>() {
        use std::arch::x86_64::_mm256_cvtps_pd as widen;
        let [a, b, c, d] = x86::transpose(bytemuck::cast(rows));
        // SAFETY: a value of `S` proves that the processor has AVX.
        return bytemuck::cast(unsafe { [widen(a), widen(b), widen(c), widen(d)] });
    }
    transpose(rows, T::into)
}

#[inline(always)]
pub fn transpose_from_f64<S: Simd, T: Sample>(_simd: S, rows: Square<f64>) -> Square<T> {
    #[cfg(target_arch = "x86_64")]
    if x86::suits::<S, T>() {
        use std::arch::x86_64::_mm256_cvtpd_ps as narrow;
        let [a, b, c, d]: [_; SIDE] = bytemuck::cast(rows);
        // SAFETY: as above.
        return bytemuck::cast(x86::transpose(unsafe { [narrow(a), narrow(b), narrow(c), narrow(d)] }));
    }
    transpose(rows, T::from_f64)
}

#[inline(always)]
fn transpose<From: Copy, To>([a, b, c, d]: Square<From>, convert: impl Fn(From) -> To) -> Square<To> {
    let column = |n: usize| [convert(a[n]), convert(b[n]), convert(c[n]), convert(d[n])];
    [column(0), column(1), column(2), column(3)]
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::any::TypeId;
    use std::arch::x86_64::{__m128, _mm_movehl_ps, _mm_movelh_ps, _mm_unpackhi_ps, _mm_unpacklo_ps};

    use pulp::x86::{V3, V4};

    /// Whether the instruction set `S` has AVX, and the samples `T` are f32.
    #[inline(always)]
    pub fn suits<S: 'static, T: 'static>() -> bool {
        let set = TypeId::of::<S>();
        (set == TypeId::of::<V3>() || set == TypeId::of::<V4>()) && TypeId::of::<T>() == TypeId::of::<f32>()
    }

    #[inline(always)]
    pub fn transpose([a, b, c, d]: [__m128; 4]) -> [__m128; 4] {
        // SAFETY: every x86-64 processor has SSE.
        unsafe {
            let (low_ab, high_ab) = (_mm_unpacklo_ps(a, b), _mm_unpackhi_ps(a, b));
            let (low_cd, high_cd) = (_mm_unpacklo_ps(c, d), _mm_unpackhi_ps(c, d));
            [
                _mm_movelh_ps(low_ab, low_cd),
                _mm_movehl_ps(low_cd, low_ab),
                _mm_movelh_ps(high_ab, high_cd),
                _mm_movehl_ps(high_cd, high_ab),
            ]
        }
    }
}
