//! Says what is wrong with a row.

use super::cells::Cell;
use super::encoding::TextInput;
use super::layout::{ColumnSet, TableLayout};
use super::values::number;
use crate::failure::Failure;

/// Why a row cannot be read.
pub enum Fault {
    Length(usize),
    Text { column: usize },
    OpenQuote,
}

impl Fault {
    /// Whether a sound row would have this fault if it lost its end.
    pub fn may_be_a_cut(&self, schema: &ColumnSet, cells: &[Cell]) -> bool {
        match *self {
            Self::Length(count) => count < schema.required,
            Self::Text { column } => column + 1 == cells.len(),
            Self::OpenQuote => false,
        }
    }

    /// Names the column and the fault.
    pub fn describe(&self, layout: &TableLayout, schema: &ColumnSet, text: &[u8], cells: &[Cell]) -> String {
        let channels = &schema.columns;
        let (column, what) = match *self {
            Self::Length(count) => {
                let (width, plural) = (channels.len(), if count == 1 { "" } else { "s" });
                (count.min(width), format!("the row has {count} cell{plural}, but the table has {width}"))
            }
            Self::OpenQuote => (cells.len().saturating_sub(1), "a quote is never closed".to_owned()),
            Self::Text { column } => {
                (column, unreadable(layout, channels[column].is_time_of_day, cells[column].of(text)))
            }
        };
        match channels.get(column).filter(|channel| !channel.name.is_empty()) {
            Some(channel) => format!("column {} ({}): {what}", column + 1, channel.name),
            None => format!("column {}: {what}", column + 1),
        }
    }
}

fn unreadable(layout: &TableLayout, is_time_of_day: bool, content: &[u8]) -> String {
    let shown: String =
        layout.charset.decode(content).replace(char::is_control, "?").chars().take(40).collect();
    let remedy = match layout.dialect.decimal_mark {
        _ if is_time_of_day => return format!("`{shown}` is not a time of day"),
        b'.' if number(content, b',').is_some() => "if commas mark decimals, give --decimal comma",
        b',' if number(content, b'.').is_some() => "if points mark decimals, give --decimal point",
        _ => "write a plain number, or for a gap nothing or NaN",
    };
    format!("`{shown}` is not a number: {remedy}")
}

pub fn too_long(feed: &TextInput, line: usize) -> Failure {
    feed.input.bad(format_args!(
        "line {line} is longer than 1 MiB, the limit for a row: is a quote left open, or does a row hold a whole channel?"
    ))
}
