//! The time-stamped annotation lists of EDF+. A source's own are copied as bytes, so only two things are
//! done here: a record's start is read, and gaps are marked in a new file.

use crate::stream::count_non_finite;
use crate::track::{Role, Track};

/// MNE leaves out what lies under an annotation that begins with `BAD`.
pub const GAP_TEXT: &str = "BAD_gap";
/// Gaps beyond this many are filled but not marked, which bounds the memory.
pub const MAX_GAPS: usize = 10_000;

/// When a record begins, in seconds, from its annotations.
pub fn record_start(bytes: &[u8]) -> Option<f64> {
    let end = bytes.iter().position(|byte| matches!(byte, 0x14 | 0x15))?;
    std::str::from_utf8(&bytes[..end]).ok()?.parse().ok().filter(|seconds: &f64| seconds.is_finite())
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

    /// The annotations of record `index`. The gaps are dealt out evenly, as any record may hold any of them.
    pub fn record(&self, index: u64, records: u64, record_seconds: f64) -> String {
        let share = self.spans.len().div_ceil(records as usize);
        let gaps = self.spans.iter().skip(index as usize * share).take(share).map(|[start, end]| {
            format!("+{}\x15{}\x14{GAP_TEXT}\x14\0", seconds(*start), seconds(end - start))
        });
        format!("+{}\x14\x14\0{}", seconds(index as f64 * record_seconds), gaps.collect::<String>())
    }
}

/// To the microsecond, which is as fine as a record's duration is.
fn seconds(value: f64) -> f64 {
    (value * 1e6).round() / 1e6
}
