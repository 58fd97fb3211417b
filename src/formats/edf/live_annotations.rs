//! The annotations of a file that is written as it comes: each record's time, and the gaps.

use std::ops::Range;
use std::time::Duration;

use super::annotations::GAP_TEXT;
use super::timing::RecordLength;

/// If a record has more gaps, the closest are marked as one.
const MAX_GAPS: usize = 12;
/// A duration has this many characters, so that it can be lengthened in place.
const DURATION_CHARS: usize = 14;
const ONSET_CHARS: usize = 17;
/// The room that each record needs.
pub const ANNOTATION_BYTES: usize =
    (ONSET_CHARS + 3) + MAX_GAPS * (ONSET_CHARS + DURATION_CHARS + GAP_TEXT.len() + 4);

pub struct Annotator {
    frames: u64,
    record_microseconds: u64,
    /// From the header's whole second to the first frame.
    start_microseconds: u64,
    /// A gap that reached the end of the last record: its first frame, and where in the file its duration stands.
    open: Option<(u64, u64)>,
}

impl Annotator {
    pub fn new(timing: &RecordLength, start: Duration) -> Self {
        let record_microseconds = (timing.seconds * 1e6).round() as u64;
        Self {
            frames: timing.frames,
            record_microseconds,
            start_microseconds: start.as_micros() as u64,
            open: None,
        }
    }

    /// In whole numbers, since readers check that records follow each other exactly.
    fn seconds(&self, frames: u64, offset_microseconds: u64) -> String {
        let whole = u128::from(frames) * u128::from(self.record_microseconds) / u128::from(self.frames);
        let microseconds = whole + u128::from(offset_microseconds);
        format!("{}.{:06}", microseconds / 1_000_000, microseconds % 1_000_000)
    }

    fn duration(&self, frames: Range<u64>) -> String {
        format!("{:0<DURATION_CHARS$}", self.seconds(frames.end - frames.start, 0))
    }

    /// The annotations of record `index`, which will stand `at` that place in the file, given for each frame whether it
    /// is a gap. A gap that goes on from the last record gets no new mark: the second result is where to write what.
    pub fn record(
        &mut self,
        index: u64,
        at: u64,
        gaps: impl Iterator<Item = bool>,
    ) -> (String, Option<(u64, String)>) {
        let (first, end) = (index * self.frames, (index + 1) * self.frames);
        let mut spans = spans((first..).zip(gaps).filter_map(|(frame, is_gap)| is_gap.then_some(frame)));
        let mut extension = None;
        if let Some((start, place)) =
            self.open.take().filter(|_| spans.first().is_some_and(|span| span.start == first))
        {
            let span = spans.remove(0);
            extension = Some((place, self.duration(start..span.end)));
            self.open = (span.end == end).then_some((start, place));
        }
        let mut text = format!("+{}\x14\x14\0", self.seconds(first, self.start_microseconds));
        for span in spans {
            text += &format!("+{}\x15", self.seconds(span.start, self.start_microseconds));
            self.open = (span.end == end).then_some((span.start, at + text.len() as u64));
            text += &format!("{}\x14{GAP_TEXT}\x14\0", self.duration(span));
        }
        (text, extension)
    }
}

/// At most [`MAX_GAPS`] spans that cover `frames`.
fn spans(frames: impl Iterator<Item = u64>) -> Vec<Range<u64>> {
    let mut spans: Vec<Range<u64>> = Vec::new();
    for frame in frames {
        match spans.last_mut() {
            Some(last) if last.end == frame => last.end += 1,
            _ => spans.push(frame..frame + 1),
        }
        let closest = || (1..spans.len()).min_by_key(|&next| spans[next].start - spans[next - 1].end);
        if let Some(next) = (spans.len() > MAX_GAPS).then(closest).flatten() {
            spans[next - 1].end = spans.remove(next).end;
        }
    }
    spans
}
