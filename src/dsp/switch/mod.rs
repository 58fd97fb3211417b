//! Replaces a running pipeline without a click.
//!
//! A notch that starts at rest lets hum through for seconds, so a crossfade is not enough. The audio thread records
//! its input. A control thread runs the new pipeline on that record and queues it. The audio thread runs it over
//! the few frames that it still lacks, fades to it, and queues the old one to be dropped.

mod fade;
mod history;
mod prime;
mod warm;

use std::sync::Arc;

use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

pub use fade::Fade;
pub use history::{FrameHistory, HistoryPrecision};
use prime::NotchPole;
pub use warm::{StageInfo, WarmPipeline};

use super::Pipeline;
use super::in_place::{InPlace, PieceBuffers};
use super::sample::Sample;

/// The history is this long where its samples then lie within [`HISTORY_SAMPLES`].
const HISTORY_SECONDS: [f64; 2] = [4.0, 30.0];
/// What the history may take for the longer time (4 MiB of f64), and for the shorter (32 MiB).
const HISTORY_SAMPLES: [usize; 2] = [1 << 19, 1 << 22];
const LEAST_WARMING_SECONDS: f64 = 1.0;
const QUEUED_PIPELINES: usize = 4;
/// The frames by which a late pipeline catches up for each that passes, which bounds the callback's extra work.
const CATCH_UP_PACE: usize = 2;

/// A pipeline that its [`SwitchControl`] can replace without a click, from another thread. None of its methods
/// allocates, frees, locks or waits.
///
/// ```
/// # use latticed::{Design, Spec, stage::*};
/// # let design = Design::new(&Spec::default().with(Hum::new())?, 1000.0)?;
/// let (mut switch, control) = design.switch(2)?;
/// let audio = std::thread::spawn(move || switch.process_interleaved(&mut [0.0_f32; 512]));
/// # audio.join().unwrap();
/// # Ok::<(), latticed::SpecError>(())
/// ```
pub struct Switch {
    current: Box<WarmPipeline>,
    /// The next, until it has caught up and any fade has ended.
    waiting: Option<Box<WarmPipeline>>,
    leaving: Option<(Box<WarmPipeline>, Fade)>,
    rate_hz: f64,
    history: Arc<FrameHistory>,
    arrivals: HeapCons<Box<WarmPipeline>>,
    departures: HeapProd<Box<WarmPipeline>>,
    buffers: PieceBuffers,
}

/// Gives new designs to a [`Switch`], and frees the old ones. Keep it off the audio thread.
///
/// ```
/// # use latticed::{Design, Spec, stage::*};
/// # let design = Design::new(&Spec::default().with(Hum::new())?, 1000.0)?;
/// let (switch, mut control) = design.switch(2)?;
/// control.switch_to(&design)?;
/// # Ok::<(), latticed::SpecError>(())
/// ```
pub struct SwitchControl {
    pub(crate) rate_hz: f64,
    /// The channels of the input, and of the output.
    pub(crate) channels: (usize, usize),
    history: Arc<FrameHistory>,
    /// Taken at the start and kept, so that memory does not grow with reloads.
    workspace: Vec<f64>,
    least_warming_frames: usize,
    arrivals: HeapProd<Box<WarmPipeline>>,
    departures: HeapCons<Box<WarmPipeline>>,
}

impl InPlace for Switch {
    fn buffers(&mut self) -> &mut PieceBuffers {
        &mut self.buffers
    }

    fn filter(&mut self, input: &[f64], output: &mut [f64]) {
        self.process(input, output);
    }
}

impl Switch {
    pub(crate) fn new(
        first: Box<WarmPipeline>,
        rate_hz: f64,
        precision: HistoryPrecision,
    ) -> (Self, SwitchControl) {
        let (inputs, outputs) = (first.pipeline().input_channels(), first.pipeline().output_channels());
        let [short, long] = HISTORY_SECONDS.map(|seconds| (seconds * rate_hz) as usize);
        let [modest, most] = HISTORY_SAMPLES.map(|samples| samples / outputs);
        let history = Arc::new(FrameHistory::new(inputs, modest.clamp(short, long).min(most), precision));
        let (to_audio, arrivals) = HeapRb::new(QUEUED_PIPELINES).split();
        // Room for all that can be queued, waiting or leaving, and for one more sent meanwhile.
        let (departures, from_audio) = HeapRb::new(QUEUED_PIPELINES + 3).split();
        let workspace = vec![f64::NAN; history.capacity_frames() * outputs];
        let control = SwitchControl {
            rate_hz,
            channels: (inputs, outputs),
            history: history.clone(),
            workspace,
            least_warming_frames: (LEAST_WARMING_SECONDS * rate_hz) as usize,
            arrivals: to_audio,
            departures: from_audio,
        };
        (
            Self {
                current: first,
                waiting: None,
                leaving: None,
                rate_hz,
                history,
                arrivals,
                departures,
                buffers: PieceBuffers::new(inputs, outputs),
            },
            control,
        )
    }

    /// The pipeline in force, or being faded to.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// # let design = Design::new(&Spec::default().with(Hum::new())?, 1000.0)?;
    /// let (switch, control) = design.switch(2)?;
    /// assert_eq!(switch.pipeline().mains_hz(), None);
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn pipeline(&self) -> &Pipeline {
        self.current.pipeline()
    }

