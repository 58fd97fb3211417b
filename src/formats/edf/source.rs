//! Reads EDF and BDF as one track for each sample rate, in physical units.

use super::breaks::Breaks;
use super::header::{LABEL, UNIT};
use super::records::Records;
use super::{EdfHeader, EdfSink, annotations};
use crate::failure::Result;
use crate::formats::InputOptions;
use crate::formats::metadata::Metadata;
use crate::stream::roles::role_of;
use crate::stream::{BLOCK_SAMPLES, Block, Format, Input, Output, SampleType, Sink, Source, value_roles};
use crate::track::{Channel, Track};

/// How much of a pipe is looked at to tell signals from the rest.
const PREVIEW_BYTES: usize = 4 << 20;
const MAX_ANNOTATION_BYTES: usize = 4 << 20;
/// A record of more samples than this is put out in parts.
const PART_SAMPLES: usize = 4 * BLOCK_SAMPLES;

/// The annotations of each record travel as the extras of the block in which it begins. A recording with breaks
/// also has timestamps, for the frames of its fastest track.
pub struct EdfSource {
    header: EdfHeader,
    tracks: Vec<Track>,
    fastest_hz: f64,
    records: Records,
    /// Where each signal begins in a record.
    offsets: Vec<u64>,
    /// The indices of the signals that hold annotations.
    annotations: Vec<usize>,
    /// The next part of the current record; `None` after the last record.
    part: Option<usize>,
    parts: usize,
    /// When the current record ends, in a recording that may have breaks.
    record_end: Option<f64>,
    at_break: bool,
    /// When the first record begins.
    first_start_s: f64,
    breaks: Breaks,
    /// The parts of a block that breaks have cut, the next last.
    waiting: Vec<Block>,
    stored: Vec<f64>,
}

impl EdfSource {
    pub fn open(mut input: Input, options: &InputOptions) -> Result<Self> {
        let is_pipe = input.length().is_none();
        if is_pipe && !options.is_live {
            input.peek(|seen| seen.len() >= PREVIEW_BYTES)?;
        }
        let (for_roles, for_breaks) = (input.preview(), input.preview());
        let mut source = Self::new(input, options)?;
        let name = source.records.input.name();
        value_roles::assign(name, &mut source.tracks, || Self::new(for_roles, options));
        let spans: Vec<_> = source.annotations.iter().map(|&index| source.span_of(index)).collect();
        if !is_pipe && !spans.is_empty() {
            source.breaks.scan(for_breaks, &source.header, &spans);
        }
        Ok(source)
    }

    fn new(mut input: Input, options: &InputOptions) -> Result<Self> {
        let header = EdfHeader::read(&mut input)?;
        let sizes = header.signals.iter().map(|signal| (signal.samples * header.width.bytes()) as u64);
        let offsets = sizes.scan(0, |end, size| Some(std::mem::replace(end, *end + size))).collect();
        let annotations: Vec<usize> =
            (0..header.signals.len()).filter(|&index| header.signals[index].is_annotations()).collect();
        let annotation_samples: usize = annotations.iter().map(|&index| header.signals[index].samples).sum();
        if annotation_samples * header.width.bytes() > MAX_ANNOTATION_BYTES {
            return Err(
                input.bad("its header gives each record over 4 MiB of annotations, which is the limit")
            );
        }
        let present = input.remaining().map(|bytes| bytes / header.record_bytes());
        let mut tracks = tracks(&header, present.map(|count| count.min(header.records.unwrap_or(count))));
        if tracks.is_empty() {
            return Err(input.bad("it holds only annotations, and no signal to filter"));
        }
        options.settle(input.name(), &mut tracks)?;
        let mut source = Self {
            records: Records::open(input, header.record_bytes(), header.records)?,
            parts: (header.record_bytes() as usize / header.width.bytes()).div_ceil(PART_SAMPLES),
            part: Some(0),
            fastest_hz: tracks.iter().map(|track| track.rate_hz).fold(0.0, f64::max),
            record_end: None,
            at_break: false,
            first_start_s: 0.0,
            breaks: Breaks::new(&header, &tracks),
            waiting: Vec::new(),
            stored: Vec::new(),
            header,
            tracks,
            offsets,
            annotations,
        };
        source.first_start_s = source.record_start()?.unwrap_or(0.0);
        source.look_for_break()?;
        Ok(source)
    }

    /// The offset and length in a record of the signal at `index`.
    fn span_of(&self, index: usize) -> (u64, usize) {
        (self.offsets[index], self.header.signals[index].samples * self.header.width.bytes())
    }

    /// When the current record says that it begins.
    fn record_start(&mut self) -> Result<Option<f64>> {
        let Some((offset, length)) = self.annotations.first().map(|&index| self.span_of(index)) else {
            return Ok(None);
        };
        Ok(annotations::record_start(self.records.bytes(offset, length)?))
    }

    /// When the next part of the current record begins.
    fn part_start_s(&self, part: usize) -> f64 {
        let seconds = self.header.record_seconds;
        let counted = self.first_start_s + (self.records.number() - 1) as f64 * seconds;
        let frames = self
            .header
            .signals
            .iter()
            .filter(|signal| !signal.is_annotations())
            .map(|signal| signal.samples)
            .max()
            .unwrap_or(1);
        self.record_end.map_or(counted, |end| end - seconds)
            + seconds * (part * frames).div_ceil(self.parts) as f64 / frames as f64
    }

