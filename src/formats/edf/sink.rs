//! Writes EDF or BDF in two passes: the samples go to scratch files, and from there into records once their
//! ranges are known. So nothing clips, each sample is rounded once, and a pipe serves as well as a file.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};

use super::EdfHeader;
use super::annotations::{BREAK_TEXT, Gaps, MAX_GAPS};
use super::header::EdfSignal;
use super::plan::{Content, Plan, Planner};
use super::spool::{LARGEST, Spool};
use crate::failure::{Failure, Result};
use crate::formats::metadata::{Annotation, Metadata};
use crate::stream::{Block, Output, SampleType, Sink};
use crate::track::Track;

const WRITE_BYTES: usize = 256 << 10;
/// Of BioSemi's `Status`, the low 16 bits are the triggers and the rest are flags.
const TRIGGER_CODES: f64 = 65_536.0;

pub struct EdfSink {
    output: Output,
    width: SampleType,
    tracks: Vec<Track>,
    spools: Vec<Spool>,
    /// The source's header, and a scratch file for its annotations.
    original: Option<(EdfHeader, File)>,
    /// The track and channel of a `Status` that has to shrink to 16 bits.
    narrowed_status: Option<(usize, usize)>,
    gaps: Gaps,
    /// For a new header. It gains the breaks.
    metadata: Metadata,
    breaks: usize,
}

impl EdfSink {
    /// Keeps all that it can of `original`, the header of the source, or if there is none, of `metadata`.
    pub fn create(
        output: Output,
        tracks: &[Track],
        width: SampleType,
        original: Option<&EdfHeader>,
        metadata: Metadata,
    ) -> Result<Self> {
        let all_channels = tracks.iter().map(|track| track.channels.len()).sum();
        let spool = |track| Ok(Spool::new(output.scratch()?, track, width, all_channels));
        let spools = tracks.iter().map(spool).collect::<Result<_>>()?;
        if original.is_some_and(EdfHeader::has_annotations) {
            tracing::info!("{}: the annotations pass through", output.name());
        }
        let narrowed_status = original.filter(|_| width == SampleType::S16).and_then(|header| {
            let number = header.signals.iter().position(|signal| signal.is_status(header.width))? + 1;
            tracing::info!("{}: Status keeps its 16 trigger bits, and loses its flags", output.name());
            let place = |track: &Track| track.channels.iter().position(|channel| channel.number == number);
            tracks.iter().enumerate().find_map(|(index, track)| Some((index, place(track)?)))
        });
        let original =
            original.map(|header| output.scratch().map(|file| (header.clone(), file))).transpose()?;
        let (tracks, gaps) = (tracks.to_vec(), Gaps::default());
        Ok(Self { output, width, tracks, spools, original, narrowed_status, gaps, metadata, breaks: 0 })
    }

    fn note_break(&mut self, block: &Block) {
        let resumed = (0..self.tracks.len())
            .find(|&track| !block.tracks[track].is_empty() && self.spools[track].frames() > 0);
        if let Some(track) = resumed.filter(|_| self.breaks < MAX_GAPS) {
            let onset_s = self.spools[track].frames() as f64 / self.tracks[track].rate_hz;
            self.metadata.annotations.push(Annotation { onset_s, duration_s: None, text: BREAK_TEXT.into() });
            self.breaks += 1;
        }
    }

    fn collect(&mut self, block: &Block) -> io::Result<()> {
        if block.after_break {
            self.note_break(block);
        }
        for (index, (spool, frames)) in self.spools.iter_mut().zip(&block.tracks).enumerate() {
            let track = &self.tracks[index];
            self.gaps.find(track, spool.frames(), frames);
            let mut frames = std::borrow::Cow::from(frames);
            if let Some((_, place)) = self.narrowed_status.filter(|&(track, _)| track == index) {
                for frame in frames.to_mut().chunks_exact_mut(track.channels.len()) {
                    frame[place] = frame[place].rem_euclid(TRIGGER_CODES);
                }
            }
            spool.push(&frames)?;
        }
        self.original.as_mut().map_or(Ok(()), |(_, annotations)| annotations.write_all(&block.extras.bytes))
    }

