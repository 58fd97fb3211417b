//! Reads the samples of one row, or says what is wrong with it.

use super::cells::{Cell, filled_width};
use super::encoding::Feed;
use super::layout::Layout;
use super::values::{number, number_with_either_mark};
use crate::failure::Failure;
use crate::track::Role;

/// Why a row cannot be read.
pub enum Fault {
    Length(usize),
    Text { column: usize },
    OpenQuote,
}

/// Appends the row's frame to `samples` and the positions of its cells to `offsets`. A blank row adds nothing.
#[inline]
pub fn read_row(
    layout: &Layout,
    text: &[u8],
    cells: &[Cell],
    samples: &mut Vec<f64>,
    offsets: &mut Vec<usize>,
) -> Result<(), Fault> {
    let channels = &layout.track.channels;
    let filled = filled_width(cells);
    // Bare delimiters are a gap in every signal, unless the row would then lack its time or count.
    let is_indexed =
        || channels.iter().any(|channel| matches!(channel.role, Role::Time | Role::Counter | Role::Text));
    if filled == 0 && (cells.len() < channels.len() || is_indexed()) {
        return Ok(());
    }
    if cells.len() < channels.len() || filled > channels.len() {
        return Err(Fault::Length(if filled > channels.len() { filled } else { cells.len() }));
    }
    for (column, (cell, channel)) in cells.iter().zip(channels).enumerate() {
        let content = cell.of(text);
        let value = match channel.role {
            Role::Signal => number(content, layout.dialect.decimal_mark),
            Role::Time | Role::Counter => number_with_either_mark(content, layout.dialect.decimal_mark),
            Role::Marker => number(content, layout.dialect.decimal_mark).or(Some(f64::NAN)),
            // A row of totals has a word where the time should be.
            Role::Text if layout.clock_column == Some(column) && !content.contains(&b':') => {
                number(content, b'.')
            }
            Role::Text => Some(f64::NAN),
        };
        samples.push(value.ok_or(Fault::Text { column })?);
        offsets.extend([cell.start, cell.end]);
    }
    offsets.push(cells[channels.len() - 1].outer_end());
    Ok(())
}

impl Fault {
    /// Whether a sound row would have this fault if it lost its end.
    pub fn may_be_a_cut(&self, layout: &Layout, cells: &[Cell]) -> bool {
        match *self {
            Self::Length(count) => count < layout.track.channels.len(),
            Self::Text { column } => column + 1 == cells.len(),
            Self::OpenQuote => false,
        }
    }

    /// Names the column and the fault.
    pub fn describe(&self, layout: &Layout, text: &[u8], cells: &[Cell]) -> String {
        let channels = &layout.track.channels;
        let (column, what) = match *self {
            Self::Length(count) => {
                let (width, plural) = (channels.len(), if count == 1 { "" } else { "s" });
                (count.min(width), format!("the row has {count} cell{plural}, but the table has {width}"))
            }
            Self::OpenQuote => (cells.len().saturating_sub(1), "a quote is never closed".to_owned()),
            Self::Text { column } => (column, unreadable(layout, column, cells[column].of(text))),
        };
        match channels.get(column).filter(|channel| !channel.name.is_empty()) {
            Some(channel) => format!("column {} ({}): {what}", column + 1, channel.name),
            None => format!("column {}: {what}", column + 1),
        }
    }
}

fn unreadable(layout: &Layout, column: usize, content: &[u8]) -> String {
    let shown: String =
        layout.charset.decode(content).replace(char::is_control, "?").chars().take(40).collect();
    let remedy = match layout.dialect.decimal_mark {
        _ if layout.clock_column == Some(column) => return format!("`{shown}` is not a time of day"),
        b'.' if number(content, b',').is_some() => "if commas mark decimals, give --decimal comma",
        b',' if number(content, b'.').is_some() => "if points mark decimals, give --decimal point",
        _ => "write a plain number, or for a gap nothing or NaN",
    };
    format!("`{shown}` is not a number: {remedy}")
}

pub fn too_long(feed: &Feed, line: usize) -> Failure {
    feed.input.bad(format_args!(
        "line {line} is longer than 1 MiB, the limit for a row: is a quote left open, or does a row hold a whole channel?"
    ))
}
