//! Tells what each column is: by its name, or where that says nothing, by its values.
//!
//! The tests on values are strict, since a signal that passes unfiltered is as wrong as a filtered counter.

use super::clock::ClockFit;
use super::values::{number_with_either_mark, resembles_number, time_of_day};
use crate::stream::roles::{is_in, role_of, words};
use crate::stream::time_units::TimeUnit;
use crate::stream::value_roles::ValueCounts;
use crate::track::{Channel, Role};

/// Words that leave a column's role open.
const VAGUE_WORDS: &str = "t ts i k no nr id index sample samples count cnt unnamed other col column";
/// Words that leave it open wherever they stand, as in `rec_time`.
const TIME_WORDS: &str = "time unix clock czas heure hora ora tid aika время час 時間 时间 시간";

/// A column of the first rows.
#[derive(Clone)]
pub struct SampledColumn {
    pub channel: Channel,
    /// Whether the role is still to be found from the values.
    pub is_open: bool,
    /// Numbers, or the seconds of a time of day. NaN for anything else.
    pub values: Vec<f64>,
    /// For each row, whether its cell is a word.
    is_word: Vec<bool>,
    numbers: usize,
    times_of_day: usize,
    texts: usize,
    /// The first cell that only resembles a number.
    misspelt: Option<String>,
}

impl SampledColumn {
    pub fn new(mut channel: Channel, stated: Option<Role>) -> Self {
        channel.role = stated.unwrap_or_else(|| role_of(&channel.name));
        let words = words(&channel.name);
        let is_vague = words.iter().all(|word| is_in(VAGUE_WORDS, word) || TimeUnit::named(word).is_some())
            // `T7` is an electrode.
            && !(channel.name.len() <= 3 && channel.name.contains(|letter: char| letter.is_ascii_digit())
                && channel.name.starts_with(char::is_alphabetic));
        let is_axis = channel.number == 1
            && (words == ["x"] || words == ["x", "value"])
            && !channel.name.contains(|letter: char| letter.is_ascii_digit());
        let may_be_time =
            words.iter().any(|word| is_in(TIME_WORDS, word)) || TimeUnit::named(&channel.unit).is_some();
        let is_open = channel.role == Role::Signal && (is_vague || is_axis || may_be_time);
        Self {
            channel,
            is_open,
            values: Vec::new(),
            is_word: Vec::new(),
            numbers: 0,
            times_of_day: 0,
            texts: 0,
            misspelt: None,
        }
    }

    pub fn push(&mut self, cell: &[u8], decimal_mark: u8) {
        let words = self.texts;
        let (value, tally) = match number_with_either_mark(cell, decimal_mark) {
            Some(value) if value.is_nan() => (value, &mut 0),
            Some(value) => (value, &mut self.numbers),
            None => match time_of_day(cell) {
                Some(seconds) => (seconds, &mut self.times_of_day),
                // Counted as a number, so that the reader stops at it and says where.
                None if resembles_number(cell) => {
                    self.misspelt
                        .get_or_insert_with(|| String::from_utf8_lossy(cell).chars().take(40).collect());
                    (f64::NAN, &mut self.numbers)
                }
                None => (f64::NAN, &mut self.texts),
            },
        };
        *tally += 1;
        self.values.push(value);
        self.is_word.push(self.texts > words);
    }

    /// Drops the rows for which `keep` is false.
    pub fn retain_rows(&mut self, keep: &[bool]) {
        let rows = self.values.iter().zip(&self.is_word).zip(keep).filter(|(_, keep)| **keep);
        (self.values, self.is_word) = rows.map(|((&value, &is_word), _)| (value, is_word)).unzip();
    }

    /// As it would be if it were not padded to the length of other columns.
    pub fn without_trailing_zeros(&self) -> Self {
        let length = self.values.iter().rposition(|&value| value != 0.0).map_or(0, |last| last + 1);
        Self { values: self.values[..length].to_vec(), ..self.clone() }
    }

    pub fn has_word_at(&self, row: usize) -> bool {
        self.is_word[row]
    }

    /// Whether it is mostly empty.
    pub fn is_sparse(&self) -> bool {
        (self.numbers + self.texts + self.times_of_day) * 4 <= self.values.len()
    }

