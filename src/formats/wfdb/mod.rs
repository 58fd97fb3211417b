//! WFDB records in formats 16 and 212, as PhysioNet has them. By hand, so as to stream a record in constant
//! memory and to bound what a header can ask for.

mod header;

use std::path::{Path, PathBuf};

use crate::failure::Result;
use crate::formats::InputOptions;
use crate::stream::extension_of;
use crate::stream::roles::role_of;
use crate::stream::{BLOCK_SAMPLES, Block, Format, Input, Source};
use crate::track::{Channel, Track};
use header::{Header, Packing, Signal};

const MAX_HEADER_BYTES: u64 = 1 << 20;

/// The header of the record that `path` stands for: by its header, signal or annotation file, or by its name.
pub fn header_of(path: &Path) -> Option<PathBuf> {
    let header = match extension_of(path).as_str() {
        "hea" => return Some(path.to_owned()),
        "dat" | "atr" => path.with_extension("hea"),
        _ if path.is_file() || path == Path::new("-") => return None,
        _ => path.with_added_extension("hea"),
    };
    header.is_file().then_some(header)
}

/// One track for each number of samples in a frame.
pub struct WfdbSource {
    name: String,
    tracks: Vec<Track>,
    files: Vec<SignalFile>,
    claimed_frames: Option<u64>,
    frames_read: u64,
    /// Even, so that a block ends between two pairs of format 212.
    block_frames: usize,
    ended: bool,
    bytes: Vec<u8>,
}

/// A file in which one or more signals are interleaved.
struct SignalFile {
    input: Input,
    packing: Packing,
    frame_samples: usize,
    lanes: Vec<Lane>,
    counts: Vec<i16>,
}

struct Lane {
    signal: Signal,
    track: usize,
    /// Among the channels of its track.
    place: usize,
    sum: i16,
}

impl WfdbSource {
    pub fn open(path: &Path, options: &InputOptions) -> Result<Self> {
        let (mut input, mut bytes) = (Input::open(path)?, Vec::new());
        input.read_up_to(MAX_HEADER_BYTES, &mut bytes)?;
        let header = Header::parse(&encoding_rs::UTF_8.decode(&bytes).0).map_err(|what| input.bad(what))?;
        let frame_samples: usize = header.signals.iter().map(|signal| signal.samples).sum();
        let mut multiples: Vec<usize> = Vec::new();
        let (mut tracks, mut files) = (Vec::new(), Vec::<SignalFile>::new());
        for (signal, number) in header.signals.into_iter().zip(1..) {
            let track =
                multiples.iter().position(|&samples| samples == signal.samples).unwrap_or_else(|| {
                    multiples.push(signal.samples);
                    tracks.push(Track::plain(header.frame_rate_hz * signal.samples as f64, 0));
                    tracks.len() - 1
                });
            let (name, unit, channels) =
                (signal.name.clone(), signal.unit.clone(), &mut tracks[track].channels);
            let lane = Lane { signal, track, place: channels.len(), sum: 0 };
            channels.push(Channel { role: role_of(&name), name, unit, ..Channel::signal(number) });
            match files.iter_mut().find(|file| file.lanes[0].signal.file == lane.signal.file) {
                Some(file) if file.packing != lane.signal.packing => {
                    return Err(input.bad(format_args!("it gives {} two formats", lane.signal.file)));
                }
                Some(file) => {
                    file.frame_samples += lane.signal.samples;
                    file.lanes.push(lane);
                }
                None => files.push(SignalFile::open(&path.with_file_name(&lane.signal.file), lane)?),
            }
        }
        let present = files.iter().map(SignalFile::frames_left).min().flatten();
        let frames = present.map(|frames| frames.min(header.frames.unwrap_or(frames)));
        for (track, samples) in tracks.iter_mut().zip(multiples) {
            track.frames = frames.map(|frames| frames * samples as u64);
        }
        options.settle(input.name(), &mut tracks)?;
        Ok(Self {
            name: input.name().to_owned(),
            tracks,
            files,
            claimed_frames: header.frames,
            frames_read: 0,
            block_frames: BLOCK_SAMPLES.div_ceil(frame_samples).next_multiple_of(2),
            ended: false,
            bytes,
        })
    }

