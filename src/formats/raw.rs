//! Interleaved samples with no header: pipes, raw files, and the body of a WAV file.

use super::coding::Coding;
use crate::failure::Result;
use crate::stream::{BLOCK_SAMPLES, Block, Format, Input, Output, SampleType, Sink, Source};
use crate::track::Track;

pub struct RawSource {
    pub(super) input: Input,
    coding: Coding,
    pub(super) track: Track,
    /// How many more bytes the samples take, where a header says so.
    expected: Option<u64>,
    buffer: Vec<u8>,
    /// The bytes at the start of `buffer` that make no whole frame yet.
    held: usize,
}

impl RawSource {
    /// `channels` is at least 1.
    pub fn new(input: Input, sample_type: SampleType, rate_hz: f64, channels: usize) -> Self {
        Self::limited(input, Coding::Linear(sample_type), Track::plain(rate_hz, channels), None)
    }

    /// Reads only the next `expected` bytes.
    pub(super) fn limited(input: Input, coding: Coding, mut track: Track, expected: Option<u64>) -> Self {
        let frame_bytes = track.channels.len() * coding.bytes();
        let present = input.remaining().map(|bytes| bytes.min(expected.unwrap_or(u64::MAX)));
        track.frames = present.map(|bytes| bytes / frame_bytes as u64);
        let buffer = vec![0; BLOCK_SAMPLES.div_ceil(track.channels.len()) * frame_bytes];
        Self { input, coding, track, expected, buffer, held: 0 }
    }

    fn frame_bytes(&self) -> usize {
        self.track.channels.len() * self.coding.bytes()
    }

    fn warn_if_cut_short(&self) {
        let name = self.input.name();
        if let Some(missing @ 1..) = self.expected {
            let frames = (missing + self.held as u64).div_ceil(self.frame_bytes() as u64);
            tracing::warn!("{name} is truncated: it ends {frames} frames before its header says it does");
        } else if self.held > 0 {
            tracing::warn!("{name} ends within a frame: its last {} bytes are left out", self.held);
        }
    }
}

impl Source for RawSource {
    fn tracks(&self) -> &[Track] {
        std::slice::from_ref(&self.track)
    }

    fn read(&mut self, block: &mut Block) -> Result<bool> {
        block.tracks.resize_with(1, Vec::new);
        let room = ((self.buffer.len() - self.held) as u64).min(self.expected.unwrap_or(u64::MAX)) as usize;
        if room > 0 && !self.input.has_arrived() {
            block.tracks[0].clear();
            return Ok(true);
        }
        let count = self.input.read_some(&mut self.buffer[self.held..][..room])?;
        if count == 0 {
            self.warn_if_cut_short();
            block.tracks[0].clear();
            return Ok(false);
        }
        self.expected = self.expected.map(|bytes| bytes - count as u64);
        let filled = self.held + count;
        self.held = filled % self.frame_bytes();
        let whole = filled - self.held;
        self.coding.decode(&self.buffer[..whole], &mut block.tracks[0]);
        self.buffer.copy_within(whole..filled, 0);
        Ok(true)
    }

    fn progress(&self) -> Option<f64> {
        self.input.progress()
    }

    fn format(&self) -> Option<Format> {
        Some(Format::Raw)
    }

    fn sample_type(&self) -> Option<SampleType> {
        Some(self.coding.sample_type())
    }
}

/// Writes each block as it comes.
pub struct RawSink {
    pub(super) output: Output,
    sample_type: SampleType,
    /// What is to go out in one write with the first samples.
    pub(super) prefix: Vec<u8>,
    bytes: Vec<u8>,
    clipped: u64,
}

impl RawSink {
    pub fn new(output: Output, sample_type: SampleType) -> Self {
        Self { output, sample_type, prefix: Vec::new(), bytes: Vec::new(), clipped: 0 }
    }
}

impl Sink for RawSink {
    fn write(&mut self, block: &Block) -> Result<()> {
        self.clipped += self.sample_type.encode(&block.tracks[0], &mut self.bytes);
        if !self.bytes.is_empty() {
            self.bytes.splice(..0, self.prefix.drain(..));
        }
        self.output.write(&self.bytes)
    }

    fn clipped(&self) -> u64 {
        self.clipped
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.output.write(&self.prefix)?;
        self.output.commit()
    }
}
