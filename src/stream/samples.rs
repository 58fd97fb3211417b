//! Little-endian samples to f64 and back. The full scale of an integer type is ±1.
//!
//! The loops are free of branches and are compiled for each instruction set, so that they vectorise.

use crate::dsp::simd::vectorized;
use crate::spec::RawFormat;

/// Adding this rounds to the nearest integer, ties to even, and leaves that integer in the low bits.
const ROUNDER: f64 = (3u64 << 51) as f64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SampleType {
    U8,
    S16,
    S24,
    S32,
    F32,
    F64,
}

impl From<RawFormat> for SampleType {
    fn from(format: RawFormat) -> Self {
        match format {
            RawFormat::F32le => Self::F32,
            RawFormat::F64le => Self::F64,
            RawFormat::S16le => Self::S16,
            RawFormat::S24le => Self::S24,
            RawFormat::S32le => Self::S32,
        }
    }
}

impl SampleType {
    pub const ALL: [Self; 6] = [Self::U8, Self::S16, Self::S24, Self::S32, Self::F32, Self::F64];

    pub fn bytes(self) -> usize {
        match self {
            Self::U8 => 1,
            Self::S16 => 2,
            Self::S24 => 3,
            Self::S32 | Self::F32 => 4,
            Self::F64 => 8,
        }
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::F32 | Self::F64)
    }

    /// The count of an integer type that stands for 1.
    pub fn full_scale(self) -> f64 {
        (1u64 << (8 * self.bytes() - 1)) as f64
    }

    /// The narrowest integer type of at least `bits`, as WAV has them.
    pub fn integer(bits: usize) -> Option<Self> {
        [Self::U8, Self::S16, Self::S24, Self::S32].into_iter().find(|kind| kind.bytes() == bits.div_ceil(8))
    }

    /// Replaces `samples` with the whole samples in `bytes`.
    pub fn decode(self, bytes: &[u8], samples: &mut Vec<f64>) {
        samples.resize(bytes.len() / self.bytes(), 0.0);
        let top_aligned = |value: i32| f64::from(value) / -f64::from(i32::MIN);
        vectorized(
            #[inline(always)]
            || match self {
                Self::U8 => unpack(bytes, samples, |[a]| top_aligned(i32::from(a ^ 0x80) << 24)),
                Self::S16 => unpack(bytes, samples, |b| top_aligned(i32::from(i16::from_le_bytes(b)) << 16)),
                Self::S24 => {
                    unpack(bytes, samples, |[a, b, c]| top_aligned(i32::from_le_bytes([0, a, b, c])))
                }
                Self::S32 => unpack(bytes, samples, |b| top_aligned(i32::from_le_bytes(b))),
                Self::F32 => unpack(bytes, samples, |b| f32::from_le_bytes(b).into()),
                Self::F64 => unpack(bytes, samples, f64::from_le_bytes),
            },
        );
    }

    /// Replaces `bytes` with `samples`, and returns how many were saturated. NaN stays in a float type, and
    /// is silence in an integer type.
    pub fn encode(self, samples: &[f64], bytes: &mut Vec<u8>) -> u64 {
        bytes.resize(samples.len() * self.bytes(), 0);
        vectorized(
            #[inline(always)]
            || match self {
                Self::U8 => pack(samples, bytes, |x| quantise(x, 8, |n| [n as u8 ^ 0x80])),
                Self::S16 => pack(samples, bytes, |x| quantise(x, 16, |n| (n as u16).to_le_bytes())),
                Self::S24 => {
                    pack(samples, bytes, |x| quantise(x, 24, |n| [n as u8, (n >> 8) as u8, (n >> 16) as u8]))
                }
                Self::S32 => pack(samples, bytes, |x| quantise(x, 32, u32::to_le_bytes)),
                Self::F32 => pack(samples, bytes, narrow),
                Self::F64 => pack(samples, bytes, |x| (x.to_le_bytes(), false)),
            },
        )
    }
}

/// How many of `samples` are NaN or infinite.
pub fn count_non_finite(samples: &[f64]) -> u64 {
    vectorized(
        #[inline(always)]
        || {
            let mut count = 0;
            for sample in samples {
                count += u64::from(!sample.is_finite());
            }
            count
        },
    )
}

