//! Writes a table back as it was read, but for the cells whose value has changed and any appended channels.

use super::dialect::Dialect;
use super::layout::{ColumnSet, Slot, TableLayout};
use super::row_index::{rows, section_of};
use super::values::{label_cell, push_number};
use crate::failure::Result;
use crate::stream::{Block, Output, Sink};
use crate::track::{Channel, Track};

/// A smaller relative change is a filter's rounding, as on a constant channel, and leaves the cell as it was.
const LEAST_CHANGE: f64 = 1e-14;

pub struct Rewriter {
    output: Output,
    layout: TableLayout,
    tracks: Vec<Track>,
    text: Vec<u8>,
}

impl Rewriter {
    pub fn create(output: Output, layout: &TableLayout, tracks: &[Track]) -> Result<Self> {
        let text = Vec::from(if layout.charset.has_byte_order_mark { "\u{feff}" } else { "" });
        let mut rewriter = Self { output, layout: layout.clone(), tracks: tracks.to_vec(), text };
        rewriter.push_header(0, &layout.header);
        layout.charset.write(&rewriter.text, &mut rewriter.output)?;
        Ok(rewriter)
    }

    fn push_header(&mut self, section: usize, header: &[u8]) {
        let TableLayout { charset, dialect, sections, schemas, .. } = &self.layout;
        let mut copied = 0;
        for &(offset, slot) in &sections[section].slots {
            self.text.extend_from_slice(&header[copied..offset]);
            for channel in
                sections[section].schema.iter().flat_map(|&schema| appended(&schemas[schema], &self.tracks))
            {
                self.text.extend_from_slice(
                    &charset.encode_like(header, &entry(slot, channel, dialect.delimiter)),
                );
            }
            copied = offset;
        }
        self.text.extend_from_slice(&header[copied..]);
    }

    fn push_rows(&mut self, schema: usize, block: &Block) {
        let (schema, dialect, read, text) =
            (&self.layout.schemas[schema], self.layout.dialect, &block.extras.bytes, &mut self.text);
        let prefix = |channel: &Channel| match &schema.labels {
            Some(labels) => [&labels.separator, channel.name.as_bytes(), b":"].concat(),
            None => vec![dialect.delimiter],
        };
        let prefixes: Vec<Vec<u8>> = appended(schema, &self.tracks).map(prefix).collect();
        let frames_of = |track: usize| block.tracks[track].chunks_exact(self.tracks[track].channels.len());
        let mut frames: Vec<_> = schema.groups.iter().map(|group| frames_of(group.track)).collect();
        let (mut copied, mut added) = (0, Vec::new());
        for row in rows(&block.extras, schema) {
            added.clear();
            for (index, (group, frames)) in schema.groups.iter().zip(&mut frames).enumerate() {
                let Some(frame) = row.has_frame(index).then(|| frames.next()).flatten() else {
                    added.resize(
                        added.len() + self.tracks[group.track].channels.len() - group.columns.len(),
                        None,
                    );
                    continue;
                };
                let cells =
                    row.originals[group.columns.clone()].iter().zip(&row.cells()[group.columns.clone()]);
                for (&value, (&original, &[start, end])) in frame.iter().zip(cells) {
                    if !is_unchanged(value, original) {
                        text.extend_from_slice(&read[copied..start]);
                        push_cell(text, value, dialect);
                        copied = end;
                    }
                }
                added.extend(frame[group.columns.len()..].iter().copied().map(Some));
            }
            if let Some((end, missing)) = row.end().filter(|_| !added.is_empty()) {
                text.extend_from_slice(&read[copied..end]);
                text.extend(std::iter::repeat_n(dialect.delimiter, missing));
                copied = end;
                for (prefix, value) in prefixes.iter().zip(&added) {
                    text.extend_from_slice(prefix);
                    if let Some(value) = *value {
                        push_cell(text, value, dialect);
                    }
                }
            }
        }
        text.extend_from_slice(&read[copied..]);
    }
}

/// The channels that the stages have added to the tracks of `schema`.
fn appended<'a>(schema: &'a ColumnSet, tracks: &'a [Track]) -> impl Iterator<Item = &'a Channel> {
    schema.groups.iter().flat_map(|group| &tracks[group.track].channels[group.columns.len()..])
}

#[inline]
fn push_cell(text: &mut Vec<u8>, value: f64, Dialect { delimiter, decimal_mark }: Dialect) {
    let needs_quotes = decimal_mark == delimiter && text.last() != Some(&b'"');
    text.extend(needs_quotes.then_some(b'"'));
    push_number(text, value, decimal_mark);
    text.extend(needs_quotes.then_some(b'"'));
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
        self.text.clear();
        match section_of(&block.extras)
            .map(|(section, is_header)| (section, is_header, self.layout.sections[section].schema))
        {
            Some((section, true, _)) => self.push_header(section, &block.extras.bytes),
            Some((_, false, Some(schema))) => self.push_rows(schema, block),
            _ => self.text.extend_from_slice(&block.extras.bytes),
        }
        self.layout.charset.write(&self.text, &mut self.output)
    }

    fn finish(self: Box<Self>) -> Result<()> {
        self.output.commit()
    }
}
