//! Counts what is unusual in a table's rows, to warn of each kind once.

use tracing::{info, warn};

use super::cells::{count_lines, next_line};
use super::parser::LineKind;

const LINE_KINDS: [LineKind; 4] =
    [LineKind::Placeholder, LineKind::Comment, LineKind::Remark, LineKind::BadRow];
/// How much of a line is quoted.
const SHOWN_CHARS: usize = 40;

#[derive(Default)]
pub struct Irregularities {
    name: String,
    /// For each kind, how many lines had it, and which was the first.
    lines: [(u64, String); LINE_KINDS.len()],
    gaps: u64,
    lost_frames: u64,
    has_told_of_blank_lines: bool,
}

impl Irregularities {
    pub fn new(name: &str) -> Self {
        Self { name: name.to_owned(), ..Self::default() }
    }

    /// Returns whether it is the first of its kind.
    pub fn count(&mut self, kind: LineKind) -> bool {
        self.lines[kind as usize].0 += 1;
        self.lines[kind as usize].0 == 1
    }

    /// A pipe may never end, so it is logged at once there.
    pub fn note_first(&mut self, kind: LineKind, number: usize, line: &str, is_pipe: bool) {
        let shown: String = line.trim().replace(char::is_control, " ").chars().take(SHOWN_CHARS).collect();
        self.lines[kind as usize].1 = format!("line {number}, `{shown}`");
        if is_pipe {
            info!("{}: line {number}, `{shown}`, is the first {}", self.name, describe(kind));
        }
    }

    pub fn count_gap(&mut self, frames: usize) {
        self.gaps += 1;
        self.lost_frames += frames as u64;
    }

    /// For a table of one column, whose rows begin at `starts`.
    pub fn watch_blank_lines(&mut self, text: &[u8], starts: &[usize]) {
        let has_blank_line = |pair: &[usize]| {
            let between = &text[next_line(text, pair[0]).unwrap_or(pair[1])..pair[1]];
            between.trim_ascii().is_empty() && count_lines(between, false) > 0
        };
        if !self.has_told_of_blank_lines && starts.windows(2).any(has_blank_line) {
            self.has_told_of_blank_lines = true;
            warn!("{}: blank lines are skipped: in a single column, write NaN for a gap", self.name);
        }
    }

    /// Warns of all that has been counted, and forgets it.
    pub fn report(&mut self) {
        let Self { name, lines, gaps, lost_frames, .. } = std::mem::replace(self, Self::new(&self.name));
        for (kind, (count, first)) in LINE_KINDS.into_iter().zip(lines).filter(|(_, (count, _))| *count > 0) {
            let message = format!("{name}: {count} line(s) {}; the first is {first}", describe(kind));
            // The warning of missing samples counts the placeholders.
            if matches!(kind, LineKind::Placeholder | LineKind::Comment) {
                info!("{message}")
            } else {
                warn!("{message}")
            }
        }
        if gaps > 0 {
            warn!(
                "{name}: its counter or clock shows {lost_frames} rows lost, in {gaps} gap(s), which the filters stepped over"
            );
        }
    }
}

/// Follows "line".
fn describe(kind: LineKind) -> &'static str {
    match kind {
        LineKind::Placeholder => "with a placeholder for a missing sample, taken as a gap",
        LineKind::Comment => "with a comment or an event, which only the input's own format keeps",
        LineKind::Remark => "with text that is no sample, which only the input's own format keeps",
        LineKind::BadRow => "that cannot be read, taken as a gap",
    }
}
