//! `filter --offline`: reads the whole source into scratch files, runs each stage over them, and writes them out
//! in the blocks that came in.

use std::io;

use super::scratch::{Scratch, ScratchFolder};
use super::summary::{Step, Summary};

use crate::dsp::offline::{OfflinePipeline, OfflineStage, StoreLayout};
use crate::failure::Result;
use crate::plan::Routed;
use crate::stream::{Block, Extras, Gap, Sink, Source};

/// About the nanoseconds in which a sample is read, or written, on the scale of [`OfflineStage::relative_cost`].
const TRANSFER_COST: f64 = 10.0;

/// Runs all of `source` through `routed`, which has one entry for each track, and completes `sink`. The observer
/// sees the input beside the output only if `shows_input`, which costs as much scratch again.
pub fn run_offline(
    source: &mut dyn Source,
    routed: &mut [Routed<OfflinePipeline>],
    mut sink: Box<dyn Sink>,
    folder: &ScratchFolder,
    shows_input: bool,
    mut observe: impl FnMut(Step),
) -> Result<Summary> {
    let failure = |error: io::Error| folder.failure(&error);
    let costs: Vec<f64> = routed.iter().map(stage_cost).collect();
    let transfer_cost: f64 =
        routed.iter().map(|track| TRANSFER_COST * track.output.rate_hz * track.pipeline.outputs as f64).sum();
    let total_cost = 2.0 * transfer_cost + costs.iter().sum::<f64>();
    let progress = |cost: f64| Step { before: &[], after: &[], progress: Some(cost / total_cost) };

    let mut spool = BlockSpool::new(routed, folder, source.has_uneven_time(), shows_input);
    let (mut summary, mut block, mut blocks) = (Summary::new(routed), Block::default(), 0);
    while source.read(&mut block)? {
        summary.count_input(block.after_break, &block.tracks);
        spool.put(&block).map_err(failure)?;
        blocks += 1;
        observe(progress(transfer_cost * source.progress().unwrap_or(0.0)));
    }

    let mut done = transfer_cost;
    for (index, ((track, spooled), cost)) in routed.iter_mut().zip(&mut spool.tracks).zip(costs).enumerate() {
        let mut keep_going = |share: f64| {
            observe(progress(done + share * cost));
            true
        };
        track
            .pipeline
            .process_store(&mut spooled.frames, &spooled.layout, &mut keep_going)
            .map_err(failure)?;
        done += cost;
        let findings = &track.pipeline.findings;
        summary.hum.extend(findings.hum.iter().map(|&record| (index, record)));
        summary.add_estimates(&track.output, findings.estimates.iter().copied());
    }

    spool.rewind().map_err(failure)?;
    let mut before = vec![Vec::new(); if shows_input { routed.len() } else { 0 }];
    for written in 0..blocks {
        spool.take(&mut block, &mut before).map_err(failure)?;
        summary.count_output(routed, &block);
        observe(Step {
            before: &before,
            after: &block.tracks,
            ..progress(done + transfer_cost * f64::from(written) / f64::from(blocks))
        });
        sink.write(&block)?;
    }
    summary.clipped = sink.clipped();
    sink.finish()?;
    Ok(summary)
}

/// For a second of the track.
fn stage_cost(track: &Routed<OfflinePipeline>) -> f64 {
    track.output.rate_hz * track.pipeline.stages.iter().map(OfflineStage::relative_cost).sum::<f64>()
}

/// The blocks of a source, to be taken in the order in which they were put.
struct BlockSpool {
    tracks: Vec<SpooledTrack>,
    /// All of each block but its frames, and those as well if `keeps_input`.
    rest: Scratch,
    keeps_input: bool,
    widened: Vec<f64>,
}

/// Frames with room for the appended channels and the time.
struct SpooledTrack {
    frames: Scratch,
    layout: StoreLayout,
    inputs: usize,
    outputs: usize,
}