    /// Says that the column has a number in a form that is not read, if it has.
    pub fn misspelling(&self) -> Option<String> {
        let (cell, number) = (self.misspelt.as_ref()?, self.channel.number);
        Some(format!(
            "column {number}: `{cell}` is not a plain number: save the table without thousands separators or other formatting"
        ))
    }

    pub fn is_time_of_day(&self) -> bool {
        self.times_of_day > self.numbers + self.texts
    }

    /// Settles the roles that show whatever the name: text, and events that fill only a cell here and there.
    pub fn recognise_text_and_events(&mut self) {
        let rows = self.values.len();
        let neighbours = self.values.windows(2).filter(|pair| !(pair[0] + pair[1]).is_nan()).count();
        let is_sparse =
            rows >= 64 && self.numbers * 4 <= rows && (neighbours * 2 <= self.numbers || self.texts > 0);
        if self.texts + self.times_of_day > 9 * self.numbers && self.channel.role != Role::Marker {
            (self.channel.role, self.is_open) = (Role::Text, false);
        } else if is_sparse && self.channel.role == Role::Signal {
            (self.channel.role, self.is_open) = (Role::Marker, false);
        }
    }

    fn finite(&self) -> Vec<f64> {
        self.values.iter().copied().filter(|value| value.is_finite()).collect()
    }

    /// The unit in which the values are dates between 2000 and 2100, counted from 1970.
    pub fn unix_unit(&self) -> Option<TimeUnit> {
        let first = self.values.iter().find(|value| value.is_finite())?;
        TimeUnit::decimal().find(|unit| (0.946e9..4.1e9).contains(&(first * unit.seconds)))
    }

    /// The unit of time that its name or its unit gives.
    pub fn named_time_unit(&self) -> Option<TimeUnit> {
        let name = &self.channel.name;
        let in_name = |words: Vec<String>| {
            // A letter that leads a longer name, as in `S_Timestamp`, is no unit.
            let is_prefix = words.len() > 1 && words[0].len() == 1;
            words.iter().skip(usize::from(is_prefix)).rev().find_map(|word| TimeUnit::named(word))
        };
        let in_unit = TimeUnit::named(&self.channel.unit.to_lowercase());
        in_unit.or_else(|| in_name(words(&name.to_lowercase()))).or_else(|| in_name(words(name)))
    }

    /// The clock of a column whose values look like time: Unix time, or else close to a straight line.
    pub fn clock(&self) -> Option<ClockFit> {
        let clock = ClockFit::fit(&self.values)?;
        let is_unix = self.unix_unit().is_some_and(|unit| clock.period * unit.seconds <= 10.0);
        let is_straight = self.numbers >= 4
            && clock.is_monotonic
            && clock.uncertainty < 0.02
            && clock.jumps * if clock.is_regular { 10 } else { 200 } <= self.numbers;
        (is_unix || is_straight).then_some(clock)
    }

    fn keeps_time(&self, rate_hz: f64) -> bool {
        let agrees = |clock: ClockFit| {
            let mut units = TimeUnit::decimal().chain(self.named_time_unit());
            units.any(|unit| (clock.period * unit.seconds * rate_hz - 1.0).abs() < 0.1)
        };
        self.clock().is_some_and(|clock| self.unix_unit().is_some() || agrees(clock))
    }

    /// Whether it has words, which only a table can hold.
    pub fn has_words(&self) -> bool {
        self.texts > 0 && self.channel.role != Role::Signal
    }

    /// Whole numbers that go up by one, or by another fixed step if they also wrap. Each may repeat.
    pub fn is_counter(&self) -> bool {
        let values = self.finite();
        if values.len() < 4 || values.iter().any(|value| value.fract() != 0.0) {
            return false;
        }
        let (low, high) =
            values.iter().fold((f64::MAX, f64::MIN), |(low, high), &v| (low.min(v), high.max(v)));
        let mut changes: Vec<f64> =
            values.windows(2).map(|pair| pair[1] - pair[0]).filter(|&step| step != 0.0).collect();
        changes.sort_by(f64::total_cmp);
        let Some(&step) = changes.get(changes.len() / 2).filter(|&&step| step > 0.0) else { return false };
        let steps = changes.iter().filter(|&&change| change == step).count();
        let wraps = changes.iter().filter(|&&change| change < -step && -change > 0.5 * (high - low)).count();
        let is_regular =
            (steps + wraps) * 100 >= changes.len() * 95 && steps >= 3 && steps * 32 >= values.len();
        is_regular && (step == 1.0 || (wraps > 0 && step <= 16.0)) && self.unix_unit().is_none()
    }

