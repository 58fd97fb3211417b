//! A table as a source.
//!
//! With each block go the lines as they were read, and in `offsets`, for each row, the start and end of each
//! cell and then the place where more cells could be added.

use std::path::Path;

use tracing::{info, warn};

use super::MAX_ROW_BYTES;
use super::cells::{Cell, count_lines, split_line};
use super::encoding::Feed;
use super::layout::Layout;
use super::rewriter::Rewriter;
use super::rows::{Fault, read_row, too_long};
use super::survey::{Survey, look_ahead};
use crate::failure::Result;
use crate::formats::InputOptions;
use crate::stream::{BLOCK_SAMPLES, Block, Format, Input, Output, Sink, Source};
use crate::track::Track;

pub struct TableSource {
    feed: Feed,
    layout: Layout,
    /// How much of the feed's text has been passed on.
    position: usize,
    lines_passed: usize,
    /// Whether the last byte passed on was a CR, whose LF may still come.
    after_return: bool,
    /// Whether the user has yet to hear that blank lines in a single column are not gaps.
    watches_blank_lines: bool,
    cells: Vec<Cell>,
}

impl TableSource {
    pub fn open(input: Input, options: &InputOptions) -> Result<Self> {
        let mut feed = Feed::new(input, options.table.encoding)?;
        let name = feed.input.name().to_owned();
        let Survey { mut layout, notes, warnings, .. } =
            look_ahead(&mut feed, options.rate_hz, &options.table)?;
        options.settle(&name, std::slice::from_mut(&mut layout.track))?;
        notes.iter().for_each(|note| info!("{name}: {note}"));
        warnings.iter().for_each(|warning| warn!("{name}: {warning}"));
        Ok(Self {
            feed,
            position: layout.header.len(),
            lines_passed: count_lines(&layout.header, false),
            after_return: false,
            watches_blank_lines: layout.track.channels.len() == 1,
            layout,
            cells: Vec::new(),
        })
    }

    /// Takes whole lines into `block`. A bad row ends the block, so that all before it is passed on first.
    fn take_lines(&mut self, block: &mut Block) -> Result<()> {
        let text = &self.feed.text[self.position..];
        let (samples, offsets) = (&mut block.tracks[0], &mut block.extras.offsets);
        let (mut at, mut dropped) = (0, 0);
        while at < text.len() && samples.len() < BLOCK_SAMPLES {
            let end = split_line(text, at, self.layout.dialect.delimiter, &mut self.cells);
            if end.unwrap_or(text.len()) - at > MAX_ROW_BYTES {
                return Err(too_long(&self.feed, self.line_number(at)));
            }
            if end.is_none() && !self.feed.has_ended {
                break;
            }
            let lengths = (samples.len(), offsets.len());
            let is_open = end.is_none()
                && self.cells.last().is_some_and(|cell| !cell.is_quoted && cell.of(text).contains(&b'\n'));
            let read = if is_open {
                Err(Fault::OpenQuote)
            } else {
                read_row(&self.layout, text, &self.cells, samples, offsets)
            };
            if let Err(fault) = read {
                samples.truncate(lengths.0);
                offsets.truncate(lengths.1);
                if at == 0 {
                    self.report(&fault, end.is_none())?;
                    dropped = text.len();
                }
                break;
            }
            at = end.unwrap_or(text.len());
        }
        block.extras.bytes.extend_from_slice(&text[..at]);
        block.extras.originals.extend_from_slice(samples);
        if self.watches_blank_lines && has_blank_line_between_rows(text, offsets) {
            self.watches_blank_lines = false;
            warn!(
                "{}: blank lines are skipped: in a single column, write NaN for a gap",
                self.feed.input.name()
            );
        }
        self.lines_passed += count_lines(&text[..at], self.after_return);
        self.after_return = text[..at].last().map_or(self.after_return, |&byte| byte == b'\r');
        self.position += at + dropped;
        Ok(())
    }

    fn line_number(&self, offset: usize) -> usize {
        self.lines_passed + count_lines(&self.feed.text[self.position..][..offset], self.after_return) + 1
    }

    /// Fails for the row that comes next, or only warns if the input's end has cut it off.
    fn report(&self, fault: &Fault, is_unended: bool) -> Result<()> {
        let line = self.line_number(0);
        if is_unended && fault.may_be_a_cut(&self.layout, &self.cells) {
            warn!("{}: the last row, line {line}, is cut off and is left out", self.feed.input.name());
            return Ok(());
        }
        let mut what = fault.describe(&self.layout, &self.feed.text[self.position..], &self.cells);
        if self.lines_passed == count_lines(&self.layout.header, false) {
            what += &format!("; if the line is part of the header, give --header-lines {line}");
        }
        Err(self.feed.input.bad(format_args!("line {line}, {what}")))
    }
}

/// For a table of one column.
fn has_blank_line_between_rows(text: &[u8], offsets: &[usize]) -> bool {
    let rows = offsets.as_chunks::<3>().0;
    let mut between = rows.windows(2).map(|pair| &text[pair[0][2]..pair[1][0]]);
    between.any(|ends| {
        ends.len() > 1 && ends != b"\r\n" && ends.trim_ascii().is_empty() && count_lines(ends, false) > 1
    })
}

impl Source for TableSource {
    fn tracks(&self) -> &[Track] {
        std::slice::from_ref(&self.layout.track)
    }

    fn read(&mut self, block: &mut Block) -> Result<bool> {
        block.tracks.resize_with(1, Vec::new);
        block.tracks[0].clear();
        block.after_break = false;
        block.extras.clear();
        self.take_lines(block)?;
        if block.extras.bytes.is_empty() {
            self.feed.text.drain(..std::mem::take(&mut self.position));
            self.feed.fill()?;
            self.take_lines(block)?;
        }
        Ok(!(block.extras.bytes.is_empty() && self.feed.has_ended))
    }

    fn progress(&self) -> Option<f64> {
        self.feed.input.progress()
    }

    fn format(&self) -> Option<Format> {
        let named = Format::of_name(Path::new(self.feed.input.name())).filter(|format| format.is_table());
        named.or(Some(match self.layout.dialect.delimiter {
            b',' | b';' => Format::Csv,
            b'\t' => Format::Tsv,
            _ => Format::Txt,
        }))
    }

    fn native_header(&self) -> Option<&dyn std::any::Any> {
        Some(&self.layout)
    }

    fn matching_sink(&self, output: Output, tracks: &[Track]) -> Result<Box<dyn Sink>> {
        Ok(Box::new(Rewriter::create(output, &self.layout, &tracks[0])?))
    }
}
