//! The steady clock behind a device's callbacks, which themselves come late, early in bursts, or in odd sizes.
//!
//! A callback is never ahead of its device, so the earliest of the recent ones shows the clock, free of the
//! scheduler's jitter. How far the others trail it shows the period that a ring must really allow for.

const WINDOW_SECONDS: f64 = 0.05;
/// The clock is read from windows no older than this, so that it follows an xrun at once.
const MEMORY_SECONDS: f64 = 0.16;
/// The period is the median over this many windows, so that one stall does not move it.
const WINDOWS: usize = 7;
/// The period changes, by octaves, when the median is further off than this many.
const HYSTERESIS_OCTAVES: f64 = 0.6;

#[derive(Clone, Copy, Debug)]
pub struct Clock {
    /// When the device's frame count was 0, at its nominal rate, in seconds. Drift moves it slowly.
    pub origin_seconds: f64,
    pub period_seconds: f64,
}

pub struct ClockEstimator {
    rate_hz: f64,
    frames: u64,
    period_seconds: f64,
    /// The newest first.
    windows: [OriginWindow; WINDOWS],
    windows_begun: usize,
}

/// The origins that the callbacks of a short time imply.
#[derive(Clone, Copy)]
struct OriginWindow {
    start: f64,
    /// Counting each callback's frames as done.
    earliest: f64,
    /// Counting them as still to come.
    latest: f64,
}

impl ClockEstimator {
    pub fn new(rate_hz: f64, period_frames: usize) -> Self {
        let period_seconds = period_frames as f64 / rate_hz;
        let nominal = OriginWindow { start: f64::NEG_INFINITY, earliest: 0.0, latest: period_seconds };
        Self { rate_hz, frames: 0, period_seconds, windows: [nominal; WINDOWS], windows_begun: 0 }
    }

    /// The length of all frames so far.
    pub fn seconds(&self) -> f64 {
        self.frames as f64 / self.rate_hz
    }

    /// Notes a callback of `frames` at the time `now`. Returns nothing for the first tenth of a second, in which
    /// hosts fill their own buffers.
    pub fn tick(&mut self, now: f64, frames: usize) -> Option<Clock> {
        if now - self.windows[0].start >= WINDOW_SECONDS {
            self.follow_period();
            self.windows.rotate_right(1);
            self.windows[0] = OriginWindow { start: now, earliest: f64::INFINITY, latest: f64::NEG_INFINITY };
            self.windows_begun += 1;
        }
        self.windows[0].latest = self.windows[0].latest.max(now - self.seconds());
        self.frames += frames as u64;
        self.windows[0].earliest = self.windows[0].earliest.min(now - self.seconds());
        let recent = self.windows.iter().take_while(|window| now - window.start < MEMORY_SECONDS);
        let origin_seconds = recent.map(|window| window.earliest).fold(f64::INFINITY, f64::min);
        (self.windows_begun > 2).then_some(Clock { origin_seconds, period_seconds: self.period_seconds })
    }

    fn follow_period(&mut self) {
        let mut spreads = self.windows.map(|window| window.latest - window.earliest);
        let median = *spreads.select_nth_unstable_by(WINDOWS / 2, f64::total_cmp).1;
        let octaves = (median / self.period_seconds).log2();
        if octaves.is_finite() && octaves.abs() > HYSTERESIS_OCTAVES {
            self.period_seconds *= octaves.round().exp2();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn late_callbacks_do_not_move_the_clock() {
        let (mut estimator, mut rng) = (ClockEstimator::new(48e3, 240), fastrand::Rng::with_seed(1));
        for count in 1..2000 {
            let late = if count % 4 == 0 { 0.0 } else { 0.002 * rng.f64() };
            let clock = estimator.tick(7.0 + f64::from(count) * 0.005 + late, 240);
            assert!(
                count < 30
                    || clock
                        .is_some_and(|clock| (clock.origin_seconds - 7.0).abs() < 1e-9
                            && clock.period_seconds == 0.005)
            );
        }
    }

    #[test]
    fn bursts_count_as_one_long_period_for_as_long_as_they_last() {
        let (mut estimator, mut now) = (ClockEstimator::new(48e3, 240), 0.0);
        for (burst, expected_seconds) in [(8, 0.04), (1, 0.005)] {
            let mut clock = None;
            for _ in 0..100 {
                now += 0.005 * f64::from(burst);
                (0..burst).for_each(|_| clock = estimator.tick(now, 240));
            }
            assert_eq!(clock.unwrap().period_seconds, expected_seconds);
        }
    }
}