impl BlockSpool {
    /// Only the first track can have timestamps.
    fn new(
        routed: &[Routed<OfflinePipeline>],
        folder: &ScratchFolder,
        is_uneven: bool,
        keeps_input: bool,
    ) -> Self {
        let track = |(index, routed): (usize, &Routed<OfflinePipeline>)| {
            let OfflinePipeline { inputs, outputs, .. } = routed.pipeline;
            let time_column = (is_uneven && index == 0).then_some(outputs);
            let layout = StoreLayout {
                width: outputs + usize::from(time_column.is_some()),
                time_column,
                segment_ends: vec![0],
            };
            SpooledTrack { frames: folder.create(), layout, inputs, outputs }
        };
        let tracks = routed.iter().enumerate().map(track).collect();
        Self { tracks, rest: folder.create(), keeps_input, widened: Vec::new() }
    }

    fn put(&mut self, block: &Block) -> io::Result<()> {
        let Extras { bytes, offsets, timestamps, originals, gaps } = &block.extras;
        let mut header = vec![usize::from(block.after_break)];
        for (track, frames) in self.tracks.iter_mut().zip(&block.tracks) {
            header.push(frames.len() / track.inputs);
            track.put(frames, timestamps, block.after_break, &mut self.widened)?;
        }
        header.extend(gaps.iter().flat_map(|gap| [gap.track, gap.frames.start, gap.frames.end]));
        self.rest.put_list(&header)?;
        self.rest.put_list(bytes)?;
        self.rest.put_list(offsets)?;
        let inputs = block.tracks.iter().filter(|_| self.keeps_input);
        [timestamps, originals].into_iter().chain(inputs).try_for_each(|list| self.rest.put_list(list))
    }

    fn rewind(&mut self) -> io::Result<()> {
        self.tracks
            .iter_mut()
            .map(|track| &mut track.frames)
            .chain([&mut self.rest])
            .try_for_each(Scratch::rewind)
    }

    /// `inputs` has a buffer for each track if the input is kept, and otherwise none.
    fn take(&mut self, block: &mut Block, inputs: &mut [Vec<f64>]) -> io::Result<()> {
        let Extras { bytes, offsets, timestamps, originals, gaps } = &mut block.extras;
        let mut header: Vec<usize> = Vec::new();
        self.rest.take_list(&mut header)?;
        self.rest.take_list(bytes)?;
        self.rest.take_list(offsets)?;
        [timestamps, originals].into_iter().chain(inputs).try_for_each(|list| self.rest.take_list(list))?;
        let (lengths, listed_gaps) = header[1..].split_at(self.tracks.len());
        block.after_break = header[0] != 0;
        *gaps = listed_gaps
            .as_chunks()
            .0
            .iter()
            .map(|&[track, start, end]| Gap { track, frames: start..end })
            .collect();
        block.tracks.resize_with(self.tracks.len(), Vec::new);
        let mut tracks = self.tracks.iter_mut().zip(&mut block.tracks).zip(lengths);
        tracks.try_for_each(|((track, frames), &length)| track.take(length, frames))
    }
}

impl SpooledTrack {
    fn put(
        &mut self,
        frames: &[f64],
        seconds: &[f64],
        after_break: bool,
        widened: &mut Vec<f64>,
    ) -> io::Result<()> {
        let StoreLayout { width, time_column, segment_ends } = &mut self.layout;
        let (length, start) = (frames.len() / self.inputs, segment_ends.pop().unwrap_or(0));
        segment_ends.extend(after_break.then_some(start).into_iter().chain([start + length]));
        if *width == self.inputs {
            return self.frames.put(frames);
        }
        widened.resize(length * *width, 0.0);
        for (index, (wide, frame)) in
            widened.chunks_exact_mut(*width).zip(frames.chunks_exact(self.inputs)).enumerate()
        {
            wide[..self.inputs].copy_from_slice(frame);
            if let Some(column) = *time_column {
                wide[column] = seconds[index];
            }
        }
        self.frames.put(widened)
    }

    fn take(&mut self, length: usize, frames: &mut Vec<f64>) -> io::Result<()> {
        let (width, outputs) = (self.layout.width, self.outputs);
        self.frames.take(length * width, frames)?;
        if width > outputs {
            (0..length).for_each(|index| {
                frames.copy_within(index * width..index * width + outputs, index * outputs)
            });
            frames.truncate(length * outputs);
        }
        Ok(())
    }
}
