//! A table as a source. [`super::row_index`] says what goes with each block.

use std::path::Path;
use std::sync::Arc;

use tracing::{info, warn};

use super::cells::{Cell, count_lines, next_line};
use super::counter::Continuity;
use super::encoding::TextInput;
use super::faults::{Fault, too_long};
use super::irregularities::Irregularities;
use super::layout::{ColumnSet, TableLayout};
use super::limits::{MAX_ROW_BYTES, SURVEY_BYTES};
use super::parser::{LineKind, Parser};
use super::rewriter::Rewriter;
use super::row_index::{IndexedRow, record_length};
use super::survey::{TableSurvey, look_ahead};
use super::timeline::Timeline;
use crate::failure::{Failure, Result};
use crate::formats::InputOptions;
use crate::stream::{BLOCK_SAMPLES, Block, Format, Gap, Input, Output, Sink, Source, value_roles};
use crate::track::Track;

pub struct TableSource {
    feed: TextInput,
    layout: Arc<TableLayout>,
    tracks: Vec<Track>,
    /// The index of the current section, and a timeline for each of its groups.
    section: usize,
    timelines: Vec<Timeline>,
    /// How much text has been drained from the feed.
    drained: u64,
    /// How much of the feed's text has been passed on, and how much has been parsed.
    position: usize,
    parsed: usize,
    parser: Parser,
    /// The first of the parser's rows that has not been passed on.
    next_row: usize,
    /// Whether a break lies before that row.
    at_break: bool,
    lines_parsed: usize,
    /// Whether the last byte parsed was a CR, whose LF may still come.
    after_return: bool,
    skips_bad_rows: bool,
    /// Whether a last line without an end was cut off, as when a board is unplugged.
    needs_line_end: bool,
    irregularities: Irregularities,
}

impl TableSource {
    pub fn open(input: Input, options: &InputOptions) -> Result<Self> {
        let mut feed = TextInput::new(input, options.table.encoding)?;
        let (name, is_pipe) = (feed.input.name().to_owned(), feed.input.length().is_none());
        let TableSurvey { layout, mut tracks, notes, warnings, .. } =
            look_ahead(&mut feed, options.rate_hz, &options.table)?;
        options.settle(&name, &mut tracks)?;
        notes.iter().for_each(|note| info!("{name}: {note}"));
        warnings.iter().for_each(|warning| warn!("{name}: {warning}"));
        let (layout, is_flowing) = (Arc::new(layout), is_pipe && !feed.has_ended);
        // The first moments of a live signal may be flat, and would pass for a flag.
        if !is_flowing || feed.text.len() >= SURVEY_BYTES {
            let described = tracks.clone();
            value_roles::assign(&name, &mut tracks, || {
                Ok(Self::new(feed.preview()?, layout.clone(), described, true))
            });
        }
        let skips_bad_rows = options.table.skip_bad_rows || options.is_live || is_flowing;
        Ok(Self {
            needs_line_end: options.is_live && is_pipe,
            ..Self::new(feed, layout, tracks, skips_bad_rows)
        })
    }

    fn new(feed: TextInput, layout: Arc<TableLayout>, tracks: Vec<Track>, skips_bad_rows: bool) -> Self {
        let mut source = Self {
            irregularities: Irregularities::new(feed.input.name()),
            feed,
            tracks,
            section: 0,
            timelines: Vec::new(),
            drained: 0,
            position: 0,
            parsed: 0,
            parser: Parser::default(),
            next_row: 0,
            at_break: false,
            lines_parsed: 0,
            after_return: false,
            skips_bad_rows,
            needs_line_end: false,
            layout,
        };
        source.begin_section(0);
        source
    }

    fn begin_section(&mut self, index: usize) {
        self.section = index;
        if let Some(schema) = self.layout.sections[index].schema.map(|schema| &self.layout.schemas[schema]) {
            self.timelines = schema.groups.iter().map(|group| group.timeline.clone()).collect();
            self.parser.begin_section(schema);
        }
    }

    /// A place in the whole text as one in the feed's, or 0 if it has been drained.
    fn in_feed(&self, offset: u64) -> usize {
        offset.saturating_sub(self.drained).try_into().unwrap_or(usize::MAX)
    }

