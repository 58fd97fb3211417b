//! Writes EDF+ or BDF+ as it comes, so that the file is whole after every record.
//!
//! The header must state each signal's range before the samples are known. A range starts at twice what has been
//! seen, and when a sample falls outside it, it is widened and that signal's earlier records are rewritten in place.
//! So nothing clips and nothing needs to be stated, at the cost of a bit or two against the two-pass sink.
//!
//! An outage is filled in and marked, which keeps later samples at their times. EDF+D would say the same in less
//! room, but pyedflib refuses it and MNE ignores its times.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::time::{Duration, SystemTime};

use super::header::{EdfHeader, EdfSignal, LABEL, MAX_COUNT, PREFILTERING, UNIT};
use super::live_annotations::{ANNOTATION_BYTES, Annotator};
use super::plan::{label, prefiltering, unit};
use super::scale::Scale;
use super::timing::{self, RecordLength};
use crate::failure::{Cause, Failure, Result};
use crate::stream::{Block, SampleType, Sink};
use crate::track::{Channel, Role, Track};

/// A range's limits have 8 characters, so values are saturated here.
const LARGEST: f64 = 1e30;
/// Stands in a signal's label while its records are rewritten, in case the process is killed just then.
const UNFINISHED_LABEL: &str = "BAD_rescaling";

pub struct EdfRecorder {
    file: File,
    name: String,
    header: EdfHeader,
    header_bytes: u64,
    rate_hz: f64,
    timing: RecordLength,
    /// Of the track.
    width: usize,
    /// One for each of the header's signals, but for the annotations at its end.
    columns: Vec<RecordedChannel>,
    /// The frames of the record that is being filled.
    pending: Vec<f64>,
    records: u64,
    /// When the first frame was sampled.
    start: Option<SystemTime>,
    annotator: Annotator,
    clipped: u64,
}

struct RecordedChannel {
    /// Its place in a frame.
    index: usize,
    is_signal: bool,
    extremes: Option<[f64; 2]>,
    has_fractions: bool,
    /// A gap holds the value before it.
    held: f64,
}

/// States `time` in the local zone, as EDF has it. Returns the part of a second that the header has no room for.
fn set_start(header: &mut EdfHeader, time: SystemTime) -> Duration {
    let since_1970 = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    // SAFETY: `tm` is integers and a pointer, for which zero is valid, and both arguments outlive the call.
    let local = unsafe {
        let mut local: libc::tm = std::mem::zeroed();
        libc::localtime_r(&(since_1970.as_secs() as _), &mut local);
        local
    };
    let date = [1900 + local.tm_year, 1 + local.tm_mon, local.tm_mday].map(|part| part as u32);
    header.set_start((3600 * local.tm_hour + 60 * local.tm_min + local.tm_sec) as u32, Some(date));
    Duration::from_micros(since_1970.subsec_micros().into())
}

impl EdfRecorder {
    /// `file` must be empty, and open for reading too.
    pub fn create(file: File, name: String, track: &Track, width: SampleType) -> Result<Self> {
        let is_kept =
            |channel: &Channel| channel.history.filtered || !matches!(channel.role, Role::Time | Role::Text);
        let timing = timing::for_recording(track.rate_hz, track.channels.len() as u64);
        let (mut header, mut columns) = (EdfHeader::anonymous(width, timing.seconds, true), Vec::new());
        for (index, channel) in track.channels.iter().enumerate() {
            if !is_kept(channel) {
                tracing::info!(
                    "{name}: {} is left out, as the format holds no text or timestamps",
                    channel.label()
                );
                continue;
            }
            let mut signal = EdfSignal::blank(timing.frames as usize, width);
            signal.fields.set(LABEL, label(channel));
            signal.fields.set(UNIT, unit(&name, channel));
            signal.fields.set(PREFILTERING, prefiltering("", channel));
            signal.set_scale(Scale::counts(width));
            header.signals.push(signal);
            let is_signal = channel.role == Role::Signal;
            columns.push(RecordedChannel {
                index,
                is_signal,
                extremes: None,
                has_fractions: false,
                held: f64::NAN,
            });
        }
        if columns.is_empty() {
            return Err(Failure::bad_data(format!(
                "cannot write {name}: there is no signal to make a record of"
            )));
        }
        header.signals.push(EdfSignal::annotations(ANNOTATION_BYTES, width));
        set_start(&mut header, SystemTime::now());
        let mut recorder = Self {
            file,
            name,
            header_bytes: header.to_bytes(0).len() as u64,
            header,
            rate_hz: track.rate_hz,
            annotator: Annotator::new(&timing, Duration::ZERO),
            timing,
            width: track.channels.len(),
            columns,
            pending: Vec::new(),
            records: 0,
            start: None,
            clipped: 0,
        };
        // Readers refuse a file of no records, so one that is all gap stands in until the first is full.
        recorder.pad_record()?;
        recorder.records = 0;
        Ok(recorder)
    }

