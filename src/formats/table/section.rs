//! Looks at the header and the first rows of one section, and puts together what the other modules find in them.

use super::cells::{Cell, filled_width};
use super::columns::{Column, doubts, recognise_by_values};
use super::dialect::Dialect;
use super::encoding::Charset;
use super::exports::{listed_columns, unlabelled_rate_hz};
use super::header::{Header, unit_in};
use super::labelled::Labels;
use super::layout::{ColumnInfo, Group, Schema, Slot};
use super::lines::Lines;
use super::parser::without_comment;
use super::rate::{Rate, Stated};
use super::stated_rate::{interval_rates_hz, rate_in_cell, stated_rates_hz};
use super::values::{is_word, label_of};
use super::{SURELY_SAMPLES_ROWS, SURVEY_ROWS, timing};
use crate::failure::{Failure, Result};
use crate::stream::value_roles::describe;
use crate::track::{Channel, MAX_CHANNELS, Role, Track};

/// A section's header, and its first rows by column.
pub struct Sample {
    header_bytes: usize,
    slots: Vec<(usize, Slot)>,
    columns: Vec<Column>,
    required: usize,
    labels: Option<Labels>,
    stated: Stated,
    /// The rate that the header gives for each column.
    column_hz: Vec<Option<f64>>,
    warnings: Vec<String>,
}

