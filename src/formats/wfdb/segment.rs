//! Reads the signal files of one segment, which is all of most records.

use std::path::Path;

use tracing::warn;

use super::header::{WfdbHeader, WfdbSignal};
use super::packing::Packing;
use crate::failure::{Failure, Result};
use crate::formats::flac;
use crate::stream::{Block, Input};
use crate::track::Track;

/// A file is read once for each skew of its signals, so their number is bounded.
const MAX_SKEWS: usize = 64;
/// A stretch that is stored nowhere may be this many samples long.
const MAX_ABSENT_SAMPLES: u64 = 1 << 32;

/// The index of a signal's track, and its place among that track's channels.
pub type ChannelPlace = (usize, usize);

pub struct RecordSegment {
    name: String,
    readers: Vec<FileReader>,
    /// How many frames its header gives it, how many its files hold, and how many have been read.
    claimed: Option<u64>,
    pub frames: u64,
    pub frames_read: u64,
}

/// Reads the signals of one file that have the same skew.
struct FileReader {
    samples: Samples,
    packing: Packing,
    frame_samples: usize,
    decoders: Vec<SignalDecoder>,
    skew: u64,
    frames_read: u64,
    /// Decoded but not yet used.
    counts: Vec<i32>,
}

enum Samples {
    Packed(Input),
    Flac(Box<flac::Decoder>),
}

struct SignalDecoder {
    signal: WfdbSignal,
    target: ChannelPlace,
    /// Where its first sample stands in a frame, and how far apart its others are.
    offset: usize,
    stride: usize,
    level: i32,
    sum: i16,
}

impl RecordSegment {
    /// So many `frames` of `frame_samples` each that are stored nowhere.
    pub fn absent(name: &str, frames: u64, frame_samples: usize) -> Result<Self> {
        if frames.saturating_mul(frame_samples as u64) > MAX_ABSENT_SAMPLES {
            return Err(Failure::bad_data(format!(
                "{name}: it has {frames} frames in a row without samples, which is too many to fill: name the header of one segment"
            )));
        }
        Ok(Self { name: name.to_owned(), readers: Vec::new(), claimed: Some(frames), frames, frames_read: 0 })
    }

    /// `header` was read from `path`, and each of its signals goes to one of `targets`.
    pub fn open(
        path: &Path,
        header: &WfdbHeader,
        targets: &[ChannelPlace],
        frame_samples: usize,
    ) -> Result<Self> {
        let name = path.display().to_string();
        let stored: Vec<(&WfdbSignal, ChannelPlace)> = header
            .signals
            .iter()
            .zip(targets.iter().copied())
            .filter(|(signal, _)| signal.packing != Packing::Absent)
            .collect();
        let mut readers = Vec::new();
        for (index, (first, _)) in stored.iter().enumerate() {
            if stored[..index].iter().all(|(earlier, _)| earlier.file != first.file) {
                let signals: Vec<_> =
                    stored[index..].iter().copied().filter(|(signal, _)| signal.file == first.file).collect();
                readers.extend(FileReader::open_all(&path.with_file_name(&first.file), &signals)?);
            }
        }
        let Some(present) = readers.iter().map(FileReader::frames_present).min() else {
            return Self::absent(&name, header.frames.unwrap_or(0), frame_samples);
        };
        let frames = header.frames.unwrap_or(u64::MAX).min(present);
        for reader in &mut readers {
            reader.skip_skew(frames)?;
        }
        Ok(Self { name, readers, claimed: header.frames, frames, frames_read: 0 })
    }

    /// Puts up to `most` frames into `block`, in physical units, and returns how many. A track has `multiples` of
    /// its own frames in each.
    pub fn read(
        &mut self,
        most: usize,
        tracks: &[Track],
        multiples: &[usize],
        block: &mut Block,
    ) -> Result<usize> {
        let mut frames = (self.frames - self.frames_read).min(most as u64) as usize;
        let resize = |block: &mut Block, frames: usize| {
            for ((samples, track), multiple) in block.tracks.iter_mut().zip(tracks).zip(multiples) {
                samples.resize(frames * multiple * track.channels.len(), f64::NAN);
            }
        };
        resize(block, frames);
        for reader in &mut self.readers {
            // A skewed signal runs out before the others.
            let wanted = self.frames.saturating_sub(reader.frames_read).min(frames as u64) as usize;
            let got = reader.read(wanted, |(track, place), index, value| {
                block.tracks[track][index * tracks[track].channels.len() + place] = value;
            })?;
            if got < wanted {
                (frames, self.frames) = (got, self.frames_read + got as u64);
            }
        }
        resize(block, frames);
        self.frames_read += frames as u64;
        Ok(frames)
    }

    pub fn is_truncated(&self) -> bool {
        self.claimed.is_some_and(|claimed| self.frames < claimed)
    }

    /// Once it has been read.
    pub fn warn_of_damage(&self, tracks: &[Track]) {
        let (name, Some(claimed)) = (&self.name, self.claimed) else { return };
        if self.is_truncated() {
            return warn!(
                "{name} is truncated: it holds {} frames of {claimed}, which are kept",
                self.frames
            );
        }
        for SignalDecoder { signal, target: (track, place), sum, .. } in
            self.readers.iter().flat_map(|reader| &reader.decoders)
        {
            // Programs that compute no checksum write 0.
            if signal.checksum.is_some_and(|checksum| checksum != 0 && checksum != *sum) {
                let label = tracks[*track].channels[*place].label();
                warn!("{name}: the checksum of {label} is wrong, so {} may be damaged", signal.file);
            }
        }
    }
}

