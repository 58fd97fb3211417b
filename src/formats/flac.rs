//! FLAC in, through claxon.

use claxon::{Error, FlacReader};

use super::InputOptions;
use crate::failure::{Failure, Result};
use crate::stream::{BLOCK_SAMPLES, Block, Format, Input, SampleType, Source};
use crate::track::Track;

pub struct FlacSource {
    reader: FlacReader<Input>,
    name: String,
    track: Track,
    frames_read: u64,
    ended: bool,
    decoded: Vec<i32>,
}

impl FlacSource {
    pub fn open(input: Input, options: &InputOptions) -> Result<Self> {
        let name = input.name().to_owned();
        let reader = FlacReader::new(input).map_err(|error| failure(&name, "in its header", error))?;
        let info = reader.streaminfo();
        if info.bits_per_sample > 24 {
            return Err(failure(&name, "", Error::Unsupported("more than 24 bits")));
        }
        let mut track =
            Track { frames: info.samples, ..Track::plain(info.sample_rate.into(), info.channels as usize) };
        options.settle(&name, std::slice::from_mut(&mut track))?;
        Ok(Self { reader, name, track, frames_read: 0, ended: false, decoded: Vec::new() })
    }

    /// Adds one of FLAC's own blocks to `frames`, and returns false if there is none.
    fn decode(&mut self, frames: &mut Vec<f64>) -> Result<bool> {
        let (name, read, claimed) = (&self.name, self.frames_read, self.track.frames);
        // A tag may follow the last block.
        if claimed.is_some_and(|claimed| read >= claimed) {
            return Ok(false);
        }
        let place = || format!("after {:.3} s", read as f64 / self.track.rate_hz);
        let decoded = match self.reader.blocks().read_next_or_eof(std::mem::take(&mut self.decoded)) {
            Ok(Some(decoded)) if decoded.channels() as usize == self.track.channels.len() => decoded,
            Ok(Some(_)) => return Err(failure(name, &place(), Error::FormatError("its channels change"))),
            Ok(None) if claimed.is_none() => return Ok(false),
            Err(error) if !is_cut_short(&error) => return Err(failure(name, &place(), error)),
            _ => {
                tracing::warn!("{name} is truncated {}: all before that is kept", place());
                return Ok(false);
            }
        };
        let step = 0.5f64.powi(self.reader.streaminfo().bits_per_sample as i32 - 1);
        let (channels, start) = (self.track.channels.len(), frames.len());
        frames.resize(start + decoded.len() as usize, 0.0);
        for channel in 0..channels {
            for (frame, &count) in
                frames[start..].chunks_exact_mut(channels).zip(decoded.channel(channel as u32))
            {
                frame[channel] = f64::from(count) * step;
            }
        }
        self.frames_read += u64::from(decoded.duration());
        self.decoded = decoded.into_buffer();
        Ok(true)
    }
}

impl Source for FlacSource {
    fn tracks(&self) -> &[Track] {
        std::slice::from_ref(&self.track)
    }

    fn read(&mut self, block: &mut Block) -> Result<bool> {
        block.tracks.resize_with(1, Vec::new);
        let frames = &mut block.tracks[0];
        frames.clear();
        while !self.ended && frames.len() < BLOCK_SAMPLES {
            self.ended = !self.decode(frames)?;
        }
        Ok(!frames.is_empty())
    }

    fn progress(&self) -> Option<f64> {
        self.track.frames.map(|frames| (self.frames_read as f64 / frames as f64).min(1.0))
    }

    fn format(&self) -> Option<Format> {
        Some(Format::Flac)
    }

    fn sample_type(&self) -> Option<SampleType> {
        SampleType::integer(self.reader.streaminfo().bits_per_sample as usize)
    }
}

/// Passes over the ID3 tag that some programs put before a FLAC stream.
pub fn skip_tag(input: &mut Input) -> Result<()> {
    if let [b'I', b'D', b'3', _, _, _, a, b, c, d, ..] = *input.peek(|seen| seen.len() >= 10)? {
        input.skip(10 + [a, b, c, d].iter().fold(0, |size, &byte| size << 7 | u64::from(byte & 0x7f)))?;
    }
    Ok(())
}

fn is_cut_short(error: &Error) -> bool {
    matches!(error, Error::IoError(error) if error.kind() == std::io::ErrorKind::UnexpectedEof)
}

fn failure(name: &str, place: &str, error: Error) -> Failure {
    match error {
        _ if is_cut_short(&error) => Failure::bad_data(format!("{name}: it ends {place}")),
        Error::IoError(error) => Failure::io(format_args!("read {name}"), &error),
        Error::FormatError(what) => Failure::bad_data(format!("{name}: it is damaged {place}: {what}")),
        Error::Unsupported(what) => Failure::bad_data(format!(
            "{name}: this kind of FLAC is not read ({what}): pipe it in from `flac --decode --stdout`"
        )),
    }
}
