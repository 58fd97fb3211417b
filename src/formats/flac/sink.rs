//! Writes FLAC as it comes. A file gets its length and checksum at the end, and a pipe does without.

use std::io::{self, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex, PoisonError};

use flac_codec::Error;
use flac_codec::encode::{FlacSampleWriter, Options};

use super::FlacHeader;
use super::decoder::{LAST_BLOCK, STREAM_INFO_BYTES};
use crate::failure::{Failure, Result};
use crate::stream::{Block, Output, Sink};
use crate::track::Track;

const MAX_CHANNELS: usize = 8;

pub struct FlacSink {
    output: Output,
    encoder: FlacSampleWriter<Encoded>,
    encoded: Encoded,
    full_scale: f64,
    counts: Vec<i32>,
    clipped: u64,
}

/// What the encoder has written. It goes back only at the end, to write its header again, which then comes last.
#[derive(Clone, Default)]
struct Encoded(Arc<Mutex<Vec<u8>>>);

impl Encoded {
    fn take(&self) -> Vec<u8> {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Write for Encoded {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for Encoded {
    fn seek(&mut self, _: SeekFrom) -> io::Result<u64> {
        Ok(0)
    }
}

impl FlacSink {
    /// Keeps the metadata of `original`, the header of the source.
    pub fn create(
        mut output: Output,
        track: &Track,
        bits: u32,
        original: Option<&FlacHeader>,
    ) -> Result<Self> {
        let channels = track.channels.len();
        if channels > MAX_CHANNELS {
            let name = output.name();
            return Err(Failure::usage(format!(
                "cannot write {name}: FLAC holds {MAX_CHANNELS} channels, not {channels}; use .wav"
            )));
        }
        let rate_hz = original.map_or_else(|| output.whole_rate(track.rate_hz), |header| header.rate_hz);
        let (encoded, options) = (Encoded::default(), Options::default().no_padding().no_seektable());
        let encoder = FlacSampleWriter::new(encoded.clone(), options, rate_hz, bits, channels as u8, None);
        let encoder = encoder.map_err(|error| failure(&output, &error))?;
        let mut blocks = vec![encoded.take().split_off(4)];
        blocks.extend(original.iter().flat_map(|header| header.blocks.iter().cloned()));
        blocks[0][0] &= !LAST_BLOCK;
        if let Some(last) = blocks.last_mut() {
            last[0] |= LAST_BLOCK;
        }
        output.write(&[b"fLaC", &blocks.concat()[..]].concat())?;
        Ok(Self {
            output,
            encoder,
            encoded,
            full_scale: 2f64.powi(bits as i32 - 1),
            counts: Vec::new(),
            clipped: 0,
        })
    }
}

impl Sink for FlacSink {
    fn write(&mut self, block: &Block) -> Result<()> {
        self.counts.clear();
        self.counts.extend(block.tracks[0].iter().map(|sample| {
            let count = (sample * self.full_scale).round_ties_even();
            let limited = count.clamp(-self.full_scale, self.full_scale - 1.0);
            self.clipped += u64::from(limited != count && !count.is_nan());
            limited as i32
        }));
        self.encoder.write(&self.counts).map_err(|error| failure(&self.output, &error))?;
        self.output.write(&self.encoded.take())
    }

    fn clipped(&self) -> u64 {
        self.clipped
    }

    fn finish(self: Box<Self>) -> Result<()> {
        /// Where the body of STREAMINFO begins.
        const BODY: usize = 8;
        let Self { mut output, encoder, encoded, .. } = *self;
        match encoder.finalize() {
            Err(Error::NoSamples) => return output.commit(),
            done => done.map_err(|error| failure(&output, &error))?,
        }
        let mut frames = encoded.take();
        let header = frames.split_off(frames.len() - STREAM_INFO_BYTES);
        output.write(&frames)?;
        if output.is_seekable() {
            output.patch(BODY as u64, &header[BODY..])?;
        }
        output.commit()
    }
}

fn failure(output: &Output, error: &Error) -> Failure {
    Failure::bad_data(format!("cannot write {} as FLAC: {error}; use .wav", output.name()))
}
