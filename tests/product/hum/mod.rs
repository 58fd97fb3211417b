//! The `hum` stage, on signals whose clean form is known.

mod bad_input;
mod binary;
mod bounds;
mod channels;
mod failing;
mod finding;
mod following;
mod offline;
mod sparing;

use std::f64::consts::TAU;
use std::ops::Range;

use crate::support::{db, noise, pipeline, process, rms};

const AUTO: &str = "[[stage]]\nkind = \"hum\"\n";
/// Harmonics and their amplitudes.
const BUZZ: &[(u32, f64)] = &[(1, 1.0), (2, 0.3), (3, 0.4), (5, 0.2)];

/// One channel of signal and hum, kept apart.
#[derive(Clone)]
struct Scene {
    rate: f64,
    clean: Vec<f64>,
    hum: Vec<f64>,
}

impl Scene {
    /// White noise, with as much in each hertz at any rate: `level` is its RMS at 1 kHz.
    fn noise(rate: f64, seconds: f64, level: f64, seed: u64) -> Self {
        let frames = (rate * seconds) as usize;
        let clean = noise(seed, frames).iter().map(|x| x * level * (rate / 1000.0).sqrt()).collect();
        Self { rate, clean, hum: vec![0.0; frames] }
    }

    fn with_hum(self, hz: f64, harmonics: &[(u32, f64)]) -> Self {
        self.with_changing_hum(harmonics, |t| (hz * t, 1.0))
    }

    /// `mains` gives the phase, in turns, and the level at each time.
    fn with_changing_hum(mut self, harmonics: &[(u32, f64)], mains: impl Fn(f64) -> (f64, f64)) -> Self {
        for (frame, sample) in self.hum.iter_mut().enumerate() {
            let (turns, level) = mains(frame as f64 / self.rate);
            let wave = |&(k, amplitude): &(u32, f64)| {
                amplitude * (f64::from(k) * TAU * turns + f64::from(k * k)).cos()
            };
            *sample += level * harmonics.iter().map(wave).sum::<f64>();
        }
        self
    }

    fn with_signal(mut self, signal: impl Fn(f64) -> f64) -> Self {
        self.clean
            .iter_mut()
            .enumerate()
            .for_each(|(frame, sample)| *sample += signal(frame as f64 / self.rate));
        self
    }

    fn input(&self) -> Vec<f64> {
        self.clean.iter().zip(&self.hum).map(|(clean, hum)| clean + hum).collect()
    }

    fn cleaned(&self, keys: &str) -> Vec<f64> {
        clean(keys, self.rate, 1, &self.input())
    }

    fn frames(&self, seconds: Range<f64>) -> Range<usize> {
        (seconds.start * self.rate) as usize..(seconds.end * self.rate) as usize
    }

    /// Hum left plus harm done, against the hum's RMS over the whole scene.
    fn error_db(&self, output: &[f64], seconds: Range<f64>) -> f64 {
        let error: Vec<f64> = self.frames(seconds).map(|frame| output[frame] - self.clean[frame]).collect();
        db(rms(&error) / rms(&self.hum))
    }

    #[track_caller]
    fn assert_error_below(
        &self,
        limit_db: f64,
        output: &[f64],
        seconds: Range<f64>,
        case: impl std::fmt::Debug,
    ) {
        let error_db = self.error_db(output, seconds.clone());
        assert!(error_db < limit_db, "{case:?}: {error_db:.1} dB over {seconds:?} s, above {limit_db} dB");
    }
}

/// Runs a `hum` stage with these further keys.
fn clean(keys: &str, rate: f64, channels: usize, input: &[f64]) -> Vec<f64> {
    process(&mut pipeline(&format!("{AUTO}{keys}"), rate, channels), input)
}

/// The phase, in turns, of mains that sways by `depth_hz` about `hz` every 20 s.
fn swaying(hz: f64, depth_hz: f64, t: f64) -> f64 {
    hz * t + depth_hz * 20.0 / TAU * (TAU * t / 20.0).sin()
}

/// A note with five partials.
fn note(hz: f64, t: f64) -> f64 {
    (1..=5).map(f64::from).map(|k| (TAU * k * hz * t).sin() / k).sum()
}
