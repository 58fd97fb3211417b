//! What a section's columns say of time: which of them share a clock, which rows take no time, and whether the
//! samples were really taken unevenly.

use std::ops::Range;

use super::clock::ClockFit;
use super::columns::SampledColumn;
use super::counter::Counter;
use super::rate::{Rate, clock_hz};
use super::timeline::Timeline;
use crate::stream::roles::{is_in, words};
use crate::track::Role;

/// A row without samples that comes sooner than this after the last, in periods, is an event.
const EVENT_WITHIN_PERIODS: f64 = 0.75;
/// How many counters and signals are looked at.
const MAX_COUNTERS: usize = 3;
const MAX_SIGNALS: usize = 8;

/// The columns of each track: all of them, unless each time column leads signals at a rate of its own.
pub fn groups(columns: &[SampledColumn]) -> Vec<Range<usize>> {
    let clocks: Vec<(usize, f64)> =
        columns.iter().enumerate().filter_map(|(index, column)| Some((index, clock_hz(column)?))).collect();
    let ends = clocks.iter().skip(1).map(|&(index, _)| index).chain([columns.len()]);
    let groups: Vec<Range<usize>> = clocks.iter().zip(ends).map(|(&(start, _), end)| start..end).collect();
    let has_signal =
        |range: Range<usize>| columns[range].iter().any(|column| column.channel.role == Role::Signal);
    if clocks.iter().any(|&(_, hz)| (hz / clocks[0].1 - 1.0).abs() > 0.01)
        && clocks[0].0 == 0
        && groups.iter().all(|group| has_signal(group.start + 1..group.end))
    {
        return groups;
    }
    std::iter::once(0..columns.len()).collect()
}

/// For each row, whether it holds a frame of one of several groups, whose first column is its time.
pub fn timed_rows(columns: &[SampledColumn]) -> Vec<bool> {
    let mut last = f64::NAN;
    let is_timed = |&time: &f64| {
        let is_timed = continues(last, time);
        last = if is_timed { time } else { last };
        is_timed
    };
    columns[0].values.iter().map(is_timed).collect()
}

/// Whether a group goes on after `last`. One that has ended is padded with empty cells or zeros.
pub fn continues(last: f64, time: f64) -> bool {
    time.is_finite() && !(time == 0.0 && last > 0.0)
}

/// Whether a row with no samples takes no time, given the periods since the last row that has some.
pub fn is_event(periods: f64, has_event_text: bool) -> bool {
    has_event_text || periods < EVENT_WITHIN_PERIODS
}

/// For each row, whether it is a frame and not an event.
pub fn frame_rows(columns: &[SampledColumn], clock_column: usize, period: f64) -> Vec<bool> {
    let signals: Vec<&SampledColumn> =
        columns.iter().filter(|column| column.channel.role == Role::Signal).collect();
    let sparse: Vec<&SampledColumn> = columns.iter().filter(|column| column.is_sparse()).collect();
    let mut last = f64::NAN;
    let is_frame = |(row, &time): (usize, &f64)| {
        let is_event = time.is_finite()
            && signals.iter().all(|column| column.values[row].is_nan())
            && is_event((time - last) / period, sparse.iter().any(|column| column.has_word_at(row)));
        last = if is_event { last } else { time };
        !is_event
    };
    columns[clock_column].values.iter().enumerate().map(is_frame).collect()
}

