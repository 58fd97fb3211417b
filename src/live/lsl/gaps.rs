//! Tells from a stream's timestamps where samples have been lost.
//!
//! A wrong gap harms a filter as much as a missed one, and many senders stamp a chunk with the time at which they
//! happened to push it. So a step counts only if it stands out from the recent jitter, is a whole number of
//! periods, and is not made up for by the samples that follow.

/// Jitter is in periods. Below the first of these the stamps are computed, and above the second they cannot show
/// a single lost sample.
const EXACT_JITTER: f64 = 0.01;
const USELESS_JITTER: f64 = 0.4;
const JITTER_MEMORY_SECONDS: f64 = 2.0;
/// How far a step of computed stamps may be from a whole number of periods.
const ROUNDING: f64 = 1e-3;
/// How long the samples after a step are watched, unless the stamps are computed.
const LOOKAHEAD_SECONDS: f64 = 0.05;
/// A step of this length is a gap however the sender stamps, and a step of the next a break.
const SURE_GAP_SECONDS: f64 = 0.5;
const LONGEST_GAP_SECONDS: f64 = 10.0;
/// If none of so many steps was one period, it is the rate that is wrong.
const MAX_IRREGULAR_STEPS: u32 = 8;

pub struct GapDetector {
    rate_hz: f64,
    last_stamp: Option<f64>,
    /// The largest recent deviation of a step that was no gap.
    jitter: f64,
    irregular_steps: u32,
}

#[derive(Debug, PartialEq)]
pub enum StampVerdict {
    /// So many frames are missing before this one; mostly none.
    Missing(usize),
    /// Too many to fill in.
    Break,
    /// Ask again when more frames have come.
    Undecided,
}

impl GapDetector {
    pub fn new(rate_hz: f64) -> Self {
        Self { rate_hz, last_stamp: None, jitter: 0.0, irregular_steps: MAX_IRREGULAR_STEPS }
    }

    /// Judges the step to the first of `stamps`, which are those of the frames at hand. With `must_decide` no more
    /// are coming for now.
    pub fn step(&mut self, stamps: &[f64], must_decide: bool) -> StampVerdict {
        let Some(last) = self.last_stamp else {
            self.last_stamp = Some(stamps[0]);
            return StampVerdict::Missing(0);
        };
        let excess = (stamps[0] - last) * self.rate_hz - 1.0;
        let is_sure = excess > SURE_GAP_SECONDS * self.rate_hz + 2.0 * self.jitter + 0.5;
        let is_whole = self.jitter < USELESS_JITTER
            && self.irregular_steps < MAX_IRREGULAR_STEPS
            && excess > 0.5
            && (excess - excess.round()).abs() <= 1.5 * self.jitter + ROUNDING;
        let mut is_gap = is_sure || is_whole;
        if is_gap && (self.jitter > EXACT_JITTER || !is_whole) {
            let ahead = (LOOKAHEAD_SECONDS * self.rate_hz).max(2.0) as usize;
            let gains = |(index, stamp): (usize, &f64)| index as f64 - (stamp - stamps[0]) * self.rate_hz;
            is_gap =
                stamps.iter().take(ahead + 1).enumerate().map(gains).all(|gain| gain < 0.5 + self.jitter);
            if is_gap && stamps.len() <= ahead && !must_decide {
                return StampVerdict::Undecided;
            }
        }
        self.last_stamp = Some(stamps[0]);
        self.irregular_steps = if excess.abs() < 0.5 { 0 } else { self.irregular_steps.saturating_add(1) };
        self.jitter *= 1.0 - 1.0 / (JITTER_MEMORY_SECONDS * self.rate_hz).max(8.0);
        if !is_gap {
            self.jitter = self.jitter.max(excess.abs().min(self.rate_hz));
            StampVerdict::Missing(0)
        } else if excess > LONGEST_GAP_SECONDS * self.rate_hz {
            StampVerdict::Break
        } else {
            StampVerdict::Missing(excess.round() as usize)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE_HZ: f64 = 500.0;

    /// The number that each of `stamps` gets, counting the frames found missing.
    fn numbers(stamps: &[f64]) -> Vec<usize> {
        let (mut detector, mut next) = (GapDetector::new(RATE_HZ), 0);
        let number = |index| {
            let StampVerdict::Missing(missing) = detector.step(&stamps[index..], true) else {
                panic!("a break")
            };
            next += missing + 1;
            next - 1
        };
        (0..stamps.len()).map(number).collect()
    }

    #[test]
    fn lost_samples_are_counted_exactly_through_a_drifting_clock_and_some_jitter() {
        let mut rng = fastrand::Rng::with_seed(1);
        for jitter in [0.0, 0.1] {
            let is_kept = |&n: &usize| n < 100 || (rng.f64() > 0.01 && !(5000..5900).contains(&n));
            let kept: Vec<usize> = (0..20_000).filter(is_kept).collect();
            let stamp = |&n: &usize| 9e4 + (n as f64 * 1.0002 + jitter * rng.f64()) / RATE_HZ;
            assert_eq!(numbers(&kept.iter().map(stamp).collect::<Vec<_>>()), kept, "jitter {jitter}");
        }
    }

    #[test]
    fn a_sender_that_stamps_by_its_late_pushes_has_no_gaps() {
        let mut rng = fastrand::Rng::with_seed(2);
        for chunk in [1, 12, 32] {
            let (mut stamps, mut pushed) = (Vec::new(), 0.0f64);
            for last in (chunk..20_000).step_by(chunk) {
                let lateness = if rng.f64() < 0.01 { 0.03 } else { 2e-4 } * rng.f64();
                pushed = (last as f64 / RATE_HZ + lateness).max(pushed + 1e-5);
                stamps.extend((0..chunk).rev().map(|back| pushed - back as f64 / RATE_HZ));
            }
            assert!(numbers(&stamps).into_iter().eq(0..stamps.len()), "chunks of {chunk}");
        }
    }
}
