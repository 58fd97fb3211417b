//! A source that makes up a signal with hum. The same spec always gives the same samples.

mod eye;

use std::f64::consts::TAU;
use std::time::{Duration, Instant};

pub use eye::gaze;
use num_complex::Complex64;

use crate::failure::{Failure, Result};
use crate::spec::{GeneratedSignal, GeneratorSpec};
use crate::stream::{Block, Output, Sink, Source};
use crate::track::Track;

const BLOCK_SECONDS: f64 = 0.01;
const WANDER_PERIOD_SECONDS: f64 = 30.0;
const TONE_AMPLITUDE: f64 = 0.25;

pub struct Generator {
    spec: GeneratorSpec,
    track: Track,
    position: u64,
    noise: fastrand::Rng,
    /// The complex amplitude of each harmonic below the Nyquist frequency, for a fundamental of 1.
    harmonics: Vec<Complex64>,
    started: Option<Instant>,
}

impl Generator {
    /// With `spec.realtime`, reading sleeps until the frames are due.
    pub fn new(spec: &GeneratorSpec) -> Self {
        let frames = spec.seconds.map(|seconds| (seconds * spec.rate).round() as u64);
        let audible = (1..=spec.harmonics).map(|k| k as f64).filter(|k| k * spec.mains < spec.rate / 2.0);
        Self {
            spec: spec.clone(),
            track: Track { frames, ..Track::plain(spec.rate, spec.channels) },
            position: 0,
            noise: fastrand::Rng::with_seed(1),
            // Scattered phases keep the peak low.
            harmonics: audible.map(|k| Complex64::from_polar(1.0 / k, k * k)).collect(),
            started: None,
        }
    }

    fn hum(&self, seconds: f64) -> f64 {
        let sway = self.spec.wander * WANDER_PERIOD_SECONDS * (TAU * seconds / WANDER_PERIOD_SECONDS).cos();
        let turn = Complex64::cis(TAU * (self.spec.mains * seconds).fract() - sway);
        self.harmonics.iter().rev().fold(Complex64::ZERO, |sum, harmonic| (sum + harmonic) * turn).re
    }

    fn push_frame(&mut self, samples: &mut Vec<f64>) {
        let seconds = self.position as f64 / self.spec.rate;
        let (wanted, hum_amplitude, noise_rms) = match self.spec.signal {
            GeneratedSignal::Tone => {
                (TONE_AMPLITUDE * (TAU * self.spec.tone_hz() * seconds).sin(), 0.1, 1e-4)
            }
            GeneratedSignal::Eye => (gaze(seconds).degrees, 0.5, 0.1),
        };
        let shared = wanted + hum_amplitude * self.hum(seconds);
        // Uniform noise, scaled to unit variance.
        let mut noise = || (self.noise.f64() - 0.5) * 12f64.sqrt();
        samples.extend((0..self.spec.channels).map(|_| shared + noise_rms * noise()));
        self.position += 1;
    }
}

impl Source for Generator {
    fn tracks(&self) -> &[Track] {
        std::slice::from_ref(&self.track)
    }

    fn read(&mut self, block: &mut Block) -> Result<bool> {
        let left = self.track.frames.map_or(u64::MAX, |frames| frames - self.position);
        let frames = left.min((BLOCK_SECONDS * self.spec.rate).ceil() as u64);
        block.tracks.resize_with(1, Vec::new);
        block.tracks[0].clear();
        (0..frames).for_each(|_| self.push_frame(&mut block.tracks[0]));
        if self.spec.realtime {
            let due = Duration::from_secs_f64(self.position as f64 / self.spec.rate);
            std::thread::sleep(due.saturating_sub(self.started.get_or_insert_with(Instant::now).elapsed()));
        }
        Ok(frames > 0)
    }

    fn progress(&self) -> Option<f64> {
        self.track.frames.map(|frames| self.position as f64 / frames.max(1) as f64)
    }

    fn matching_sink(&self, output: Output, _tracks: &[Track]) -> Result<Box<dyn Sink>> {
        Err(Failure::usage(format!("{} names no format: end it in .wav, .csv or .edf", output.name())))
    }
}
