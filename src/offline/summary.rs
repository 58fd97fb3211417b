//! What the file loops tell while they run, and when they have ended.

use super::wraps::WrapWatch;
use crate::analysis::StrayWatch;
use crate::dsp::derivative::Estimate;
use crate::dsp::hum::Record;
use crate::plan::Routed;
use crate::stream::{Block, Gap, count_non_finite};
use crate::track::Track;

/// One block on its way, for an observer. There may be no block, but only progress.
pub struct Step<'a> {
    /// Interleaved frames of each track as they were read.
    pub before: &'a [Vec<f64>],
    /// The same frames as they left the pipelines, which is before any alignment.
    pub after: &'a [Vec<f64>],
    /// The share of the work that is done, where the source's length is known.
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
    /// What each `hum` stage did, with the index of its track.
    pub hum: Vec<(usize, Record)>,
    /// One for each track.
    pub strays: Vec<StrayWatch>,
    /// The label of each channel that a self-tuning derivative wrote, and what was learnt of it.
    pub estimates: Vec<(String, Estimate)>,
    /// One for each track.
    pub wraps: Vec<WrapWatch>,
}

impl Summary {
    pub(super) fn new<P>(routed: &[Routed<P>]) -> Self {
        let wraps = routed.iter().map(|track| WrapWatch::new(&track.input, &track.differentiated));
        let strays = routed.iter().map(|Routed { output, hum_channels, .. }| {
            StrayWatch::new(output.rate_hz, output.channels.len(), hum_channels)
        });
        Self { wraps: wraps.collect(), strays: strays.collect(), ..Self::default() }
    }

    pub(super) fn count_input(&mut self, after_break: bool, tracks: &[Vec<f64>]) {
        self.breaks += u64::from(after_break);
        self.wraps.iter_mut().zip(tracks).for_each(|(watch, frames)| watch.push(frames, after_break));
    }

    pub(super) fn count_output<P>(&mut self, routed: &[Routed<P>], block: &Block) {
        let tracks = &block.tracks;
        for (track, frames) in routed.iter().zip(tracks) {
            self.non_finite += non_finite_in_filtered(&track.output, frames);
        }
        self.strays.iter_mut().zip(tracks).for_each(|(watch, frames)| watch.push(frames));
        // The source tells of the frames that it inserted.
        for Gap { track, frames } in &block.extras.gaps {
            let output = &routed[*track].output;
            let [start, end] = [frames.start, frames.end].map(|frame| frame * output.channels.len());
            self.non_finite -= non_finite_in_filtered(output, &tracks[*track][start..end]);
        }
        let first = &routed[0].output;
        self.seconds += (tracks[0].len() / first.channels.len()) as f64 / first.rate_hz;
    }

    pub(super) fn add_estimates(
        &mut self,
        output: &Track,
        estimates: impl Iterator<Item = (usize, Estimate)>,
    ) {
        self.estimates.extend(estimates.map(|(index, estimate)| (output.channels[index].label(), estimate)));
    }
}

fn non_finite_in_filtered(track: &Track, frames: &[f64]) -> u64 {
    if count_non_finite(frames) == 0 {
        return 0;
    }
    let samples =
        frames.chunks_exact(track.channels.len()).flat_map(|frame| frame.iter().zip(&track.channels));
    samples.filter(|(sample, channel)| channel.history.filtered && !sample.is_finite()).count() as u64
}