    /// Adds a part of the current record to `block`.
    fn decode(&mut self, part: usize, block: &mut Block) -> Result<()> {
        let width = self.header.width;
        for &index in self.annotations.iter().filter(|_| part == 0) {
            let (offset, length) = self.span_of(index);
            block.extras.bytes.extend(self.records.bytes(offset, length)?);
        }
        for (track, frames) in self.tracks.iter().zip(&mut block.tracks) {
            let samples = self.header.signals[track.channels[0].number - 1].samples;
            let [first, end] = [part, part + 1].map(|part| (part * samples).div_ceil(self.parts));
            if let Some(record_end) = self.record_end.filter(|_| track.rate_hz == self.fastest_hz) {
                let time = |frame| record_end - self.header.record_seconds + frame as f64 / track.rate_hz;
                block.extras.timestamps.extend((first..end).map(time));
            }
            let (channels, start) = (track.channels.len(), frames.len());
            frames.resize(start + (end - first) * channels, 0.0);
            for (place, channel) in track.channels.iter().enumerate() {
                let offset = self.offsets[channel.number - 1] + (first * width.bytes()) as u64;
                width.decode(self.records.bytes(offset, (end - first) * width.bytes())?, &mut self.stored);
                let to_physical = self.header.signals[channel.number - 1].scale.to_physical(width);
                for (frame, &stored) in frames[start..].chunks_exact_mut(channels).zip(&self.stored) {
                    frame[place] = to_physical(stored);
                }
            }
        }
        Ok(())
    }

    /// Notes whether the current record begins where the one before it ended, to half a sample.
    fn look_for_break(&mut self) -> Result<()> {
        if self.annotations.is_empty() || !self.header.is_discontinuous() {
            return Ok(());
        }
        let start = self.record_start()?.ok_or_else(|| {
            self.records
                .input
                .bad(format_args!("record {} does not say when it begins", self.records.number()))
        })?;
        let tolerance = 0.5 / self.fastest_hz;
        let expected = self.record_end.replace(start + self.header.record_seconds);
        self.at_break = expected.is_some_and(|expected| (start - expected).abs() > tolerance);
        Ok(())
    }
}

impl Source for EdfSource {
    fn tracks(&self) -> &[Track] {
        &self.tracks
    }

    fn read(&mut self, block: &mut Block) -> Result<bool> {
        if let Some(part) = self.waiting.pop() {
            *block = part;
            return Ok(true);
        }
        block.clear(self.tracks.len());
        block.after_break = std::mem::take(&mut self.at_break);
        let Some(first_part) = self.part else { return Ok(false) };
        let (start_s, is_first) =
            (self.part_start_s(first_part), first_part == 0 && self.records.number() == 1);
        while let Some(part) = self.part {
            self.decode(part, block)?;
            self.part = Some((part + 1) % self.parts);
            if self.part == Some(0) {
                if self.records.advance()? { self.look_for_break()? } else { self.part = None }
            }
            let size = block.tracks.iter().map(Vec::len).sum::<usize>() + block.extras.bytes.len();
            if self.at_break || size >= BLOCK_SAMPLES {
                break;
            }
        }
        if self.records.input.length().is_none() {
            self.breaks.note(&block.extras.bytes);
        }
        let mut breaks = self.breaks.find(block, &self.tracks, start_s);
        breaks.retain(|&frame| frame > 0 || !is_first);
        if breaks.is_empty() {
            return Ok(true);
        }
        self.waiting = self.breaks.cut(std::mem::take(block), &self.tracks, &breaks);
        self.read(block)
    }

    fn progress(&self) -> Option<f64> {
        self.records.input.progress()
    }

    fn format(&self) -> Option<Format> {
        Some(if self.header.width == SampleType::S24 { Format::Bdf } else { Format::Edf })
    }

    fn native_header(&self) -> Option<&dyn std::any::Any> {
        Some(&self.header)
    }

    fn matching_sink(&self, output: Output, tracks: &[Track]) -> Result<Box<dyn Sink>> {
        Ok(Box::new(EdfSink::create(
            output,
            tracks,
            self.header.width,
            Some(&self.header),
            Metadata::default(),
        )?))
    }
}

fn tracks(header: &EdfHeader, records: Option<u64>) -> Vec<Track> {
    let mut tracks: Vec<Track> = Vec::new();
    for (index, signal) in header.signals.iter().enumerate().filter(|(_, signal)| !signal.is_annotations()) {
        let name = signal.fields.text(LABEL);
        let unit = if signal.is_status(header.width) { String::new() } else { signal.fields.text(UNIT) };
        let channel = Channel { role: role_of(&name), name, unit, ..Channel::signal(index + 1) };
        let same_rate =
            |track: &&mut Track| header.signals[track.channels[0].number - 1].samples == signal.samples;
        match tracks.iter_mut().find(same_rate) {
            Some(track) => track.channels.push(channel),
            None => tracks.push(Track {
                // By way of microseconds, 25 samples in 0.1 s are exactly 250 Hz.
                rate_hz: signal.samples as f64 * 1e6 / ((header.record_seconds * 1e9).round() / 1e3),
                channels: vec![channel],
                frames: records.map(|records| records * signal.samples as u64),
            }),
        }
    }
    tracks
}
