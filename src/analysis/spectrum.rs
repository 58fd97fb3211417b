//! Power spectra by Welch's method: Hann segments that overlap by half, each less its linear trend.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex64;
use realfft::{RealFftPlanner, RealToComplex};

/// A segment with more gaps than this share is left out; fewer are bridged by the trend.
const MOST_GAPS: f64 = 0.1;

/// One channel's power in evenly spaced bins from 0 Hz.
#[derive(Clone, Debug)]
pub struct Spectrum {
    pub bin_hz: f64,
    /// The squared amplitude of the sine that would give each bin.
    pub power: Vec<f64>,
    /// How many segments were averaged. With none, the power is all zeros.
    pub segments: usize,
}

/// Averages the spectra of several channels as their frames arrive, in constant memory.
pub struct Welch {
    fft: Arc<dyn RealToComplex<f64>>,
    window: Vec<f64>,
    padded: Vec<f64>,
    bins: Vec<Complex64>,
    pending: Vec<Vec<f64>>,
    sums: Vec<Spectrum>,
    rate_hz: f64,
    highest_hz: f64,
}

impl Welch {
    /// Keeps the bins up to `highest_hz`. Segments are padded to twice their length or more, so that a
    /// line between two bins reads true.
    pub fn new(rate_hz: f64, channels: usize, segment_frames: usize, highest_hz: f64) -> Self {
        let segment_frames = segment_frames.max(4);
        let fft = RealFftPlanner::new().plan_fft_forward((2 * segment_frames).next_power_of_two());
        let (padded, bins) = (fft.make_input_vec(), fft.make_output_vec());
        let bin_hz = rate_hz / padded.len() as f64;
        let sums = vec![Spectrum { bin_hz, power: Vec::new(), segments: 0 }; channels];
        Self {
            fft,
            window: hann(segment_frames),
            padded,
            bins,
            pending: vec![Vec::new(); channels],
            sums,
            rate_hz,
            highest_hz,
        }
    }

    /// Adds samples to one channel.
    pub fn push(&mut self, channel: usize, samples: impl IntoIterator<Item = f64>) {
        let mut samples = samples.into_iter();
        loop {
            let missing = self.window.len() - self.pending[channel].len();
            self.pending[channel].extend(samples.by_ref().take(missing));
            if self.pending[channel].len() < self.window.len() {
                return;
            }
            self.add_segment(channel);
            self.pending[channel].drain(..self.window.len() / 2);
        }
    }

    /// The spectrum of each channel, and the width of a bin before padding. An input shorter than a segment
    /// is taken as one.
    pub fn finish(mut self) -> (Vec<Spectrum>, f64) {
        let frames = self.pending.first().map_or(0, Vec::len);
        if self.sums.iter().all(|sum| sum.segments == 0) && frames < self.window.len() {
            // Padded up to eight times for smooth peaks, but no more, so that the work follows the input's size.
            let padded_frames = self.window.len().min(4 * frames);
            let shorter = Self::new(self.rate_hz, self.sums.len(), padded_frames, self.highest_hz);
            self = Self { pending: self.pending, window: hann(frames.max(4)), ..shorter };
            (0..self.sums.len()).filter(|_| frames >= 4).for_each(|channel| self.add_segment(channel));
        }
        let kept = self.kept_bins();
        for sum in &mut self.sums {
            sum.power.resize(kept, 0.0);
            sum.power.iter_mut().for_each(|power| *power /= sum.segments.max(1) as f64);
        }
        (self.sums, self.rate_hz / self.window.len() as f64)
    }

    fn kept_bins(&self) -> usize {
        self.bins.len().min((self.highest_hz * self.padded.len() as f64 / self.rate_hz).min(1e9) as usize + 1)
    }

