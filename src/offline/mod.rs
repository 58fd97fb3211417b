//! Source, pipelines, sink, as fast as they go: the path of `filter` and `demo`.

mod align;
mod scratch;
mod summary;
mod whole;
mod wraps;

use crate::dsp::Pipeline;
use crate::failure::Result;
use crate::plan::Routed;
use crate::stream::{Block, Sink, Source, Transfer};
use align::Aligner;
pub use scratch::ScratchFolder;
pub use summary::{Step, Summary};
pub use whole::run_offline;

/// Runs all of `source` through `routed`, which has one entry for each track, and completes `sink`.
pub fn run(
    source: &mut dyn Source,
    routed: &mut [Routed],
    sink: Box<dyn Sink>,
    observe: impl FnMut(Step),
) -> Result<Summary> {
    run_into(source, routed, AligningSink { sink, aligner: None }, observe)
}

/// As [`run`], but with each channel's known delay taken out.
pub fn run_aligned(
    source: &mut dyn Source,
    routed: &mut [Routed],
    sink: Box<dyn Sink>,
    observe: impl FnMut(Step),
) -> Result<Summary> {
    let aligner = Aligner::new(routed.iter().map(|track| &track.output));
    run_into(source, routed, AligningSink { sink, aligner }, observe)
}

fn run_into(
    source: &mut dyn Source,
    routed: &mut [Routed],
    mut delivery: AligningSink,
    mut observe: impl FnMut(Step),
) -> Result<Summary> {
    let mut transfer = Transfer::new(source, routed.iter().map(|track| track.output.channels.len()));
    let mut summary = Summary::new(routed);
    while transfer.read(source)? {
        if transfer.block.after_break {
            delivery.end_stretch(routed)?;
        }
        transfer.filter(routed.iter_mut().map(|track| &mut track.pipeline));
        let (before, after) = (&transfer.unfiltered, &transfer.block.tracks);
        summary.count_input(transfer.block.after_break, before);
        summary.count_output(routed, &transfer.block);
        observe(Step { before, after, progress: source.progress() });
        delivery.write(before, &transfer.block)?;
    }
    for (index, Routed { pipeline, output, .. }) in routed.iter().enumerate() {
        summary.hum.extend(pipeline.hum_records().map(|&record| (index, record)));
        summary.add_estimates(output, pipeline.estimates());
    }
    delivery.end_stretch(routed)?;
    summary.clipped = delivery.sink.clipped();
    delivery.sink.finish()?;
    Ok(summary)
}

/// The way from the pipelines to the sink.
struct AligningSink {
    sink: Box<dyn Sink>,
    aligner: Option<Aligner>,
}

impl AligningSink {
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
