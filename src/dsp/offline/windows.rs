//! Runs a filter of one channel over a recording, in overlapping windows and on all cores.
//!
//! Memory follows the filter's settling time and not the recording's length. The windows are placed by the filter
//! alone, so the result does not depend on the number of cores or channels.

use std::io;
use std::ops::{AddAssign, Range};

use super::recording::Segment;
use super::{Recording, parallel};
use crate::dsp::derivative::{EstimateSums, Smoother, SmootherWorkspace};
use crate::dsp::unwrap::Unwrapper;

/// About the most samples of input to hold at once, over the channels of a group.
const GROUP_SAMPLES: usize = 1 << 22;
/// A window's own frames are so many margins long, and no fewer than [`LEAST_WINDOW_FRAMES`].
const MARGINS_IN_WINDOW: usize = 4;
const LEAST_WINDOW_FRAMES: usize = 12_288;
/// A window fades into the next over this part of a margin, since an adaptive filter tunes each by itself.
const FADE_PARTS: usize = 8;

/// A filter that needs all of one channel in memory.
pub trait ChannelFilter: Sync {
    /// Memory that a thread keeps from one window to the next.
    type Workspace: Default + Send;
    /// What it learns, in a form that adds up over windows.
    type Findings: Default + AddAssign + Clone + Send;

    /// How far from an end of `samples` the output no longer depends on that end.
    fn margin_frames(&self) -> usize;

    /// Filters in place. `seconds` is empty if the samples are evenly spaced.
    fn filter(&self, samples: &mut [f64], seconds: &[f64], workspace: &mut Self::Workspace)
    -> Self::Findings;
}

impl ChannelFilter for Smoother {
    type Workspace = SmootherWorkspace;
    type Findings = EstimateSums;

    fn margin_frames(&self) -> usize {
        Self::MARGIN_FRAMES
    }

    fn filter(
        &self,
        samples: &mut [f64],
        seconds: &[f64],
        workspace: &mut SmootherWorkspace,
    ) -> EstimateSums {
        self.differentiate(samples, seconds, workspace)
    }
}

/// Returns the findings of each channel.
pub fn filter_channels<F: ChannelFilter>(
    filter: &F,
    wrap: Option<f64>,
    recording: &mut Recording,
) -> io::Result<Vec<F::Findings>> {
    let (channels, samples_in_all) = (recording.channels(), recording.channels() * recording.frames());
    let margin = filter.margin_frames();
    let mut pass = WindowedFilter {
        filter,
        wrap,
        margin,
        window_frames: (MARGINS_IN_WINDOW * margin).max(LEAST_WINDOW_FRAMES),
        workspaces: std::iter::repeat_with(Default::default).take(parallel::cores()).collect(),
        findings: vec![F::Findings::default(); channels],
    };
    let (segments, progress) = recording.segments_and_progress();
    let mut samples_done = 0;
    for segment in segments {
        let group_size = (GROUP_SAMPLES / segment.len().min(pass.window_frames + 2 * margin)).max(1);
        for first in (0..channels).step_by(group_size) {
            let mut group = ChannelGroup::new(segment, first..channels.min(first + group_size));
            // Enough windows at once to keep every core busy.
            let batch_frames = pass.window_frames * (2 * parallel::cores()).div_ceil(group.channels.len());
            for start in (0..segment.len()).step_by(batch_frames) {
                let batch = start..segment.len().min(start + batch_frames);
                samples_done += batch.len() * group.channels.len();
                pass.filter_batch(&mut group, batch)?;
                progress.report(samples_done as f64 / samples_in_all as f64)?;
            }
        }
    }
    Ok(pass.findings)
}

struct WindowedFilter<'f, F: ChannelFilter> {
    filter: &'f F,
    wrap: Option<f64>,
    margin: usize,
    window_frames: usize,
    workspaces: Vec<F::Workspace>,
    findings: Vec<F::Findings>,
}