    /// Fills `block` from the text at hand, and returns false if that is not enough.
    fn take(&mut self, block: &mut Block) -> Result<bool> {
        let layout = self.layout.clone();
        let end = layout.sections.get(self.section + 1).map_or(usize::MAX, |next| self.in_feed(next.start));
        if self.position >= end {
            self.begin_section(self.section + 1);
            self.at_break = true;
            return self.take(block);
        }
        let section = &layout.sections[self.section];
        let (header_end, end) =
            (self.in_feed(section.start + section.header_bytes as u64), end.min(self.feed.text.len()));
        if self.position < header_end {
            if header_end > self.feed.text.len() {
                return Ok(false);
            }
            self.advance_parsed(header_end);
            if self.section == 0 {
                // A sink writes the first header as it is created.
                self.position = header_end;
                return self.take(block);
            }
            block.extras.offsets.extend([self.section, 1]);
            return Ok(self.pass_text(block, header_end));
        }
        let Some(schema) = section.schema.map(|schema| &layout.schemas[schema]) else {
            let rest = &self.feed.text[self.position..end];
            let whole = memchr::memrchr2(b'\n', b'\r', rest).map(|last| last + 1);
            let is_all = self.feed.has_ended || rest.len() > MAX_ROW_BYTES;
            self.advance_parsed(self.position + if is_all { rest.len() } else { whole.unwrap_or(0) });
            return Ok(self.pass_text(block, self.parsed));
        };
        if self.position == self.parsed {
            self.parse(schema, end)?;
        }
        Ok(self.pass_rows(schema, block))
    }

    fn advance_parsed(&mut self, end: usize) {
        let text = &self.feed.text[self.parsed..end];
        self.lines_parsed += count_lines(text, self.after_return);
        self.after_return = text.last().map_or(self.after_return, |&byte| byte == b'\r');
        self.parsed = end;
    }

    /// Puts the text up to `end` in `block`, and returns whether there is any.
    fn pass_text(&mut self, block: &mut Block, end: usize) -> bool {
        block.extras.bytes.extend_from_slice(&self.feed.text[self.position..end]);
        std::mem::replace(&mut self.position, end) < end
    }

    /// Parses whole lines up to `limit`. A bad row ends the batch, so that all before it is passed on first.
    fn parse(&mut self, schema: &ColumnSet, limit: usize) -> Result<()> {
        self.parser.rows.clear();
        self.next_row = 0;
        let (mut at, dialect) = (self.parsed, self.layout.dialect);
        while at < limit && self.parser.rows.values.len() < BLOCK_SAMPLES {
            let text = &self.feed.text[..limit];
            let mut end = self.parser.split(schema, dialect, text, at);
            if end.unwrap_or(limit) - at > MAX_ROW_BYTES {
                return Err(too_long(&self.feed, self.line_number(at)));
            }
            let spans_lines =
                |end: Option<usize>| end.is_none() && schema.labels.is_none() && text[at..].contains(&b'\n');
            let is_open = spans_lines(end);
            if end.is_none() && !self.feed.has_ended && !(is_open && self.needs_line_end) {
                break;
            }
            let is_cut = |last: &Cell| self.needs_line_end || last.of(text) == b"-";
            let read = match self.parser.cells.last() {
                _ if is_open
                    && self
                        .parser
                        .cells
                        .last()
                        .is_some_and(|cell| !cell.is_quoted && cell.of(text).contains(&b'\n')) =>
                {
                    Err(Fault::OpenQuote)
                }
                Some(last) if end.is_none() && is_cut(last) => Err(Fault::Length(0)),
                _ => self.parser.read_row(schema, dialect.decimal_mark, text, [at, end.unwrap_or(limit)]),
            };
            let kind = match read {
                Ok(kind) => kind,
                Err(fault) if end.is_none() && fault.may_be_a_cut(schema, &self.parser.cells) => {
                    warn!(
                        "{}: the last row, line {}, is cut off and is left out",
                        self.feed.input.name(),
                        self.line_number(at)
                    );
                    self.feed.text.truncate(at);
                    break;
                }
                Err(_) if self.skips_bad_rows => {
                    end = if is_open { next_line(text, at) } else { end };
                    self.parser.push_gap(schema, at);
                    Some(LineKind::BadRow)
                }
                Err(_) if at > self.parsed => break,
                Err(fault) => return Err(self.failure(schema, &fault)),
            };
            let end = end.unwrap_or(limit);
            if let Some(kind) = kind.filter(|&kind| self.irregularities.count(kind)) {
                let line = self.layout.charset.decode(&self.feed.text[at..end]).into_owned();
                self.irregularities.note_first(
                    kind,
                    self.line_number(at),
                    &line,
                    self.feed.input.length().is_none(),
                );
            }
            at = end;
        }
        if schema.columns.len() == 1 && schema.labels.is_none() {
            self.irregularities.watch_blank_lines(&self.feed.text, &self.parser.rows.starts);
        }
        self.advance_parsed(at);
        Ok(())
    }

