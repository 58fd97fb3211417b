//! Cuts a recording into overlapping pieces that fit in memory, and joins the cleaned ones without a seam.

use std::io;
use std::ops::Range;

use crate::dsp::hum::Layout;
use crate::dsp::offline::parallel;
use crate::dsp::offline::recording::Segment;

/// What one piece may take while it is cleaned, and what all threads may take together.
const PIECE_BYTES: f64 = 56e6;
const ALL_BYTES: f64 = 230e6;
const PIECE_SECONDS: [f64; 2] = [10.0, 64.0];
const OVERLAP_SECONDS: f64 = 2.0;
/// Segments shorter than this share a piece with their like, and so the amplitudes of their hum.
const SHORT_SECONDS: f64 = 8.0;

/// Some frames of one or more segments, end to end.
pub struct RecordingPiece<'r, 'a> {
    parts: Vec<(Segment<'r, 'a>, Range<usize>)>,
    /// How many of its last frames the next piece begins with.
    overlap: usize,
}

fn bytes_a_second(layout: &Layout) -> f64 {
    let knots = layout.last_harmonic() as f64 / layout.block_seconds();
    layout.channels as f64 * (16.0 * layout.rate_hz + 32.0 * knots)
}

fn piece_seconds(layout: &Layout) -> f64 {
    (PIECE_BYTES / bytes_a_second(layout)).clamp(PIECE_SECONDS[0], PIECE_SECONDS[1])
}

/// How many pieces to work on at once. Any cores that are left over share the work on each.
pub fn threads(layout: &Layout) -> usize {
    ((ALL_BYTES / (piece_seconds(layout) * bytes_a_second(layout))) as usize).clamp(1, parallel::cores())
}

pub fn cut<'r, 'a>(layout: &Layout, segments: &[Segment<'r, 'a>]) -> Vec<RecordingPiece<'r, 'a>> {
    let [longest, overlap, short] = [piece_seconds(layout), OVERLAP_SECONDS, SHORT_SECONDS]
        .map(|seconds| (seconds * layout.rate_hz) as usize);
    let mut pieces: Vec<RecordingPiece> = Vec::new();
    let mut is_open = false;
    for &segment in segments {
        let is_short = segment.len() < short;
        match pieces.last_mut() {
            Some(last) if is_open && is_short && last.frames() + segment.len() <= longest => {
                last.parts.push((segment, 0..segment.len()))
            }
            _ => {
                let advance = segment.len().saturating_sub(overlap);
                let count = advance.div_ceil(longest - overlap).max(1);
                pieces.extend((0..count).map(|index| {
                    let end = segment.len().min((index + 1) * advance / count + overlap);
                    RecordingPiece {
                        parts: vec![(segment, index * advance / count..end)],
                        overlap: if index + 1 < count { overlap } else { 0 },
                    }
                }));
            }
        }
        is_open = is_short;
    }
    pieces
}

impl RecordingPiece<'_, '_> {
    pub fn frames(&self) -> usize {
        self.parts.iter().map(|(_, frames)| frames.len()).sum()
    }

    /// Those that the next piece does not hold too.
    pub fn own_frames(&self) -> usize {
        self.frames() - self.overlap
    }

    /// The first frame of each segment but the first.
    pub fn breaks(&self) -> Vec<usize> {
        let ends = self.parts.iter().scan(0, |end, (_, frames)| {
            *end += frames.len();
            Some(*end)
        });
        ends.take(self.parts.len() - 1).collect()
    }

    /// Replaces the content of `samples`.
    pub fn read(&self, samples: &mut Vec<f64>) -> io::Result<()> {
        let mut part = Vec::new();
        self.parts[0].0.read(self.parts[0].1.clone(), samples)?;
        for (segment, frames) in &self.parts[1..] {
            segment.read(frames.clone(), &mut part)?;
            samples.extend_from_slice(&part);
        }
        Ok(())
    }

    /// Fades from the last piece's `tail` into `samples`, and writes them up to where the next piece begins, which
    /// has yet to be read. The rest becomes the new `tail`.
    pub fn write(&self, samples: &mut [f64], tail: &mut Vec<f64>) -> io::Result<()> {
        let channels = samples.len() / self.frames();
        let faded = (tail.len() / channels) as f64;
        for (index, (frame, old)) in
            samples.chunks_exact_mut(channels).zip(tail.chunks_exact(channels)).enumerate()
        {
            let time = (index as f64 + 0.5) / faded;
            let share = time * time * (3.0 - 2.0 * time);
            for (sample, &old) in frame.iter_mut().zip(old).filter(|(sample, old)| **sample != **old) {
                *sample = old + (*sample - old) * share;
            }
        }
        let (mut rest, overlap) = samples.split_at(samples.len() - self.overlap * channels);
        overlap.clone_into(tail);
        for (segment, frames) in &self.parts {
            let (part, later) = rest.split_at(rest.len().min(frames.len() * channels));
            segment.write(frames.start, part)?;
            rest = later;
        }
        Ok(())
    }
}
