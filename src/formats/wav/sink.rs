//! Writes a WAV file, which becomes RF64 when it outgrows 4 GiB.

use super::chunks::{NO_SIZE, push_chunk};
use super::layout::{FormatChunk, WavHeader};
use crate::failure::Result;
use crate::formats::RawSink;
use crate::stream::{Block, Output, SampleType, Sink};
use crate::track::Track;

/// Samples of fewer bytes than this fit a plain WAV file with any metadata that is kept.
const SURELY_SMALL_BYTES: u64 = (1 << 32) - (32 << 20);

pub struct WavSink {
    samples: RawSink,
    header: WavHeader,
    /// Whether the header has room for a `ds64` chunk.
    may_grow: bool,
    data_bytes: u64,
    /// The chunks to follow the samples, from a WAV source. A pipe gets none, as they could pass for samples.
    trailer: Option<Vec<u8>>,
}

impl WavSink {
    /// Keeps all that it can of `original`, the header of the source.
    pub fn create(
        output: Output,
        track: &Track,
        sample_type: SampleType,
        original: Option<&WavHeader>,
    ) -> Result<Self> {
        let channels = track.channels.len();
        let header = match original {
            Some(original) => {
                WavHeader { layout: original.layout.changed(sample_type, channels), ..original.clone() }
            }
            None => {
                let layout = FormatChunk::new(sample_type, channels, output.whole_rate(track.rate_hz));
                WavHeader { layout, rf64: false, metadata: Vec::new() }
            }
        };
        let planned = track.frames.map(|frames| frames.saturating_mul(header.layout.frame_bytes() as u64));
        let may_grow =
            header.rf64 || planned.map_or(output.is_seekable(), |bytes| bytes >= SURELY_SMALL_BYTES);
        let mut samples = RawSink::new(output, sample_type);
        let mut trailer = None;
        if samples.output.is_seekable() {
            samples.output.write(&header.to_bytes(may_grow, Some((0, 0))))?;
            trailer = original.map(|_| Vec::new());
        } else {
            // sox does not recognise a pipe whose first read brings only the header.
            samples.prefix = header.to_bytes(may_grow, planned.map(|bytes| (bytes, 0)));
        }
        Ok(Self { samples, header, may_grow, data_bytes: 0, trailer })
    }

    fn update_header(&mut self, trailing_bytes: u64) -> Result<()> {
        let bytes = self.header.to_bytes(self.may_grow, Some((self.data_bytes, trailing_bytes)));
        self.samples.output.patch(0, &bytes)
    }
}

impl Sink for WavSink {
    fn write(&mut self, block: &Block) -> Result<()> {
        self.samples.write(block)?;
        self.data_bytes += (block.tracks[0].len() * self.header.layout.sample_type.bytes()) as u64;
        if let Some(trailer) = &mut self.trailer {
            trailer.extend(&block.extras.bytes);
        }
        // A recording is then a valid file whenever it is cut off.
        if self.samples.output.is_direct() && self.samples.output.is_seekable() {
            self.update_header(0)?;
        }
        Ok(())
    }

    fn clipped(&self) -> u64 {
        self.samples.clipped()
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        if self.samples.output.is_seekable() {
            let mut trailing = vec![0; (self.data_bytes % 2) as usize];
            trailing.extend(self.trailer.take().unwrap_or_default());
            self.samples.output.write(&trailing)?;
            self.update_header(trailing.len() as u64)?;
        }
        Box::new(self.samples).finish()
    }
}

impl WavHeader {
    /// `sizes` are the bytes of the samples and of what follows them, where they are known.
    fn to_bytes(&self, may_grow: bool, sizes: Option<(u64, u64)>) -> Vec<u8> {
        let short =
            |size: Option<u64>| size.and_then(|size| size.try_into().ok()).unwrap_or(NO_SIZE).to_le_bytes();
        let data_bytes = sizes.map(|(data, _)| data);
        let frames = data_bytes.map(|bytes| bytes / self.layout.frame_bytes() as u64);
        let mut bytes = b"RIFF\0\0\0\0WAVE".to_vec();
        if may_grow {
            push_chunk(&mut bytes, b"JUNK", &[0; 28]);
        }
        push_chunk(&mut bytes, b"fmt ", &self.layout.to_bytes());
        if self.layout.sample_type.is_float() {
            push_chunk(&mut bytes, b"fact", &short(frames));
        }
        bytes.extend(&self.metadata);
        // The eight bytes that the size leaves out at the start are as many as the head of `data` adds.
        let riff_bytes = sizes.map(|(data, trailing)| data.saturating_add(bytes.len() as u64 + trailing));
        let long = riff_bytes.filter(|&size| may_grow && (self.rf64 || size >= NO_SIZE.into()));
        if long.is_some() {
            bytes[..4].copy_from_slice(b"RF64");
            bytes[12..16].copy_from_slice(b"ds64");
            let long_sizes = [riff_bytes, data_bytes, frames].map(|size| size.unwrap_or(0).to_le_bytes());
            bytes[20..44].copy_from_slice(long_sizes.as_flattened());
        }
        bytes[4..8].copy_from_slice(&short(riff_bytes.filter(|_| long.is_none())));
        bytes.extend(b"data");
        bytes.extend(short(data_bytes.filter(|_| long.is_none())));
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::super::chunks::number;
    use super::*;

    #[test]
    fn past_4_gib_the_header_turns_into_rf64_in_place() {
        let header =
            WavHeader { layout: FormatChunk::new(SampleType::S16, 2, 48_000), rf64: false, metadata: vec![] };
        let [small, large] = [1000, 5 << 30].map(|bytes| header.to_bytes(true, Some((bytes, 0))));
        assert_eq!((&small[..4], small.len(), number(&small, 4, 4)), (&b"RIFF"[..], 80, 1072));
        assert_eq!((&large[..16], large.len()), (&b"RF64\xff\xff\xff\xffWAVEds64"[..], 80));
        assert_eq!([20, 28, 36].map(|at| number(&large, at, 8)), [(5 << 30) + 72, 5 << 30, 5 << 28]);
        assert!(large.ends_with(b"data\xff\xff\xff\xff"));
    }
}
