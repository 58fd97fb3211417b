//! Stages that see a whole recording: each makes its passes over a [`Store`] before the next begins.

mod hum;
pub mod parallel;
mod recording;
mod windows;
mod zero_phase;

use std::io;

pub use recording::{Recording, Store, StoreLayout};
pub use zero_phase::{EndRule, ZeroPhase};

use super::derivative::{Estimate, Smoother};
use super::hum::{Record, Settings};
use super::is_usable;

#[derive(Clone, Debug)]
pub enum OfflineProcessor {
    ZeroPhase(ZeroPhase),
    Derivative(Box<Smoother>),
    Hum(Settings),
    Gain(f64),
}

/// A processor, and the channels that it reads and writes.
#[derive(Clone, Debug)]
pub struct OfflineStage {
    pub processor: OfflineProcessor,
    /// Indices into a frame.
    pub reads: Vec<usize>,
    /// The same as `reads`, unless the stage appends channels.
    pub writes: Vec<usize>,
    /// The period of an angle, which is unwrapped first.
    pub wrap: Option<f64>,
}

/// The stages of a [`Spec`](crate::Spec) for whole recordings, as `latticed filter --offline` runs them. They use
/// the future as well as the past, shift nothing in time, and run on all cores.
///
/// ```
/// # use latticed::{OfflinePipeline, Spec, stage::*};
/// let spec = Spec::default().with(Derivative::new(20.0).stopband_hz(40.0))?;
/// let position: Vec<f64> = (0..500).map(|n| 3.0 * f64::from(n) / 250.0).collect();
/// let mut velocity = vec![0.0; position.len()];
/// OfflinePipeline::new(&spec, 250.0, 1)?.process(&position, &mut velocity);
/// assert!(velocity.iter().all(|velocity| (velocity - 3.0).abs() < 1e-9));
/// # Ok::<(), latticed::SpecError>(())
/// ```
#[derive(Clone, Debug)]
pub struct OfflinePipeline {
    pub(crate) rate_hz: f64,
    pub(crate) inputs: usize,
    pub(crate) outputs: usize,
    pub(crate) stages: Vec<OfflineStage>,
    pub(crate) warnings: Vec<String>,
    pub(crate) findings: OfflineFindings,
}

/// What the stages found in the latest recording.
#[derive(Clone, Debug, Default)]
pub struct OfflineFindings {
    /// What each `hum` stage did.
    pub hum: Vec<Record>,
    /// For each channel that a self-tuning derivative wrote, its index in a frame and what was learnt of it.
    pub estimates: Vec<(usize, Estimate)>,
}

impl OfflinePipeline {
    /// The number of samples in a frame of output: more than in the input if a stage appends channels.
    ///
    /// ```
    /// # use latticed::{OfflinePipeline, Spec, stage::*};
    /// let spec = Spec::default().with(Derivative::auto().append(true))?;
    /// assert_eq!(OfflinePipeline::new(&spec, 250.0, 2)?.output_channels(), 4);
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn output_channels(&self) -> usize {
        self.outputs
    }

