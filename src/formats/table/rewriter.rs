//! Writes a table back as it was read, but for the cells whose value has changed and any appended channels.

use super::dialect::Dialect;
use super::encoding::Charset;
use super::layout::{Layout, Slot};
use super::values::{label_cell, push_number};
use crate::failure::Result;
use crate::stream::{Block, Output, Sink};
use crate::track::{Channel, Track};

/// A smaller relative change is a filter's rounding, as on a constant channel, and leaves the cell as it was.
const LEAST_CHANGE: f64 = 1e-14;

pub struct Rewriter {
    output: Output,
    charset: Charset,
    dialect: Dialect,
    columns_read: usize,
    columns_written: usize,
    text: Vec<u8>,
}

impl Rewriter {
    pub fn create(mut output: Output, layout: &Layout, track: &Track) -> Result<Self> {
        let Layout { charset, dialect, header, .. } = layout;
        let columns_read = layout.track.channels.len();
        let mut text = Vec::from(if charset.has_byte_order_mark { "\u{feff}" } else { "" });
        let mut copied = 0;
        for &(offset, slot) in &layout.slots {
            text.extend_from_slice(&header[copied..offset]);
            for channel in &track.channels[columns_read..] {
                text.extend_from_slice(
                    &charset.encode_like(header, &entry(slot, channel, dialect.delimiter)),
                );
            }
            copied = offset;
        }
        text.extend_from_slice(&header[copied..]);
        charset.write(&text, &mut output)?;
        Ok(Self {
            output,
            charset: *charset,
            dialect: *dialect,
            columns_read,
            columns_written: track.channels.len(),
            text,
        })
    }

    #[inline]
    fn push_cell(&mut self, value: f64) {
        let Dialect { delimiter, decimal_mark } = self.dialect;
        let needs_quotes = decimal_mark == delimiter && self.text.last() != Some(&b'"');
        self.text.extend(needs_quotes.then_some(b'"'));
        push_number(&mut self.text, value, decimal_mark);
        self.text.extend(needs_quotes.then_some(b'"'));
    }
}

/// What a list in the header gains for an appended channel.
fn entry(slot: Slot, channel: &Channel, delimiter: u8) -> String {
    let separator = char::from(delimiter);
    match slot {
        Slot::Names => format!("{separator}{}", label_cell(&channel.name, delimiter)),
        Slot::Units if channel.unit.is_empty() => format!("{separator}-"),
        Slot::Units => format!("{separator}{}", label_cell(&channel.unit, delimiter)),
        Slot::JsonNames => format!(", {}", serde_json::Value::from(channel.name.as_str())),
        Slot::TabbedNames => format!("\t{}", channel.name),
    }
}

fn is_unchanged(value: f64, original: f64) -> bool {
    (value - original).abs() <= LEAST_CHANGE * original.abs() || (value.is_nan() && original.is_nan())
}

impl Sink for Rewriter {
    fn write(&mut self, block: &Block) -> Result<()> {
        let (read, width) = (&block.extras.bytes, self.columns_read);
        let frames = block.tracks[0].chunks_exact(self.columns_written);
        let originals = block.extras.originals.chunks_exact(width);
        let mut copied = 0;
        self.text.clear();
        for ((frame, originals), offsets) in
            frames.zip(originals).zip(block.extras.offsets.chunks_exact(2 * width + 1))
        {
            for ((&value, &original), &[start, end]) in frame.iter().zip(originals).zip(offsets.as_chunks().0)
            {
                if !is_unchanged(value, original) {
                    self.text.extend_from_slice(&read[copied..start]);
                    self.push_cell(value);
                    copied = end;
                }
            }
            for &value in &frame[width..] {
                self.text.extend_from_slice(&read[copied..offsets[2 * width]]);
                copied = offsets[2 * width];
                self.text.push(self.dialect.delimiter);
                self.push_cell(value);
            }
        }
        self.text.extend_from_slice(&read[copied..]);
        self.charset.write(&self.text, &mut self.output)
    }

    fn finish(self: Box<Self>) -> Result<()> {
        self.output.commit()
    }
}
