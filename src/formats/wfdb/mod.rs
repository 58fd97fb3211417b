//! WFDB records, as PhysioNet has them. By hand, so as to stream a record in constant memory and to bound what a
//! header can ask for.

mod annotations;
mod header;
mod packing;
mod segment;

use std::path::{Path, PathBuf};

use super::InputOptions;
use super::metadata::Metadata;
use crate::failure::{Failure, Result};
use crate::stream::roles::role_of;
use crate::stream::{BLOCK_SAMPLES, Block, Format, Input, Source, extension_of, value_roles};
use crate::track::{Channel, Track};
use header::{WfdbHeader, WfdbSignal};
use segment::{ChannelPlace, RecordSegment};

const MAX_HEADER_BYTES: u64 = 1 << 20;
const MAX_ANNOTATION_BYTES: u64 = 64 << 20;
/// The extensions of annotation files. The first that a record has is read.
const ANNOTATORS: [&str; 4] = ["atr", "qrs", "apn", "ann"];
/// The name of a segment that is stored nowhere.
const ABSENT: &str = "~";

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
    path: PathBuf,
    header: WfdbHeader,
    /// The record's signals, which its first segment describes if it has several, and where each goes.
    signals: Vec<WfdbSignal>,
    targets: Vec<ChannelPlace>,
    tracks: Vec<Track>,
    /// For each track, its samples in a frame.
    multiples: Vec<usize>,
    metadata: Metadata,
    segment: Option<RecordSegment>,
    next_segment: usize,
    frames_read: u64,
}

impl WfdbSource {
    pub fn open(path: &Path, options: &InputOptions) -> Result<Self> {
        let (mut source, name) = (Self::new(path)?, path.display().to_string());
        options.settle(&name, &mut source.tracks)?;
        value_roles::assign(&name, &mut source.tracks, || Self::new(path));
        if let Some(path) =
            ANNOTATORS.iter().map(|annotator| path.with_extension(annotator)).find(|path| path.is_file())
        {
            let mut bytes = Vec::new();
            Input::open(&path)?.read_up_to(MAX_ANNOTATION_BYTES, &mut bytes)?;
            source.metadata.annotations =
                annotations::parse(&bytes, source.tracks[0].rate_hz / source.multiples[0] as f64);
        }
        Ok(source)
    }

    fn new(path: &Path) -> Result<Self> {
        let header = read_header(path)?;
        let signals = match header.segments.iter().find(|(name, _)| name != ABSENT) {
            Some((name, _)) => read_header(&segment_path(path, name))?.signals,
            None => header.signals.clone(),
        };
        if signals.is_empty() {
            return Err(Failure::bad_data(format!(
                "{}: none of its segments describes its signals",
                path.display()
            )));
        }
        let (mut tracks, mut multiples, mut targets) = (Vec::new(), Vec::new(), Vec::new());
        for (signal, number) in signals.iter().zip(1..) {
            let track =
                multiples.iter().position(|&samples| samples == signal.samples).unwrap_or_else(|| {
                    multiples.push(signal.samples);
                    tracks.push(Track::plain(header.frame_rate_hz * signal.samples as f64, 0));
                    tracks.len() - 1
                });
            let (name, unit, channels) =
                (signal.name.clone(), signal.unit.clone(), &mut tracks[track].channels);
            targets.push((track, channels.len()));
            channels.push(Channel { role: role_of(&name), name, unit, ..Channel::signal(number) });
        }
        let metadata = Metadata { start_s: header.start_s, date: header.date, annotations: Vec::new() };
        let path = path.to_owned();
        let mut source = Self {
            path,
            header,
            signals,
            targets,
            tracks,
            multiples,
            metadata,
            segment: None,
            next_segment: 0,
            frames_read: 0,
        };
        if source.header.segments.is_empty() {
            let segment =
                RecordSegment::open(&source.path, &source.header, &source.targets, source.frame_samples())?;
            for (track, &multiple) in source.tracks.iter_mut().zip(&source.multiples) {
                track.frames =
                    segment.frames.checked_mul(multiple as u64).filter(|&frames| frames < u64::MAX);
            }
            source.segment = Some(segment);
        }
        Ok(source)
    }

    fn frame_samples(&self) -> usize {
        self.signals.iter().map(|signal| signal.samples).sum()
    }

    /// A first segment of no length lists all signals, of which the others have some, by name. Otherwise each has
    /// all of them, in order.
    fn open_segment(&self, name: &str, frames: u64) -> Result<RecordSegment> {
        if name == ABSENT || frames == 0 {
            return RecordSegment::absent(&self.path.to_string_lossy(), frames, self.frame_samples());
        }
        let path = segment_path(&self.path, name);
        let header = WfdbHeader { frames: Some(frames), ..read_header(&path)? };
        let mut unused: Vec<usize> = (0..self.signals.len()).collect();
        let target = |signal: &WfdbSignal| {
            let is_by_name = self.header.segments[0].1 == 0;
            let found =
                unused.iter().position(|&index| !is_by_name || self.signals[index].name == signal.name);
            let is_alike = |listed: &WfdbSignal| {
                listed.samples == signal.samples && listed.unit.eq_ignore_ascii_case(&signal.unit)
            };
            let index =
                found.map(|found| unused.remove(found)).filter(|&index| is_alike(&self.signals[index]));
            index.map(|index| self.targets[index]).ok_or_else(|| {
                Failure::bad_data(format!(
                    "{}: the record has no signal `{}` of this rate and unit: filter its segments one by one",
                    path.display(),
                    signal.name
                ))
            })
        };
        let targets: Vec<ChannelPlace> = header.signals.iter().map(target).collect::<Result<_>>()?;
        RecordSegment::open(&path, &header, &targets, self.frame_samples())
    }
}

impl Source for WfdbSource {
    fn tracks(&self) -> &[Track] {
        &self.tracks
    }

    fn read(&mut self, block: &mut Block) -> Result<bool> {
        block.clear(self.tracks.len());
        let most = BLOCK_SAMPLES.div_ceil(self.frame_samples());
        loop {
            if let Some(segment) = &mut self.segment {
                let frames = segment.read(most, &self.tracks, &self.multiples, block)?;
                self.frames_read += frames as u64;
                if frames > 0 {
                    return Ok(true);
                }
                segment.warn_of_damage(&self.tracks);
                block.after_break |= segment.is_truncated();
                self.segment = None;
            }
            let Some((name, frames)) = self.header.segments.get(self.next_segment) else { return Ok(false) };
            self.segment = Some(self.open_segment(name, *frames)?);
            self.next_segment += 1;
        }
    }

    fn progress(&self) -> Option<f64> {
        let frames = self.header.frames.or(self.segment.as_ref().map(|segment| segment.frames))?;
        Some((self.frames_read as f64 / frames.max(1) as f64).min(1.0))
    }

    fn format(&self) -> Option<Format> {
        Some(Format::Wfdb)
    }

    fn native_header(&self) -> Option<&dyn std::any::Any> {
        Some(&self.metadata)
    }
}

fn read_header(path: &Path) -> Result<WfdbHeader> {
    let (mut input, mut bytes) = (Input::open(path)?, Vec::new());
    input.read_up_to(MAX_HEADER_BYTES, &mut bytes)?;
    WfdbHeader::parse(&encoding_rs::UTF_8.decode(&bytes).0).map_err(|what| input.bad(what))
}

fn segment_path(record: &Path, name: &str) -> PathBuf {
    record.with_file_name(format!("{name}.hea"))
}
