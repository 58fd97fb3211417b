//! The sample rate: from the user, else from the header, else from a fit over the time column.

use super::clock::ClockFit;
use super::columns::SampledColumn;
use crate::failure::{Failure, Result};
use crate::stream::time_units::TimeUnit;
use crate::track::{MAX_RATE_HZ, Role};

/// What the user and the header say of the rate.
#[derive(Clone, Default)]
pub struct Stated {
    pub by_user_hz: Option<f64>,
    pub in_header_hz: Vec<f64>,
    /// From intervals in the header, which may be of something else, and so yield to a time column.
    pub by_interval_hz: Vec<f64>,
    /// For where nothing else tells.
    pub fallback_hz: Option<f64>,
}

pub struct Rate {
    pub hz: f64,
    /// Completes "250 Hz from ...".
    pub origin: String,
    /// Relative, for a rate that was fitted.
    pub uncertainty: Option<f64>,
    /// The time column that by itself gives this rate.
    pub column: Option<usize>,
    pub warning: Option<String>,
    pub timing: Option<TimeColumn>,
}

/// What a time column says.
#[derive(Clone)]
pub struct TimeColumn {
    pub column: usize,
    pub label: String,
    pub clock: ClockFit,
    pub unit_s: Option<f64>,
}

/// The rate of a column that is plainly a clock.
pub fn clock_hz(column: &SampledColumn) -> Option<f64> {
    if !column.is_open && !is_named_time(column) {
        return None;
    }
    let timing = TimeColumn::of(0, &column.without_trailing_zeros(), true)
        .filter(|timing| timing.clock.is_monotonic)?;
    Some(timing.clock.rate_hz(timing.unit_s?))
}

impl Rate {
    pub fn settle(stated: &Stated, columns: &[SampledColumn]) -> Result<Self> {
        let timing = TimeColumn::find(columns);
        let timed_hz = timing.as_ref().and_then(|timing| Some(timing.clock.rate_hz(timing.unit_s?)));
        let agrees = |hz: f64| timed_hz.is_none_or(|timed| (timed / hz - 1.0).abs() < 0.02);
        let (stated_hz, mut header_hz) = (stated.by_user_hz, stated.in_header_hz.clone());
        if header_hz.is_empty() {
            header_hz.extend(stated.by_interval_hz.iter().filter(|&&hz| agrees(hz)));
        }
        let header_hz = match &header_hz[..] {
            [only] => Some(*only),
            several if stated_hz.is_some() || several.is_empty() => None,
            several => Some(
                several.iter().copied().find(|&hz| timed_hz.is_some() && agrees(hz)).ok_or_else(|| {
                    let rates: Vec<String> = several.iter().map(f64::to_string).collect();
                    Failure::usage(format!(
                        "the header states rates of {} Hz: give --rate",
                        rates.join(" and ")
                    ))
                })?,
            ),
        };
        let given = stated_hz.map(|hz| (hz, "--rate")).or(header_hz.map(|hz| (hz, "the header")));
        let fallback =
            stated.fallback_hz.filter(|_| timed_hz.is_none()).map(|hz| (hz, "--rate or the section before"));
        let rate = match (given.or(fallback), timing) {
            (Some((hz, origin)), timing) => {
                let sure = timing.as_ref().filter(|timing| timing.clock.uncertainty < 0.005);
                let warning = sure.zip(timed_hz).filter(|_| !agrees(hz)).map(|(timing, timed)| {
                    format!("{} runs at {timed} Hz, not at the {hz} Hz from {origin}", timing.label)
                });
                let column = sure.filter(|_| timed_hz == Some(hz)).map(|timing| timing.column);
                Self { hz, origin: origin.to_owned(), uncertainty: None, column, warning, timing }
            }
            (None, Some(timing)) => timing.rate()?,
            (None, None) => {
                let cause = match columns.iter().find(|column| column.channel.role == Role::Time) {
                    Some(column) => format!("{} does not advance", column.channel.label()),
                    None => "no column holds the time".to_owned(),
                };
                return Err(Failure::usage(format!(
                    "the header states no sample rate and {cause}: give --rate"
                )));
            }
        };
        if rate.hz > MAX_RATE_HZ || rate.hz <= 0.0 {
            let message = format!(
                "{} Hz from {} is beyond the limit of {MAX_RATE_HZ} Hz: give --rate",
                rate.hz, rate.origin
            );
            return Err(Failure::bad_data(message));
        }
        Ok(rate)
    }
}

