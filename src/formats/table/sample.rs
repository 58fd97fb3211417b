//! Reads the header and the first rows of one section into columns.

use super::cells::{Cell, count_lines, filled_width};
use super::columns::SampledColumn;
use super::dialect::Dialect;
use super::encoding::Charset;
use super::exports::{listed_columns, unlabelled_rate_hz};
use super::header::TableHeader;
use super::labelled::Labels;
use super::layout::{ColumnSet, Slot};
use super::limits::{SURELY_SAMPLES_ROWS, SURVEY_ROWS};
use super::lines::TableLines;
use super::parser::without_comment;
use super::rate::Stated;
use super::stated_rate::{interval_rates_hz, rate_in_cell, stated_rates_hz};
use super::units::unit_in;
use super::values::{is_word, label_of};
use crate::failure::{Failure, Result};
use crate::track::{Channel, MAX_CHANNELS};

/// A section's header, and its first rows by column.
pub struct SectionSample {
    pub header_bytes: usize,
    pub slots: Vec<(usize, Slot)>,
    pub columns: Vec<SampledColumn>,
    pub required: usize,
    pub labels: Option<Labels>,
    pub stated: Stated,
    /// The rate that the header gives for each column.
    pub column_hz: Vec<Option<f64>>,
    pub warnings: Vec<String>,
}

impl SectionSample {
    /// `None` if `text` has no row of samples. `header_lines` is the length of the header, if the user gave it.
    pub fn delimited(
        text: &[u8],
        dialect: Dialect,
        charset: Charset,
        header_lines: Option<usize>,
    ) -> Result<Option<Self>> {
        let lines = TableLines::new(text, dialect);
        let Some(header) = lines.header(header_lines) else { return Ok(None) };
        check_header(&lines, &header, header_lines.is_some())?;
        let above = &text[..lines.starts[header.first_row]];
        let (mut columns, slots) = named_columns(above, &header, charset);
        for mut row in (header.first_row..lines.starts.len()).map(|line| lines.cells(line)) {
            without_comment(text, &mut row, header.width);
            let numeric = || row.iter().zip(&header.is_numeric).filter(|(_, is_numeric)| **is_numeric);
            let is_remark =
                numeric().filter(|(cell, _)| is_word(cell.of(text))).count() * 2 > numeric().count();
            if row.len() >= header.required && filled_width(&row) <= header.width && !is_remark {
                row.resize(header.width, Cell::empty_at(0));
                push_row(&mut columns, &row, text, dialect.decimal_mark);
            }
        }
        let mut warnings = Vec::from_iter(header.misfit_names.filter(|_| slots.is_empty()).map(|count| {
            format!(
                "the line above the samples has {count} cells, not {}, so the columns have no names",
                header.width
            )
        }));
        if header.names.iter().flatten().any(|cell| charset.is_guessed_for(cell.of(above))) {
            warnings.push(
                "the names are not UTF-8 and are read as Windows-1252: --encoding names another".into(),
            );
        }
        let column_hz = |column: usize| {
            let mut cells = header.figures.iter().filter_map(|row| row.get(column));
            cells.find_map(|cell| rate_in_cell(&charset.decode(cell.of(text)), dialect.decimal_mark))
        };
        let statements =
            charset.decode(&[above, &keys_above_values(&lines, header.first_row)].concat()).into_owned();
        Ok(Some(Self {
            header_bytes: above.len(),
            slots,
            columns,
            required: header.required,
            labels: None,
            stated: stated_in(&statements, dialect.decimal_mark),
            column_hz: (0..header.width).map(column_hz).collect(),
            warnings,
        }))
    }

    /// For `label:value` lines that begin at `start`.
    pub fn labelled(text: &[u8], labels: Labels, start: usize, charset: Charset) -> Self {
        let channel = |(index, name): (usize, &Vec<u8>)| Channel {
            name: charset.decode(name).into(),
            ..Channel::signal(index + 1)
        };
        let mut columns: Vec<SampledColumn> =
            labels.names.iter().enumerate().map(|label| SampledColumn::new(channel(label), None)).collect();
        let (mut at, mut row) = (start, Vec::new());
        while let Some(end) =
            labels.split_row(text, at, &mut row).filter(|_| columns[0].values.len() < SURVEY_ROWS)
        {
            push_row(&mut columns, &row, text, b'.');
            at = end;
        }
        Self {
            header_bytes: start,
            slots: Vec::new(),
            required: columns.len(),
            column_hz: vec![None; columns.len()],
            columns,
            labels: Some(labels),
            stated: stated_in(&charset.decode(&text[..start]), b'.'),
            warnings: Vec::new(),
        }
    }

