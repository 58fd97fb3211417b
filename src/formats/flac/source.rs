//! FLAC as a source.

use super::Decoder;
use crate::failure::Result;
use crate::formats::InputOptions;
use crate::stream::{BLOCK_SAMPLES, Block, Format, Input, SampleType, Source};
use crate::track::Track;

pub struct FlacSource {
    decoder: Decoder,
    track: Track,
    has_ended: bool,
    counts: Vec<i32>,
}

impl FlacSource {
    pub fn open(input: Input, options: &InputOptions) -> Result<Self> {
        let name = input.name().to_owned();
        let decoder = Decoder::open(input)?;
        let header = &decoder.header;
        let mut track =
            Track { frames: header.frames, ..Track::plain(header.rate_hz.into(), header.channels) };
        options.settle(&name, std::slice::from_mut(&mut track))?;
        Ok(Self { decoder, track, has_ended: false, counts: Vec::new() })
    }
}

impl Source for FlacSource {
    fn tracks(&self) -> &[Track] {
        std::slice::from_ref(&self.track)
    }

    fn read(&mut self, block: &mut Block) -> Result<bool> {
        block.clear(1);
        self.counts.clear();
        while !self.has_ended && self.counts.len() < BLOCK_SAMPLES {
            self.has_ended = !self.decoder.decode(&mut self.counts)?;
        }
        let step = 0.5f64.powi(self.decoder.header.bits as i32 - 1);
        block.tracks[0].extend(self.counts.iter().map(|&count| f64::from(count) * step));
        Ok(!self.counts.is_empty())
    }

    fn progress(&self) -> Option<f64> {
        self.track.frames.map(|frames| (self.decoder.frames_read as f64 / frames as f64).min(1.0))
    }

    fn format(&self) -> Option<Format> {
        Some(Format::Flac)
    }

    fn sample_type(&self) -> Option<SampleType> {
        SampleType::integer(self.decoder.header.bits as usize)
    }

    fn native_header(&self) -> Option<&dyn std::any::Any> {
        Some(&self.decoder.header)
    }
}
