//! Finds where a table's sections begin: wherever its rows give way to another header, and then to more rows.

use std::collections::HashSet;

use memchr::memchr3;

use super::cells::{Cell, comment_mark_bytes, filled_width, next_line, split_line};
use super::encoding::TextInput;
use super::limits::{MAX_ROW_BYTES, SURELY_SAMPLES_ROWS};
use super::stated_rate::states_rate;
use super::values::{is_datum, is_word};
use crate::failure::Result;

/// So many like lines in succession are rows of samples.
const BODY_ROWS: usize = 16;
/// How many lines of headers are remembered, to know them again.
const MAX_TITLES: usize = 1024;

/// What the rows of one section have in common.
#[derive(Clone, Copy, PartialEq)]
struct Shape {
    cells: usize,
    starts_with_word: bool,
}

/// Lines that are not the section's rows.
struct Interruption {
    start: u64,
    /// Whether one of them is blank, a comment or only words.
    has_separator: bool,
    /// Whether one of them belongs in a header.
    has_title: bool,
}

#[derive(Default)]
struct Scanner {
    starts: Vec<u64>,
    /// The shape of the section's first rows, and of its latest.
    body: Option<[Shape; 2]>,
    body_rows: usize,
    interruption: Option<Interruption>,
    /// The shape and number of the latest like lines.
    run: Option<(Shape, usize)>,
    /// The first cells of the lines of words in headers so far.
    titles: HashSet<Vec<u8>>,
    after_blank: bool,
    /// Whether the next line is a row of the section, whatever its shape.
    trusts_next: bool,
    cells: Vec<Cell>,
}

/// Where in the text each section but the first begins.
pub fn section_starts(mut feed: TextInput, delimiter: u8) -> Result<Vec<u64>> {
    let (mut scanner, mut offset) = (Scanner::default(), 0);
    loop {
        let has_more = feed.fill()?;
        let scanned = scanner.scan(&feed.text, offset, delimiter);
        feed.text.drain(..scanned);
        offset += scanned as u64;
        if !has_more || feed.text.len() > MAX_ROW_BYTES {
            break;
        }
    }
    if let Some((shape, _)) = scanner.run {
        scanner.begin_body(shape, 0);
    }
    Ok(scanner.starts)
}

impl Scanner {
    /// Takes the whole lines of `text`, which begins at `offset`, and returns their length.
    fn scan(&mut self, text: &[u8], offset: u64, delimiter: u8) -> usize {
        let mut at = 0;
        loop {
            if self.body.is_some() && self.interruption.is_none() {
                at = self.skip_plain_rows(text, at);
            }
            let Some(end) = split_line(text, at, delimiter, &mut self.cells) else { return at };
            // The LF of a CRLF may be in the next text.
            if end == text.len() && text[end - 1] == b'\r' {
                return at;
            }
            self.take_line(text, at..end, offset);
            at = end;
        }
    }

    /// Passes quickly over lines that start with a number, but for the last, whose shape is wanted.
    fn skip_plain_rows(&mut self, text: &[u8], mut at: usize) -> usize {
        let is_plain = |at: usize| {
            matches!(text[at..].trim_ascii_start().first(), Some(b'0'..=b'9' | b'-'))
                && !matches!(text[at], b'\n' | b'\r')
        };
        let mut last = None;
        while is_plain(at)
            && let Some(length) =
                memchr3(b'\n', b'\r', b'"', &text[at..]).filter(|&length| text[at + length] != b'"')
            && let Some(next) = next_line(text, at + length)
        {
            self.body_rows += 1;
            last = Some(std::mem::replace(&mut at, next));
        }
        self.run = None;
        self.trusts_next = last.is_some();
        last.unwrap_or(at)
    }

    fn take_line(&mut self, text: &[u8], line: std::ops::Range<usize>, offset: u64) {
        let is_word = |cell: &Cell| is_word(cell.of(text));
        let has_data = self.cells.iter().any(|cell| is_datum(cell.of(text)));
        let shape =
            Shape { cells: self.cells.len(), starts_with_word: self.cells.first().is_some_and(is_word) };
        let is_trusted = std::mem::take(&mut self.trusts_next);
        if let Some(body) = self.body.as_mut().filter(|_| has_data)
            && (is_trusted || body.contains(&shape))
            && self.interruption.as_ref().is_none_or(|interruption| !interruption.has_title)
        {
            (body[1], self.interruption, self.run, self.after_blank) = (shape, None, None, false);
            return self.body_rows += 1;
        }
        let are_words = !has_data && self.cells.iter().any(is_word);
        if self.body.is_some() {
            let has_title = self.is_title(text, &text[line.clone()], are_words);
            let fresh = Interruption { start: offset + line.start as u64, has_separator: false, has_title };
            let interruption = self.interruption.get_or_insert(fresh);
            interruption.has_separator |= !has_data;
            interruption.has_title |= has_title;
        }
        if are_words && self.body.is_none() && self.titles.len() < MAX_TITLES {
            self.titles.insert(self.cells[0].of(text).to_vec());
        }
        self.after_blank = filled_width(&self.cells) == 0;
        if has_data {
            self.count_row(shape);
        } else if are_words {
            self.run = None;
        }
    }

    /// Whether a line states a rate, or is like one of the first header, or is names after a blank line.
    fn is_title(&self, text: &[u8], line: &[u8], are_words: bool) -> bool {
        let names_each_column = || {
            let filled = filled_width(&self.cells);
            filled > 1
                && self.body.is_some_and(|[first, _]| (filled..=self.cells.len()).contains(&first.cells))
        };
        let is_text = comment_mark_bytes(line) > 0 || self.cells.len() <= 3 || are_words;
        are_words && (self.titles.contains(self.cells[0].of(text)) || self.after_blank && names_each_column())
            || is_text && states_rate(&String::from_utf8_lossy(line))
    }

    fn count_row(&mut self, shape: Shape) {
        let count = self.run.filter(|&(last, _)| last == shape).map_or(1, |(_, count)| count + 1);
        self.run = Some((shape, count));
        // A header may be many lines of `key,value`.
        let may_be_keys = shape.starts_with_word && self.body.is_some_and(|body| !body.contains(&shape));
        if count >= if may_be_keys { SURELY_SAMPLES_ROWS } else { BODY_ROWS } {
            self.begin_body(shape, count);
        }
    }

    fn begin_body(&mut self, shape: Shape, rows: usize) {
        if let (Some(Interruption { start, has_separator, has_title }), Some(body)) =
            (self.interruption.take(), self.body)
        {
            let is_new_shape = !body.contains(&shape);
            // A few rows of another shape at the top are part of the header.
            let was_header = is_new_shape && self.starts.is_empty() && self.body_rows < SURELY_SAMPLES_ROWS;
            if !was_header && (has_title || has_separator && is_new_shape) {
                self.starts.push(start);
            }
        }
        (self.body, self.body_rows, self.run) = (Some([shape; 2]), rows, None);
    }
}