impl FileReader {
    /// One for each skew among the `signals` of the file at `path`.
    fn open_all(path: &Path, signals: &[(&WfdbSignal, ChannelPlace)]) -> Result<Vec<Self>> {
        let input = Input::open(path)?;
        let mut skews: Vec<u64> = signals.iter().map(|(signal, _)| signal.skew).collect();
        skews.sort_unstable();
        skews.dedup();
        let first = signals[0].0;
        let is_flac = matches!(first.packing, Packing::Flac(_));
        let fault = match () {
            _ if input.length().is_none() => "a signal file must be an ordinary file",
            _ if signals.iter().any(|(signal, _)| signal.packing != first.packing) => {
                "its header gives it two formats"
            }
            _ if is_flac && signals.iter().any(|(signal, _)| signal.samples != first.samples) => {
                "its header gives a FLAC file two rates"
            }
            _ if skews.len() > MAX_SKEWS => {
                "its header gives its signals over 64 different skews, which is the limit"
            }
            _ => return skews.into_iter().map(|skew| Self::open(input.preview(), signals, skew)).collect(),
        };
        Err(input.bad(fault))
    }

    fn open(mut input: Input, signals: &[(&WfdbSignal, ChannelPlace)], skew: u64) -> Result<Self> {
        let WfdbSignal { packing, prolog, .. } = *signals[0].0;
        let is_flac = matches!(packing, Packing::Flac(_));
        let (mut decoders, mut frame_samples) = (Vec::new(), 0);
        for (index, &(signal, target)) in signals.iter().enumerate() {
            let (offset, stride) = if is_flac { (index, signals.len()) } else { (frame_samples, 1) };
            if signal.skew == skew {
                decoders.push(SignalDecoder {
                    signal: signal.clone(),
                    target,
                    offset,
                    stride,
                    level: signal.first_count,
                    sum: 0,
                });
            }
            frame_samples += signal.samples;
        }
        let mut counts = Vec::new();
        let samples = if is_flac {
            let wrong_channels = input
                .bad(format_args!("it does not hold the {} signals that its header gives it", signals.len()));
            let mut decoder = flac::Decoder::open(input)?;
            if decoder.header.channels != signals.len() {
                return Err(wrong_channels);
            }
            // Here the prolog is counted in samples.
            while decoder.frames_read < prolog && decoder.decode(&mut counts)? {
                counts.drain(
                    ..counts.len() - decoder.frames_read.saturating_sub(prolog) as usize * signals.len(),
                );
            }
            Samples::Flac(Box::new(decoder))
        } else {
            input.skip(prolog)?;
            Samples::Packed(input)
        };
        Ok(Self { samples, packing, frame_samples, decoders, skew, frames_read: 0, counts })
    }

    fn frames_present(&self) -> u64 {
        let WfdbSignal { samples, prolog, .. } = self.decoders[0].signal;
        match &self.samples {
            Samples::Packed(input) => {
                self.packing.samples_in(input.remaining().unwrap_or(0)) / self.frame_samples as u64
            }
            Samples::Flac(decoder) => decoder
                .header
                .frames
                .map_or(u64::MAX, |frames| frames.saturating_sub(prolog) / samples as u64),
        }
    }

    /// Passes over the frames by which the signals lag, in a segment of `frames`.
    fn skip_skew(&mut self, frames: u64) -> Result<()> {
        let most = (1 << 16) / self.frame_samples as u64;
        loop {
            let wanted = (self.skew.min(frames) - self.frames_read).min(most);
            if self.read(wanted as usize, |_, _, _| {})? == 0 {
                return Ok(());
            }
        }
    }

    /// Gives `put` each sample of up to `frames`, with its signal's target and its index, and returns how many
    /// frames there were.
    fn read(&mut self, frames: usize, mut put: impl FnMut(ChannelPlace, usize, f64)) -> Result<usize> {
        let wanted = frames * self.frame_samples;
        match &mut self.samples {
            Samples::Flac(decoder) => {
                while self.counts.len() < wanted && decoder.decode(&mut self.counts)? {}
            }
            Samples::Packed(input) => {
                let ((group_bytes, samples), held, mut bytes) =
                    (self.packing.group(), self.counts.len(), Vec::new());
                input.read_up_to(
                    (wanted.saturating_sub(held).div_ceil(samples) * group_bytes) as u64,
                    &mut bytes,
                )?;
                let count = self.packing.samples_in(bytes.len() as u64) as usize;
                bytes.resize(bytes.len().next_multiple_of(group_bytes), 0);
                self.packing.unpack(&bytes, &mut self.counts);
                self.counts.truncate(held + count);
            }
        }
        let (frames, invalid) = (frames.min(self.counts.len() / self.frame_samples), self.packing.invalid());
        for SignalDecoder { signal, target, offset, stride, level, sum } in &mut self.decoders {
            let all = self.counts.chunks_exact(self.frame_samples).take(frames);
            let counts = all.flat_map(|frame| frame[*offset..].iter().step_by(*stride).take(signal.samples));
            for (index, &count) in counts.enumerate() {
                *level = if self.packing == Packing::Differences { level.wrapping_add(count) } else { count };
                *sum = sum.wrapping_add(*level as i16);
                if Some(*level) != invalid {
                    put(*target, index, (f64::from(*level) - signal.baseline) / signal.gain);
                }
            }
        }
        self.counts.drain(..frames * self.frame_samples);
        self.frames_read += frames as u64;
        Ok(frames)
    }
}
