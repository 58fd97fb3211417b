//! The live estimator: what each sample means for a channel's [`ModelBank`], be it a gap, an outlier or a start.

use super::bank::ModelBank;
use super::dynamics::Dynamics;
#[cfg(feature = "cli")]
use super::estimate::Estimate;
use super::estimate::EstimateSums;
use super::noise::{NoiseLevel, Stair};
use super::tuning::TUNING;
use crate::dsp::is_usable;
use crate::dsp::simd::{InstructionSet, Simd, WithSimd};

/// Timestamps closer than this, in samples, are taken to be this far apart.
pub const SHORTEST_STEP: f64 = 1e-3;

/// The causal self-tuning derivative of a number of channels.
#[derive(Clone, Debug)]
pub struct Differentiator {
    nth: u32,
    rate_hz: f64,
    dynamics: Box<Dynamics>,
    channels: Vec<(ChannelTracker, EstimateSums)>,
    /// The time of the latest frame, where frames are stamped.
    latest_seconds: Option<f64>,
}

/// One channel.
#[derive(Clone, Copy, Debug)]
pub struct ChannelTracker {
    bank: ModelBank,
    pub noise: NoiseLevel,
    assumed_noise_rms: f64,
    /// The latest sample that was taken in, and the time since.
    latest: Option<f64>,
    elapsed: f64,
    is_started: bool,
    samples_taken: f64,
    /// The size of that sample's innovation. Once the motion has strayed, it may stray as far again.
    innovation: f64,
    /// The samples left out since, each with its time from then.
    outliers: [(f64, f64); TUNING.most_outliers_in_a_row],
    outliers_in_a_row: usize,
    /// The size of the latest innovation that passed for an outlier but was motion. It fades with time.
    sudden_move: f64,
    /// The samples for which the value has stood, and the run and the change before that.
    run_length: f64,
    stair: Stair,
}

impl Differentiator {
    pub fn new(nth: u32, rate_hz: f64, channels: usize) -> Self {
        let channels = vec![(ChannelTracker::new(), EstimateSums::default()); channels];
        Self { nth, rate_hz, dynamics: Box::new(Dynamics::new()), channels, latest_seconds: None }
    }

    /// Differentiates interleaved frames in place. `seconds` has the time of each, or is empty if they are evenly
    /// spaced. A sample that is not usable comes out as NaN.
    pub fn process(&mut self, frames: &mut [f64], seconds: &[f64]) {
        struct ProcessBlock<'a>(&'a mut Differentiator, &'a mut [f64], &'a [f64]);
        impl WithSimd for ProcessBlock<'_> {
            type Output = ();
            #[inline(always)]
            fn with_simd<S: Simd>(self, simd: S) {
                self.0.process_with(simd, self.1, self.2);
            }
        }
        InstructionSet::chosen().dispatch(ProcessBlock(self, frames, seconds));
    }

    #[inline(always)]
    fn process_with<S: Simd>(&mut self, simd: S, frames: &mut [f64], seconds: &[f64]) {
        let scale = self.rate_hz.powi(self.nth.cast_signed());
        let kept = 1.0 - (1.0 + TUNING.report_memory_seconds * self.rate_hz).recip();
        for (index, frame) in frames.chunks_exact_mut(self.channels.len()).enumerate() {
            let now = seconds.get(index).copied();
            let before = std::mem::replace(&mut self.latest_seconds, now);
            let step = now
                .zip(before)
                .map_or(1.0, |(now, before)| ((now - before) * self.rate_hz).max(SHORTEST_STEP));
            for (sample, (tracker, sums)) in frame.iter_mut().zip(&mut self.channels) {
                tracker.push(simd, &mut self.dynamics, *sample, step);
                if is_usable(*sample) {
                    let derivative = tracker.derivative(simd, self.nth as usize);
                    sums.forget(kept);
                    *sums += EstimateSums::of_sample(
                        tracker.noise.measured_rms(),
                        derivative,
                        tracker.bank.bandwidth(simd, &self.dynamics),
                    );
                    *sample = scale * derivative;
                } else {
                    *sample = f64::NAN;
                }
            }
        }
    }

    /// What has been learnt of each channel.
    #[cfg(feature = "cli")]
    pub fn estimates(&self) -> impl Iterator<Item = Estimate> {
        self.channels.iter().map(|(_, sums)| sums.estimate(self.rate_hz))
    }

    /// Forgets the signal. The estimates, which only describe it, carry on.
    pub fn reset(&mut self) {
        self.channels.iter_mut().for_each(|(tracker, _)| *tracker = ChannelTracker::new());
        self.latest_seconds = None;
    }

    /// Whether the state of `other` means the same here. Which derivative is put out plays no part in it.
    pub fn same_design(&self, other: &Self) -> bool {
        self.rate_hz == other.rate_hz && self.channels.len() == other.channels.len()
    }

    /// Continues from where `other`, of the same design, has got to.
    pub fn copy_state_from(&mut self, other: &Self) {
        self.channels.copy_from_slice(&other.channels);
        self.latest_seconds = other.latest_seconds;
    }
}

