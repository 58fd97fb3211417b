//! Finds a strong line that a `hum` stage has left, and says which setting would take it.

use std::fmt;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::lines::{Gauge, Line};
use super::spectrum::Welch;
use crate::dsp::hum::{alias_hz, nearest_grid_hz};

/// Where the mains of a railway, a grid and an aircraft lie when the clock is well off.
const MAINS_HZ: [RangeInclusive<f64>; 3] = [15.5..=18.0, 40.0..=72.0, 376.0..=424.0];
/// The stage is given the first second to lock, and the rest of this is judged.
const SECONDS: f64 = 9.0;
const SEGMENT_SECONDS: f64 = 2.0;
const STRONG_DB: f64 = 18.0;
/// Two frequencies closer than this are one line.
const SAME_HZ: f64 = 0.4;
/// These keep the cost far below that of the stage.
const MOST_CHANNELS: usize = 16;
const LEAST_RATE_HZ: f64 = 2000.0;

/// Keeps the first seconds of some channels of the output.
#[derive(Clone, Debug)]
pub struct StrayWatch {
    rate_hz: f64,
    width: usize,
    /// Each sample that is kept is the sum of this many.
    decimation: usize,
    frames: usize,
    channels: Vec<(usize, Vec<f64>)>,
}

/// Its fields are those of `status --json`.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct StrayLine {
    pub hz: f64,
    pub height_db: f64,
    /// The rate at which it would be 50 or 60 Hz, if it is near one of those but not on it.
    pub rate_hz: Option<f64>,
    /// Whether the stage is locked on other mains.
    pub beside_lock: bool,
}

impl StrayWatch {
    /// Watches some of the `channels` in frames of `width` samples.
    pub fn new(rate_hz: f64, width: usize, channels: &[usize]) -> Self {
        let spread = channels.iter().step_by(channels.len().div_ceil(MOST_CHANNELS).max(1));
        let channels = spread.map(|&channel| (channel, Vec::new())).collect();
        Self { rate_hz, width, decimation: ((rate_hz / LEAST_RATE_HZ) as usize).max(1), frames: 0, channels }
    }

    pub fn is_full(&self) -> bool {
        self.frames as f64 >= SECONDS * self.rate_hz
    }

    pub fn push(&mut self, frames: &[f64]) {
        let room = ((SECONDS * self.rate_hz).ceil() as usize).saturating_sub(self.frames);
        let count = room.min(frames.len() / self.width);
        for (channel, kept) in &mut self.channels {
            let mut place = self.frames % self.decimation;
            for frame in frames.chunks_exact(self.width).take(count) {
                match kept.last_mut().filter(|_| place > 0) {
                    Some(sum) => *sum += frame[*channel],
                    None => kept.push(frame[*channel]),
                }
                place = if place + 1 == self.decimation { 0 } else { place + 1 };
            }
        }
        self.frames += count;
    }

    /// The highest line that could be mains, lasts longer than a note, and is no harmonic of `mains_hz`.
    pub fn strongest(&self, mains_hz: Option<f64>) -> Option<StrayLine> {
        let kept = self.frames / self.decimation;
        let (start, middle) = (kept / 9, kept * 5 / 9);
        let [early, late] = [start..middle, middle..kept].map(|half| self.lines(half));
        let is_harmonic = |hz: f64| {
            mains_hz.is_some_and(|mains_hz| {
                (1..=25).any(|k| (alias_hz(f64::from(k) * mains_hz, self.rate_hz) - hz).abs() < SAME_HZ)
            })
        };
        let lasts = |line: &&Line| early.iter().any(|other| (other.hz - line.hz).abs() < SAME_HZ);
        let line = late.iter().filter(lasts).find(|line| !is_harmonic(line.hz))?;
        let grid_hz = nearest_grid_hz(line.hz);
        let is_off =
            MAINS_HZ[1].contains(&line.hz) && (line.hz - grid_hz).abs() > SAME_HZ && mains_hz.is_none();
        let rate_hz = is_off.then_some(self.rate_hz * grid_hz / line.hz);
        Some(StrayLine { hz: line.hz, height_db: line.height_db, rate_hz, beside_lock: mains_hz.is_some() })
    }

    /// From the highest down.
    fn lines(&self, samples: std::ops::Range<usize>) -> Vec<Line> {
        let rate_hz = self.rate_hz / self.decimation as f64;
        let segment_frames = ((SEGMENT_SECONDS * rate_hz) as usize).min(samples.len());
        let mut welch = Welch::new(rate_hz, self.channels.len(), segment_frames, MAINS_HZ[2].end() + 10.0);
        for (index, (_, kept)) in self.channels.iter().enumerate() {
            welch.push(index, kept[samples.clone()].iter().copied());
        }
        let (spectra, resolution_hz) = welch.finish();
        let spectra: Vec<_> =
            spectra.iter().enumerate().filter(|(_, spectrum)| spectrum.segments > 0).collect();
        let mut lines = Gauge { resolution_hz }.lines(&spectra);
        lines.retain(|line| {
            line.height_db >= STRONG_DB && MAINS_HZ.iter().any(|range| range.contains(&line.hz))
        });
        lines
    }
}

impl fmt::Display for StrayLine {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { hz, height_db, rate_hz, beside_lock } = *self;
        let stage = if beside_lock { "add a second" } else { "use a" };
        write!(formatter, "a line at {hz:.1} Hz stayed, {height_db:.0} dB high: ")?;
        write!(formatter, "if it is hum, {stage} hum stage with `mains = {hz:.1}`")?;
        rate_hz.map_or(Ok(()), |rate_hz| write!(formatter, ", or `rate = {rate_hz:.1}` if the clock is off"))
    }
}