/// Some channels of a segment, on their way through it.
struct ChannelGroup<'r, 'a> {
    segment: Segment<'r, 'a>,
    channels: Range<usize>,
    /// The frames that `inputs` holds. The earliest of them have been overwritten in the segment.
    held: Range<usize>,
    inputs: Vec<Vec<f64>>,
    /// For each channel, what the latest window made of the first frames of the next.
    fading: Vec<Vec<f64>>,
}

impl<F: ChannelFilter> WindowedFilter<'_, F> {
    fn filter_batch(&mut self, group: &mut ChannelGroup, batch: Range<usize>) -> io::Result<()> {
        let Self { filter, wrap, margin, window_frames, .. } = *self;
        let length = group.segment.len();
        let with_margins =
            |own: &Range<usize>| own.start.saturating_sub(margin)..length.min(own.end + margin);
        group.hold(with_margins(&batch))?;
        let mut seconds = Vec::new();
        group.segment.read_times(group.held.clone(), &mut seconds)?;

        let windows =
            batch.clone().step_by(window_frames).map(|start| start..length.min(start + window_frames));
        let tasks: Vec<_> =
            windows.flat_map(|own| (0..group.inputs.len()).map(move |at| (at, own.clone()))).collect();
        let (inputs, first_held) = (&group.inputs, group.held.start);
        let results = parallel::map(tasks, &mut self.workspaces, |(at, own), workspace| {
            let read = with_margins(&own);
            let places = read.start - first_held..read.end - first_held;
            let mut samples = inputs[at][places.clone()].to_vec();
            if let Some(period) = wrap {
                Unwrapper::new(period, 1).process(&mut samples);
            }
            let findings = filter.filter(&mut samples, seconds.get(places).unwrap_or(&[]), workspace);
            samples.truncate(own.end - read.start + margin / FADE_PARTS);
            samples.drain(..own.start - read.start);
            (at, own, samples, findings)
        });

        let mut outputs = vec![Vec::new(); group.inputs.len()];
        for (at, own, mut samples, findings) in results {
            fade_in(&mut samples, &group.fading[at]);
            group.fading[at] = samples.split_off(own.len());
            outputs[at].extend(samples);
            self.findings[group.channels.start + at] += findings;
        }
        group.write(batch, &outputs)
    }
}

impl<'r, 'a> ChannelGroup<'r, 'a> {
    fn new(segment: Segment<'r, 'a>, channels: Range<usize>) -> Self {
        let empty = vec![Vec::new(); channels.len()];
        Self { segment, channels, held: 0..0, inputs: empty.clone(), fading: empty }
    }

    /// Moves on to `frames`, and reads those of them that are new.
    fn hold(&mut self, frames: Range<usize>) -> io::Result<()> {
        self.inputs.iter_mut().for_each(|input| drop(input.drain(..frames.start - self.held.start)));
        let mut interleaved = Vec::new();
        for piece in self.segment.pieces(self.held.end..frames.end) {
            self.segment.read_channels(piece, self.channels.clone(), &mut interleaved)?;
            for (at, input) in self.inputs.iter_mut().enumerate() {
                input.extend(interleaved.chunks_exact(self.channels.len()).map(|frame| frame[at]));
            }
        }
        self.held = frames;
        Ok(())
    }

    fn write(&self, frames: Range<usize>, outputs: &[Vec<f64>]) -> io::Result<()> {
        let mut interleaved = Vec::new();
        for piece in self.segment.pieces(frames.clone()) {
            interleaved.resize(piece.len() * outputs.len(), 0.0);
            for (at, output) in outputs.iter().enumerate() {
                let samples = &output[piece.start - frames.start..];
                interleaved
                    .chunks_exact_mut(outputs.len())
                    .zip(samples)
                    .for_each(|(frame, &sample)| frame[at] = sample);
            }
            self.segment.write_channels(piece.start, self.channels.clone(), &interleaved)?;
        }
        Ok(())
    }
}

/// Makes `samples` begin as `earlier` does, and turn into themselves over its length.
pub fn fade_in(samples: &mut [f64], earlier: &[f64]) {
    for (index, (sample, before)) in samples.iter_mut().zip(earlier).enumerate() {
        *sample = before + (*sample - before) * (index as f64 + 0.5) / earlier.len() as f64;
    }
}
