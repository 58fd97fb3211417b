//! Writes a new table: a row of names, then a row for each frame, in UTF-8.
//!
//! It starts with a column of time unless one of its own gives the rate, so that it reads back with no flag.

use super::layout::{ColumnSet, TableLayout};
use super::row_index::{rows, section_of};
use super::values::{label_cell, number, push_number, quoted_if_needed};
use crate::failure::Result;
use crate::stream::{Block, Output, Sink};
use crate::track::{Channel, Role, Track};

const TIME_LABEL: &str = "time_s";

/// For a source that is no table.
pub struct TableWriter {
    output: Output,
    delimiter: u8,
    width: usize,
    rate_hz: f64,
    frames: u64,
    text: Vec<u8>,
}

/// For a table of another dialect, whose text cells, events and sections are carried over.
pub struct TableConverter {
    output: Output,
    delimiter: u8,
    layout: TableLayout,
    tracks: Vec<Track>,
    /// The schema whose names were written last.
    schema: usize,
    /// For each track, how many frames of it the section has had.
    frames: Vec<u64>,
    text: Vec<u8>,
}

impl TableWriter {
    pub fn create(mut output: Output, delimiter: u8, track: &Track) -> Result<Self> {
        output.write(&names_row([(track, false)].into_iter(), delimiter))?;
        let (width, rate_hz) = (track.channels.len(), track.rate_hz);
        Ok(Self { output, delimiter, width, rate_hz, frames: 0, text: Vec::new() })
    }
}

impl Sink for TableWriter {
    fn write(&mut self, block: &Block) -> Result<()> {
        self.text.clear();
        for (row, frame) in block.tracks[0].chunks_exact(self.width).enumerate() {
            let stamped = block.extras.timestamps.get(row).copied();
            push_number(&mut self.text, stamped.unwrap_or(self.frames as f64 / self.rate_hz), b'.');
            for &value in frame {
                self.text.push(self.delimiter);
                push_number(&mut self.text, value, b'.');
            }
            self.text.push(b'\n');
            self.frames += 1;
        }
        self.output.write(&self.text)
    }

    fn finish(self: Box<Self>) -> Result<()> {
        self.output.commit()
    }
}

impl TableConverter {
    pub fn create(mut output: Output, delimiter: u8, layout: &TableLayout, tracks: &[Track]) -> Result<Self> {
        output.write(&names_of(&layout.schemas[0], tracks, delimiter))?;
        let (layout, frames, tracks) = (layout.clone(), vec![0; tracks.len()], tracks.to_vec());
        Ok(Self { output, delimiter, layout, tracks, schema: 0, frames, text: Vec::new() })
    }

    fn push_rows(&mut self, block: &Block) {
        let (schema, text) = (&self.layout.schemas[self.schema], &mut self.text);
        let frames_of = |track: usize| block.tracks[track].chunks_exact(self.tracks[track].channels.len());
        let mut frames: Vec<_> = schema.groups.iter().map(|group| frames_of(group.track)).collect();
        for row in rows(&block.extras, schema) {
            for (index, (group, frames)) in schema.groups.iter().zip(&mut frames).enumerate() {
                let (track, count) = (&self.tracks[group.track], &mut self.frames[group.track]);
                let frame = row.has_frame(index).then(|| frames.next()).flatten();
                if !group.gives_rate {
                    // An event has the time of the frame before it.
                    *count += u64::from(frame.is_some());
                    if frame.is_some() || schema.groups.len() == 1 {
                        push_number(text, count.saturating_sub(1) as f64 / track.rate_hz, b'.');
                    }
                    text.push(self.delimiter);
                }
                for place in 0..track.channels.len() {
                    let column = group.columns.clone().nth(place);
                    let original = column.map_or(f64::NAN, |column| row.originals[column]);
                    let is_text =
                        |&column: &usize| original.is_nan() || schema.columns[column].is_time_of_day;
                    match (column.filter(is_text), frame) {
                        (Some(column), _) if row.end().is_some() => {
                            let [start, end] = row.cells()[column];
                            let cell = self.layout.charset.decode(&block.extras.bytes[start..end]);
                            text.extend(text_cell(&cell, self.delimiter).bytes());
                        }
                        (_, Some(frame)) => push_number(text, frame[place], b'.'),
                        _ if original.is_nan() => {}
                        _ => push_number(text, original, b'.'),
                    }
                    text.push(self.delimiter);
                }
            }
            text.pop();
            text.push(b'\n');
        }
    }
}

impl Sink for TableConverter {
    fn write(&mut self, block: &Block) -> Result<()> {
        let Some((section, _)) = section_of(&block.extras) else { return Ok(()) };
        let Some(schema) = self.layout.sections[section].schema else { return Ok(()) };
        self.text.clear();
        if block.after_break {
            // Time that starts again marks the break.
            self.frames.fill(0);
        }
        if std::mem::replace(&mut self.schema, schema) != schema {
            self.text.push(b'\n');
            self.text.extend(names_of(&self.layout.schemas[schema], &self.tracks, self.delimiter));
        }
        self.push_rows(block);
        self.output.write(&self.text)
    }

    fn finish(self: Box<Self>) -> Result<()> {
        self.output.commit()
    }
}

fn names_of(schema: &ColumnSet, tracks: &[Track], delimiter: u8) -> Vec<u8> {
    names_row(schema.groups.iter().map(|group| (&tracks[group.track], group.gives_rate)), delimiter)
}

/// For tracks side by side, each with whether it has a column that gives its rate.
fn names_row<'a>(tracks: impl Iterator<Item = (&'a Track, bool)>, delimiter: u8) -> Vec<u8> {
    let names = tracks.flat_map(|(track, gives_rate)| {
        let labels = track.channels.iter().map(move |channel| label_cell(&label(channel), delimiter));
        (!gives_rate).then(|| TIME_LABEL.to_owned()).into_iter().chain(labels)
    });
    (names.collect::<Vec<_>>().join(&char::from(delimiter).to_string()) + "\n").into_bytes()
}

/// A cell that held no number in the source's table.
fn text_cell(text: &str, delimiter: u8) -> String {
    let is_formula =
        text.len() > 1 && text.starts_with(['=', '+', '-', '@']) && number(text.as_bytes(), b'.').is_none();
    let text = text.replace("\"\"", "\"");
    if is_formula { label_cell(&text, delimiter) } else { quoted_if_needed(&text, delimiter) }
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