    fn add_segment(&mut self, channel: usize) {
        let kept = self.kept_bins();
        self.sums[channel].power.resize(kept, 0.0);
        let segment = &self.pending[channel];
        let Some((offset, slope)) = trend(segment) else { return };
        self.padded.fill(0.0);
        for (n, (&sample, padded)) in segment.iter().zip(&mut self.padded).enumerate() {
            if sample.is_finite() {
                *padded = (sample - offset - slope * n as f64) * self.window[n];
            }
        }
        let transformed = self.fft.process(&mut self.padded, &mut self.bins).is_ok();
        if transformed && self.bins.iter().all(|bin| bin.norm_sqr().is_finite()) {
            let sum = &mut self.sums[channel];
            sum.power.iter_mut().zip(&self.bins).for_each(|(power, bin)| *power += bin.norm_sqr());
            sum.segments += 1;
        }
    }
}

impl Spectrum {
    /// The spectrum of one channel that is already in memory.
    #[cfg(feature = "cli")]
    pub fn of(samples: impl IntoIterator<Item = f64>, rate_hz: f64, segment_frames: usize) -> Self {
        let mut welch = Welch::new(rate_hz, 1, segment_frames, rate_hz);
        welch.push(0, samples);
        welch.finish().0.remove(0)
    }

    /// The bins from `low_hz` to `high_hz`.
    pub fn between(&self, low_hz: f64, high_hz: f64) -> &[f64] {
        let index = |hz: f64| ((hz / self.bin_hz).round() as usize).min(self.power.len());
        &self.power[index(low_hz)..index(high_hz + self.bin_hz).max(index(low_hz))]
    }

    /// The highest power from `low_hz` to `high_hz`.
    pub fn peak(&self, low_hz: f64, high_hz: f64) -> f64 {
        self.between(low_hz, high_hz).iter().copied().fold(0.0, f64::max)
    }
}

/// Power in dB, finite even for silence.
pub fn decibels(power: f64) -> f64 {
    10.0 * power.max(1e-300).log10()
}

/// Scaled so that a sine's bin holds its amplitude.
fn hann(frames: usize) -> Vec<f64> {
    (0..frames).map(|n| (1.0 - (TAU * n as f64 / frames as f64).cos()) * 2.0 / frames as f64).collect()
}

/// The least-squares line through the finite samples, as its value at the first and its slope.
fn trend(segment: &[f64]) -> Option<(f64, f64)> {
    let points = || segment.iter().enumerate().filter(|(_, y)| y.is_finite()).map(|(n, &y)| (n as f64, y));
    let count = points().count() as f64;
    if count < (1.0 - MOST_GAPS) * segment.len() as f64 {
        return None;
    }
    // About the first sample, so that a constant leaves exactly nothing.
    let (_, first) = points().next()?;
    let (sum_n, sum_y) = points().fold((0.0, 0.0), |(a, b), (n, y)| (a + n, b + (y - first)));
    let (mean_n, mean_y) = (sum_n / count, first + sum_y / count);
    let (spread, joint) = points()
        .fold((0.0, 0.0), |(a, b), (n, y)| (a + (n - mean_n).powi(2), b + (n - mean_n) * (y - mean_y)));
    Some((mean_y - joint / spread * mean_n, joint / spread))
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use super::*;

    fn sine_on_a_slope(frames: usize) -> impl Iterator<Item = f64> {
        (0..frames).map(|n| n as f64).map(|n| 60_000.0 + 3.0 * n + 0.5 * (TAU * 50.1 * n / 1000.0).sin())
    }

    #[test]
    fn a_sine_reads_its_amplitude_whatever_the_offset_drift_or_length() {
        for frames in [700, 10_000] {
            let spectrum = Spectrum::of(sine_on_a_slope(frames), 1000.0, 2000);
            assert!((decibels(spectrum.peak(49.0, 51.0)) + 6.02).abs() < 0.4);
            assert!(decibels(spectrum.peak(80.0, 500.0)) < -80.0);
        }
    }

    #[test]
    fn a_gap_does_not_spoil_the_spectrum() {
        let gappy = sine_on_a_slope(10_000).enumerate().map(|(n, x)| if n % 997 == 0 { f64::NAN } else { x });
        assert!((decibels(Spectrum::of(gappy, 1000.0, 2000).peak(49.0, 51.0)) + 6.02).abs() < 0.4);
    }
}
