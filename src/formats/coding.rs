//! How the samples of a raw stream or a WAV file are stored, where that is not as they would be written.

use crate::stream::SampleType;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Coding {
    Linear(SampleType),
    /// 24 bits in the low three of four bytes, as ALSA's `S24_LE` has them.
    Low24,
    /// ITU-T G.711.
    MuLaw,
    ALaw,
}

impl Coding {
    pub fn bytes(self) -> usize {
        match self {
            Self::Linear(sample_type) => sample_type.bytes(),
            Self::Low24 => 4,
            Self::MuLaw | Self::ALaw => 1,
        }
    }

    /// The narrowest type that holds every sample.
    pub fn sample_type(self) -> SampleType {
        match self {
            Self::Linear(sample_type) => sample_type,
            Self::Low24 => SampleType::S24,
            Self::MuLaw | Self::ALaw => SampleType::S16,
        }
    }

    /// Replaces `samples` with the whole samples in `bytes`.
    pub fn decode(self, bytes: &[u8], samples: &mut Vec<f64>) {
        let count: fn(&[u8]) -> i32 = match self {
            Self::Linear(sample_type) => return sample_type.decode(bytes, samples),
            Self::Low24 => |bytes| i32::from_le_bytes([0, bytes[0], bytes[1], bytes[2]]) >> 8,
            Self::MuLaw => |bytes| mu_law(bytes[0]),
            Self::ALaw => |bytes| a_law(bytes[0]),
        };
        let step = 1.0 / self.sample_type().full_scale();
        samples.clear();
        samples.extend(bytes.chunks_exact(self.bytes()).map(|bytes| f64::from(count(bytes)) * step));
    }
}

/// Both laws store a sign, a segment of three bits and a place in it of four, and give counts of 16 bits here.
fn mu_law(code: u8) -> i32 {
    const BIAS: i32 = 132;
    let (segment, place) = (!code >> 4 & 7, i32::from(!code & 15));
    let magnitude = ((8 * place + BIAS) << segment) - BIAS;
    if code & 0x80 == 0 { -magnitude } else { magnitude }
}

fn a_law(code: u8) -> i32 {
    let (segment, place) = ((code ^ 0x55) >> 4 & 7, i32::from((code ^ 0x55) & 15));
    let magnitude = if segment == 0 { 16 * place + 8 } else { (16 * place + 264) << (segment - 1) };
    if code & 0x80 == 0 { -magnitude } else { magnitude }
}