    /// Fills in an outage.
    pub fn write_gap(&mut self, frames: u64) -> Result<()> {
        let mut left = if self.start.is_some() { frames as usize * self.width } else { 0 };
        while left > 0 {
            let count = left.min(self.record_samples() - self.pending.len());
            self.push(&vec![f64::NAN; count])?;
            left -= count;
        }
        Ok(())
    }

    fn record_samples(&self) -> usize {
        self.timing.frames as usize * self.width
    }

    fn push(&mut self, mut samples: &[f64]) -> Result<()> {
        while !samples.is_empty() {
            let room = self.record_samples() - self.pending.len();
            self.pending.extend(samples.split_off(..room.min(samples.len())).unwrap_or_default());
            if self.pending.len() == self.record_samples() {
                if self.records == MAX_COUNT {
                    return Err(Failure::new(
                        Cause::Io,
                        format!("{} holds all the records that it can", self.name),
                    ));
                }
                let written = self.write_record();
                self.pending.clear();
                written.map_err(|error| Failure::io(format_args!("write {}", self.name), &error))?;
            }
        }
        Ok(())
    }

    fn pad_record(&mut self) -> Result<()> {
        self.push(&vec![f64::NAN; self.record_samples() - self.pending.len()])
    }

    fn offset(&self, record: u64, signal: usize) -> u64 {
        let signal_bytes = self.timing.frames * self.header.width.bytes() as u64;
        self.header_bytes + record * self.header.record_bytes() + signal as u64 * signal_bytes
    }

    fn write_header(&self, records: u64) -> io::Result<()> {
        self.file.write_all_at(&self.header.to_bytes(records), 0)
    }

    /// The header counts a record only once it is in the file.
    fn write_record(&mut self) -> io::Result<()> {
        if let (0, Some(start)) = (self.records, self.start) {
            self.annotator = Annotator::new(&self.timing, set_start(&mut self.header, start));
        }
        let (mut bytes, mut encoded, width) = (Vec::new(), Vec::new(), self.header.width);
        for place in 0..self.columns.len() {
            let mut values = self.take_values(place);
            let to_stored = self.fit(place)?.to_stored(width);
            values.iter_mut().for_each(|value| *value = to_stored(*value));
            width.encode(&values, &mut encoded);
            bytes.extend(&encoded);
        }
        let has_gap = |frame: &[f64]| {
            let mut values = self.columns.iter().map(|column| (column.is_signal, frame[column.index]));
            values.clone().all(|(_, x)| !x.is_finite())
                || values.any(|(is_signal, x)| is_signal && !x.is_finite())
        };
        let annotations_at = self.offset(self.records, self.columns.len());
        let gaps = self.pending.chunks_exact(self.width).map(has_gap);
        let (annotations, extension) = self.annotator.record(self.records, annotations_at, gaps);
        bytes.extend(annotations.bytes());
        bytes.resize(self.header.record_bytes() as usize, 0);
        let at = self.offset(self.records, 0);
        if let Err(error) = self.file.write_all_at(&bytes, at) {
            self.file.set_len(self.offset(self.records.max(self.start.map_or(0, |_| 1)), 0)).ok();
            return Err(error);
        }
        self.records += 1;
        self.write_header(self.records)?;
        extension.map_or(Ok(()), |(at, duration)| self.file.write_all_at(duration.as_bytes(), at))
    }

