//! The timestamps of an outlet, which never go backwards.

/// Counted frames follow the arrival times with this time constant, and within this share of their rate.
const FOLLOWING_SECONDS: f64 = 10.0;
const MAX_SLEW: f64 = 0.002;
/// Frames that have all come this late for [`JUMP_AFTER_SECONDS`] show an outage, not a backlog.
const OUTAGE_SECONDS: f64 = 0.25;
const JUMP_AFTER_SECONDS: f64 = 1.0;
/// A stamp that falls behind by less than this is put just after the last. One further behind is from another clock,
/// and is replaced by a count.
const OTHER_CLOCK_SECONDS: f64 = 1.0;

pub struct Timestamps {
    period_s: f64,
    /// Of the next frame, for a source without stamps.
    next_s: Option<f64>,
    /// Since when frames have been late, and the least by which they were.
    late: Option<(f64, f64)>,
    last_sent_s: f64,
}

impl Timestamps {
    pub fn new(rate_hz: f64) -> Self {
        Self { period_s: 1.0 / rate_hz, next_s: None, late: None, last_sent_s: f64::NEG_INFINITY }
    }

    /// The frames to come do not follow on from the last.
    pub fn restart(&mut self) {
        (self.next_s, self.late) = (None, None);
    }

    /// Evenly spaced times for `frames` that have arrived at `now_s`.
    pub fn count(&mut self, frames: usize, now_s: f64) -> Vec<f64> {
        if frames == 0 {
            return Vec::new();
        }
        let arrived_s = now_s - (frames - 1) as f64 * self.period_s;
        let mut first_s = self.next_s.unwrap_or(arrived_s);
        let lateness_s = arrived_s - first_s;
        let (since_s, least_s) =
            self.late.map_or((now_s, lateness_s), |(since_s, least_s)| (since_s, least_s.min(lateness_s)));
        self.late = (least_s > OUTAGE_SECONDS).then_some((since_s, least_s));
        if self.late.take_if(|_| now_s - since_s >= JUMP_AFTER_SECONDS).is_some() {
            first_s += least_s;
        }
        let step_s =
            self.period_s * (1.0 + ((arrived_s - first_s) / FOLLOWING_SECONDS).clamp(-MAX_SLEW, MAX_SLEW));
        self.next_s = Some(first_s + frames as f64 * step_s);
        (0..frames).map(|frame| first_s + frame as f64 * step_s).collect()
    }

    /// `stamp_s`, unless that would be no later than the last.
    pub fn rising(&mut self, stamp_s: f64) -> f64 {
        let behind_s = self.last_sent_s - stamp_s;
        self.last_sent_s = match behind_s {
            ..0.0 => stamp_s,
            ..OTHER_CLOCK_SECONDS => self.last_sent_s + self.period_s / 1000.0,
            _ => self.last_sent_s + self.period_s,
        };
        self.last_sent_s
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counted_stamps_are_even_through_jitter_and_a_backlog_and_jump_over_an_outage() {
        let (mut clock, mut rng, mut stamps) =
            (Timestamps::new(1000.0), fastrand::Rng::with_seed(1), Vec::new());
        let sampled_s = |block: usize| 0.01 * block as f64 * 1.0001 + if block >= 6000 { 5.0 } else { 0.0 };
        for block in 0..9000 {
            let stalled_until_s = if (2000..2200).contains(&block) { sampled_s(2200) } else { 0.0 };
            stamps.extend(clock.count(10, sampled_s(block).max(stalled_until_s) + 0.02 * rng.f64()));
        }
        let uneven = stamps.windows(2).filter(|pair| (pair[1] - pair[0] - 1e-3).abs() > 2.1e-6);
        assert_eq!(uneven.map(|pair| (pair[1] - pair[0]).round()).collect::<Vec<_>>(), [5.0]);
        assert!([5999, 8999].iter().all(|&block| (stamps[10 * block + 9] - sampled_s(block)).abs() < 0.02));
    }

    #[test]
    fn a_senders_stamps_pass_unless_they_go_backwards() {
        let mut clock = Timestamps::new(1.0);
        assert_eq!(
            [10.0, 11.0, 10.5, 12.0, 3.0, 20.0].map(|s| clock.rising(s)),
            [10.0, 11.0, 11.001, 12.0, 13.0, 20.0]
        );
    }
}
