//! Source, pipelines, sink, as fast as they go: the path of `filter` and `demo`.

mod align;

use crate::dsp::{Pipeline, Processor};
use crate::failure::Result;
use crate::plan::Routed;
use crate::stream::{Block, Sink, Source, Transfer, count_non_finite};
use crate::track::Track;
use align::Aligner;

/// One block on its way, for an observer.
pub struct Step<'a> {
    /// Interleaved frames of each track as they were read.
    pub before: &'a [Vec<f64>],
    /// The same frames as they left the pipelines, which is before any alignment.
    pub after: &'a [Vec<f64>],
    /// The share of the source that has been read, where its length is known.
    pub progress: Option<f64>,
}

/// What happened to the samples.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    pub seconds: f64,
    /// Gaps and infinities in the channels that were filtered.
    pub non_finite: u64,
    pub clipped: u64,
    /// How often the recording was interrupted, and the filters started again.
    pub breaks: u64,
    /// The indices of the tracks on which a `hum` stage never found the mains.
    pub never_locked: Vec<usize>,
}

/// Runs all of `source` through `routed`, which has one entry for each track, and completes `sink`.
pub fn run(
    source: &mut dyn Source,
    routed: &mut [Routed],
    sink: Box<dyn Sink>,
    observe: impl FnMut(Step),
) -> Result<Summary> {
    run_into(source, routed, Delivery { sink, aligner: None }, observe)
}

/// As [`run`], but with each channel's known delay taken out.
pub fn run_aligned(
    source: &mut dyn Source,
    routed: &mut [Routed],
    sink: Box<dyn Sink>,
    observe: impl FnMut(Step),
) -> Result<Summary> {
    let aligner = Aligner::new(routed.iter().map(|track| &track.output));
    run_into(source, routed, Delivery { sink, aligner }, observe)
}

fn run_into(
    source: &mut dyn Source,
    routed: &mut [Routed],
    mut delivery: Delivery,
    mut observe: impl FnMut(Step),
) -> Result<Summary> {
    let mut transfer = Transfer::new(source, routed.iter().map(|track| track.output.channels.len()));
    let mut summary = Summary::default();
    while transfer.read(source)? {
        if transfer.block.after_break {
            summary.breaks += 1;
            delivery.end_stretch(routed)?;
        }
        transfer.filter(routed.iter_mut().map(|track| &mut track.pipeline));
        let (before, after) = (&transfer.unfiltered, &transfer.block.tracks);
        for (track, frames) in routed.iter().zip(after) {
            summary.non_finite += non_finite_in_filtered(&track.output, frames);
        }
        let first = &routed[0].output;
        summary.seconds += (after[0].len() / first.channels.len()) as f64 / first.rate_hz;
        observe(Step { before, after, progress: source.progress() });
        delivery.write(before, &transfer.block)?;
    }
    summary.never_locked = (0..routed.len()).filter(|&index| !all_locked(&routed[index])).collect();
    delivery.end_stretch(routed)?;
    summary.clipped = delivery.sink.clipped();
    delivery.sink.finish()?;
    Ok(summary)
}

/// The way from the pipelines to the sink.
struct Delivery {
    sink: Box<dyn Sink>,
    aligner: Option<Aligner>,
}

impl Delivery {
    fn write(&mut self, input: &[Vec<f64>], output: &Block) -> Result<()> {
        let Some(aligner) = &mut self.aligner else { return self.sink.write(output) };
        aligner.push(input, output);
        std::iter::from_fn(|| aligner.pop()).try_for_each(|block| self.sink.write(&block))
    }

    /// Delivers what is held back, at a break or the end. The pipelines run on a copy, and so keep their state.
    fn end_stretch(&mut self, routed: &[Routed]) -> Result<()> {
        let Some(aligner) = &mut self.aligner else { return Ok(()) };
        for (index, Routed { pipeline, .. }) in routed.iter().enumerate() {
            aligner.end_stretch(index, pipeline.input_channels(), |before| {
                let mut after = Vec::new();
                process(&mut pipeline.clone(), before, &mut after);
                after
            });
        }
        std::iter::from_fn(|| aligner.pop()).try_for_each(|block| self.sink.write(&block))?;
        aligner.restart();
        Ok(())
    }
}

fn process(pipeline: &mut Pipeline, input: &[f64], output: &mut Vec<f64>) {
    output.resize(input.len() / pipeline.input_channels() * pipeline.output_channels(), 0.0);
    pipeline.process(input, output);
}

fn all_locked(track: &Routed) -> bool {
    track.pipeline.stages().iter().all(|stage| match &stage.processor {
        Processor::Hum(canceller) => canceller.has_locked(),
        Processor::Linear(_) => true,
    })
}

fn non_finite_in_filtered(track: &Track, frames: &[f64]) -> u64 {
    if count_non_finite(frames) == 0 {
        return 0;
    }
    let samples =
        frames.chunks_exact(track.channels.len()).flat_map(|frame| frame.iter().zip(&track.channels));
    samples.filter(|(sample, channel)| channel.history.filtered && !sample.is_finite()).count() as u64
}
