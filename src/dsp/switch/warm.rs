//! A pipeline on its way into or out of a switch: warmed on the past, brought up to the present, and given the
//! state of the stages that have not changed.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use super::prime::prime;
use super::{FrameHistory, NotchPole};
use crate::dsp::hum::Canceller;
use crate::dsp::{Pipeline, PipelineStage, Processor};

/// Frames are taken in pieces of about this many samples.
const PIECE_SAMPLES: usize = 4096;
/// A heavy pipeline is warmed on only as much history as takes this many steps of a section, some tens of
/// milliseconds of work, if that is not too little to prime on. Priming makes up for the rest.
const WARMING_STEPS: usize = 40_000_000;

/// What the switch needs to know of a stage's design.
pub struct StageInfo {
    /// Equal for stages that do the same to their input.
    fingerprint: u64,
    sections: usize,
    notches: Vec<NotchPole>,
}

pub struct WarmPipeline {
    pipeline: Pipeline,
    info: Vec<StageInfo>,
    /// For each stage, a hash of its channels and of all that earlier stages do to them.
    input_hashes: Vec<u64>,
    /// The frame of the history that it is to see next.
    position: u64,
    input: Vec<f64>,
    output: Vec<f64>,
}

fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

impl StageInfo {
    /// For a stage that `description` tells from any other, with its second-order sections if it is linear.
    pub fn new(description: &str, sos: &[[f64; 6]]) -> Self {
        Self { fingerprint: hash(description), sections: sos.len(), notches: NotchPole::find(sos) }
    }
}

impl WarmPipeline {
    /// `info` has an entry for each stage of `pipeline`.
    pub fn new(pipeline: Pipeline, info: Vec<StageInfo>) -> Box<Self> {
        let mut channels: Vec<u64> = (0..pipeline.output_channels() as u64).collect();
        let mut input_hashes = Vec::new();
        for (stage, info) in pipeline.stages().iter().zip(&info) {
            let read: Vec<u64> = stage.reads.iter().map(|&channel| channels[channel]).collect();
            input_hashes.push(hash(&read));
            for (&channel, source) in stage.writes.iter().zip(read) {
                channels[channel] = hash((source, info.fingerprint));
            }
        }
        let piece_frames = (PIECE_SAMPLES / pipeline.output_channels()).max(32);
        let piece = |channels: usize| vec![f64::NAN; piece_frames * channels];
        let (input, output) = (piece(pipeline.input_channels()), piece(pipeline.output_channels()));
        Box::new(Self { pipeline, info, input_hashes, position: 0, input, output })
    }

    pub(super) fn pipeline(&self) -> &Pipeline {
        &self.pipeline
    }

    pub(super) fn piece_frames(&self) -> usize {
        self.input.len() / self.pipeline.input_channels()
    }

    pub(super) fn process(&mut self, input: &[f64], output: &mut [f64]) {
        self.pipeline.process(input, output);
    }

    /// Filters at most [`WarmPipeline::piece_frames`] into a buffer of its own.
    pub(super) fn process_aside(&mut self, input: &[f64]) -> &[f64] {
        let frames = input.len() / self.pipeline.input_channels();
        let output = &mut self.output[..frames * self.pipeline.output_channels()];
        self.pipeline.process(input, output);
        output
    }

    /// Starts afresh and runs over `history`, a stage at a time, so that each narrow notch is primed on its
    /// own input. `frames` is working space.
    pub(super) fn warm(&mut self, history: &FrameHistory, least_frames: usize, frames: &mut Vec<f64>) {
        let (inputs, width) = (self.pipeline.input_channels(), self.pipeline.output_channels());
        let stages = self.pipeline.stages().iter().zip(&self.info);
        let steps_a_frame: usize = stages.map(|(stage, info)| stage.reads.len() * info.sections).sum();
        let held = history.latest((WARMING_STEPS / steps_a_frame.max(1)).max(least_frames));
        let length = (held.end - held.start) as usize;
        frames.clear();
        frames.extend(history.read(held.clone()));
        let overwritten = (history.oldest().saturating_sub(held.start) as usize).min(length);
        if width > inputs {
            frames.resize(length * width, 0.0);
            (0..length).rev().for_each(|n| frames.copy_within(n * inputs..(n + 1) * inputs, n * width));
        }
        self.restart(held.end);
        let mut true_from = vec![overwritten; width];
        for (index, info) in self.info.iter().enumerate() {
            let stage = &self.pipeline.stages()[index];
            let start = stage.reads.iter().map(|&channel| true_from[channel]).max().unwrap_or(0);
            let frames = &mut frames[start * width..];
            // A stage that appends must leave its input as it is, for the stages after it.
            let notches = if stage.reads == stage.writes { &info.notches[..] } else { &[] };
            let altered = prime(frames, width, &stage.reads, notches);
            stage.writes.iter().for_each(|&channel| true_from[channel] = start + altered);
            self.pipeline.process_stage(index, frames);
        }
    }

