//! The first lines of a table, and where among them the samples start.

use super::cells::{Cell, comment_mark_bytes, filled_width, split_line};
use super::dialect::Dialect;
use super::limits::{MAX_ROW_BYTES, SURVEY_BYTES, SURVEY_ROWS};
use super::values::{is_datum, is_placeholder, is_word, number};

/// How far the names may stand below a setting that looks like a row.
const SETTINGS_LINES: usize = 16;

/// The lines of a sample of text that have cells or are comments, in their dialect.
pub struct TableLines<'a> {
    pub text: &'a [u8],
    pub dialect: Dialect,
    pub starts: Vec<usize>,
}

impl<'a> TableLines<'a> {
    pub fn new(text: &'a [u8], dialect: Dialect) -> Self {
        let (mut starts, mut cells, mut start) = (Vec::new(), Vec::new(), 0);
        while start < text.len() && starts.len() < SURVEY_ROWS {
            let end = split_line(text, start, dialect.delimiter, &mut cells).unwrap_or(text.len());
            if cells.iter().any(|cell| !cell.is_empty() || cell.is_quoted)
                || comment_mark_bytes(&text[start..]) > 0
            {
                starts.push(start);
            }
            start = end;
        }
        Self { text, dialect, starts }
    }

    /// A comment has none.
    pub fn cells(&self, line: usize) -> Vec<Cell> {
        self.cells_from(self.starts[line])
    }

    pub fn cells_from(&self, start: usize) -> Vec<Cell> {
        let mut cells = Vec::new();
        split_line(self.text, start, self.dialect.delimiter, &mut cells);
        cells
    }

    pub fn is_datum(&self, cell: &Cell) -> bool {
        is_datum(cell.of(self.text))
    }

    fn starts_with_word(&self, row: &[Cell]) -> bool {
        row.first().is_some_and(|cell| is_word(cell.of(self.text)))
    }

    fn is_gap(&self, cell: &Cell) -> bool {
        number(cell.of(self.text), self.dialect.decimal_mark).is_some_and(f64::is_nan)
    }

    /// For each cell of a typical row, whether it holds a number or a time.
    pub fn numeric_columns(&self) -> Option<Vec<bool>> {
        let rows = (0..self.starts.len()).rev().map(|line| self.cells(line));
        let rows: Vec<_> = rows.filter(|row| row.iter().any(|cell| self.is_datum(cell))).take(64).collect();
        // A tie goes to the width of the names, and then to the earlier row, since the last may be cut off.
        let titles = (0..self.starts.len()).take(64).map(|line| self.cells(line));
        let titles: Vec<usize> =
            titles.filter(|row| !row.iter().any(|cell| self.is_datum(cell))).map(|row| row.len()).collect();
        let support =
            |width: &usize| (rows.iter().filter(|row| row.len() == *width).count(), titles.contains(width));
        let width = rows.iter().map(Vec::len).max_by_key(support)?;
        let is_numeric = |column: usize| {
            let cells = rows.iter().filter(|row| row.len() == width).map(|row| &row[column]);
            let data = cells.clone().filter(|cell| self.is_datum(cell)).count();
            data > 0 && data * 2 >= cells.filter(|cell| !self.is_gap(cell)).count()
        };
        Some((0..width).map(is_numeric).collect())
    }

    /// The first sound row, or a damaged one just above it, which must be reported and not taken for a title.
    pub fn first_row(&self, is_numeric: &[bool]) -> Option<usize> {
        let is_sound = |&line: &usize| {
            let row = self.cells(line);
            let mut numeric = row.iter().zip(is_numeric).filter(|&(_, &is_numeric)| is_numeric);
            (filled_width(&row)..=row.len()).contains(&is_numeric.len())
                // A row of dashes stands for units.
                && numeric.clone().any(|(cell, _)| !cell.is_empty() && cell.of(self.text) != b"-")
                && numeric.all(|(cell, _)| self.is_datum(cell) || self.is_gap(cell))
                && !self.numbers_the_columns(line, &row)
                && !self.counts_the_samples(line, &row)
        };
        // LabVIEW's `Samples,3000,3000` fits rows with an empty first cell, but the names are still to come.
        let are_names = |line: usize| {
            let row = self.cells(line);
            row.len() >= is_numeric.len()
                && row.iter().take(is_numeric.len()).all(|cell| is_word(cell.of(self.text)))
        };
        let is_setting = |&line: &usize| {
            self.starts_with_word(&self.cells(line))
                && (line..self.starts.len()).take(SETTINGS_LINES).any(are_names)
        };
        let has_text_first = self.starts_with_word(&self.cells(self.starts.len() - 1));
        let sound =
            (0..self.starts.len()).find(|line| is_sound(line) && (has_text_first || !is_setting(line)))?;
        Some(
            (0..sound)
                .rev()
                .take_while(|&line| self.is_damaged_row(line, is_numeric))
                .last()
                .unwrap_or(sound),
        )
    }

