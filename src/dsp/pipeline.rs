//! Stages in series, each on its own choice of channels.

use super::derivative::Differentiator;
use super::hum::Canceller;
use super::in_place::{InPlace, PieceBuffers};
use super::linear::PIECE_SAMPLES;
use super::sample::Sample;
use super::simd::without_subnormals;
use super::{LinearFilter, Unwrapper};

/// A piece has no fewer frames than this, over which a kernel spreads the cost of loading its registers.
const LEAST_PIECE_FRAMES: usize = 128;

#[derive(Clone, Debug)]
pub enum Processor {
    Linear(LinearFilter),
    Hum(Box<Canceller>),
    Derivative(Differentiator),
}

/// A processor, and the channels that it reads and writes.
#[derive(Clone, Debug)]
pub struct PipelineStage {
    pub processor: Processor,
    /// Indices into a frame.
    pub reads: Vec<usize>,
    /// The same as `reads`, unless the stage appends channels.
    pub writes: Vec<usize>,
    /// For angles, ahead of the processor.
    pub unwrapper: Option<Unwrapper>,
}

/// A running filter: the stages of a [`Design`](crate::Design), with their state. None of its methods allocates,
/// locks or waits.
///
/// ```
/// # use latticed::{Design, Spec, stage::*};
/// # let design = Design::new(&Spec::default().with(Hum::new())?, 1000.0)?;
/// let mut pipeline = design.pipeline(2)?;
/// pipeline.process_interleaved(&mut [0.0_f32; 512]);
/// # Ok::<(), latticed::SpecError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Pipeline {
    inputs: usize,
    outputs: usize,
    stages: Vec<PipelineStage>,
    /// Whether the first stage takes the input as it is, which saves copying it to the output.
    starts_on_input: bool,
    piece_frames: usize,
    gathered: Vec<f64>,
    buffers: PieceBuffers,
}

impl PipelineStage {
    /// Runs on frames of its own channels alone.
    fn process_own(&mut self, frames: &mut [f64], seconds: &[f64]) {
        if let Some(unwrapper) = &mut self.unwrapper {
            unwrapper.process(frames);
        }
        without_subnormals(|| match &mut self.processor {
            Processor::Linear(filter) => filter.process(frames),
            Processor::Hum(canceller) => canceller.process(frames),
            Processor::Derivative(differentiator) => differentiator.process(frames, seconds),
        });
    }

    fn process_from(&mut self, input: &[f64], output: &mut [f64], seconds: &[f64]) {
        if let (Processor::Linear(filter), None) = (&mut self.processor, &self.unwrapper) {
            return without_subnormals(|| filter.process_from(input, output));
        }
        output.copy_from_slice(input);
        self.process_own(output, seconds);
    }

    fn takes_whole_frames(&self, width: usize) -> bool {
        self.reads.iter().copied().eq(0..width) && self.writes.iter().copied().eq(0..width)
    }

    /// Runs on frames of `width` samples, of which it may take only some.
    fn process(&mut self, frames: &mut [f64], width: usize, gathered: &mut [f64], seconds: &[f64]) {
        if self.takes_whole_frames(width) {
            return self.process_own(frames, seconds);
        }
        let count = self.reads.len();
        let gathered = &mut gathered[..frames.len() / width * count];
        for (frame, taken) in frames.chunks_exact(width).zip(gathered.chunks_exact_mut(count)) {
            taken.iter_mut().zip(&self.reads).for_each(|(sample, &index)| *sample = frame[index]);
        }
        self.process_own(gathered, seconds);
        for (frame, taken) in frames.chunks_exact_mut(width).zip(gathered.chunks_exact(count)) {
            taken.iter().zip(&self.writes).for_each(|(&sample, &index)| frame[index] = sample);
        }
    }
}

impl InPlace for Pipeline {
    fn buffers(&mut self) -> &mut PieceBuffers {
        &mut self.buffers
    }

    fn filter(&mut self, input: &[f64], output: &mut [f64]) {
        self.process(input, output);
    }
}

impl Pipeline {
    /// Every stage must read at least one channel.
    pub(crate) fn new(inputs: usize, outputs: usize, stages: Vec<PipelineStage>) -> Self {
        let piece_frames = (PIECE_SAMPLES / outputs).max(LEAST_PIECE_FRAMES);
        let starts_on_input =
            inputs == outputs && stages.first().is_some_and(|stage| stage.takes_whole_frames(inputs));
        Self {
            inputs,
            outputs,
            stages,
            starts_on_input,
            piece_frames,
            gathered: vec![0.0; piece_frames * outputs],
            buffers: PieceBuffers::new(inputs, outputs),
        }
    }