    /// Runs over at most `most_frames` of what has been recorded since. Returns false if some was no longer held.
    pub(super) fn catch_up(&mut self, history: &FrameHistory, most_frames: usize) -> bool {
        let held = history.latest(usize::MAX);
        let mut whole = self.position >= held.start;
        if !whole {
            self.restart(held.start);
        }
        let goal = held.end.min(self.position.saturating_add(most_frames as u64));
        while self.position < goal {
            let frames = self.piece_frames().min((goal - self.position) as usize);
            let piece = self.position..self.position + frames as u64;
            let input = &mut self.input[..frames * self.pipeline.input_channels()];
            history.read(piece.clone()).enumerate().for_each(|(index, sample)| input[index] = sample);
            whole &= history.oldest() <= piece.start;
            self.pipeline.process(input, &mut self.output[..frames * self.pipeline.output_channels()]);
            self.position = piece.end;
        }
        whole
    }

    /// Forgets all input, and goes on from frame `position`.
    pub(super) fn restart(&mut self, position: u64) {
        self.pipeline.reset();
        self.position = position;
    }

    pub(super) fn has_caught_up(&self, history: &FrameHistory) -> bool {
        self.position == history.end()
    }

    /// Takes state from `old`, which has seen the same frames, where that is better than warming could give.
    ///
    /// A state is valid only for the same input. After a stage that has changed, as for a notch after a new gain,
    /// the old state would let the hum through, so the warmed one stays.
    pub(super) fn inherit(&mut self, old: &Self) {
        let old_stages = || old.pipeline.stages().iter().zip(&old.input_hashes);
        let mut old_hum_stages = old_stages().filter_map(|(stage, input_hash)| match &stage.processor {
            Processor::Hum(canceller) => Some((canceller, &stage.reads, input_hash)),
            _ => None,
        });
        for (stage, input_hash) in self.pipeline.stages_mut().iter_mut().zip(&self.input_hashes) {
            let mut same_input = old_stages().filter(|(_, old_hash)| input_hash == *old_hash);
            let continued = same_input.any(|(old, _)| continue_from(stage, old));
            if let Processor::Hum(new) = &mut stage.processor
                && let Some((old, old_reads, old_hash)) = old_hum_stages.next()
                && !continued
                // With as many channels the lock includes each one's amplitudes, which are wrong for another input.
                && (input_hash == old_hash || stage.reads.len() != old_reads.len())
                && has_better_lock(old, new, input_hash == old_hash)
            {
                new.adopt_lock_from(old);
            }
        }
    }
}

/// Copies the state if the designs are the same, and returns whether they are.
fn continue_from(new: &mut PipelineStage, old: &PipelineStage) -> bool {
    let unwraps_alike = match (&new.unwrapper, &old.unwrapper) {
        (Some(new), Some(old)) => new.same_design(old),
        (new, old) => new.is_none() && old.is_none(),
    };
    match (&mut new.processor, &old.processor) {
        _ if !unwraps_alike => return false,
        (Processor::Derivative(new), Processor::Derivative(old)) if new.same_design(old) => {
            new.copy_state_from(old)
        }
        (Processor::Linear(new), Processor::Linear(old)) if new.same_design(old) => new.copy_state_from(old),
        (Processor::Hum(new), Processor::Hum(old)) if new.same_design(old) => new.copy_state_from(old),
        _ => return false,
    }
    if let (Some(new), Some(old)) = (&mut new.unwrapper, &old.unwrapper) {
        new.copy_state_from(old);
    }
    true
}

/// Whether `old` is locked, and `warmed` either is not or is on the same hum for a shorter time.
fn has_better_lock(old: &Canceller, warmed: &Canceller, same_input: bool) -> bool {
    let same_mains = |old_hz: f64, hz: f64| same_input && (old_hz / hz - 1.0).abs() < 0.01;
    old.mains_hz().is_some_and(|old_hz| warmed.mains_hz().is_none_or(|hz| same_mains(old_hz, hz)))
}
