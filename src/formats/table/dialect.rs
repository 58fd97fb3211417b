//! Finds the delimiter and the decimal mark.

use std::collections::HashSet;

use super::cells::{Cell, next_line, split_line};
use super::limits::SURVEY_ROWS;
use super::options::{DELIMITERS, TableOptions};
use super::units::unit_in;
use super::values::{is_datum, number};
use crate::failure::{Failure, Result};

/// How many lines have a vote. They are the last that were read, since the first may be a long header.
const VOTING_LINES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Dialect {
    /// A space stands for any run of spaces and tabs.
    pub delimiter: u8,
    pub decimal_mark: u8,
}

impl Dialect {
    /// `text` is whole lines. The result is `None` if none of them holds a number.
    pub fn detect(text: &[u8], name: &str, options: &TableOptions) -> Result<Option<Self>> {
        let mut lines = Vec::new();
        let mut start = 0;
        while start < text.len() {
            let end = next_line(text, start).unwrap_or(text.len());
            if !text[start..end].trim_ascii().is_empty() {
                lines.push(&text[start..end]);
            }
            start = end;
            if lines.len() > SURVEY_ROWS {
                break;
            }
        }
        let mut cells = Vec::new();
        let votes = lines.iter().rev().filter_map(|line| Some((*line, vote(line, options, &mut cells)?)));
        let (rows, votes): (Vec<&[u8]>, Vec<Option<u8>>) = votes.take(VOTING_LINES).unzip();
        let support = |choice: &&Option<u8>| votes.iter().filter(|vote| vote == choice).count();
        let Some(&winner) = votes.iter().rev().max_by_key(support) else { return Ok(None) };

        let is_open = options.delimiter.is_none() && options.decimal.is_none();
        let is_one_column =
            is_open && winner.is_none_or(|byte| byte == b',') && comma_is_decimal(&lines, &rows)?;
        let delimiter = options.delimiter.or(winner.filter(|_| !is_one_column));
        let decimal_mark = match options.decimal {
            Some(mark) => mark,
            None if is_one_column => b',',
            None => decimal_mark(&rows, delimiter.unwrap_or(b','))?,
        };
        // A single column needs a delimiter too, for the channels that may be appended.
        let name = name.to_lowercase();
        let spare = match decimal_mark {
            _ if name.ends_with(".tsv") || name.ends_with(".txt") => b'\t',
            b',' => b';',
            _ => b',',
        };
        Ok(Some(Self { delimiter: delimiter.unwrap_or(spare), decimal_mark }))
    }
}

/// The delimiter that leaves the least text outside numbers, or `Some(None)` for a line that is one number.
fn vote(line: &[u8], options: &TableOptions, cells: &mut Vec<Cell>) -> Option<Option<u8>> {
    // Beside a tab or a semicolon, the spaces in `trial 3` are text.
    let has_words = line.windows(2).any(|pair| pair.iter().all(u8::is_ascii_alphabetic));
    let spaces_are_text = has_words && line.trim_ascii().iter().any(|byte| b"\t;|".contains(byte));
    let is_allowed = |&delimiter: &u8| match options.delimiter {
        Some(stated) => delimiter == stated,
        None if delimiter == b' ' => !spaces_are_text,
        None => options.decimal != Some(delimiter) || line.contains(&b'"'),
    };
    let scores = DELIMITERS.map(|(_, byte)| byte).into_iter().filter(is_allowed).filter_map(|delimiter| {
        split_line(line, 0, delimiter, cells);
        let others = || cells.iter().map(|cell| cell.of(line)).filter(|content| !is_datum(content));
        let text_bytes: usize = others().flatten().filter(|byte| !byte.is_ascii_whitespace()).count();
        (others().count() < cells.len()).then_some(((text_bytes, cells.len() == 1), delimiter))
    });
    scores.min_by_key(|&(score, _)| score).map(|((_, is_whole), delimiter)| (!is_whole).then_some(delimiter))
}

