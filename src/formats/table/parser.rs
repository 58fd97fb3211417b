//! Reads lines into rows, and tells rows of samples from events, placeholders and remarks.

use super::cells::{Cell, comment_mark_bytes, filled_width, split_line};
use super::dialect::Dialect;
use super::faults::Fault;
use super::layout::{ColumnInfo, ColumnSet};
use super::row_index::NO_CELLS;
use super::timing::{continues, is_event};
use super::values::{is_datum, is_placeholder, is_word, number, number_with_either_mark, time_of_day};
use crate::track::Role;

/// Rows that have been read, laid out as in [`super::row_index`].
#[derive(Default)]
pub struct ParsedRows {
    pub values: Vec<f64>,
    pub records: Vec<usize>,
    /// Where each begins in the text.
    pub starts: Vec<usize>,
}

/// A line that is more or less than a plain row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LineKind {
    /// A mark or a word in place of samples, which is a gap.
    Placeholder,
    /// Text after a row's samples, or an event with its time.
    Comment,
    /// Other text, which takes no time.
    Remark,
    /// A row that cannot be read, taken as a gap.
    BadRow,
}

#[derive(Default)]
pub struct Parser {
    pub rows: ParsedRows,
    /// Of the latest line.
    pub cells: Vec<Cell>,
    /// For each group, the time of its latest frame.
    last_times: Vec<f64>,
}

impl ParsedRows {
    pub fn clear(&mut self) {
        self.values.clear();
        self.records.clear();
        self.starts.clear();
    }
}

impl Parser {
    pub fn begin_section(&mut self, schema: &ColumnSet) {
        self.last_times = vec![f64::NAN; schema.groups.len()];
    }

    /// Splits the row at `start` into `cells`, and returns where the next starts, if the text goes so far.
    #[inline]
    pub fn split(
        &mut self,
        schema: &ColumnSet,
        dialect: Dialect,
        text: &[u8],
        start: usize,
    ) -> Option<usize> {
        match &schema.labels {
            Some(labels) => labels.split_row(text, start, &mut self.cells),
            None => split_line(text, start, dialect.delimiter, &mut self.cells),
        }
    }

    /// Adds the row in `cells`, which spans `line`, to `rows`. A blank row and a remark add nothing.
    #[inline]
    pub fn read_row(
        &mut self,
        schema: &ColumnSet,
        decimal_mark: u8,
        text: &[u8],
        line: [usize; 2],
    ) -> Result<Option<LineKind>, Fault> {
        let lengths = (self.rows.values.len(), self.rows.records.len());
        let mut has_comment = false;
        loop {
            let fault = match self.read_cells(schema, decimal_mark, text, line) {
                Err(fault) => fault,
                Ok(None) if has_comment => return Ok(Some(LineKind::Comment)),
                done => return done,
            };
            self.rows.values.truncate(lengths.0);
            self.rows.records.truncate(lengths.1);
            if let Some(kind) = self.explain(schema, decimal_mark, text, line[0]) {
                return Ok(Some(kind));
            }
            if has_comment || !without_comment(text, &mut self.cells, schema.columns.len()) {
                return Err(fault);
            }
            has_comment = true;
        }
    }

    #[inline]
    fn read_cells(
        &mut self,
        schema: &ColumnSet,
        decimal_mark: u8,
        text: &[u8],
        line: [usize; 2],
    ) -> Result<Option<LineKind>, Fault> {
        let (columns, cells) = (&schema.columns, &self.cells);
        let filled = filled_width(cells);
        // Bare delimiters are a gap in every signal, unless the row would then lack its time or count.
        let is_indexed =
            || columns.iter().any(|column| matches!(column.role, Role::Time | Role::Counter | Role::Text));
        if filled == 0 && (cells.len() < columns.len() || is_indexed()) {
            return Ok(self.unlabelled_line(schema, &text[line[0]..line[1]], line[0]));
        }
        if cells.len() < schema.required || filled > columns.len() {
            return Err(Fault::Length(if filled > columns.len() { filled } else { cells.len() }));
        }
        let (first, present) = (self.rows.values.len(), cells.len().min(columns.len()));
        let (mut has_gap, mut kind) = (present < columns.len(), None);
        for (column, (cell, info)) in cells.iter().zip(columns).enumerate() {
            let value = value_of(cell.of(text), info, decimal_mark).ok_or(Fault::Text { column })?;
            if value.is_nan() && info.role == Role::Signal {
                has_gap = true;
                kind = kind.or(is_placeholder(cell.of(text)).then_some(LineKind::Placeholder));
            }
            self.rows.values.push(value);
            self.rows.records.extend([cell.start, cell.end]);
        }
        let end = cells[present - 1].outer_end();
        self.rows.values.resize(first + columns.len(), f64::NAN);
        self.rows.records.extend(std::iter::repeat_n(end, 2 * (columns.len() - present) + 1));
        self.rows.records.push(columns.len() - present);
        self.rows.starts.push(line[0]);
        self.mark_frames(schema, text, first, has_gap);
        Ok(kind)
    }

