//! Splits text into lines and cells, by position.

use memchr::{memchr, memchr2};

/// Where a cell's content stands in the text, without its padding and quotes.
#[derive(Clone, Copy, Debug)]
pub struct Cell {
    pub start: usize,
    pub end: usize,
    pub is_quoted: bool,
}

impl Cell {
    pub fn empty_at(position: usize) -> Self {
        Self { start: position, end: position, is_quoted: false }
    }

    pub fn of(self, text: &[u8]) -> &[u8] {
        &text[self.start..self.end]
    }

    pub fn is_empty(self) -> bool {
        self.start == self.end
    }

    /// Where a delimiter and another cell could follow.
    pub fn outer_end(self) -> usize {
        self.end + usize::from(self.is_quoted)
    }
}

/// The length of a row without its trailing empty cells.
pub fn filled_width(row: &[Cell]) -> usize {
    row.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
}

/// Replaces `cells` with those of the line at `start`, and returns where the next line starts.
///
/// A comment or a blank line has no cells. A space as `delimiter` stands for any run of spaces and tabs. If
/// the text stops within the line, the result is `None` and `cells` holds what there is.
#[inline]
pub fn split_line(text: &[u8], start: usize, delimiter: u8, cells: &mut Vec<Cell>) -> Option<usize> {
    cells.clear();
    if comment_mark_bytes(&text[start..]) > 0 {
        return next_line(text, start);
    }
    let other_delimiter = if delimiter == b' ' { b'\t' } else { delimiter };
    // Ctrl-Z ends the files of some DOS programs.
    let is_padding = |byte: u8| matches!(byte, b' ' | b'\t' | 0x1a) && (byte != delimiter || byte == b' ');
    let ends_cell = |byte: u8| byte == delimiter || byte == other_delimiter || byte == b'\n' || byte == b'\r';
    let skip_padding = |from: usize| from + text[from..].iter().take_while(|&&byte| is_padding(byte)).count();
    let mut at = start;
    loop {
        at = skip_padding(at);
        let mut cell = Cell { start: at, end: at, is_quoted: false };
        if text.get(at) == Some(&b'"') {
            let Some(close) = closing_quote(text, at + 1) else {
                cells.push(Cell { end: text.len(), ..cell });
                return None;
            };
            at = if delimiter == b' ' { close + 1 } else { skip_padding(close + 1) };
            // Quotes with more text after them are only text.
            if text.get(at).is_none_or(|&byte| ends_cell(byte)) {
                cell = Cell { start: cell.start + 1, end: close, is_quoted: true };
            }
        }
        if !cell.is_quoted {
            at += text[at..].iter().position(|&byte| ends_cell(byte)).unwrap_or(text.len() - at);
            cell.end = at - text[cell.start..at].iter().rev().take_while(|&&byte| is_padding(byte)).count();
        }
        let is_last = matches!(text.get(at), None | Some(b'\n' | b'\r'));
        let is_nothing = cell.is_empty() && !cell.is_quoted && (delimiter == b' ' || cells.is_empty());
        if !(is_last && is_nothing) {
            cells.push(cell);
        }
        if is_last {
            return after_line_end(text, at);
        }
        at += 1;
    }
}

/// Where the line after the one at `start` begins, with no regard to quotes.
pub fn next_line(text: &[u8], start: usize) -> Option<usize> {
    after_line_end(text, start + memchr2(b'\n', b'\r', &text[start..])?)
}

/// A live line must not wait for the LF that may follow its CR, so a late LF becomes a blank line.
fn after_line_end(text: &[u8], at: usize) -> Option<usize> {
    match text[at..] {
        [] => None,
        [b'\r', b'\n', ..] => Some(at + 2),
        _ => Some(at + 1),
    }
}

/// How many lines end in `text`. `after_return` says that a CR came just before it.
pub fn count_lines(text: &[u8], after_return: bool) -> usize {
    let feeds =
        memchr::memchr_iter(b'\n', text).count() - usize::from(after_return && text.starts_with(b"\n"));
    feeds + memchr::memchr_iter(b'\r', text).filter(|&at| text.get(at + 1) != Some(&b'\n')).count()
}

/// Whether `text` begins with what a spreadsheet writes in a cell that it cannot compute.
pub fn is_spreadsheet_error(text: &[u8]) -> bool {
    const ERRORS: [&[u8]; 7] = [b"#N/A", b"#DIV/0!", b"#VALUE!", b"#REF!", b"#NAME?", b"#NUM!", b"#NULL!"];
    ERRORS.iter().any(|error| text.starts_with(error))
}

/// The length of the mark that makes `line` a comment, or 0.
#[inline]
pub fn comment_mark_bytes(line: &[u8]) -> usize {
    match line {
        [b'#', ..] => usize::from(!is_spreadsheet_error(line)),
        [b'%', ..] => 1,
        [b'/', b'/', ..] => 2,
        [b'`', b'`', b'`', ..] => 3,
        _ => 0,
    }
}

fn closing_quote(text: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at += memchr(b'"', &text[at..])?;
        if text.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split(line: &str, delimiter: u8) -> Vec<&str> {
        let mut cells = Vec::new();
        assert_eq!(split_line(line.as_bytes(), 0, delimiter, &mut cells), Some(line.len()));
        cells.iter().map(|cell| &line[cell.start..cell.end]).collect()
    }

    #[test]
    fn padding_and_quotes_are_not_content() {
        assert_eq!(split("1, 2 ,\t\"a,\"\"b\"\"\nc\" ,,\r\n", b','), ["1", "2", "a,\"\"b\"\"\nc", "", ""]);
        assert_eq!(split("\t1\t\t\"2\" mm\r", b'\t'), ["", "1", "", "\"2\" mm"]);
        assert_eq!(split("  1 \t 2   \"a b\" \n", b' '), ["1", "2", "a b"]);
    }

    #[test]
    fn comments_and_blank_lines_have_no_cells_but_a_spreadsheet_error_is_one() {
        for line in ["# \"a,b\n", "%a,b\n", "  \n", "\r\n"] {
            assert!(split(line, b',').is_empty(), "{line}");
        }
        assert_eq!(split("#N/A,1\n", b','), ["#N/A", "1"]);
        assert_eq!(split("\"\"\n", b','), [""]);
    }

    #[test]
    fn every_kind_of_line_end_counts_once() {
        assert_eq!(count_lines(b"a\r\nb\rc\nd\r", false), 4);
        assert_eq!(count_lines(b"\na\n", true), 1);
    }
}