/// Whether rows like `12,5` are one number, as against two whole numbers.
fn comma_is_decimal(lines: &[&[u8]], rows: &[&[u8]]) -> Result<bool> {
    let rows: Vec<&str> = rows.iter().filter_map(|row| str::from_utf8(row.trim_ascii()).ok()).collect();
    let pairs: Vec<(&str, &str)> = rows.iter().filter_map(|row| row.split_once(',')).collect();
    if pairs.is_empty() || rows.iter().any(|row| number(row.as_bytes(), b',').is_none()) {
        return Ok(false);
    }
    let title = lines.iter().take_while(|line| !is_datum(line.trim_ascii())).last();
    // `Unit,µV` is a key and its value, and names no columns.
    let is_key = |line: &[u8]| {
        String::from_utf8_lossy(line).rsplit_once(',').is_some_and(|(key, value)| {
            unit_in(key).is_none()
                && value.trim().len() > 1
                && unit_in(value.trim()).is_some_and(|unit| unit.ends_with('V'))
        })
    };
    let has_one_unit = title.is_some_and(|line| is_key(line));
    let has_two_names = !has_one_unit && title.is_some_and(|line| line.contains(&b','));
    let is_padded = |digits: &str| digits.len() > 1 && digits.starts_with('0');
    let has_fractions = pairs.iter().any(|&(whole, part)| whole == "-0" || is_padded(part));
    let ambiguous = || {
        let (whole, part) = pairs[0];
        Failure::bad_data(format!(
            "`{whole},{part}` may be one number or two: give --decimal comma or --delimiter comma"
        ))
    };
    if pairs.iter().any(|(whole, _)| is_padded(whole)) {
        return Ok(false);
    }
    if has_two_names {
        return if has_fractions { Err(ambiguous()) } else { Ok(false) };
    }
    // The last row may be cut off, so one without a comma proves nothing.
    if rows.len() > pairs.len() + 1 || has_fractions || has_one_unit {
        return Ok(true);
    }
    // Many fractions of two digits or more would have had a leading zero, unless they span a narrow range.
    let wholes: HashSet<&str> = pairs.iter().map(|&(whole, _)| whole).collect();
    let may_be_decimal = wholes.len() < 4 || pairs.iter().all(|(_, part)| part.len() == 1);
    match title {
        _ if !may_be_decimal => Ok(false),
        Some(_) if pairs.len() >= 16 => Ok(true),
        None if pairs.len() < 16 => Ok(false),
        _ => Err(ambiguous()),
    }
}

fn decimal_mark(rows: &[&[u8]], delimiter: u8) -> Result<u8> {
    let (mut cells, mut with_comma, mut with_point) = (Vec::new(), Vec::new(), 0);
    for row in rows {
        split_line(row, 0, delimiter, &mut cells);
        for content in cells.iter().map(|cell| cell.of(row)) {
            match (number(content, b'.'), number(content, b',')) {
                (Some(_), None) => with_point += 1,
                (None, Some(_)) => with_comma.push(content),
                _ => {}
            }
        }
    }
    // A spreadsheet leaves the points in a time column that it took for text.
    if with_comma.is_empty() || with_comma.len() * 2 < with_point {
        return Ok(b'.');
    }
    // Semicolons are what spreadsheets write where the decimal mark is a comma.
    if delimiter != b';' && with_comma.iter().all(|content| may_be_thousands(content)) {
        return Err(Failure::bad_data(format!(
            "the comma in `{}` may mark decimals or thousands: give --decimal comma, or save the table \
             without thousands separators",
            String::from_utf8_lossy(with_comma[0])
        )));
    }
    Ok(b',')
}

fn may_be_thousands(content: &[u8]) -> bool {
    let digits = content.strip_prefix(b"-").unwrap_or(content);
    matches!(digits, [b'1'..=b'9', .., b',', _, _, _] if digits.len() <= 7)
}
