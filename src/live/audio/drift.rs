//! Holds the delay between two devices at its target: by resampling against drift, and by one jump after an xrun.
//!
//! The ring's fill is a sawtooth whose shape depends on how the two periods happen to lie. So the delay is taken
//! from the two clocks instead.

use super::clock::{Clock, ClockEstimator};
use super::resampler::MAX_CORRECTION;

/// How late the input may be at the worst phase, in periods, the resampler's delay included. The mean delay is
/// one period more.
const MARGIN_PERIODS: f64 = 0.75;
const MIN_MARGIN_SECONDS: f64 = 1e-3;
/// The drift that the loop is tuned to catch within its dead band.
const DESIGN_DRIFT: f64 = 500e-6;
/// The loop's natural frequency in rad/s starts no higher than the second, and narrows to the first.
const BANDWIDTHS: [f64; 2] = [0.05, 1.0];
const SMOOTHING_SECONDS: f64 = 0.1;
/// An error too large to be drift is mended by a jump once it has lasted this long.
const JUMP_AFTER_SECONDS: f64 = 0.3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DriftAction {
    Silence,
    /// Drop `skip` frames of the ring, then resample with the ratio raised by `correction`.
    Play {
        skip: usize,
        correction: f64,
    },
}

pub struct DriftControl {
    input_hz: f64,
    output_hz: f64,
    resampler_seconds: f64,
    estimator: ClockEstimator,
    /// Frames of the ring that have been played or skipped.
    taken_frames: u64,
    is_playing: bool,
    astray_seconds: f64,
    servo: Servo,
    /// How often the sound was broken.
    pub slips: u64,
    /// The mean time from the input's callback to the output's, in frames of the input.
    pub delay_frames: f64,
}

/// A critically damped proportional-integral loop. It rests until the error leaves a dead band, so that devices
/// which share a clock are never resampled.
#[derive(Default)]
struct Servo {
    error_seconds: f64,
    /// The time since it last had to catch up; none while it rests.
    age_seconds: Option<f64>,
    drift: f64,
}

impl DriftControl {
    pub fn new(input_hz: f64, output_hz: f64, output_period_frames: usize, resampler_frames: f64) -> Self {
        Self {
            input_hz,
            output_hz,
            resampler_seconds: resampler_frames / input_hz,
            estimator: ClockEstimator::new(output_hz, output_period_frames),
            taken_frames: 0,
            is_playing: false,
            astray_seconds: 0.0,
            servo: Servo::default(),
            slips: 0,
            delay_frames: 0.0,
        }
    }

    pub fn drift_ppm(&self) -> f64 {
        1e6 * self.servo.drift
    }

    /// Decides on an output callback of `frames` at the time `now`, with `available` frames in the ring.
    pub fn step(&mut self, now: f64, frames: usize, input: Option<Clock>, available: usize) -> DriftAction {
        let (Some(output), Some(input)) = (self.estimator.tick(now, frames), input) else {
            return DriftAction::Silence;
        };
        let duration = frames as f64 / self.output_hz;
        // What the ring would hold after this callback, were it on time and the input a steady trickle.
        let written = output.origin_seconds + self.estimator.seconds() - input.origin_seconds;
        let slack = written - self.taken_frames as f64 / self.input_hz - duration;
        let period = input.period_seconds.max(output.period_seconds);
        let margin =
            (MARGIN_PERIODS * period - self.resampler_seconds).max(MIN_MARGIN_SECONDS).max(period / 4.0);
        let mut error = slack - input.period_seconds - margin;

        let is_astray = error.abs() > self.servo.reach(margin);
        self.astray_seconds = if is_astray { self.astray_seconds + duration } else { 0.0 };
        if self.astray_seconds > JUMP_AFTER_SECONDS {
            self.slip();
        }
        let mut skip = 0;
        if !self.is_playing {
            skip = (error * self.input_hz).round() as usize;
            if error < 0.0 || available < skip + (duration * self.input_hz) as usize + 2 {
                return DriftAction::Silence;
            }
            (self.is_playing, self.astray_seconds, self.servo.error_seconds, error) = (true, 0.0, 0.0, 0.0);
            self.taken_frames += skip as u64;
        }
        let mean_fill = 0.5 * (input.period_seconds + output.period_seconds) + margin + error;
        self.delay_frames = (mean_fill + self.resampler_seconds) * self.input_hz;
        let correction =
            if is_astray { self.servo.drift } else { self.servo.correct(error, margin, duration) };
        DriftAction::Play { skip, correction }
    }

    /// Notes what a [`DriftAction::Play`] took from the ring, and whether that was all it needed.
    pub fn played(&mut self, frames: usize, was_enough: bool) {
        self.taken_frames += frames as u64;
        if !was_enough {
            self.slip();
        }
    }

    fn slip(&mut self) {
        self.slips += u64::from(std::mem::take(&mut self.is_playing));
    }
}

impl Servo {
    /// The largest error that drift can explain. A loop at rest would have woken long before.
    fn reach(&self, margin: f64) -> f64 {
        if self.age_seconds.is_some() { 0.6 * margin } else { (0.25 * margin).max(0.4 * MIN_MARGIN_SECONDS) }
    }

    /// `error` is the excess of delay, and `duration` the time since the last call; all in seconds.
    fn correct(&mut self, error: f64, margin: f64, duration: f64) -> f64 {
        self.error_seconds += (error - self.error_seconds) * duration / (duration + SMOOTHING_SECONDS);
        let dead_band = margin / 8.0;
        if self.error_seconds.abs() > dead_band {
            self.age_seconds = Some(0.0);
        }
        let Some(age) = &mut self.age_seconds else { return 0.0 };
        *age += duration;
        // Wide to catch the drift, then ever narrower, so that jitter does not move the pitch.
        let widest = (0.5 * DESIGN_DRIFT / dead_band).min(BANDWIDTHS[1]);
        let bandwidth = (widest / (1.0 + widest * *age / 8.0)).max(BANDWIDTHS[0].min(widest));
        let limit = |correction: f64| correction.clamp(-MAX_CORRECTION, MAX_CORRECTION);
        self.drift = limit(self.drift - bandwidth * bandwidth * self.error_seconds * duration);
        limit(self.drift - 2.0 * bandwidth * self.error_seconds)
    }
}

#[cfg(test)]
mod tests;
