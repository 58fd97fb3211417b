//! Finds gaps and breaks in a table's rows, from its clock and its counters.
//!
//! A stamp that is late and followed by early ones was only held up in transport. So a jump counts only if the
//! rows after it stay displaced.

use super::clock::ClockFit;
use super::counter::{Continuity, Counter};

/// More time than this without samples is a break.
const LONGEST_GAP_S: f64 = 1.0;
/// Bounds the memory that a gap takes.
const MAX_GAP_SAMPLES: usize = 1 << 20;
/// Stamps that come in bursts must stall for this long before it counts as a pause.
const LEAST_PAUSE_S: f64 = 0.25;
/// And this long if a counter runs on meanwhile.
const LEAST_UNCOUNTED_PAUSE_S: f64 = 2.0;
/// How many rows after a jump are looked at, at most.
const MAX_ROWS_AHEAD: usize = 4096;
/// For how many rows a regular clock is not trusted to the row once it has repeated a stamp.
const ROWS_DISTRUSTED: u32 = 256;
/// The share of the clock's lead that is remembered from row to row.
const LEAD_MEMORY: f64 = 0.98;

#[derive(Clone, Debug)]
pub struct Timeline {
    clock: Option<ClockTracker>,
    counters: Vec<Counter>,
    longest_gap: usize,
    /// How many frames may be inserted now. Each row earns one, so that work stays in proportion to the input.
    allowance: usize,
    /// The seconds in a unit of the clock, if the samples were taken at its uneven times.
    pub uneven_unit_s: Option<f64>,
}

/// All times here are in periods.
#[derive(Clone, Debug)]
struct ClockTracker {
    column: usize,
    period: f64,
    is_regular: bool,
    is_time_of_day: bool,
    least_pause: f64,
    last: f64,
    /// Since the stamp last changed.
    rows: f64,
    /// How far the stamps have lately run ahead of the count of rows.
    lead: f64,
    distrusted_rows: u32,
}

impl Timeline {
    /// `clock` is its column, its fit and whether it is a time of day. Frames have `width` samples.
    pub fn new(
        clock: Option<(usize, ClockFit, bool)>,
        counters: Vec<Counter>,
        rate_hz: f64,
        width: usize,
    ) -> Self {
        let clock = clock.map(|(column, clock, is_time_of_day)| {
            let least_pause_s = match (clock.has_bursts, counters.is_empty()) {
                (_, false) => LEAST_UNCOUNTED_PAUSE_S,
                (true, true) => LEAST_PAUSE_S,
                (false, true) => 0.0,
            };
            ClockTracker {
                column,
                period: clock.period,
                is_regular: clock.is_regular,
                is_time_of_day,
                least_pause: (clock.least_pause / clock.period).max(least_pause_s * rate_hz),
                last: f64::NAN,
                rows: 0.0,
                lead: 0.0,
                distrusted_rows: 0,
            }
        });
        let longest_gap = ((LONGEST_GAP_S * rate_hz) as usize).max(16).min(MAX_GAP_SAMPLES / width);
        Self { clock, counters, longest_gap, allowance: longest_gap, uneven_unit_s: None }
    }

    /// The column of the clock, and its step from row to row.
    pub fn clock(&self) -> Option<(usize, f64)> {
        self.clock.as_ref().map(|clock| (clock.column, clock.period))
    }

    pub fn is_idle(&self) -> bool {
        self.clock.is_none() && self.counters.is_empty()
    }

    /// What lies before the first of `rows`, which have `width` values each. Without `may_break`, a break is
    /// given as the longest gap.
    #[inline]
    pub fn advance(&mut self, rows: &[f64], width: usize, may_break: bool) -> Continuity {
        let mut step = self.clock.as_mut().map_or(Continuity::Unbroken, |clock| clock.advance(rows, width));
        let is_timed = self.clock.as_ref().is_some_and(|clock| clock.is_regular);
        for counter in &mut self.counters {
            match counter.advance(rows[counter.column]) {
                Continuity::Break if is_timed => {}
                counted if counted > step => step = counted,
                _ => {}
            }
        }
        self.allowance = self.longest_gap.min(self.allowance + 1);
        let frames = match step {
            Continuity::Unbroken => return step,
            Continuity::Gap(frames) if frames <= self.allowance => frames,
            _ if may_break => return Continuity::Break,
            _ => self.allowance,
        };
        self.allowance -= frames;
        Continuity::Gap(frames)
    }
}

impl ClockTracker {
    #[inline]
    fn advance(&mut self, rows: &[f64], width: usize) -> Continuity {
        let time = rows[self.column];
        self.rows += 1.0;
        self.distrusted_rows = self.distrusted_rows.saturating_sub(1);
        if time == self.last {
            self.distrusted_rows = ROWS_DISTRUSTED;
        }
        if time.is_nan() || time == self.last {
            return Continuity::Unbroken;
        }
        let (excess, stalled) = (self.periods(self.last, time) - self.rows, self.rows);
        (self.last, self.rows) = (time, 0.0);
        if excess.is_nan() {
            return Continuity::Unbroken;
        }
        self.lead = LEAD_MEMORY * self.lead + excess;
        let is_exact = self.is_regular && self.distrusted_rows == 0;
        let least = if is_exact { 0.6 } else { self.least_pause.max(4.0 * stalled) };
        if (-least.max(2.0)..least).contains(&excess) {
            return Continuity::Unbroken;
        }
        let shift = self.lasting_shift(excess, least, rows.iter().skip(self.column + width).step_by(width));
        if shift * excess.signum() < least.max(-excess / 2.0) {
            return Continuity::Unbroken;
        }
        if is_exact && shift > 0.0 {
            self.lead = (self.lead - shift.round()).clamp(-0.5, 0.5);
            return Continuity::Gap(shift.round() as usize);
        }
        self.lead = 0.0;
        Continuity::Break
    }