impl ChannelTracker {
    pub fn new() -> Self {
        Self {
            bank: ModelBank::new(),
            noise: NoiseLevel::default(),
            assumed_noise_rms: 0.0,
            latest: None,
            elapsed: 0.0,
            is_started: false,
            samples_taken: 0.0,
            innovation: 0.0,
            outliers: Default::default(),
            outliers_in_a_row: 0,
            sudden_move: 0.0,
            run_length: 1.0,
            stair: Stair { height: 0.0, length: 1.0 },
        }
    }

    /// Per sample. It is 0 until there are enough samples to tell motion from noise.
    #[inline(always)]
    pub fn derivative<S: Simd>(&self, simd: S, nth: usize) -> f64 {
        self.bank.blended(simd, nth)
    }

    /// Whether the latest usable sample was left out.
    pub fn saw_outlier(&self) -> bool {
        self.outliers_in_a_row > 0
    }

    /// Moves on by `step` samples of time, and takes in `sample` unless it is a gap or an outlier.
    #[inline(always)]
    pub fn push<S: Simd>(&mut self, simd: S, dynamics: &mut Dynamics, sample: f64, step: f64) {
        self.elapsed += step;
        let is_tracking = self.is_started && self.elapsed <= TUNING.longest_gap_samples;
        if is_tracking {
            dynamics.set_step(step);
            self.bank.predict(simd, dynamics, self.assumed_noise_rms);
        }
        if !is_usable(sample) {
            return;
        }
        let change = sample - self.latest.unwrap_or(sample);
        let innovation = if is_tracking { (change - self.bank.blended(simd, 0)).abs() } else { 0.0 };
        let has_strayed = self.has_strayed(simd, innovation);
        if has_strayed && self.outliers_in_a_row < self.outliers.len() {
            self.outliers[self.outliers_in_a_row] = (sample, self.elapsed);
            self.outliers_in_a_row += 1;
            return;
        }
        let elapsed = self.take_in(sample, change, innovation, has_strayed);
        if is_tracking {
            self.samples_taken += 1.0;
            let memory = TUNING.usage_memory_samples.min(TUNING.usage_prior_samples + self.samples_taken);
            self.bank.update(simd, change, self.assumed_noise_rms, self.stair, memory.recip());
        } else if let Some(secant) = self.noise.secant() {
            let (slope, span) = if self.is_started { (change / elapsed, elapsed) } else { secant };
            self.bank.start(dynamics, slope, span);
            self.is_started = true;
        }
    }

    #[inline(always)]
    fn has_strayed<S: Simd>(&self, simd: S, innovation: f64) -> bool {
        let explained = innovation / TUNING.outlier_deviations;
        innovation > self.sudden_move
            && explained > self.innovation.max(self.assumed_noise_rms)
            && explained
                > self.assumed_noise_rms * self.bank.sample_variance(simd, self.assumed_noise_rms).sqrt()
    }

    /// Learns of the noise from `sample`, and returns the time since the last that was taken in.
    #[inline(always)]
    fn take_in(&mut self, sample: f64, change: f64, innovation: f64, has_strayed: bool) -> f64 {
        self.sudden_move = if has_strayed {
            innovation
        } else {
            self.sudden_move * (1.0 - TUNING.sudden_move_memory_samples.recip())
        };
        let mut before = 0.0;
        // If the samples do not come back, those left out were no outliers.
        for &(outlier, time) in &self.outliers[..if has_strayed { self.outliers_in_a_row } else { 0 }] {
            self.noise.push(outlier, time - std::mem::replace(&mut before, time));
        }
        self.noise.push(sample, self.elapsed - before);
        let caution = (1.0 + TUNING.noise_caution_samples / self.noise.count.max(1.0)).sqrt();
        self.assumed_noise_rms =
            (caution * self.noise.rms()).max(TUNING.least_noise_per_innovation * innovation);
        if change == 0.0 {
            self.run_length += 1.0;
        } else {
            self.stair = Stair { height: change, length: std::mem::replace(&mut self.run_length, 1.0) };
        }
        (self.latest, self.innovation, self.outliers_in_a_row) = (Some(sample), innovation, 0);
        std::mem::take(&mut self.elapsed)
    }
}
