//! A device's samples to f64 and back. The full scale of an integer type is ±1.
//!
//! Devices have types that no file has (unsigned, 24 bits in 32, 64), and take no NaN. cpal's own conversions
//! truncate, and overflow at 24 bits.

use cpal::SampleFormat;

/// Runs `$body` with `$int` as the signed integer that holds a sample of `$format`.
macro_rules! with_integer {
    ($format:expr, $int:ident => $body:expr) => {
        match $format.sample_size() {
            1 => {
                type $int = i8;
                $body
            }
            2 => {
                type $int = i16;
                $body
            }
            4 => {
                type $int = i32;
                $body
            }
            _ => {
                type $int = i64;
                $body
            }
        }
    };
}

pub fn decode(format: SampleFormat, bytes: &[u8], samples: &mut [f64]) {
    // Shifting to the top drops whatever stands in the spare byte of a 24-bit sample.
    let shift = 64 - format.bits_per_sample();
    let sign_flip = if format.is_uint() { i64::MIN } else { 0 };
    let scale = |stored: i64| ((stored << shift) ^ sign_flip) as f64 / -(i64::MIN as f64);
    match format {
        SampleFormat::F32 => unpack(bytes, samples, |stored| f32::from_ne_bytes(stored).into()),
        SampleFormat::F64 => unpack(bytes, samples, f64::from_ne_bytes),
        _ => {
            with_integer!(format, Int => unpack(bytes, samples, |stored| scale(Int::from_ne_bytes(stored) as _)))
        }
    }
}

/// Returns how many samples were saturated. One that is not finite becomes silence.
pub fn encode(format: SampleFormat, samples: &[f64], bytes: &mut [u8]) -> u64 {
    let full_scale = 1i128 << (format.bits_per_sample() - 1);
    let offset = if format.is_uint() { full_scale } else { 0 };
    let quantise = |sample: f64| {
        let nearest = (audible(sample) * full_scale as f64).round_ties_even() as i128;
        let limited = nearest.clamp(-full_scale, full_scale - 1);
        (limited + offset, limited != nearest)
    };
    match format {
        SampleFormat::F32 => pack(samples, bytes, |sample| {
            let (narrowed, saturated) = narrow(sample);
            (narrowed.to_ne_bytes(), saturated)
        }),
        SampleFormat::F64 => pack(samples, bytes, |sample| (audible(sample).to_ne_bytes(), false)),
        _ => with_integer!(format, Int => pack(samples, bytes, |sample| {
            let (stored, saturated) = quantise(sample);
            ((stored as Int).to_ne_bytes(), saturated)
        })),
    }
}

/// A gap is silence.
pub fn audible(sample: f64) -> f64 {
    if sample.is_finite() { sample } else { 0.0 }
}

/// Also says whether it saturated. Float has room far above 1, and the next stage may want it.
pub fn narrow(sample: f64) -> (f32, bool) {
    let narrowed = audible(sample) as f32;
    (narrowed.clamp(f32::MIN, f32::MAX), narrowed.is_infinite())
}

fn unpack<const N: usize>(bytes: &[u8], samples: &mut [f64], convert: impl Fn([u8; N]) -> f64) {
    samples.iter_mut().zip(bytes.as_chunks().0).for_each(|(sample, &stored)| *sample = convert(stored));
}

fn pack<const N: usize>(samples: &[f64], bytes: &mut [u8], convert: impl Fn(f64) -> ([u8; N], bool)) -> u64 {
    let store = |(stored, &sample): (&mut [u8; N], &f64)| {
        let saturated;
        (*stored, saturated) = convert(sample);
        u64::from(saturated)
    };
    bytes.as_chunks_mut().0.iter_mut().zip(samples).map(store).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORMATS: [SampleFormat; 12] = {
        use SampleFormat::*;
        [F32, F64, I32, U32, I24, U24, I64, U64, I16, U16, I8, U8]
    };

    fn encoded(format: SampleFormat, samples: &[f64]) -> (Vec<u8>, u64) {
        let mut bytes = vec![0; samples.len() * format.sample_size()];
        let clipped = encode(format, samples, &mut bytes);
        (bytes, clipped)
    }

    #[test]
    fn every_format_keeps_a_sample_silences_a_gap_and_saturates() {
        for format in FORMATS {
            let (bytes, clipped) = encoded(format, &[0.25, -1.0, f64::NAN, f64::INFINITY, 3.0, -3.0]);
            let mut back = [9.0; 6];
            decode(format, &bytes, &mut back);
            assert_eq!(back[..4], [0.25, -1.0, 0.0, 0.0], "{format}");
            let top = 1.0 - 0.5f64.powi(format.bits_per_sample() as i32 - 1);
            let expected = if format.is_float() { ([3.0, -3.0], 0) } else { ([top, -1.0], 2) };
            assert_eq!(([back[4], back[5]], clipped), expected, "{format}");
        }
    }

    #[test]
    fn integers_are_stored_as_alsa_defines_them() {
        assert_eq!(encoded(SampleFormat::U8, &[-1.0, 0.0, 0.5]).0, [0, 128, 192]);
        assert_eq!(encoded(SampleFormat::I16, &[-2.6 / 32_768.0]).0, (-3i16).to_ne_bytes());
        assert_eq!(encoded(SampleFormat::U24, &[0.5]).0, 0x00C0_0000u32.to_ne_bytes());
        let mut samples = [0.0];
        decode(SampleFormat::I24, &0x00C0_0000u32.to_ne_bytes(), &mut samples);
        assert_eq!(samples, [-0.5]);
    }

    #[test]
    fn a_sample_beyond_f32_does_not_become_infinite() {
        assert_eq!(narrow(-1e300), (f32::MIN, true));
    }
}
