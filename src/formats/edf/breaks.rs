//! Finds where a recording that looks continuous was joined from parts, and cuts blocks there.

use std::collections::BTreeSet;
use std::io::{BufReader, Read};

use super::EdfHeader;
use super::annotations::boundaries_s;
use crate::stream::{Block, Input};
use crate::track::Track;

/// BioSemi's `Status` has its triggers in the low 16 bits, and the next is high when a new take has begun.
const NEW_TAKE: i32 = 1 << 16;

/// Places are counted in frames of the fastest track, from the time 0 of the annotations.
pub struct Breaks {
    record_frames: usize,
    record_seconds: f64,
    /// For each track, its frames in a record.
    track_frames: Vec<usize>,
    annotated: BTreeSet<i64>,
    /// The track and place of `Status`, and its latest value.
    status: Option<(usize, usize)>,
    last_status: Option<i32>,
}

impl Breaks {
    pub fn new(header: &EdfHeader, tracks: &[Track]) -> Self {
        let signal = |track: usize, place: usize| &header.signals[tracks[track].channels[place].number - 1];
        let track_frames: Vec<usize> = (0..tracks.len()).map(|track| signal(track, 0).samples).collect();
        let mut places = tracks
            .iter()
            .enumerate()
            .flat_map(|(index, track)| (0..track.channels.len()).map(move |place| (index, place)));
        Self {
            record_frames: track_frames.iter().copied().max().unwrap_or(1),
            record_seconds: header.record_seconds,
            track_frames,
            annotated: BTreeSet::new(),
            status: places.find(|&(track, place)| signal(track, place).is_status(header.width)),
            last_status: None,
        }
    }

    /// Reads all annotations of a file ahead, since any record may hold any of them. `spans` are their offsets and
    /// lengths in a record. An error is left for the source to meet.
    pub fn scan(&mut self, input: Input, header: &EdfHeader, spans: &[(u64, usize)]) {
        let (mut reader, mut bytes, mut position) = (BufReader::new(input), Vec::new(), 0);
        for record in 0..header.records.unwrap_or(u64::MAX) {
            for &(offset, length) in spans {
                let start = header.bytes() + record * header.record_bytes() + offset;
                bytes.resize(length, 0);
                if reader
                    .seek_relative((start - position) as i64)
                    .and_then(|()| reader.read_exact(&mut bytes))
                    .is_err()
                {
                    return;
                }
                position = start + length as u64;
                self.note(&bytes);
            }
        }
    }

    /// Takes note of the boundaries among `annotations`.
    pub fn note(&mut self, annotations: &[u8]) {
        let frames: Vec<i64> = boundaries_s(annotations).map(|seconds| self.frame_at(seconds)).collect();
        self.annotated.extend(frames);
    }

    fn frame_at(&self, seconds: f64) -> i64 {
        (seconds / self.record_seconds * self.record_frames as f64).round() as i64
    }

    /// The frames of `block` before which there is a break, in order. It begins at `start_s`.
    pub fn find(&mut self, block: &Block, tracks: &[Track], start_s: f64) -> Vec<usize> {
        let length = block
            .tracks
            .iter()
            .zip(tracks)
            .map(|(frames, track)| frames.len() / track.channels.len())
            .max()
            .unwrap_or(0);
        let start = self.frame_at(start_s);
        let annotated = self.annotated.range(start..start.saturating_add(length as i64));
        let mut found: BTreeSet<usize> = annotated.map(|frame| (frame - start) as usize).collect();
        if let Some((track, place)) = self.status {
            for (index, frame) in block.tracks[track].chunks_exact(tracks[track].channels.len()).enumerate() {
                let status = frame[place] as i32;
                let last = self.last_status.replace(status).unwrap_or(status);
                // Other programs store large codes here, which change the trigger bits too.
                let is_flag = (status ^ last) & (NEW_TAKE - 1) == 0 || index % self.track_frames[track] == 0;
                if status & !last & NEW_TAKE != 0 && is_flag {
                    found.insert(index * self.record_frames / self.track_frames[track]);
                }
            }
        }
        found.into_iter().collect()
    }

    /// The parts of `block` between `breaks`, the last first. The annotations go with the first part.
    pub fn cut(&self, mut block: Block, tracks: &[Track], breaks: &[usize]) -> Vec<Block> {
        let mut parts = Vec::new();
        for &frame in breaks.iter().rev().filter(|&&frame| frame > 0) {
            let mut part = Block { after_break: true, ..Block::default() };
            let split = |values: &mut Vec<f64>, at: usize| values.split_off(at.min(values.len()));
            for ((frames, track), &count) in block.tracks.iter_mut().zip(tracks).zip(&self.track_frames) {
                part.tracks
                    .push(split(frames, (frame * count).div_ceil(self.record_frames) * track.channels.len()));
            }
            part.extras.timestamps = split(&mut block.extras.timestamps, frame);
            parts.push(part);
        }
        block.after_break |= breaks.first() == Some(&0);
        parts.push(block);
        parts
    }
}