impl TimeColumn {
    /// The first column that is named as time or holds a date, else the first that looks like time.
    fn find(columns: &[SampledColumn]) -> Option<Self> {
        let timings = columns
            .iter()
            .enumerate()
            .filter_map(|(index, column)| Self::of(index, column, columns.len() > 1));
        timings.min_by_key(|timing| {
            let column = &columns[timing.column];
            let is_guessed = !is_named_time(column) && column.unix_unit().is_none();
            (timing.unit_s.is_none(), is_guessed, timing.clock.uncertainty > 0.005, column.is_time_of_day())
        })
    }

    /// A column that `has_others` beside it may be time without being named so.
    fn of(index: usize, column: &SampledColumn, has_others: bool) -> Option<Self> {
        // Milliseconds at 1 kHz look like a counter.
        let is_counter = || column.is_counter() && column.named_time_unit().is_none();
        let clock = if is_named_time(column) {
            ClockFit::fit(&column.values)?
        } else {
            (column.is_open && has_others && !is_counter()).then(|| column.clock())??
        };
        let label = match &column.channel.name[..] {
            "" => format!("column {}", index + 1),
            name => format!("`{name}`"),
        };
        Some(Self { column: index, label, clock, unit_s: unit_s(column, &clock) })
    }

    fn rate(self) -> Result<Rate> {
        let Self { column, label, clock, unit_s } = self.clone();
        let Some(unit_s) = unit_s else {
            let readings = TimeUnit::decimal().map(|unit| (clock.rate_hz(unit.seconds), unit.symbol));
            let readings: Vec<String> = readings
                .filter(|&(hz, _)| hz <= MAX_RATE_HZ)
                .map(|(hz, unit)| format!("{hz} Hz in {unit}"))
                .collect();
            let message =
                format!("{label} has no unit, and would give {}: give --rate", readings.join(", or "));
            return Err(Failure::usage(message));
        };
        let hz = clock.rate_hz(unit_s);
        let warning = (clock.uncertainty > 0.005).then(|| {
            format!(
                "{label} gives the rate only to {:.1} %: --rate would state it",
                100.0 * clock.uncertainty
            )
        });
        let origin = format!("a fit over the time in {label}");
        Ok(Rate {
            hz,
            origin,
            uncertainty: Some(clock.uncertainty),
            column: Some(column),
            warning,
            timing: Some(self),
        })
    }
}

/// The unit of a time column in seconds: as named, as a date's size shows, or seconds if nothing else is likely.
fn unit_s(column: &SampledColumn, clock: &ClockFit) -> Option<f64> {
    if column.is_time_of_day() {
        return Some(1.0);
    }
    let unix = column.unix_unit().filter(|unit| clock.period * unit.seconds <= 10.0);
    // Spreadsheets count days from 1900. As seconds, such steps would be beyond any rate.
    let is_days = clock.period < 1.0 / MAX_RATE_HZ
        && column.values.iter().any(|day| (36_526.0..73_050.0).contains(day));
    let likely = if is_days { Some(86_400.0) } else { (clock.period < 0.1001).then_some(1.0) };
    column.named_time_unit().or(unix).map(|unit| unit.seconds).or(likely)
}

fn is_named_time(column: &SampledColumn) -> bool {
    column.channel.role == Role::Time || column.is_time_of_day()
}
