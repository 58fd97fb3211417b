//! Finds the names and units above the samples.

use super::cells::{Cell, comment_mark_bytes, count_lines, filled_width};
use super::lines::TableLines;
use super::units::is_unit;
use super::values::is_quantity;
use crate::stream::roles::role_of;
use crate::track::Role;

/// The parts of a table.
#[derive(Debug, Default)]
pub struct TableHeader {
    /// The index of the first line of samples.
    pub first_row: usize,
    /// The number of columns, not counting what trailing delimiters seem to add.
    pub width: usize,
    /// How many of them a typical row has. Others come only now and then, or end early.
    pub required: usize,
    /// For each cell of a typical row, whether it holds a number or a time.
    pub is_numeric: Vec<bool>,
    /// The rows between the names and the samples that give a figure for each column, such as its rate.
    pub figures: Vec<Vec<Cell>>,
    pub names: Option<Vec<Cell>>,
    pub units: Option<Vec<Cell>>,
    /// The length of a row that reads like names, but does not fit the samples.
    pub misfit_names: Option<usize>,
}

impl TableLines<'_> {
    /// `None` if there is no row of samples. `stated_lines` is the length of the header, if the user gave it.
    pub fn header(&self, stated_lines: Option<usize>) -> Option<TableHeader> {
        let is_numeric = self.numeric_columns()?;
        let first_row = match stated_lines {
            Some(count) => {
                self.starts.partition_point(|&start| count_lines(&self.text[..start], false) < count)
            }
            None => self.first_row(&is_numeric)?,
        };
        let (mut filled, mut widest) = (0, 0);
        for row in (first_row..self.starts.len()).map(|line| self.cells(line)) {
            if row.len() == is_numeric.len() {
                filled = filled.max(filled_width(&row));
            }
            widest = widest.max(filled_width(&row));
        }
        let mut header = TableHeader { first_row, width: filled, required: filled, ..TableHeader::default() };
        self.find_names(&mut header, is_numeric.len(), widest);
        (filled > 0).then_some(TableHeader { is_numeric, ..header })
    }

    /// A typical row has `cells_in_a_row`, and the longest fills `widest`.
    fn find_names(&self, header: &mut TableHeader, cells_in_a_row: usize, widest: usize) {
        let width = header.width;
        // More names than cells fit if some rows have those cells, or if the first or last plainly names no signal.
        let may_be_longer = |row: &[Cell]| {
            let [first, last] =
                [0, filled_width(row) - 1].map(|cell| String::from_utf8_lossy(row[cell].of(self.text)));
            self.dialect.delimiter != b' '
                && (filled_width(row) <= widest
                    || first == "X"
                    || [first, last].iter().any(|name| role_of(name) != Role::Signal))
        };
        let fits = |row: &[Cell]| {
            row.len() >= width.max(1) && (filled_width(row) <= cells_in_a_row || may_be_longer(row))
        };
        let is_mostly_filled = |row: &[Cell]| row.iter().filter(|cell| !cell.is_empty()).count() * 2 >= width;
        let are_figures = |&line: &usize| {
            let row = self.cells(line);
            let is_figure = |cell: &Cell| cell.is_empty() || is_quantity(cell.of(self.text));
            self.counts_the_samples(line, &row) || row.len() > 1 && row.iter().all(is_figure)
        };
        let figures = (0..header.first_row).rev().take_while(are_figures);
        header.figures = figures.map(|line| self.cells(line)).collect();
        let above = (0..header.first_row - header.figures.len()).rev();
        let mut rows =
            above.clone().map(|line| self.join_units(self.cells(line))).filter(|row| filled_width(row) > 0);
        let mut nearest = rows.next();
        if let Some(names) = rows.next().filter(|row| fits(row) && is_mostly_filled(row))
            && let Some(units) = nearest.take_if(|row| fits(row) && self.are_units(&row[..width.max(1)]))
        {
            (header.units, nearest) = (Some(units), Some(names));
        }
        let commented = || above.take(1).find_map(|line| self.commented_names(line)).filter(|row| fits(row));
        match nearest {
            Some(row) if fits(&row) && is_mostly_filled(&row) => header.names = Some(row),
            other => {
                header.names = commented();
                let misfit = other.filter(|row| {
                    row.len() > 1 && width > 1 && is_mostly_filled(row) && header.names.is_none()
                });
                header.misfit_names =
                    misfit.map(|row| filled_width(&row)).filter(|_| self.dialect.delimiter != b' ');
            }
        }
        let named = header.names.as_deref().map_or(0, filled_width);
        // Names beyond the cells of every row, as Rigol has them, are of something else.
        header.width = width.max(if named <= cells_in_a_row { named } else { named.min(widest) });
    }

    /// Whether most of a row is units or dashes, and nothing in it is a name like `time`.
    fn are_units(&self, row: &[Cell]) -> bool {
        let texts = row.iter().map(|cell| String::from_utf8_lossy(cell.of(self.text)));
        let is_blank = |text: &str| text.len() < 2 && !text.contains(char::is_alphabetic);
        let others: Vec<_> = texts.filter(|text| !is_unit(text) && !is_blank(text)).collect();
        others.len() * 2 < row.len()
            && others.iter().all(|text| role_of(text) == Role::Signal)
            && !self.are_letters(row)
    }

    /// Whether a row is like `t,a,b`: names, though some could be units.
    fn are_letters(&self, row: &[Cell]) -> bool {
        let letters: Vec<&[u8]> = row.iter().map(|cell| cell.of(self.text)).collect();
        letters.iter().all(|letter| matches!(letter, [b'a'..=b'z' | b'A'..=b'Z']))
            && letters.iter().any(|letter| !matches!(letter, [b's' | b'V']))
    }

    /// Names in a comment, as numpy writes them. A `key: value` comment holds none.
    fn commented_names(&self, line: usize) -> Option<Vec<Cell>> {
        let mark = comment_mark_bytes(&self.text[self.starts[line]..]);
        let row = self.join_units(self.cells_from(self.starts[line] + mark));
        let is_name =
            |cell: &Cell| !self.is_datum(cell) && !cell.of(self.text).iter().any(|byte| b":=".contains(byte));
        (mark > 0 && row.len() > 1 && row.iter().all(is_name)).then_some(row)
    }

    /// Between spaces, `Time (s)` is one name.
    fn join_units(&self, mut row: Vec<Cell>) -> Vec<Cell> {
        let is_bracketed = |cell: &Cell| matches!(cell.of(self.text), [b'(' | b'[', ..]);
        if self.dialect.delimiter == b' ' {
            row.dedup_by(|unit, name| {
                let joins = is_bracketed(unit) && !is_bracketed(name) && !name.is_quoted && !unit.is_quoted;
                name.end = if joins { unit.end } else { name.end };
                joins
            });
        }
        row
    }
}