    /// How much of the lead, after a jump of `excess`, the `later` stamps do not take back.
    fn lasting_shift<'a>(&self, excess: f64, least: f64, later: impl Iterator<Item = &'a f64>) -> f64 {
        let wanted = (4.0 + 2.0 * excess.max(0.0)).min(MAX_ROWS_AHEAD as f64) as usize;
        let (mut last, mut lead, mut shift, mut seen) = (self.last, self.lead, self.lead, 0);
        for &time in later.take(wanted).take_while(|time| !time.is_nan()) {
            let step = self.periods(last, time) - 1.0;
            let takes_back = (step + excess).abs() < excess.abs() / 2.0;
            if step.abs() > least.max(2.0) && !takes_back {
                return shift;
            }
            (last, lead, seen) = (time, lead + step, seen + 1);
            shift = if excess > 0.0 { shift.min(lead) } else { shift.max(lead) };
        }
        // Where the rows at hand end in a burst, the rest of it is still to come.
        let is_in_burst = excess > 0.0 && seen < wanted && self.lead - lead > seen as f64 / 2.0;
        if is_in_burst && excess < MAX_ROWS_AHEAD as f64 { 0.0 } else { shift }
    }

    /// A time of day starts again at midnight, or after 12 hours, or if it is only minutes, after one.
    #[inline]
    fn periods(&self, from: f64, to: f64) -> f64 {
        let mut elapsed = to - from;
        if self.is_time_of_day && elapsed < 0.0 {
            let turned = [86_400.0, 43_200.0, 3600.0].map(|span| elapsed + span);
            elapsed =
                turned.into_iter().find(|turned| (0.0..=LONGEST_GAP_S).contains(turned)).unwrap_or(elapsed);
        }
        elapsed / self.period
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The rows before which a timeline fitted to `values` finds anything.
    fn found(is_counter: bool, value: impl FnMut(u32) -> f64) -> Vec<(usize, Continuity)> {
        let values: Vec<f64> = (0..5000).map(value).collect();
        let clock = (!is_counter).then(|| (0, ClockFit::fit(&values[..3000]).unwrap(), false));
        let counters = is_counter.then(|| Counter::fit(0, &values[..3000], 250.0).unwrap());
        let mut timeline = Timeline::new(clock, counters.into_iter().collect(), 250.0, 1);
        let steps = (0..values.len()).map(|row| (row, timeline.advance(&values[row..], 1, true)));
        steps.filter(|&(_, step)| step != Continuity::Unbroken).collect()
    }

    /// The number of the sample in `row`, if 1 is lost before row 700 and 3 before row 4000.
    fn lossy(row: u32) -> u32 {
        row + u32::from(row >= 700) + 3 * u32::from(row >= 4000)
    }

    #[test]
    fn a_counter_or_a_regular_clock_shows_each_lost_row() {
        let lost = [(700, Continuity::Gap(1)), (4000, Continuity::Gap(3))];
        for modulus in [16, 256, 1000, 4096, u32::MAX] {
            assert_eq!(found(true, |row| f64::from(lossy(row) % modulus)), lost, "{modulus}");
        }
        for rate in [0.25, 0.256, 1.0] {
            assert_eq!(
                found(false, |row| 1.7e9 + (f64::from(lossy(row)) / rate).round() / 1e3),
                lost,
                "{rate}"
            );
        }
    }

    #[test]
    fn a_pause_or_a_restart_is_a_break() {
        assert_eq!(found(false, |row| f64::from(row % 2600) / 250.0), [(2600, Continuity::Break)]);
        assert_eq!(found(true, |row| f64::from(row % 2600)), [(2600, Continuity::Break)]);
        for packet in [1, 12] {
            let time = |row: u32| f64::from(row / packet * packet) / 250.0 + f64::from(row / 3600) * 5.0;
            assert_eq!(found(false, time), [(3600, Continuity::Break)]);
        }
    }

    #[test]
    fn jitter_stalls_rounding_and_odd_cycles_are_not_losses() {
        let mut rng = fastrand::Rng::with_seed(1);
        for jitter in [0.2, 0.45, 0.9, 5.0] {
            assert_eq!(found(false, |row| (f64::from(row) + jitter * rng.f64()) / 250.0), [], "{jitter}");
        }
        let stalled = |row: u32| if (4000..4200).contains(&row) { 4200.0 } else { f64::from(row) };
        assert_eq!(found(false, |row| stalled(row) / 250.0), []);
        assert_eq!(found(false, |row| f64::from(row + 90 * u32::from(row == 4000)) / 250.0), []);
        assert_eq!(found(false, |row| (f64::from(row) / 0.99).round() / 1000.0), []);
        for digit in [0.8, 6.0] {
            let rounded =
                |row: u32| if row < 3500 { f64::from(row) } else { (f64::from(row) / digit).round() * digit };
            assert_eq!(found(false, |row| rounded(row) / 250.0), [], "{digit}");
        }
        assert_eq!(found(true, |row| f64::from(if row % 101 == 0 { 0 } else { 100 + row % 101 })), []);
    }
}