/// What a section holds, and what the user should hear of how it was found. Tracks and channels count from the
/// section's first.
pub struct Findings {
    pub header_bytes: usize,
    pub slots: Vec<(usize, Slot)>,
    pub schema: Schema,
    pub tracks: Vec<Track>,
    pub worded_labels: Vec<String>,
    /// Whether more rows would hardly change it.
    pub is_settled: bool,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

impl Sample {
    /// `None` if `text` has no row of samples. `header_lines` is the length of the header, if the user gave it.
    pub fn delimited(
        text: &[u8],
        dialect: Dialect,
        charset: Charset,
        header_lines: Option<usize>,
    ) -> Result<Option<Self>> {
        let lines = Lines::new(text, dialect);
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
        let mut columns: Vec<Column> =
            labels.names.iter().enumerate().map(|label| Column::new(channel(label), None)).collect();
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
    pub fn has_columns_of(&self, schema: &Schema) -> bool {
        let mut pairs = self.columns.iter().zip(&schema.columns);
        self.columns.len() == schema.columns.len()
            && pairs.all(|(ours, theirs)| self.slots.is_empty() || ours.channel.name == theirs.name)
    }

    /// Settles the rates and roles. `by_user_hz` overrules the section, and `fallback_hz` yields to it.
    pub fn examine(mut self, by_user_hz: Option<f64>, fallback_hz: Option<f64>) -> Result<Findings> {
        let (rows, ranges) = (self.rows(), timing::groups(&self.columns));
        let by_name: Vec<Role> = self.columns.iter().map(|column| column.channel.role).collect();
        let (mut groups, mut tracks, mut notes, mut is_settled) = (Vec::new(), Vec::new(), Vec::new(), true);
        for range in &ranges {
            let columns = &mut self.columns[range.clone()];
            let mut stated = Stated { by_user_hz, fallback_hz, ..self.stated.clone() };
            let own_hz = self.column_hz[range.clone()].iter().flatten().copied().next();
            if ranges.len() > 1 {
                let has_time = timing::timed_rows(columns);
                columns.iter_mut().for_each(|column| column.retain_rows(&has_time));
                // What the header says of the whole table holds for those columns whose time agrees.
                stated.by_interval_hz.append(&mut stated.in_header_hz);
                stated.by_user_hz = None;
            }
            if stated.in_header_hz.is_empty() {
                stated.by_interval_hz.splice(..0, own_hz);
                stated.by_interval_hz.truncate(if own_hz.is_some() { 1 } else { usize::MAX });
            }
            let rate = settle(columns, &stated)?;
            let (timeline, uneven) = timing::timeline(columns, range.start, &rate);
            notes.push(format!("{} Hz, from {}", rate.hz, rate.origin));
            self.warnings.extend(rate.warning.into_iter().chain(uneven).chain(doubts(columns, rate.hz)));
            is_settled &= rate.uncertainty.is_none_or(|share| rows >= 32 && share < 1e-3);
            let gives_rate = rate.column.is_some_and(|index| !columns[index].is_time_of_day());
            groups.push(Group { columns: range.clone(), track: tracks.len(), gives_rate, timeline });
            let channels = columns.iter().map(|column| column.channel.clone()).collect();
            tracks.push(Track { channels, ..Track::plain(rate.hz, 0) });
        }
        notes.dedup();
        notes.extend(note_on_roles(&self.columns, &by_name));
        // A greeting like `Found 8 channels` reads as a row until real ones follow.
        let has_text = self.columns.iter().any(|column| column.channel.role == Role::Text);
        let may_be_greeting = rows < 4 && self.slots.is_empty() && has_text;
        let info = |column: &Column| ColumnInfo {
            name: column.channel.name.clone(),
            role: column.channel.role,
            is_time_of_day: column.is_time_of_day(),
            is_sparse: column.is_sparse(),
        };
        let worded = self.columns.iter().filter(|column| column.has_words());
        Ok(Findings {
            header_bytes: self.header_bytes,
            slots: self.slots,
            schema: Schema {
                columns: self.columns.iter().map(info).collect(),
                required: self.required.min(ranges[0].end),
                groups,
                labels: self.labels,
            },
            tracks,
            worded_labels: worded.map(|column| column.channel.label()).collect(),
            is_settled: is_settled && !may_be_greeting,
            notes,
            warnings: self.warnings,
        })
    }
}

/// Finds the rate and the roles of the columns of one track.
fn settle(columns: &mut [Column], stated: &Stated) -> Result<Rate> {
    columns.iter_mut().for_each(Column::recognise_text_and_events);
    let mut rate = Rate::settle(stated, columns).map_err(|failure| {
        // Time that is not written as plain numbers is the likelier cause.
        columns.iter().find_map(Column::misspelling).map_or(failure, Failure::bad_data)
    })?;
    if let Some(index) = rate.column.filter(|&index| !columns[index].is_time_of_day()) {
        (columns[index].channel.role, columns[index].is_open) = (Role::Time, false);
    }
    recognise_by_values(columns, rate.hz);
    // A signal that only rises like a clock has no say about time.
    rate.timing.take_if(|timing| columns[timing.column].channel.role == Role::Signal);
    if let Some(timing) = &rate.timing {
        let is_frame = timing::frame_rows(columns, timing.column, timing.clock.period);
        if is_frame.contains(&false) {
            columns.iter_mut().for_each(|column| column.retain_rows(&is_frame));
            return Rate::settle(stated, columns);
        }
    }
    Ok(rate)
}

fn push_row(columns: &mut [Column], row: &[Cell], text: &[u8], decimal_mark: u8) {
    columns.iter_mut().zip(row).for_each(|(column, cell)| column.push(cell.of(text), decimal_mark));
}

fn check_header(lines: &Lines, header: &Header, is_stated: bool) -> Result<()> {
    if header.width > MAX_CHANNELS {
        return Err(Failure::bad_data(format!(
            "{} columns are more than the limit of {MAX_CHANNELS}: each channel must be a column, and each sample a row",
            header.width
        )));
    }
    let is_numeric = |&line: &usize| lines.cells(line).first().is_some_and(|cell| lines.is_datum(cell));
    let numeric = (0..header.first_row).filter(is_numeric).count();
    if numeric >= SURELY_SAMPLES_ROWS && !is_stated {
        let above = super::cells::count_lines(&lines.text[..lines.starts[header.first_row]], false);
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
fn keys_above_values(lines: &Lines, first_row: usize) -> Vec<u8> {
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
fn named_columns(above: &[u8], header: &Header, charset: Charset) -> (Vec<Column>, Vec<(usize, Slot)>) {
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
            return Column::new(Channel { unit: unit.to_owned(), ..Channel::signal(1) }, None);
        }
        let bracketed = name.rfind(['(', '[']).map(|open| &name[open..]);
        let unit =
            units.get(index).map(String::as_str).or(bracketed).and_then(unit_in).unwrap_or("").to_owned();
        Column::new(Channel { name, unit, ..Channel::signal(index + 1) }, role)
    };
    ((0..header.width).map(column).collect(), slots)
}

/// Lists the columns whose role came from their values.
fn note_on_roles(columns: &[Column], by_name: &[Role]) -> Option<String> {
    let found = columns.iter().zip(by_name).filter(|(column, role)| column.channel.role != **role);
    let found: Vec<String> = found
        .map(|(Column { channel, .. }, _)| format!("column {} is {}", channel.number, describe(channel.role)))
        .collect();
    (!found.is_empty()).then(|| format!("by their values, {}", found.join(", ")))
}