    /// One column of the pending record, with its gaps filled.
    fn take_values(&mut self, place: usize) -> Vec<f64> {
        let column = &mut self.columns[place];
        let take = |&value: &f64| {
            if value.is_finite() {
                self.clipped += u64::from(value.abs() > LARGEST);
                column.held = value.clamp(-LARGEST, LARGEST);
                let [low, high] = column.extremes.unwrap_or([column.held; 2]);
                column.extremes = Some([low.min(column.held), high.max(column.held)]);
                column.has_fractions |= value.fract() != 0.0;
            }
            column.held
        };
        self.pending[column.index..].iter().step_by(self.width).map(take).collect()
    }

    /// A scale that holds all that the column has had. Whole numbers stay exact for as long as they can.
    fn fit(&mut self, place: usize) -> io::Result<Scale> {
        let (width, old) = (self.header.width, self.header.signals[place].scale);
        let RecordedChannel { extremes: Some([low, high]), has_fractions, .. } = self.columns[place] else {
            return Ok(old);
        };
        if old.holds([low, high], width) && !(has_fractions && old.step() == 1.0) {
            return Ok(old);
        }
        let room = 2.0 * width.full_scale() - 1.0;
        let lowest = low - ((room - (high - low)) / 2.0).floor().max(0.0);
        let whole = Scale::whole([lowest, lowest + room], width)
            .filter(|scale| !has_fractions && scale.holds([low, high], width));
        let margin = (high - low) / 2.0;
        let new = whole.unwrap_or_else(|| Scale::spanning([low - margin, high + margin], width));
        self.rescale(place, old, new).map(|()| new)
    }

    fn rescale(&mut self, place: usize, old: Scale, new: Scale) -> io::Result<()> {
        let (width, mut signal) = (self.header.width, self.header.signals[place].clone());
        signal.set_scale(new);
        if self.records > 0 {
            self.header.signals[place].fields.set(LABEL, UNFINISHED_LABEL);
            self.write_header(self.records)?;
        }
        let (mut bytes, mut values) = (vec![0; signal.samples * width.bytes()], Vec::new());
        let (to_physical, to_stored) = (old.to_physical(width), new.to_stored(width));
        for at in (0..self.records).map(|record| self.offset(record, place)) {
            self.file.read_exact_at(&mut bytes, at)?;
            width.decode(&bytes, &mut values);
            values.iter_mut().for_each(|value| *value = to_stored(to_physical(*value)));
            width.encode(&values, &mut bytes);
            self.file.write_all_at(&bytes, at)?;
        }
        self.header.signals[place] = signal;
        if self.records > 0 { self.write_header(self.records) } else { Ok(()) }
    }
}

impl Sink for EdfRecorder {
    fn write(&mut self, block: &Block) -> Result<()> {
        let samples = &block.tracks[0];
        if self.records == 0 && !samples.is_empty() {
            // Frames come late and never early, so the earliest reckoning is the best.
            let seconds = ((self.pending.len() + samples.len()) / self.width) as f64 / self.rate_hz;
            let start =
                Duration::try_from_secs_f64(seconds).ok().and_then(|age| SystemTime::now().checked_sub(age));
            self.start = self.start.into_iter().chain(start).min();
        }
        self.push(samples)
    }

    fn clipped(&self) -> u64 {
        self.clipped
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        if self.pending.is_empty() { Ok(()) } else { self.pad_record() }
    }
}