    /// The number of samples in a frame of input.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// # let design = Design::new(&Spec::default().with(Hum::new())?, 1000.0)?;
    /// let pipeline = design.pipeline(2)?;
    /// assert_eq!(pipeline.input_channels(), 2);
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn input_channels(&self) -> usize {
        self.inputs
    }

    /// The number of samples in a frame of output: more than in the input if a stage appends channels.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// let spec = Spec::default().with(Derivative::new(30.0).append(true))?;
    /// assert_eq!(Design::new(&spec, 250.0)?.pipeline(2)?.output_channels(), 4);
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn output_channels(&self) -> usize {
        self.outputs
    }

    /// Filters any number of interleaved frames.
    ///
    /// The output does not depend on how the input is cut into blocks. A sample that is not finite comes out of
    /// a filtered channel as NaN, and so may one of 1e100 or more in size.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// # let design = Design::new(&Spec::default().with(Hum::new())?, 1000.0)?;
    /// let mut pipeline = design.pipeline(2)?;
    /// let mut output = [0.0; 4];
    /// pipeline.process(&[0.5, f64::NAN, 0.5, 0.25], &mut output);
    /// assert!(output[1].is_nan() && output[3].is_finite());
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    ///
    /// # Panics
    ///
    /// If `input` and `output` do not hold the same whole number of frames.
    pub fn process(&mut self, input: &[f64], output: &mut [f64]) {
        self.process_timed(input, output, &[]);
    }

    /// As [`Self::process`]. `seconds` has the time of each frame, or is empty if they are evenly spaced.
    pub(crate) fn process_timed(&mut self, input: &[f64], output: &mut [f64], seconds: &[f64]) {
        let frames = self.check_frames(input, output);
        let mut done = 0;
        while done < frames {
            let end = frames.min(done + self.piece_frames);
            let input = &input[done * self.inputs..end * self.inputs];
            let output = &mut output[done * self.outputs..end * self.outputs];
            self.process_piece(input, output, seconds.get(done..end).unwrap_or(&[]));
            done = end;
        }
    }

    /// Filters interleaved `f32` or `f64` in place, as [`Self::process`] does. Frames are as wide as the output: if a
    /// stage appends channels, the input is in the first of them.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// # let design = Design::new(&Spec::default().with(Hum::new())?, 1000.0)?;
    /// let mut pipeline = design.pipeline(2)?;
    /// let mut frames = [0.5_f32, -0.5, 0.5, -0.5];
    /// pipeline.process_interleaved(&mut frames);
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    ///
    /// # Panics
    ///
    /// If `frames` does not hold a whole number of them.
    pub fn process_interleaved<S: Sample>(&mut self, frames: &mut [S]) {
        self.filter_interleaved(frames);
    }

    /// Filters `f32` or `f64` in place, as [`Self::process`] does, with a buffer for each output channel.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// # let design = Design::new(&Spec::default().with(Hum::new())?, 1000.0)?;
    /// let mut pipeline = design.pipeline(2)?;
    /// let (mut left, mut right) = ([0.5_f32; 64], [-0.5_f32; 64]);
    /// pipeline.process_planar(&mut [&mut left[..], &mut right[..]]);
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    ///
    /// # Panics
    ///
    /// If there are too few or too many buffers, or they differ in length.
    pub fn process_planar<S: Sample>(&mut self, channels: &mut [impl AsMut<[S]>]) {
        self.filter_planar(channels);
    }

    /// Returns the number of frames.
    pub(super) fn check_frames(&self, input: &[f64], output: &[f64]) -> usize {
        let frames = input.len() / self.inputs;
        assert!(
            input.len() == frames * self.inputs && output.len() == frames * self.outputs,
            "input and output must hold the same whole number of frames"
        );
        frames
    }

    fn process_piece(&mut self, input: &[f64], output: &mut [f64], seconds: &[f64]) {
        if self.starts_on_input {
            self.stages[0].process_from(input, output, seconds);
        } else if self.inputs == self.outputs {
            output.copy_from_slice(input);
        } else {
            for (from, to) in input.chunks_exact(self.inputs).zip(output.chunks_exact_mut(self.outputs)) {
                to[..self.inputs].copy_from_slice(from);
            }
        }
        for stage in &mut self.stages[usize::from(self.starts_on_input)..] {
            stage.process(output, self.outputs, &mut self.gathered, seconds);
        }
    }