    /// Tells a row of samples with a fault from lines like `Rate,250` or `time,1,2,3`.
    fn is_damaged_row(&self, line: usize, is_numeric: &[bool]) -> bool {
        let (row, width) = (self.cells(line), is_numeric.len());
        let above = line.checked_sub(1).map_or(Vec::new(), |line| self.cells(line));
        let is_below_names =
            above.len() == width && above.iter().all(|cell| !cell.is_empty() && !self.is_datum(cell));
        if let ([cell], 1) = (&row[..], width) {
            let content = String::from_utf8_lossy(cell.of(self.text));
            let has_sample =
                content.split(' ').any(|word| word.contains(['.', ',']) && is_datum(word.as_bytes()));
            let is_garbled =
                has_sample || content.chars().any(|digit| digit.is_numeric() && !digit.is_ascii());
            let is_below_a_name = is_below_names && !above[0].of(self.text).contains(&b' ');
            return cell.is_empty()
                || content.starts_with('#')
                || (is_garbled && is_below_a_name && !content.contains([':', '=']));
        }
        if matches!(&row[..], [cell] if is_placeholder(cell.of(self.text))) {
            return true;
        }
        // A key and a value for each column, as in `TopValue=,5,2`.
        if self.starts_with_word(&row) && (filled_width(&row) > width || row[0].of(self.text).ends_with(b"="))
        {
            return false;
        }
        let numbers: Vec<f64> = row
            .iter()
            .filter_map(|cell| number(cell.of(self.text), self.dialect.decimal_mark))
            .filter(|value| value.is_finite())
            .collect();
        let are_ordinals = numbers.windows(2).all(|pair| pair[1] == pair[0] + 1.0);
        let leading = row.iter().zip(is_numeric).find(|&(_, &is_numeric)| is_numeric);
        let is_sample = leading.is_some_and(|(cell, _)| self.is_datum(cell))
            || (numbers.len() * 2 > width && !are_ordinals)
            || (is_below_names && row.len() == width && !numbers.is_empty());
        is_sample
            && row.iter().zip(is_numeric).any(|(cell, &is_numeric)| is_numeric && self.is_datum(cell))
            && !self.numbers_the_columns(line, &row)
            && !self.counts_the_samples(line, &row)
    }

    /// Whether a row below the names gives the number of samples in each column, as Biopac writes it: whole
    /// numbers, with nothing in the time column or equal to the number of rows that follow.
    pub fn counts_the_samples(&self, line: usize, row: &[Cell]) -> bool {
        const LEAST_COUNT: f64 = 16.0;
        if line == 0
            || line + 1 >= self.starts.len()
            || self.cells(line - 1).iter().any(|cell| self.is_datum(cell))
        {
            return false;
        }
        let next = self.cells(line + 1);
        let mut counts = row.iter().filter(|cell| !cell.is_empty()).map(|cell| {
            number(cell.of(self.text), b'.').filter(|&count| count >= LEAST_COUNT && !self.has_fraction(cell))
        });
        let Some(most) = counts.try_fold(0.0, |most, count| Some(count?.max(most))) else { return false };
        let rows = (self.starts.len() - line - 1) as f64;
        let is_cut_short =
            self.starts.len() >= SURVEY_ROWS || self.text.len() + MAX_ROW_BYTES >= SURVEY_BYTES;
        let lacks_time = row.first().is_some_and(|cell| cell.is_empty())
            && next.first().is_some_and(|cell| cell.of(self.text) == b"0");
        let is_alone_whole = next.iter().any(|cell| self.has_fraction(cell));
        let dwarfs = |cell: &Cell| {
            number(cell.of(self.text), self.dialect.decimal_mark)
                .is_none_or(|value| value.is_nan() || value.abs() * 10.0 < most)
        };
        most > 0.0
            && (lacks_time
                || most >= rows
                    && memchr::memmem::find(&self.text[..self.starts[line]], b"/sample").is_some()
                    && (most == rows || is_cut_short)
                || is_alone_whole && (most == rows || is_cut_short && most > rows && next.iter().all(dwarfs)))
    }

    fn has_fraction(&self, cell: &Cell) -> bool {
        cell.of(self.text).contains(&self.dialect.decimal_mark)
    }

    /// Whether a first row is `0,1,2` or `,0,1` above fractions, as pandas names columns that have no names.
    fn numbers_the_columns(&self, line: usize, row: &[Cell]) -> bool {
        let numbers = row.iter().skip(usize::from(row.first().is_some_and(|cell| cell.is_empty())));
        line == 0
            && row.len() >= 3
            && numbers.enumerate().all(|(index, cell)| cell.of(self.text) == index.to_string().as_bytes())
            && self.starts.len() > 1
            && self.cells(1)[..].iter().skip(1).all(|cell| self.has_fraction(cell))
    }
}
