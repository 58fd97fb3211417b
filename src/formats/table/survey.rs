//! Looks at the first rows, and puts together what the other modules find in them.

use std::time::{Duration, Instant};

use super::cells::{Cell, count_lines, filled_width, next_line};
use super::columns::{Column, doubts, recognise_by_values};
use super::dialect::Dialect;
use super::encoding::{Charset, Feed};
use super::exports::{listed_columns, stated_rates_hz};
use super::header::{Header, unit_in};
use super::layout::{Layout, Slot};
use super::lines::Lines;
use super::rate::Rate;
use super::rows::too_long;
use super::values::label_of;
use super::{MAX_ROW_BYTES, SURVEY_BYTES, TableOptions};
use crate::failure::{Failure, Result};
use crate::track::{Channel, MAX_CHANNELS, Role, Track};

/// How long the first lines of a pipe are held back while more keep coming, to learn the columns from.
const FIRST_LOOK: Duration = Duration::from_millis(500);
/// How long they are held back while the rate is still in doubt.
const LONGEST_LOOK: Duration = Duration::from_secs(5);

/// A layout, and what the user should hear of how it was found.
pub struct Survey {
    pub layout: Layout,
    /// Whether more rows would hardly change it.
    is_settled: bool,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

/// Reads until the layout is known. A file is read up to the limit, but a live pipe no longer than need be.
pub fn look_ahead(feed: &mut Feed, rate_hz: Option<f64>, options: &TableOptions) -> Result<Survey> {
    let mut first_row_at = None;
    let mut surveyed_bytes = 0;
    loop {
        let start = Instant::now();
        let is_file = feed.input.length().is_some();
        while feed.text.len() < SURVEY_BYTES && (is_file || start.elapsed() < FIRST_LOOK) && feed.fill()? {}
        let is_overdue = first_row_at.is_some_and(|at: Instant| at.elapsed() > LONGEST_LOOK);
        let is_last_look = feed.has_ended || feed.text.len() >= SURVEY_BYTES || is_overdue;
        if feed.text.len() == surveyed_bytes && !is_last_look {
            continue;
        }
        surveyed_bytes = feed.text.len();
        match Survey::of(feed, rate_hz, options) {
            Ok(Some(survey)) if survey.is_settled || is_last_look => return Ok(survey),
            Ok(None) if is_last_look => return Err(no_rows(feed)),
            Err(failure) if is_last_look => {
                return Err(Failure::new(failure.cause, format!("{}: {failure}", feed.input.name())));
            }
            Ok(None) => {}
            _ => _ = first_row_at.get_or_insert(start),
        }
    }
}

fn no_rows(feed: &Feed) -> Failure {
    let start = memchr::memrchr2(b'\n', b'\r', &feed.text).map_or(0, |last| last + 1);
    if feed.text.len() - start > MAX_ROW_BYTES {
        return too_long(feed, count_lines(&feed.text, false) + 1);
    }
    let opens_quote =
        |line: &[u8]| line.starts_with(b"\"") && memchr::memchr_iter(b'"', line).count() % 2 == 1;
    if let Some(index) = feed.text.split(|&byte| byte == b'\n').position(opens_quote) {
        return feed.input.bad(format_args!("line {}: a quote is never closed", index + 1));
    }
    feed.input
        .bad("there is no row of numbers: a table needs a row for each sample and a column for each channel")
}

impl Survey {
    /// Looks at the whole lines that have arrived. The result is `None` if there is no row of samples yet.
    fn of(feed: &Feed, rate_hz: Option<f64>, options: &TableOptions) -> Result<Option<Self>> {
        let text = whole_lines(feed);
        let Some(dialect) = Dialect::detect(text, feed.input.name(), options)? else { return Ok(None) };
        let lines = Lines::new(text, dialect);
        let Some(header) = lines.header(options.header_lines) else { return Ok(None) };
        if header.width > MAX_CHANNELS {
            return Err(Failure::bad_data(format!(
                "{} columns are more than the limit of {MAX_CHANNELS}: each channel must be a column, and each sample a row",
                header.width
            )));
        }
        let above = &text[..lines.starts[header.first_row]];
        let (mut columns, slots) = named_columns(above, &header, feed.charset);
        for row in (header.first_row..lines.starts.len()).map(|line| lines.cells(line)) {
            if (filled_width(&row)..=row.len()).contains(&header.width) {
                columns
                    .iter_mut()
                    .zip(row)
                    .for_each(|(column, cell)| column.push(cell.of(text), dialect.decimal_mark));
            }
        }
        let by_name: Vec<Role> = columns.iter().map(|column| column.channel.role).collect();
        columns.iter_mut().for_each(Column::recognise_text_and_events);

        let header_hz = stated_rates_hz(&feed.charset.decode(above), dialect.decimal_mark);
        let rate = Rate::settle(rate_hz, &header_hz, &columns).map_err(|failure| {
            // Time that is not written as plain numbers is the likelier cause.
            columns.iter().find_map(Column::misspelling).map_or(failure, Failure::bad_data)
        })?;
        let clock_column = columns.iter().position(Column::is_time_of_day);
        let time_column = rate.column.filter(|&index| !columns[index].is_time_of_day());
        if let Some(index) = time_column {
            (columns[index].channel.role, columns[index].is_open) = (Role::Time, false);
        }
        recognise_by_values(&mut columns, rate.hz);

        let mut notes = vec![format!("{} Hz, from {}", rate.hz, rate.origin)];
        notes.extend(note_on_roles(&columns, &by_name));
        let mut warnings = Vec::from_iter(rate.warning);
        warnings.extend(doubts(&columns, rate.hz));
        warnings.extend(header.misfit_names.filter(|_| slots.is_empty()).map(|count| {
            format!(
                "the line above the samples has {count} cells, not {}, so the columns have no names",
                header.width
            )
        }));
        if header.names.iter().flatten().any(|cell| feed.charset.is_guessed_for(cell.of(above))) {
            warnings.push(
                "the names are not UTF-8 and are read as Windows-1252: --encoding names another".into(),
            );
        }

        let rows = columns[0].values.len();
        let worded = columns.iter().filter(|column| column.has_words());
        let worded_labels = worded.map(|column| column.channel.label()).collect();
        let channels: Vec<Channel> = columns.into_iter().map(|column| column.channel).collect();
        // A greeting like `Found 8 channels` reads as a row until real ones follow.
        let may_be_greeting = rows < 4 && slots.is_empty() && channels.iter().any(|c| c.role == Role::Text);
        let is_settled = !may_be_greeting && rate.uncertainty.is_none_or(|share| rows >= 32 && share < 1e-3);
        let track = Track { rate_hz: rate.hz, channels, frames: None };
        let layout = Layout {
            charset: feed.charset,
            dialect,
            header: above.to_vec(),
            slots,
            track,
            time_column,
            clock_column,
            worded_labels,
        };
        Ok(Some(Self { layout, is_settled, notes, warnings }))
    }
}

/// The text that has arrived, less a last line that is still arriving, or may be cut off and has others above it.
fn whole_lines(feed: &Feed) -> &[u8] {
    let text = &feed.text[..];
    let whole = &text[..memchr::memrchr2(b'\n', b'\r', text).map_or(0, |last| last + 1)];
    let has_many_lines = (0..64).try_fold(0, |start, _| next_line(whole, start)).is_some();
    if feed.has_ended && !has_many_lines { text } else { whole }
}

/// Columns with their names and units but no values yet, and the places in the header that list them.
fn named_columns(above: &[u8], header: &Header, charset: Charset) -> (Vec<Column>, Vec<(usize, Slot)>) {
    let labels = |row: &Option<Vec<Cell>>| -> Vec<String> {
        row.iter().flatten().map(|cell| label_of(&charset.decode(cell.of(above)))).collect()
    };
    let slot = |row: &Option<Vec<Cell>>, slot| Some((row.as_ref()?.get(header.width - 1)?.outer_end(), slot));
    let (names, units, slots) =
        match listed_columns(above).filter(|listed| listed.columns.len() == header.width) {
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
        .map(|(Column { channel, .. }, _)| {
            let role = match channel.role {
                Role::Signal => "a signal",
                Role::Time => "time",
                Role::Counter => "a counter",
                Role::Marker => "a marker",
                Role::Text => "text",
            };
            format!("column {} is {role}", channel.number)
        })
        .collect();
    (!found.is_empty()).then(|| format!("by their values, {}", found.join(", ")))
}