    /// Notes for each group whether the latest row, whose values begin at `first`, holds a frame of it.
    #[inline]
    fn mark_frames(&mut self, schema: &ColumnSet, text: &[u8], first: usize, has_gap: bool) {
        let values = &self.rows.values[first..];
        for (group, last) in schema.groups.iter().zip(&mut self.last_times) {
            let is_frame = group.timeline.clock().is_none_or(|(column, period)| {
                let time = values[column];
                let is_frame = if schema.groups.len() > 1 {
                    continues(*last, time)
                } else {
                    let columns = || schema.columns.iter().zip(values);
                    let is_event_text = |((column, value), cell): ((&ColumnInfo, &f64), &Cell)| {
                        column.is_sparse && value.is_nan() && number(cell.of(text), b'.').is_none()
                    };
                    !(has_gap
                        && time.is_finite()
                        && columns().all(|(column, value)| column.role != Role::Signal || value.is_nan())
                        && is_event((time - *last) / period, columns().zip(&self.cells).any(is_event_text)))
                };
                *last = if is_frame { time } else { *last };
                is_frame
            });
            self.rows.records.push(usize::from(is_frame));
        }
    }

    /// What a line without cells is. Among `label:value` lines it may be more than blank or a comment.
    fn unlabelled_line(&mut self, schema: &ColumnSet, line: &[u8], start: usize) -> Option<LineKind> {
        let line = line.trim_ascii();
        if schema.labels.is_none() || line.is_empty() || comment_mark_bytes(line) > 0 {
            return None;
        }
        if is_placeholder(line) {
            self.push_gap(schema, start);
            return Some(LineKind::Placeholder);
        }
        Some(LineKind::Remark)
    }

    /// What a line that does not read as a row is, unless it could be a damaged one.
    fn explain(
        &mut self,
        schema: &ColumnSet,
        decimal_mark: u8,
        text: &[u8],
        start: usize,
    ) -> Option<LineKind> {
        let contents: Vec<&[u8]> =
            self.cells.iter().map(|cell| cell.of(text)).filter(|cell| !cell.is_empty()).collect();
        let words = contents.iter().filter(|cell| is_word(cell)).count();
        let fits = (schema.required..=schema.columns.len()).contains(&self.cells.len());
        let is_own_time = || {
            let (0, period) = schema.groups[0].timeline.clock()? else { return None };
            let time = value_of(contents[0], &schema.columns[0], decimal_mark)?;
            Some(is_event((time - self.last_times[0]) / period, !fits))
        };
        let kind = match contents[..] {
            _ if contents.iter().any(|cell| cell.iter().any(u8::is_ascii_control)) => return None,
            [cell] if is_placeholder(cell) => LineKind::Placeholder,
            [cell] if fits && cell.iter().all(u8::is_ascii_alphabetic) => LineKind::Placeholder,
            _ if words == contents.len() => LineKind::Remark,
            // `MSG 1234 blink`
            [first, ..]
                if is_word(first)
                    && schema.columns[0].role != Role::Text
                    && (!fits || words * 2 > contents.len()) =>
            {
                LineKind::Remark
            }
            // `12.5,blink`
            [first, ..] if !is_word(first) && words + 1 == contents.len() && words > 0 && is_own_time()? => {
                LineKind::Comment
            }
            _ => return None,
        };
        if kind == LineKind::Placeholder {
            self.push_gap(schema, start);
        }
        Some(kind)
    }

    /// Adds a row of NaN for the line at `start`.
    pub fn push_gap(&mut self, schema: &ColumnSet, start: usize) {
        let ParsedRows { values, records, starts } = &mut self.rows;
        values.extend(std::iter::repeat_n(f64::NAN, schema.columns.len()));
        records.extend(std::iter::repeat_n(start, 2 * schema.columns.len() + 1));
        records.push(NO_CELLS);
        records.extend(std::iter::repeat_n(1, schema.groups.len()));
        starts.push(start);
    }
}

#[inline]
fn value_of(cell: &[u8], column: &ColumnInfo, decimal_mark: u8) -> Option<f64> {
    match column.role {
        Role::Signal => number(cell, decimal_mark),
        // A row of totals has a word where the time should be.
        _ if column.is_time_of_day && cell.contains(&b':') => time_of_day(cell).or(Some(f64::NAN)),
        _ if column.is_time_of_day => number(cell, b'.'),
        Role::Time | Role::Counter => number_with_either_mark(cell, decimal_mark),
        Role::Marker => number(cell, decimal_mark).or(Some(f64::NAN)),
        Role::Text => Some(f64::NAN),
    }
}

/// Takes a comment off the end of a row of `width` columns: text after a comment mark, or words in further cells.
/// Returns whether there was one.
pub fn without_comment(text: &[u8], cells: &mut Vec<Cell>, width: usize) -> bool {
    if filled_width(cells) > width {
        let extra = cells[width..].iter().map(|cell| cell.of(text)).find(|cell| !cell.is_empty());
        if extra.is_some_and(is_word) {
            cells.truncate(width);
            return true;
        }
    }
    let Some(last) = cells.get_mut(width - 1).filter(|cell| !cell.is_quoted) else { return false };
    let content = last.of(text);
    let Some(mark) = (1..content.len())
        .find(|&at| comment_mark_bytes(&content[at..]) > 0 && content[at - 1].is_ascii_whitespace())
    else {
        return false;
    };
    if !is_datum(content[..mark].trim_ascii_end()) {
        return false;
    }
    last.end = last.start + content[..mark].trim_ascii_end().len();
    cells.truncate(width);
    true
}