    /// A few small whole codes that rest at zero or seldom change.
    pub fn is_marker(&self) -> bool {
        let values = self.finite();
        let zeros = values.iter().filter(|&&value| value == 0.0).count();
        let changes = values.windows(2).filter(|pair| pair[0] != pair[1]).count();
        let are_codes = values.iter().all(|value| value.fract() == 0.0 && (0.0..65_536.0).contains(value));
        let are_labels = values.iter().all(|&value| value < 256.0) && changes * 100 <= values.len();
        are_codes && changes > 0 && changes * 8 <= values.len() && (zeros * 2 >= values.len() || are_labels)
    }

    fn is_zero(&self) -> bool {
        self.values.iter().all(|&value| value == 0.0)
    }
}

/// Settles the open columns from their values.
pub fn recognise_by_values(columns: &mut [SampledColumn], rate_hz: f64) {
    let mut last_found = None;
    for index in 0..columns.len() {
        let column = &columns[index];
        // A marker that has not fired yet is all zeros. Recorders put it last, and BrainFlow after the time.
        let is_idle_marker = || {
            let follows_time = index > 0 && columns[index - 1].channel.role == Role::Time;
            index + 1 == columns.len() && column.is_zero() && (follows_time || column.values.len() >= 1000)
        };
        columns[index].channel.role = match column {
            _ if !column.is_open => continue,
            _ if column.is_counter() => Role::Counter,
            _ if column.keeps_time(rate_hz) => Role::Time,
            _ if column.is_marker() || is_idle_marker() => Role::Marker,
            _ => continue,
        };
        last_found = Some(index);
    }
    // A table has a signal. If none is left, a ramp or a step was one.
    if columns.iter().all(|column| column.channel.role != Role::Signal)
        && let Some(last) = last_found
    {
        columns[last].channel.role = Role::Signal;
    }
    recognise_named_counters(columns, rate_hz);
}

/// Finds the counters that have other names, since they show lost rows. Flags and codes need the whole file.
fn recognise_named_counters(columns: &mut [SampledColumn], rate_hz: f64) {
    let signals = columns.iter().enumerate().filter(|(_, column)| column.channel.role == Role::Signal);
    let counted = signals.map(|(index, column)| (index, ValueCounts::of(&column.values)));
    let varying = counted.filter(|(_, counts)| counts.varies());
    let roles: Vec<_> =
        varying.map(|(index, counts)| (index, counts.role(&columns[index].channel, rate_hz))).collect();
    if roles.iter().any(|&(_, role)| role == Role::Signal) {
        for (index, role) in roles.into_iter().filter(|(_, role)| matches!(role, Role::Counter | Role::Time))
        {
            columns[index].channel.role = role;
        }
    }
}

/// Warns of each column whose role its values put in doubt.
pub fn doubts(columns: &[SampledColumn], rate_hz: f64) -> impl Iterator<Item = String> {
    let has_time = columns.iter().any(|column| column.channel.role == Role::Time);
    columns.iter().filter_map(move |column| {
        let doubt = match column.channel.role {
            Role::Signal if column.channel.number == 1 && columns.len() > 1 && !has_time => {
                column.keeps_time(rate_hz).then_some(
                    "rises like the time, but is taken for a signal: name it `time`, or list `channels`",
                )
            }
            Role::Marker if role_of(&column.channel.name) == Role::Signal && column.texts == 0 => {
                let has_fractions = column.finite().iter().any(|value| value.fract() != 0.0);
                has_fractions.then_some(
                    "is mostly empty, so it is not filtered: a slower signal needs a table of its own",
                )
            }
            _ => None,
        };
        Some(format!("{} {}", column.channel.label(), doubt?))
    })
}