    /// What the user should know of the design, such as harmonics that lie too high for the rate.
    ///
    /// ```
    /// # use latticed::{OfflinePipeline, Spec, stage::*};
    /// let spec = Spec::default().with(Notch::harmonics(50.0, 8))?;
    /// assert_eq!(OfflinePipeline::new(&spec, 250.0, 1)?.warnings().count(), 1);
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        self.warnings.iter().map(String::as_str)
    }

    /// The frequency of the mains, if a `hum` stage found it in the latest recording.
    ///
    /// ```
    /// # use latticed::{OfflinePipeline, Spec, stage::*};
    /// let mut pipeline = OfflinePipeline::new(&Spec::default().with(Hum::new())?, 1000.0, 1)?;
    /// let hum: Vec<f64> = (0..5000).map(|n| (0.05 * std::f64::consts::TAU * f64::from(n)).sin()).collect();
    /// pipeline.process(&hum, &mut [0.0; 5000]);
    /// assert!(pipeline.mains_hz().is_some_and(|hz| (hz - 50.0).abs() < 0.01));
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn mains_hz(&self) -> Option<f64> {
        self.findings
            .hum
            .iter()
            .find(|record| record.first_lock_seconds.is_some())
            .map(|record| record.mains_hz)
    }

    /// Filters one whole recording of interleaved frames. A sample that is not finite is a gap, and comes out of a
    /// filtered channel as NaN.
    ///
    /// ```
    /// # use latticed::{OfflinePipeline, Spec, stage::*};
    /// let mut pipeline = OfflinePipeline::new(&Spec::default().with(Butterworth::lowpass(10.0))?, 100.0, 1)?;
    /// let mut output = [0.0; 4];
    /// pipeline.process(&[1.0, 2.0, f64::NAN, 4.0], &mut output);
    /// assert!(output[2].is_nan() && (output[3] - 4.0).abs() < 1e-9);
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    ///
    /// # Panics
    ///
    /// If `input` and `output` do not hold the same whole number of frames.
    pub fn process(&mut self, input: &[f64], output: &mut [f64]) {
        self.process_while(input, output, |_| true);
    }

    /// As [`Self::process`], but now and then tells `keep_going`, on the calling thread, what share of the work is
    /// done. If that returns false so does this, and `output` holds nothing of use.
    ///
    /// ```
    /// # use latticed::{OfflinePipeline, Spec, stage::*};
    /// let mut pipeline = OfflinePipeline::new(&Spec::default().with(Derivative::auto())?, 100.0, 1)?;
    /// assert!(!pipeline.process_while(&[0.0; 100], &mut [0.0; 100], |_| false));
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    ///
    /// # Panics
    ///
    /// If `input` and `output` do not hold the same whole number of frames.
    pub fn process_while(
        &mut self,
        input: &[f64],
        mut output: &mut [f64],
        mut keep_going: impl FnMut(f64) -> bool,
    ) -> bool {
        let frames = input.len() / self.inputs;
        assert!(
            input.len() == frames * self.inputs && output.len() == frames * self.outputs,
            "input and output must hold the same whole number of frames"
        );
        for (from, to) in input.chunks_exact(self.inputs).zip(output.chunks_exact_mut(self.outputs)) {
            to[..self.inputs].copy_from_slice(from);
        }
        let layout = StoreLayout { width: self.outputs, time_column: None, segment_ends: vec![frames] };
        // A slice cannot fail, so the only error is the interruption.
        self.process_store(&mut output, &layout, &mut keep_going).is_ok()
    }

    /// Filters `store` in place. Its frames begin with the input, and have room for the output.
    pub(crate) fn process_store(
        &mut self,
        store: &mut dyn Store,
        layout: &StoreLayout,
        keep_going: &mut dyn FnMut(f64) -> bool,
    ) -> io::Result<()> {
        self.findings = OfflineFindings::default();
        let total: f64 = self.stages.iter().map(OfflineStage::relative_cost).sum();
        let mut done = 0.0;
        for stage in &self.stages {
            let mut report = |share: f64| keep_going((done + share * stage.relative_cost()) / total);
            let mut recording = Recording::new(store, layout, &stage.reads, &stage.writes, &mut report)?;
            match &stage.processor {
                OfflineProcessor::ZeroPhase(filter) => {
                    windows::filter_channels(filter, stage.wrap, &mut recording)?;
                }
                OfflineProcessor::Derivative(smoother) => {
                    let estimates = windows::filter_channels(&**smoother, stage.wrap, &mut recording)?;
                    let estimates = estimates.iter().map(|sums| sums.estimate(self.rate_hz));
                    self.findings.estimates.extend(stage.writes.iter().copied().zip(estimates));
                }
                OfflineProcessor::Hum(settings) => {
                    self.findings.hum.push(hum::remove_hum(settings, self.rate_hz, &mut recording)?);
                }
                &OfflineProcessor::Gain(factor) => amplify(factor, &mut recording)?,
            }
            done += stage.relative_cost();
        }
        Ok(())
    }
}

impl OfflineStage {
    /// About the nanoseconds that a frame takes, so that progress is even.
    pub(crate) fn relative_cost(&self) -> f64 {
        let per_sample = match self.processor {
            OfflineProcessor::Gain(_) => 3.0,
            OfflineProcessor::ZeroPhase(_) => 15.0,
            OfflineProcessor::Hum(_) => 100.0,
            OfflineProcessor::Derivative(_) => 1000.0,
        };
        per_sample * self.reads.len() as f64
    }
}

fn amplify(factor: f64, recording: &mut Recording) -> io::Result<()> {
    let mut samples = Vec::new();
    for segment in recording.segments_and_progress().0 {
        for piece in segment.pieces(0..segment.len()) {
            segment.read(piece.clone(), &mut samples)?;
            samples
                .iter_mut()
                .for_each(|sample| *sample *= if is_usable(*sample) { factor } else { f64::NAN });
            segment.write(piece.start, &samples)?;
        }
    }
    Ok(())
}