    #[cfg(feature = "cli")]
    pub(crate) fn history(&self) -> &Arc<FrameHistory> {
        &self.history
    }

    /// As [`Pipeline::process`].
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// # let design = Design::new(&Spec::default().with(Hum::new())?, 1000.0)?;
    /// let (mut switch, control) = design.switch(2)?;
    /// switch.process(&[0.0; 512], &mut [0.0; 512]);
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn process(&mut self, input: &[f64], output: &mut [f64]) {
        let (inputs, outputs) = (self.pipeline().input_channels(), self.pipeline().output_channels());
        self.pipeline().check_frames(input, output);
        self.receive();
        if self.waiting.is_none() && self.leaving.is_none() {
            self.history.record(input);
            return self.current.process(input, output);
        }
        let piece_frames = self.current.piece_frames();
        for (input, output) in
            input.chunks(piece_frames * inputs).zip(output.chunks_mut(piece_frames * outputs))
        {
            self.promote(input.len() / inputs);
            self.history.record(input);
            self.current.process(input, output);
            if let Some((old, fade)) = &mut self.leaving {
                let frames =
                    output.chunks_exact_mut(outputs).zip(old.process_aside(input).chunks_exact(outputs));
                frames.for_each(|(frame, old_frame)| fade.mix(false, frame, old_frame));
            }
            if let Some((old, _)) = self.leaving.take_if(|(_, fade)| fade.is_silent()) {
                self.retire(old);
            }
        }
    }

    /// Filters interleaved `f32` or `f64` in place, as [`Self::process`] does. Frames are as wide as the output: if a
    /// stage appends channels, the input is in the first of them.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// # let design = Design::new(&Spec::default().with(Hum::new())?, 1000.0)?;
    /// let (mut switch, control) = design.switch(2)?;
    /// let mut frames = [0.5_f32, -0.5, 0.5, -0.5];
    /// switch.process_interleaved(&mut frames);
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
    /// let (mut switch, control) = design.switch(2)?;
    /// let (mut left, mut right) = ([0.5_f32; 64], [-0.5_f32; 64]);
    /// switch.process_planar(&mut [&mut left[..], &mut right[..]]);
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    ///
    /// # Panics
    ///
    /// If there are too few or too many buffers, or they differ in length.
    pub fn process_planar<S: Sample>(&mut self, channels: &mut [impl AsMut<[S]>]) {
        self.filter_planar(channels);
    }

    /// As [`Pipeline::reset`].
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// # let design = Design::new(&Spec::default().with(Hum::new())?, 1000.0)?;
    /// let (mut switch, control) = design.switch(2)?;
    /// switch.reset();
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn reset(&mut self) {
        self.receive();
        self.history.mark_break();
        let others = self.waiting.iter_mut().chain(self.leaving.iter_mut().map(|(old, _)| old));
        others.chain([&mut self.current]).for_each(|pipeline| pipeline.restart(self.history.end()));
    }

    /// Empties the queue. The newest arrival waits its turn, and the others go back.
    pub(crate) fn receive(&mut self) {
        while let Some(pipeline) = self.arrivals.try_pop() {
            if let Some(overtaken) = self.waiting.replace(pipeline) {
                self.retire(overtaken);
            }
        }
    }

    /// Brings the waiting pipeline closer, ahead of a piece of `frames`, and starts the fade once it has caught up.
    fn promote(&mut self, frames: usize) {
        let Some(waiting) = self.waiting.as_mut().filter(|_| self.leaving.is_none()) else { return };
        waiting.catch_up(&self.history, frames * (1 + CATCH_UP_PACE));
        if let Some(mut next) = self.waiting.take_if(|waiting| waiting.has_caught_up(&self.history)) {
            next.inherit(&self.current);
            let old = std::mem::replace(&mut self.current, next);
            // Before the first frame there is nothing to fade from.
            self.leaving = Some((old, Fade::new(self.rate_hz, self.history.end() > 0)));
        }
    }

    fn retire(&mut self, pipeline: Box<WarmPipeline>) {
        // There is always room. If there were not, a leak would be better than a dropout.
        self.departures.try_push(pipeline).unwrap_or_else(std::mem::forget);
    }
}

impl SwitchControl {
    /// Brings `pipeline` to about the state that it would have if it had always run. Returns false if the stream
    /// outran it.
    pub(crate) fn warm(&mut self, pipeline: &mut WarmPipeline) -> bool {
        pipeline.warm(&self.history, self.least_warming_frames, &mut self.workspace);
        // Each round covers what came in during the one before.
        (0..3).all(|_| self.catch_up(pipeline))
    }

    /// Runs a warmed `pipeline` over the frames recorded since. Returns false if some were no longer held.
    pub(crate) fn catch_up(&self, pipeline: &mut WarmPipeline) -> bool {
        pipeline.catch_up(&self.history, usize::MAX)
    }

    /// False only while the audio thread is not being called.
    pub(crate) fn has_room(&self) -> bool {
        !self.arrivals.is_full()
    }

    /// Queues a warmed `pipeline`, as wide as the first. Check [`SwitchControl::has_room`] before.
    pub(crate) fn send(&mut self, pipeline: Box<WarmPipeline>) {
        self.drop_retired();
        assert!(self.arrivals.try_push(pipeline).is_ok(), "the queue to the audio thread is full");
    }

    pub(crate) fn drop_retired(&mut self) {
        self.departures.clear();
    }
}
