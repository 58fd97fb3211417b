//! The mains frequency over a recording of any length, in constant memory.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use serde::Serialize;

/// How often the frequency is read.
pub const TICK_SECONDS: f64 = 0.25;
/// The loop swings its frequency to settle and to catch up with a jump in phase. The grid does neither, so a point
/// is the median of this many readings about it: the most that its run of lock has.
const SMOOTHING_TICKS: RangeInclusive<usize> = 9..=21;
const MOST_POINTS: usize = 2048;

#[derive(Clone, Debug, Default)]
pub struct MainsTrace {
    /// Seconds and Hz, thinned as the recording grows.
    pub points: Vec<(f64, f64)>,
    pub range: Option<Range>,
    ticks: u64,
    recent_hz: VecDeque<f64>,
    halvings: u32,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Range {
    pub min_hz: f64,
    pub max_hz: f64,
}

impl MainsTrace {
    /// Takes the reading of the next tick: `None` while there is no lock.
    pub fn push(&mut self, reading_hz: Option<f64>) {
        let Some(hz) = reading_hz else {
            self.end_run();
            self.ticks += 1;
            return;
        };
        self.ticks += 1;
        if self.recent_hz.len() == *SMOOTHING_TICKS.end() {
            self.recent_hz.pop_front();
        }
        self.recent_hz.push_back(hz);
        self.plot_median();
    }

    /// Plots the last readings before a loss of lock or the end of the recording.
    pub fn end_run(&mut self) {
        while self.recent_hz.pop_front().is_some() {
            self.plot_median();
        }
    }

    fn plot_median(&mut self) {
        let count = self.recent_hz.len();
        if count.is_multiple_of(2) || !SMOOTHING_TICKS.contains(&count) {
            return;
        }
        let mut window = Vec::from(self.recent_hz.clone());
        let hz = *window.select_nth_unstable_by(count / 2, f64::total_cmp).1;
        let range = self.range.get_or_insert(Range { min_hz: hz, max_hz: hz });
        *range = Range { min_hz: range.min_hz.min(hz), max_hz: range.max_hz.max(hz) };
        let tick = self.ticks - count as u64 / 2;
        if tick.trailing_zeros() >= self.halvings {
            self.points.push((tick as f64 * TICK_SECONDS, hz));
        }
        if self.points.len() == MOST_POINTS {
            self.points = self.points.iter().copied().step_by(2).collect();
            self.halvings += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_keeps_a_dip_but_not_a_glitch_in_a_bounded_trace() {
        let mut trace = MainsTrace::default();
        let reading = |tick| match tick {
            1000..1004 => 51.0,
            200_000..200_040 => 49.8,
            _ => 50.0,
        };
        (0..345_600).for_each(|tick| trace.push(Some(reading(tick))));
        assert!(trace.points.len() < MOST_POINTS && trace.points.last().unwrap().0 > 86_000.0);
        assert_eq!(trace.range.map(|range| (range.min_hz, range.max_hz)), Some((49.8, 50.0)));
    }

    #[test]
    fn a_short_run_is_plotted_to_within_a_second_of_its_ends() {
        let mut trace = MainsTrace::default();
        (1..=20).for_each(|tick| trace.push(Some(50.0 + f64::from(tick) * TICK_SECONDS)));
        trace.end_run();
        let expected: Vec<_> = (5..=16).map(|tick| f64::from(tick) / 4.0).map(|s| (s, 50.0 + s)).collect();
        assert_eq!(trace.points, expected);
    }
}
