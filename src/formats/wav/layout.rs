//! The header of a WAV file, and its `fmt ` chunk.

use super::chunks::number;
use crate::formats::coding::Coding;
use crate::stream::SampleType;
use crate::track::MAX_CHANNELS;

const PCM: u16 = 1;
const FLOAT: u16 = 3;
const A_LAW: u16 = 6;
const MU_LAW: u16 = 7;
const EXTENSIBLE: u16 = 0xfffe;
/// What follows the format tag in the GUID of an ordinary extensible file.
const STANDARD_GUID: [u8; 14] = [0, 0, 0, 0, 0x10, 0, 0x80, 0, 0, 0xaa, 0, 0x38, 0x9b, 0x71];

/// What a WAV file says of itself before its samples.
#[derive(Clone, Debug)]
pub struct WavHeader {
    pub(super) layout: FormatChunk,
    pub(super) rf64: bool,
    /// Chunks such as `bext` and `LIST`, as they were read.
    pub(super) metadata: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
pub struct FormatChunk {
    pub sample_type: SampleType,
    pub channels: usize,
    pub rate_hz: u32,
    extension: Option<Extension>,
}

#[derive(Clone, Copy, Debug)]
struct Extension {
    speaker_mask: u32,
    /// Ambisonic files have their own.
    guid: [u8; 14],
}

impl FormatChunk {
    /// Extensible only for integers beyond two channels, since more programs read the plain form.
    pub fn new(sample_type: SampleType, channels: usize, rate_hz: u32) -> Self {
        let extension = (channels > 2 && !sample_type.is_float())
            .then_some(Extension { speaker_mask: 0, guid: STANDARD_GUID });
        Self { sample_type, channels, rate_hz, extension }
    }

    /// The speakers stay assigned as long as the channels are the same.
    pub fn changed(self, sample_type: SampleType, channels: usize) -> Self {
        if channels == self.channels {
            Self { sample_type, ..self }
        } else {
            Self::new(sample_type, channels, self.rate_hz)
        }
    }

    pub fn frame_bytes(&self) -> usize {
        self.channels * self.sample_type.bytes()
    }

    /// The layout in which the samples would be written, and how they are stored. For 24 bits in 4 bytes that is
    /// [`Coding::Low24`], although only the samples can show whether they lie low or high.
    pub fn parse(body: &[u8]) -> Result<(Self, Coding), String> {
        let field = |offset, count| number(body, offset, count) as usize;
        let extensible = body.starts_with(&EXTENSIBLE.to_le_bytes());
        if body.len() < if extensible { 40 } else { 16 } {
            return Err(format!("its `fmt` chunk is too short, at {} bytes", body.len()));
        }
        let (channels, frame_bytes, bits) = (field(2, 2), field(12, 2), field(14, 2));
        if !(1..=MAX_CHANNELS).contains(&channels) {
            return Err(format!("it has {channels} channels: there must be 1 to {MAX_CHANNELS}"));
        }
        let (width, valid_bits) = (frame_bytes / channels, if extensible { field(18, 2) } else { bits });
        let coding = match (field(if extensible { 24 } else { 0 }, 2) as u16, bits) {
            (PCM, 24 | 32) if (valid_bits, width) == (24, 4) => Some(Coding::Low24),
            (PCM, _) => SampleType::integer(bits).map(Coding::Linear),
            (FLOAT, 32) => Some(Coding::Linear(SampleType::F32)),
            (FLOAT, 64) => Some(Coding::Linear(SampleType::F64)),
            (A_LAW, _) => Some(Coding::ALaw),
            (MU_LAW, _) => Some(Coding::MuLaw),
            _ => None,
        };
        let coding = coding.ok_or(
            "its samples are not 8 to 32-bit integers, 32 or 64-bit floats, mu-law or A-law: \
             convert it first, as with `sox IN -e float OUT.wav`",
        )?;
        if frame_bytes != channels * coding.bytes() {
            return Err(format!(
                "its header is damaged: {channels} channels of {bits} bits do not make frames of {frame_bytes} bytes"
            ));
        }
        let extension = extensible.then(|| Extension {
            speaker_mask: field(20, 4) as u32,
            guid: std::array::from_fn(|i| body[26 + i]),
        });
        Ok((
            Self { sample_type: coding.sample_type(), channels, rate_hz: field(4, 4) as u32, extension },
            coding,
        ))
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let tag = if self.sample_type.is_float() { FLOAT } else { PCM };
        let bits = 8 * self.sample_type.bytes() as u16;
        let mut body = Vec::new();
        body.extend(if self.extension.is_some() { EXTENSIBLE } else { tag }.to_le_bytes());
        body.extend((self.channels as u16).to_le_bytes());
        body.extend(self.rate_hz.to_le_bytes());
        body.extend(self.rate_hz.saturating_mul(self.frame_bytes() as u32).to_le_bytes());
        body.extend((self.frame_bytes() as u16).to_le_bytes());
        body.extend(bits.to_le_bytes());
        if let Some(Extension { speaker_mask, guid }) = self.extension {
            body.extend(22u16.to_le_bytes());
            body.extend(bits.to_le_bytes());
            body.extend(speaker_mask.to_le_bytes());
            body.extend(tag.to_le_bytes());
            body.extend(guid);
        } else if tag != PCM {
            body.extend(0u16.to_le_bytes());
        }
        body
    }
}
