//! The time-stamped annotation lists of EDF+. A source's own are copied as bytes, so they are read here only for
//! what they say of time, and written only for a new file.

use crate::formats::metadata::Annotation;
use crate::stream::count_non_finite;
use crate::track::{Role, Track};

/// MNE leaves out what lies under an annotation that begins with `BAD`.
pub const GAP_TEXT: &str = "BAD_gap";
/// Where parts of a recording are joined, as MNE writes it.
pub const BREAK_TEXT: &str = "BAD boundary";
/// Gaps or breaks beyond this many are not marked, which bounds the memory.
pub const MAX_GAPS: usize = 10_000;

const ENDS_TEXT: u8 = 0x14;
const STARTS_DURATION: u8 = 0x15;

/// When a record begins, in seconds, from its annotations.
pub fn record_start(bytes: &[u8]) -> Option<f64> {
    let end = bytes.iter().position(|&byte| byte == ENDS_TEXT || byte == STARTS_DURATION)?;
    std::str::from_utf8(&bytes[..end]).ok()?.parse().ok().filter(|seconds: &f64| seconds.is_finite())
}

/// The onsets of the annotations by which MNE, EEGLAB and BrainVision mark where two parts are joined.
pub fn boundaries_s(bytes: &[u8]) -> impl Iterator<Item = f64> {
    const TEXTS: [&str; 5] = ["bad boundary", "bad_boundary", "edge boundary", "boundary", "new segment"];
    let is_boundary = |text: &[u8]| {
        let text = text.strip_suffix(b"/").unwrap_or(text).trim_ascii();
        TEXTS.iter().any(|known| known.as_bytes().eq_ignore_ascii_case(text))
    };
    let lists = bytes.split(|&byte| byte == 0);
    lists
        .filter(move |list| list.split(|&byte| byte == ENDS_TEXT).skip(1).any(is_boundary))
        .filter_map(record_start)
}

/// The stretches in which some signal has no value.
#[derive(Default)]
pub struct Gaps {
    /// Start and end, in seconds.
    spans: Vec<[f64; 2]>,
}

impl Gaps {
    /// `frames` of `track` follow `before` others.
    pub fn find(&mut self, track: &Track, before: u64, frames: &[f64]) {
        if count_non_finite(frames) == 0 {
            return;
        }
        for (index, frame) in (before..).zip(frames.chunks_exact(track.channels.len())) {
            if frame.iter().zip(&track.channels).any(|(x, c)| c.role == Role::Signal && !x.is_finite()) {
                self.add([index, index + 1].map(|index| index as f64 / track.rate_hz));
            }
        }
    }

    pub fn add(&mut self, [start, end]: [f64; 2]) {
        let full = self.spans.len() > MAX_GAPS;
        match self.spans.last_mut() {
            Some([first, last]) if (*first..=*last).contains(&start) => *last = last.max(end),
            _ if full => {}
            _ => self.spans.push([start, end]),
        }
    }

    pub fn count(&self) -> usize {
        self.spans.len()
    }

    pub fn annotations(&self) -> impl Iterator<Item = Annotation> {
        self.spans.iter().map(|[start, end]| Annotation {
            onset_s: *start,
            duration_s: Some(end - start),
            text: GAP_TEXT.into(),
        })
    }
}

/// The annotations of a new file. They are dealt out evenly, as any record may hold any of them.
#[derive(Default)]
pub struct Lists {
    pub annotations: Vec<Annotation>,
    pub records: u64,
    pub record_seconds: f64,
    /// How long after the whole second in the header the first sample comes.
    pub offset_s: f64,
}

impl Lists {
    pub fn are_needed(&self) -> bool {
        !self.annotations.is_empty() || self.offset_s > 0.0
    }

    pub fn of_record(&self, index: u64) -> String {
        let share = self.annotations.len().div_ceil(self.records as usize);
        let lists = self.annotations.iter().skip(index as usize * share).take(share).map(|annotation| {
            let duration = annotation
                .duration_s
                .map(|duration| format!("\x15{}", seconds(duration)))
                .unwrap_or_default();
            format!(
                "{:+}{duration}\x14{}\x14\0",
                seconds(annotation.onset_s + self.offset_s),
                annotation.text
            )
        });
        let start = seconds(index as f64 * self.record_seconds + self.offset_s);
        format!("+{start}\x14\x14\0{}", lists.collect::<String>())
    }
}

/// To the microsecond, which is as fine as a record's duration is.
fn seconds(value: f64) -> f64 {
    (value * 1e6).round() / 1e6
}