#[inline(always)]
fn unpack<const N: usize>(bytes: &[u8], samples: &mut [f64], convert: impl Fn([u8; N]) -> f64) {
    for (sample, &stored) in samples.iter_mut().zip(bytes.as_chunks().0) {
        *sample = convert(stored);
    }
}

/// `convert` also says whether it saturated, which is counted.
#[inline(always)]
fn pack<const N: usize>(samples: &[f64], bytes: &mut [u8], convert: impl Fn(f64) -> ([u8; N], bool)) -> u64 {
    let mut clipped = 0;
    for (stored, &sample) in bytes.as_chunks_mut().0.iter_mut().zip(samples) {
        let saturated;
        (*stored, saturated) = convert(sample);
        clipped += u64::from(saturated);
    }
    clipped
}

#[inline(always)]
fn quantise<T>(sample: f64, bits: u32, store: impl Fn(u32) -> T) -> (T, bool) {
    let full_scale = (1u64 << (bits - 1)) as f64;
    let shifted = if sample.is_nan() { ROUNDER } else { sample * full_scale + ROUNDER };
    let limited = shifted.clamp(ROUNDER - full_scale, ROUNDER + full_scale - 1.0);
    (store(limited.to_bits() as u32), limited != shifted)
}

#[inline(always)]
fn narrow(sample: f64) -> ([u8; 4], bool) {
    let largest = f64::from(f32::MAX);
    let beyond = (sample.abs() > largest) & sample.is_finite();
    let limited = if beyond { largest.copysign(sample) } else { sample };
    ((limited as f32).to_le_bytes(), beyond)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encoded(kind: SampleType, samples: &[f64]) -> (Vec<u8>, u64) {
        let mut bytes = Vec::new();
        let clipped = kind.encode(samples, &mut bytes);
        (bytes, clipped)
    }

    #[test]
    fn integers_round_saturate_and_count() {
        let steps =
            [0.4, 0.6, -1.6, 32767.4, 32767.6, -32768.4, -32769.0, 1e300, f64::NEG_INFINITY, f64::NAN];
        let expected: [i16; 10] = [0, 1, -2, 32767, 32767, -32768, -32768, 32767, -32768, 0];
        let (bytes, clipped) = encoded(SampleType::S16, &steps.map(|step| step / 32768.0));
        assert_eq!((bytes.as_slice(), clipped), (expected.map(i16::to_le_bytes).as_flattened(), 4));
        assert_eq!(encoded(SampleType::U8, &[-1.0, f64::NAN, 0.5, 1.0]), (vec![0, 128, 192, 255], 1));
        assert_eq!(encoded(SampleType::S24, &[-2.0, 0.5]), (vec![0, 0, 0x80, 0, 0, 0x40], 1));
        assert_eq!(encoded(SampleType::S32, &[1.0]), (i32::MAX.to_le_bytes().to_vec(), 1));
    }

    #[test]
    fn floats_keep_gaps_and_never_overflow_into_one() {
        let (bytes, clipped) = encoded(SampleType::F32, &[f64::NAN, -1e300, 7.5]);
        let mut samples = Vec::new();
        SampleType::F32.decode(&bytes, &mut samples);
        assert!(samples[0].is_nan());
        assert_eq!((&samples[1..], clipped), (&[f32::MIN.into(), 7.5][..], 1));
        assert_eq!(count_non_finite(&samples), 1);
    }

    #[test]
    fn stored_samples_come_back_bit_for_bit() {
        let mut rng = fastrand::Rng::with_seed(1);
        for kind in SampleType::ALL {
            // The cleared bit keeps a float's exponent finite.
            let mask = if kind.is_float() { 0xbf } else { 0xff };
            let bytes: Vec<u8> = (0..1001 * kind.bytes()).map(|_| rng.u8(..) & mask).collect();
            let mut samples = Vec::new();
            kind.decode(&bytes, &mut samples);
            assert_eq!(encoded(kind, &samples), (bytes, 0), "{kind:?}");
        }
    }
}