/// For the `columns` of one track, which begin at `first` in a row. Also returns a warning of uneven steps.
pub fn timeline(columns: &[SampledColumn], first: usize, rate: &Rate) -> (Timeline, Option<String>) {
    let named = columns.iter().enumerate().filter(|(_, column)| column.channel.role == Role::Counter);
    let counters = named.filter_map(|(index, column)| {
        let mut counter = Counter::fit(first + index, &column.values, rate.hz)?;
        counter.restarts = rate.timing.is_none() && columns.iter().any(|trial| numbers_cycles(trial, column));
        Some(counter)
    });
    let mut counters: Vec<Counter> = counters.take(MAX_COUNTERS).collect();
    let Some(timing) = &rate.timing else {
        return (Timeline::new(None, counters, rate.hz, columns.len()), None);
    };
    let (times, mut clock) = (&columns[timing.column], timing.clock);
    let unit_s = timing.unit_s.unwrap_or(1.0 / (clock.period * rate.hz));
    // Steps that could be the rounding of another rate are lost rows if the stated rate is theirs.
    if let Some(step) = clock.rounded_step.filter(|step| (step * unit_s * rate.hz - 1.0).abs() < 1e-4) {
        (clock.period, clock.is_regular) = (step, true);
    }
    let signals = columns.iter().filter(|column| column.channel.role == Role::Signal).take(MAX_SIGNALS);
    let is_uneven = !clock.has_bursts
        && signals.into_iter().any(|signal| follows_stamps(&times.values, &signal.values, &clock));
    if is_uneven {
        clock.is_regular = false;
        counters.clear();
    }
    let tracked = (first + timing.column, clock, times.is_time_of_day());
    let mut timeline = Timeline::new(Some(tracked), counters, rate.hz, columns.len());
    timeline.uneven_unit_s = is_uneven.then_some(unit_s);
    let warning = is_uneven.then(|| {
        let steps = times.values.windows(2).map(|pair| pair[1] - pair[0]).filter(|step| (0.0..clock.least_pause).contains(step));
        let [low, high] = steps.fold([f64::MAX, 0.0], |[low, high], step| [low.min(step), high.max(step)]).map(|step| step * unit_s * 1e3);
        format!(
            "{} has uneven steps, of {low:.2} to {high:.2} ms, and the signals follow them. Only `--derivative auto` \
             uses these times: for other stages, resample the table to even steps first",
            timing.label
        )
    });
    (timeline, warning)
}

/// Whether `trial` is named as a trial's number, and changes just where `counter` falls.
fn numbers_cycles(trial: &SampledColumn, counter: &SampledColumn) -> bool {
    let mut steps = trial.values.windows(2).zip(counter.values.windows(2));
    words(&trial.channel.name).iter().any(|word| is_in("trial epoch sweep", word))
        && steps.all(|(trial, count)| (trial[1] != trial[0]) == (count[1] < count[0]))
}

/// Whether `values` are smoother against `times` than against even steps, which they are not if the stamps only
/// jitter with the transport.
fn follows_stamps(times: &[f64], values: &[f64], clock: &ClockFit) -> bool {
    const LEAST_ROWS: usize = 32;
    const LEAST_JITTER_PERIODS: f64 = 0.01;
    const MOST_ERROR_LEFT: f64 = 0.7;
    let longest = if clock.is_regular { 1.5 * clock.period } else { clock.least_pause };
    // Noise hides the effect between neighbours, and curvature over longer spans.
    [1, 4, 16].into_iter().any(|lag| {
        let (mut stamped, mut even, mut jitter, mut count) = (0.0, 0.0, 0.0, 0);
        for (t, x) in times.windows(2 * lag + 1).zip(values.windows(2 * lag + 1)) {
            let (span, rise, middle) = (t[2 * lag] - t[0], x[2 * lag] - x[0], x[lag] - x[0]);
            if (rise + middle).is_finite()
                && t.windows(2).all(|pair| pair[1] > pair[0] && pair[1] - pair[0] < longest)
            {
                stamped += (middle - rise * (t[lag] - t[0]) / span).abs();
                even += (middle - rise / 2.0).abs();
                jitter += (t[lag] - t[0] - span / 2.0).abs() / clock.period;
                count += 1;
            }
        }
        count >= LEAST_ROWS
            && jitter > LEAST_JITTER_PERIODS * count as f64
            && stamped < MOST_ERROR_LEFT * even
    })
}