    fn plan(&mut self) -> Result<Plan> {
        for spool in &mut self.spools {
            spool.seal().map_err(|error| scratch_failure(&self.output, &error))?;
        }
        let name = self.output.name();
        if self.spools.iter().any(Spool::has_overflowed) {
            return Err(Failure::bad_data(format!(
                "cannot write {name}: a value is beyond {LARGEST:e}; use .csv or .wav"
            )));
        }
        let planner = Planner { name, width: self.width, tracks: &self.tracks, spools: &self.spools };
        let plan = match &self.original {
            Some((header, _)) => Some(planner.following(header)),
            None => self
                .spools
                .iter()
                .all(|spool| spool.frames() > 0)
                .then(|| planner.fresh(&mut self.gaps, std::mem::take(&mut self.metadata))),
        };
        plan.filter(|plan| plan.contents.iter().any(|content| matches!(content, Content::Samples { .. })))
            .ok_or_else(|| {
                Failure::bad_data(format!("cannot write {name}: there are no samples to make a record of"))
            })
    }

    fn write_records(&mut self, plan: &Plan) -> Result<()> {
        let mut annotations = match self.original.take() {
            Some((_, mut file)) => file.rewind().map(|()| Some(BufReader::new(file))),
            None => Ok(None),
        }
        .map_err(|error| scratch_failure(&self.output, &error))?;
        let mut buffers = Buffers { bytes: plan.header.to_bytes(plan.records), ..Buffers::default() };
        for record in 0..plan.records {
            for (signal, &content) in plan.header.signals.iter().zip(&plan.contents) {
                let end = buffers.bytes.len() + signal.samples * self.width.bytes();
                match (content, &mut annotations) {
                    (Content::Samples { track, channel }, _) => {
                        self.write_samples(signal, track, channel, &mut buffers)?;
                        continue;
                    }
                    (Content::Annotations(count), Some(file)) => {
                        let read = file.take(count as u64).read_to_end(&mut buffers.bytes);
                        read.map_err(|error| scratch_failure(&self.output, &error))?;
                    }
                    _ => buffers.bytes.extend(plan.lists.of_record(record).bytes()),
                }
                buffers.bytes.resize(end, 0);
            }
        }
        self.output.write(&buffers.bytes)
    }

    /// One signal's part of a record.
    fn write_samples(
        &mut self,
        signal: &EdfSignal,
        track: usize,
        channel: usize,
        buffers: &mut Buffers,
    ) -> Result<()> {
        let mut left = signal.samples;
        while left > 0 {
            let values =
                self.spools[track].take(channel, left).map_err(|e| scratch_failure(&self.output, &e))?;
            left -= values.len();
            buffers.stored.clear();
            buffers.stored.extend(values.map(signal.scale.to_stored(self.width)));
            self.width.encode(&buffers.stored, &mut buffers.encoded);
            buffers.bytes.extend(&buffers.encoded);
            if buffers.bytes.len() >= WRITE_BYTES {
                self.output.write(&buffers.bytes)?;
                buffers.bytes.clear();
            }
        }
        Ok(())
    }
}

#[derive(Default)]
struct Buffers {
    stored: Vec<f64>,
    encoded: Vec<u8>,
    /// Waiting to be written.
    bytes: Vec<u8>,
}

impl Sink for EdfSink {
    fn write(&mut self, block: &Block) -> Result<()> {
        self.collect(block).map_err(|error| scratch_failure(&self.output, &error))
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        let plan = self.plan()?;
        self.write_records(&plan)?;
        self.output.commit()
    }
}

fn scratch_failure(output: &Output, error: &io::Error) -> Failure {
    Failure::io(format_args!("use a scratch file for {}", output.name()), error)
}