    /// Forgets all input so far, as at a break in a recording.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// # let mut pipeline = Design::new(&Spec::default().with(Hum::new())?, 1000.0)?.pipeline(1)?;
    /// let mut hum: Vec<f64> = (0..5000).map(|n| (0.05 * std::f64::consts::TAU * n as f64).sin()).collect();
    /// pipeline.process_interleaved(&mut hum);
    /// pipeline.reset();
    /// assert_eq!(pipeline.mains_hz(), None);
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn reset(&mut self) {
        for stage in &mut self.stages {
            match &mut stage.processor {
                Processor::Linear(filter) => filter.reset(),
                Processor::Hum(canceller) => canceller.reset(),
                Processor::Derivative(differentiator) => differentiator.reset(),
            }
            stage.unwrapper.iter_mut().for_each(Unwrapper::reset);
        }
    }

    /// The frequency of the mains while a `hum` stage is locked on it.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// # let mut pipeline = Design::new(&Spec::default().with(Hum::new())?, 1000.0)?.pipeline(1)?;
    /// let mut hum: Vec<f64> = (0..5000).map(|n| (0.05 * std::f64::consts::TAU * n as f64).sin()).collect();
    /// pipeline.process_interleaved(&mut hum);
    /// assert!(pipeline.mains_hz().is_some_and(|hz| (hz - 50.0).abs() < 0.01));
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn mains_hz(&self) -> Option<f64> {
        self.cancellers().find_map(|(canceller, _)| canceller.mains_hz())
    }

    /// Whether every `hum` stage has been locked at some time, even before a reset.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// let mut pipeline = Design::new(&Spec::default().with(Hum::new())?, 1000.0)?.pipeline(1)?;
    /// pipeline.process_interleaved(&mut [0.0; 1000]);
    /// assert!(!pipeline.has_locked());
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn has_locked(&self) -> bool {
        self.cancellers().all(|(canceller, _)| canceller.record().first_lock_seconds.is_some())
    }

    /// The RMS of the hum now being removed from the channel at `index` in a frame, in the input's units. `None`
    /// if no `hum` stage has that channel.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// # let mut pipeline = Design::new(&Spec::default().with(Hum::new())?, 1000.0)?.pipeline(1)?;
    /// let mut hum: Vec<f64> = (0..5000).map(|n| (0.05 * std::f64::consts::TAU * n as f64).sin()).collect();
    /// pipeline.process_interleaved(&mut hum);
    /// assert!(pipeline.removed_rms(0).is_some_and(|rms| (rms - 0.707).abs() < 0.02));
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn removed_rms(&self, index: usize) -> Option<f64> {
        self.removed_and_left_rms(index).map(|[removed, _]| removed)
    }

    /// As [`Self::removed_rms`], and the RMS of the hum that the prediction misses.
    pub(crate) fn removed_and_left_rms(&self, index: usize) -> Option<[f64; 2]> {
        let levels = self.cancellers().filter_map(|(canceller, channels)| {
            // Most stages have every channel, which spares the search.
            let has_all = channels.get(index) == Some(&index);
            let place =
                if has_all { index } else { channels.iter().position(|&channel| channel == index)? };
            Some(canceller.removed_and_left_rms(place))
        });
        levels.reduce(|first, second| [first[0].hypot(second[0]), first[1].hypot(second[1])])
    }

    /// What each `hum` stage has done.
    #[cfg(feature = "cli")]
    pub(crate) fn hum_records(&self) -> impl Iterator<Item = &super::hum::Record> {
        self.cancellers().map(|(canceller, _)| canceller.record())
    }

    /// For each channel that a self-tuning derivative writes, its index in a frame and what has been learnt of it.
    #[cfg(feature = "cli")]
    pub(crate) fn estimates(&self) -> impl Iterator<Item = (usize, super::derivative::Estimate)> {
        let stages = self.stages.iter().filter_map(|stage| match &stage.processor {
            Processor::Derivative(differentiator) => {
                Some(stage.writes.iter().copied().zip(differentiator.estimates()))
            }
            _ => None,
        });
        stages.flatten()
    }

    /// Each `hum` stage, with its channels.
    fn cancellers(&self) -> impl Iterator<Item = (&Canceller, &[usize])> {
        self.stages.iter().filter_map(|stage| match &stage.processor {
            Processor::Hum(canceller) => Some((&**canceller, &stage.writes[..])),
            _ => None,
        })
    }

    pub(crate) fn stages(&self) -> &[PipelineStage] {
        &self.stages
    }

    pub(crate) fn stages_mut(&mut self) -> &mut [PipelineStage] {
        &mut self.stages
    }

    /// Runs one stage alone, in place, on frames as wide as the output.
    pub(crate) fn process_stage(&mut self, index: usize, frames: &mut [f64]) {
        for piece in frames.chunks_mut(self.gathered.len()) {
            self.stages[index].process(piece, self.outputs, &mut self.gathered, &[]);
        }
    }
}