    fn warn_of_damage(&self) {
        let (name, read) = (&self.name, self.frames_read);
        let Some(claimed) = self.claimed_frames else { return };
        if read < claimed {
            return tracing::warn!(
                "{name} is truncated: it holds {read} frames of {claimed}, which are kept"
            );
        }
        for Lane { signal, track, place, sum } in self.files.iter().flat_map(|file| &file.lanes) {
            // Programs that compute no checksum write 0.
            if signal.checksum.is_some_and(|checksum| checksum != 0 && checksum != *sum) {
                let label = self.tracks[*track].channels[*place].label();
                tracing::warn!("{name}: the checksum of {label} is wrong, so {} may be damaged", signal.file);
            }
        }
    }
}

impl Source for WfdbSource {
    fn tracks(&self) -> &[Track] {
        &self.tracks
    }

    fn read(&mut self, block: &mut Block) -> Result<bool> {
        if self.ended {
            return Ok(false);
        }
        let left = self.claimed_frames.map_or(u64::MAX, |claimed| claimed - self.frames_read);
        let mut frames = left.min(self.block_frames as u64) as usize;
        for file in &mut self.files {
            frames = file.read(frames, &mut self.bytes)?;
        }
        block.tracks.resize_with(self.tracks.len(), Vec::new);
        for file in &mut self.files {
            file.convert(frames, &self.tracks, block);
        }
        self.frames_read += frames as u64;
        self.ended = frames < self.block_frames;
        if self.ended {
            self.warn_of_damage();
        }
        Ok(frames > 0)
    }

    fn progress(&self) -> Option<f64> {
        self.files[0].input.progress()
    }

    fn format(&self) -> Option<Format> {
        Some(Format::Wfdb)
    }
}

impl SignalFile {
    fn open(path: &Path, lane: Lane) -> Result<Self> {
        let mut input = Input::open(path)?;
        if input.length().is_none() {
            return Err(input.bad("a signal file must be an ordinary file"));
        }
        input.skip(lane.signal.prolog)?;
        let Signal { packing, samples, .. } = lane.signal;
        Ok(Self { input, packing, frame_samples: samples, lanes: vec![lane], counts: Vec::new() })
    }

    fn sample_bits(&self) -> usize {
        match self.packing {
            Packing::Words => 16,
            Packing::Pairs => 12,
        }
    }

    fn frames_left(&self) -> Option<u64> {
        self.input.remaining().map(|bytes| bytes * 8 / (self.sample_bits() * self.frame_samples) as u64)
    }

    /// Reads up to `frames` into `counts`, and returns how many there were.
    fn read(&mut self, frames: usize, bytes: &mut Vec<u8>) -> Result<usize> {
        let frame_bits = self.sample_bits() * self.frame_samples;
        self.input.read_up_to((frames * frame_bits).div_ceil(8) as u64, bytes)?;
        let frames = bytes.len() * 8 / frame_bits;
        self.counts.clear();
        match self.packing {
            Packing::Words => {
                self.counts.extend(bytes.as_chunks().0.iter().map(|&word| i16::from_le_bytes(word)))
            }
            Packing::Pairs => {
                bytes.resize(bytes.len().next_multiple_of(3), 0);
                // The middle byte has the top four bits of both, those of the first sample in its low half.
                let widen = |low, high: u8| i16::from_le_bytes([low, high]) << 4 >> 4;
                let pairs = bytes.as_chunks().0.iter();
                self.counts.extend(
                    pairs.flat_map(|&[first, tops, second]| [widen(first, tops), widen(second, tops >> 4)]),
                );
            }
        }
        Ok(frames)
    }

    /// Puts the first `frames` of `counts` into `block`, in physical units.
    fn convert(&mut self, frames: usize, tracks: &[Track], block: &mut Block) {
        let invalid = i16::MIN >> (16 - self.sample_bits());
        let mut start = 0;
        for Lane { signal, track, place, sum } in &mut self.lanes {
            let channels = tracks[*track].channels.len();
            let out = &mut block.tracks[*track];
            out.resize(frames * signal.samples * channels, 0.0);
            let counts = self
                .counts
                .chunks_exact(self.frame_samples)
                .flat_map(|frame| &frame[start..][..signal.samples]);
            for (frame, &count) in out.chunks_exact_mut(channels).zip(counts) {
                *sum = sum.wrapping_add(count);
                frame[*place] = if count == invalid {
                    f64::NAN
                } else {
                    (f64::from(count) - signal.baseline) / signal.gain
                };
            }
            start += signal.samples;
        }
    }
}