    pub fn rows(&self) -> usize {
        self.columns[0].values.len()
    }

    /// Whether it has the columns of `schema`, or as many without names.
    pub fn has_columns_of(&self, schema: &ColumnSet) -> bool {
        let mut pairs = self.columns.iter().zip(&schema.columns);
        self.columns.len() == schema.columns.len()
            && pairs.all(|(ours, theirs)| self.slots.is_empty() || ours.channel.name == theirs.name)
    }
}

fn push_row(columns: &mut [SampledColumn], row: &[Cell], text: &[u8], decimal_mark: u8) {
    columns.iter_mut().zip(row).for_each(|(column, cell)| column.push(cell.of(text), decimal_mark));
}

fn check_header(lines: &TableLines, header: &TableHeader, is_stated: bool) -> Result<()> {
    if header.width > MAX_CHANNELS {
        return Err(Failure::bad_data(format!(
            "{} columns are more than the limit of {MAX_CHANNELS}: each channel must be a column, and each sample a row",
            header.width
        )));
    }
    let is_numeric = |&line: &usize| lines.cells(line).first().is_some_and(|cell| lines.is_datum(cell));
    let numeric = (0..header.first_row).filter(is_numeric).count();
    if numeric >= SURELY_SAMPLES_ROWS && !is_stated {
        let above = count_lines(&lines.text[..lines.starts[header.first_row]], false);
        return Err(Failure::bad_data(format!(
            "{numeric} lines of numbers stand above the table and do not fit its {} columns: split the file, or if \
             they are no samples, give --header-lines {above}",
            header.width
        )));
    }
    Ok(())
}

fn stated_in(header: &str, decimal_mark: u8) -> Stated {
    let mut in_header_hz = stated_rates_hz(header, decimal_mark);
    in_header_hz.extend(unlabelled_rate_hz(header).filter(|_| in_header_hz.is_empty()));
    Stated { in_header_hz, by_interval_hz: interval_rates_hz(header, decimal_mark), ..Stated::default() }
}

/// A line `key: value` for each word in the header that has a number below it.
fn keys_above_values(lines: &TableLines, first_row: usize) -> Vec<u8> {
    let mut text = Vec::new();
    for line in 1..first_row {
        for (key, value) in lines.cells(line - 1).iter().zip(lines.cells(line)) {
            if lines.is_datum(&value) && !lines.is_datum(key) {
                text.extend([b"\n", key.of(lines.text), b": ", value.of(lines.text)].concat());
            }
        }
    }
    text
}

/// Columns with their names and units but no values yet, and the places in the header that list them.
fn named_columns(
    above: &[u8],
    header: &TableHeader,
    charset: Charset,
) -> (Vec<SampledColumn>, Vec<(usize, Slot)>) {
    let labels = |row: &Option<Vec<Cell>>| -> Vec<String> {
        row.iter().flatten().map(|cell| label_of(&charset.decode(cell.of(above)))).collect()
    };
    let slot = |row: &Option<Vec<Cell>>, slot| Some((row.as_ref()?.get(header.width - 1)?.outer_end(), slot));
    let (names, units, slots) = match listed_columns(above, header.width) {
        Some(listed) => {
            let slot = if listed.is_json { Slot::JsonNames } else { Slot::TabbedNames };
            (listed.columns, Vec::new(), vec![(listed.end, slot)])
        }
        None => {
            let slots = [slot(&header.names, Slot::Names), slot(&header.units, Slot::Units)];
            let names = labels(&header.names).into_iter().map(|name| (name, None)).collect();
            (names, labels(&header.units), slots.into_iter().flatten().collect())
        }
    };
    let column = |index: usize| {
        let (name, role) = names.get(index).cloned().unwrap_or_default();
        // `Unit,µV` above a single column.
        if let Some(unit) =
            name.split_once(',').filter(|_| header.width == 1).and_then(|(_, unit)| unit_in(unit))
        {
            return SampledColumn::new(Channel { unit: unit.to_owned(), ..Channel::signal(1) }, None);
        }
        let bracketed = name.rfind(['(', '[']).map(|open| &name[open..]);
        let unit =
            units.get(index).map(String::as_str).or(bracketed).and_then(unit_in).unwrap_or("").to_owned();
        SampledColumn::new(Channel { name, unit, ..Channel::signal(index + 1) }, role)
    };
    ((0..header.width).map(column).collect(), slots)
}