    /// Puts the parsed rows up to the next break in `block`, and returns whether there was any text.
    fn pass_rows(&mut self, schema: &ColumnSet, block: &mut Block) -> bool {
        let (rows, width, length) = (&self.parser.rows, schema.columns.len(), record_length(schema));
        let may_break = schema.groups.len() == 1;
        block.after_break = self.next_row < rows.starts.len() && std::mem::take(&mut self.at_break);
        block.extras.offsets.extend([self.section, 0]);
        // The row after a break has been seen by the timeline already.
        let seen = (block.after_break && self.next_row > 0).then_some(self.next_row);
        'rows: while self.next_row < rows.starts.len() {
            let values = &rows.values[self.next_row * width..];
            let row = IndexedRow::new(&values[..width], &rows.records[self.next_row * length..][..length]);
            for (index, (group, timeline)) in schema.groups.iter().zip(&mut self.timelines).enumerate() {
                if !row.has_frame(index) {
                    continue;
                }
                let (frames, channels) = (&mut block.tracks[group.track], group.columns.len());
                let is_known = timeline.is_idle() || seen == Some(self.next_row);
                match if is_known { Continuity::Unbroken } else { timeline.advance(values, width, may_break) }
                {
                    Continuity::Unbroken => {}
                    Continuity::Gap(missing) => {
                        let first = frames.len() / channels;
                        frames.resize(frames.len() + missing * channels, f64::NAN);
                        block.extras.gaps.push(Gap { track: group.track, frames: first..first + missing });
                        self.irregularities.count_gap(missing);
                    }
                    Continuity::Break if self.next_row == 0 => block.after_break = true,
                    Continuity::Break => {
                        self.at_break = true;
                        break 'rows;
                    }
                }
                frames.extend_from_slice(&values[group.columns.clone()]);
                if let (Some(unit_s), Some((column, _)), 1) =
                    (timeline.uneven_unit_s, timeline.clock(), self.tracks.len())
                {
                    block.extras.timestamps.push(values[column] * unit_s);
                }
            }
            row.push_to(&mut block.extras, self.position);
            self.next_row += 1;
        }
        self.pass_text(block, rows.starts.get(self.next_row).copied().unwrap_or(self.parsed))
    }

    /// Of a place in the text that is being parsed.
    fn line_number(&self, at: usize) -> usize {
        self.lines_parsed + count_lines(&self.feed.text[self.parsed..at], self.after_return) + 1
    }

    /// For the row that comes next.
    fn failure(&self, schema: &ColumnSet, fault: &Fault) -> Failure {
        let line = self.line_number(self.parsed);
        let what = fault.describe(&self.layout, schema, &self.feed.text, &self.parser.cells);
        let remedy = if self.lines_parsed == count_lines(&self.layout.header, false) {
            format!("if the line is part of the header, give --header-lines {line}")
        } else {
            "--skip-bad-rows takes such rows as gaps".to_owned()
        };
        self.feed.input.bad(format_args!("line {line}, {what}; {remedy}"))
    }
}

impl Source for TableSource {
    fn tracks(&self) -> &[Track] {
        &self.tracks
    }

    fn read(&mut self, block: &mut Block) -> Result<bool> {
        let mut take = |source: &mut Self| {
            block.clear(source.tracks.len());
            source.take(block)
        };
        if take(self)? {
            return Ok(true);
        }
        self.feed.text.drain(..self.position);
        self.drained += self.position as u64;
        (self.position, self.parsed) = (0, 0);
        self.feed.fill()?;
        let has_more = take(self)? || !self.feed.has_ended;
        if !has_more {
            self.irregularities.report();
        }
        Ok(has_more)
    }

    fn progress(&self) -> Option<f64> {
        self.feed.input.progress()
    }

    fn has_uneven_time(&self) -> bool {
        self.tracks.len() == 1 && self.timelines[0].uneven_unit_s.is_some()
    }

    fn format(&self) -> Option<Format> {
        let named = Format::of_name(Path::new(self.feed.input.name())).filter(|format| format.is_table());
        named.or(Some(match self.layout.dialect.delimiter {
            _ if self.layout.schemas[0].labels.is_some() => Format::Txt,
            b',' | b';' => Format::Csv,
            b'\t' => Format::Tsv,
            _ => Format::Txt,
        }))
    }

    fn native_header(&self) -> Option<&dyn std::any::Any> {
        Some(&*self.layout)
    }

    fn matching_sink(&self, output: Output, tracks: &[Track]) -> Result<Box<dyn Sink>> {
        Ok(Box::new(Rewriter::create(output, &self.layout, tracks)?))
    }
}
