//! Writes a new table from any source: a row of names, then a row for each frame, in UTF-8.

use super::Layout;
use super::encoding::Charset;
use super::values::{label_cell, push_number, quoted_if_needed};
use crate::failure::Result;
use crate::stream::{Block, Output, Sink};
use crate::track::{Channel, Role, Track};

pub struct TableWriter {
    output: Output,
    delimiter: u8,
    width: usize,
    /// The rate, unless a channel already holds the time. Either way the table reads back with no flag.
    clock_hz: Option<f64>,
    frames: u64,
    /// The number of columns and the encoding of a source that is a table, whose text cells are carried over.
    origin: Option<(usize, Charset)>,
    text: Vec<u8>,
}

impl TableWriter {
    pub fn create(mut output: Output, delimiter: u8, track: &Track, origin: Option<&Layout>) -> Result<Self> {
        let clock_hz = origin.and_then(|layout| layout.time_column).is_none().then_some(track.rate_hz);
        let labels = track.channels.iter().map(|channel| label_cell(&label(channel), delimiter));
        let names: Vec<String> = clock_hz.map(|_| "time_s".to_owned()).into_iter().chain(labels).collect();
        output.write(format!("{}\n", names.join(&char::from(delimiter).to_string())).as_bytes())?;
        let origin = origin.map(|layout| (layout.track.channels.len(), layout.charset));
        Ok(Self {
            output,
            delimiter,
            width: track.channels.len(),
            clock_hz,
            frames: 0,
            origin,
            text: Vec::new(),
        })
    }

    /// The text of a cell that held no number in the source's table.
    fn original_text(&self, block: &Block, row: usize, column: usize) -> Option<String> {
        let (columns, charset) = self.origin.filter(|&(columns, _)| column < columns)?;
        block.extras.originals.get(row * columns + column).filter(|original| original.is_nan())?;
        let at = row * (2 * columns + 1) + 2 * column;
        let text =
            charset.decode(&block.extras.bytes[block.extras.offsets[at]..block.extras.offsets[at + 1]]);
        let is_formula = text.starts_with(['=', '+', '-', '@']) && !text.eq_ignore_ascii_case("-inf");
        let text = text.replace("\"\"", "\"");
        Some(if is_formula {
            label_cell(&text, self.delimiter)
        } else {
            quoted_if_needed(&text, self.delimiter)
        })
    }
}

/// A channel's name, or one from which its role will be read back.
fn label(channel: &Channel) -> String {
    let kind = match channel.role {
        _ if !channel.name.trim().is_empty() => return channel.name.clone(),
        Role::Signal => "ch",
        Role::Time => "time",
        Role::Counter => "counter",
        Role::Marker => "marker",
        Role::Text => "text",
    };
    format!("{kind}{}", channel.number)
}

impl Sink for TableWriter {
    fn write(&mut self, block: &Block) -> Result<()> {
        self.text.clear();
        for (row, frame) in block.tracks[0].chunks_exact(self.width).enumerate() {
            if let Some(rate_hz) = self.clock_hz {
                let stamped = block.extras.timestamps.get(row).copied();
                push_number(&mut self.text, stamped.unwrap_or(self.frames as f64 / rate_hz), b'.');
                self.text.push(self.delimiter);
            }
            for (column, &value) in frame.iter().enumerate() {
                match value.is_nan().then(|| self.original_text(block, row, column)).flatten() {
                    Some(text) => self.text.extend_from_slice(text.as_bytes()),
                    None => push_number(&mut self.text, value, b'.'),
                }
                self.text.push(if column + 1 < self.width { self.delimiter } else { b'\n' });
            }
            self.frames += 1;
        }
        self.output.write(&self.text)
    }

    fn finish(self: Box<Self>) -> Result<()> {
        self.output.commit()
    }
}
