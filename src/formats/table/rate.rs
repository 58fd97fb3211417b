//! The sample rate: from the user, else from the header, else from a fit over the time column.

use super::clock::Clock;
use super::columns::{Column, TIME_UNITS};
use crate::failure::{Failure, Result};
use crate::stream::roles::words;
use crate::track::{MAX_RATE_HZ, Role};

/// The ways to spell each unit of time, and its length in seconds.
const UNIT_WORDS: [(&[&str], f64); 5] = [
    (&["s", "sec", "secs", "second", "seconds"], 1.0),
    (&["ms", "msec", "millis", "milliseconds"], 1e-3),
    (&["us", "µs", "μs", "usec", "micros", "microseconds"], 1e-6),
    (&["ns", "nsec", "nanos", "nanoseconds"], 1e-9),
    (&["min", "minutes"], 60.0),
];

pub struct Rate {
    pub hz: f64,
    /// Completes "250 Hz from ...".
    pub origin: String,
    /// Relative, for a rate that was fitted.
    pub uncertainty: Option<f64>,
    /// The time column that by itself gives this rate.
    pub column: Option<usize>,
    pub warning: Option<String>,
}

/// What a time column says.
struct Timing {
    column: usize,
    label: String,
    clock: Clock,
    unit_s: Option<f64>,
}

impl Rate {
    pub fn settle(stated_hz: Option<f64>, header_hz: &[f64], columns: &[Column]) -> Result<Self> {
        let timing = Timing::find(columns);
        let timed_hz = timing.as_ref().and_then(|timing| Some(timing.clock.rate_hz(timing.unit_s?)));
        let agrees = |hz: f64| timed_hz.is_none_or(|timed| (timed / hz - 1.0).abs() < 0.02);
        let header_hz = match header_hz {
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
        let stated = stated_hz.map(|hz| (hz, "--rate")).or(header_hz.map(|hz| (hz, "the header")));
        let rate = match (stated, timing) {
            (Some((hz, origin)), timing) => {
                let sure = timing.filter(|timing| timing.clock.uncertainty < 0.005);
                let warning = sure.as_ref().zip(timed_hz).filter(|_| !agrees(hz)).map(|(timing, timed)| {
                    format!("{} runs at {timed} Hz, not at the {hz} Hz from {origin}", timing.label)
                });
                let column = sure.filter(|_| timed_hz == Some(hz)).map(|timing| timing.column);
                Self { hz, origin: origin.to_owned(), uncertainty: None, column, warning }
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

impl Timing {
    /// The first column that is named as time or holds a date, else the first that looks like time.
    fn find(columns: &[Column]) -> Option<Self> {
        let timings = columns.iter().enumerate().filter_map(|(index, column)| {
            let is_named = column.channel.role == Role::Time || column.is_time_of_day();
            // Milliseconds at 1 kHz look like a counter.
            let is_counter = || column.is_counter() && named_unit_s(column).is_none();
            let is_candidate = || column.is_open && columns.len() > 1 && !is_counter();
            let clock = if is_named {
                Clock::fit(&column.values)?
            } else {
                is_candidate().then(|| column.clock())??
            };
            let unit_s = unit_s(column, &clock);
            let label = if column.channel.name.is_empty() {
                format!("column {}", index + 1)
            } else {
                format!("`{}`", column.channel.name)
            };
            let doubt = (
                unit_s.is_none(),
                !is_named && column.unix_unit().is_none(),
                clock.uncertainty > 0.005,
                column.is_time_of_day(),
            );
            Some((doubt, Self { column: index, label, clock, unit_s }))
        });
        timings.min_by_key(|&(doubt, _)| doubt).map(|(_, timing)| timing)
    }

    fn rate(self) -> Result<Rate> {
        let Self { column, label, clock, unit_s } = self;
        let Some(unit_s) = unit_s else {
            let readings = TIME_UNITS.iter().map(|&(unit, unit_s)| (clock.rate_hz(unit_s), unit));
            let readings: Vec<String> = readings
                .filter(|&(hz, _)| hz <= MAX_RATE_HZ)
                .map(|(hz, unit)| format!("{hz} Hz in {unit}"))
                .collect();
            let message =
                format!("{label} has no unit, and would give {}: give --rate", readings.join(", or "));
            return Err(Failure::usage(message));
        };
        let hz = clock.rate_hz(unit_s);
        let warning = if clock.uncertainty > 0.005 {
            Some(format!(
                "{label} gives the rate only to {:.1} %: --rate would state it",
                100.0 * clock.uncertainty
            ))
        } else {
            (clock.jumps > 0).then(|| {
                format!("{label} jumps in {} place(s); the rows are filtered as evenly spaced", clock.jumps)
            })
        };
        let origin = format!("a fit over the time in {label}");
        Ok(Rate { hz, origin, uncertainty: Some(clock.uncertainty), column: Some(column), warning })
    }
}

/// The unit of a time column in seconds: as named, as a date's size shows, or seconds if nothing else is likely.
fn unit_s(column: &Column, clock: &Clock) -> Option<f64> {
    if column.is_time_of_day() {
        return Some(1.0);
    }
    let unix = column.unix_unit().filter(|(_, unit_s)| clock.period * unit_s <= 10.0);
    // Spreadsheets count days from 1900. As seconds, such steps would be beyond any rate.
    let is_days = clock.period < 1.0 / MAX_RATE_HZ
        && column.values.iter().any(|day| (36_526.0..73_050.0).contains(day));
    let likely = if is_days { Some(86_400.0) } else { (clock.period < 0.1001).then_some(1.0) };
    named_unit_s(column).or(unix.map(|(_, unit_s)| unit_s)).or(likely)
}

fn named_unit_s(column: &Column) -> Option<f64> {
    let mut words = words(&column.channel.name);
    words.push(column.channel.unit.to_lowercase());
    let is_named = |spellings: &[&str]| words.iter().any(|word| spellings.contains(&word.as_str()));
    UNIT_WORDS.iter().find(|(spellings, _)| is_named(spellings)).map(|&(_, unit_s)| unit_s)
}
