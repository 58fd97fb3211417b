//! Watches one track go by, and keeps what the findings are made from.

use std::collections::VecDeque;

use super::findings::{ChannelFindings, Findings, View};
use super::mains_trace::{MainsTrace, TICK_SECONDS};
use super::spectrum::Welch;
use crate::dsp::hum::{Canceller, Settings, nearest_grid_hz};
use crate::track::{Channel, Role, Track};

const SEGMENT_SECONDS: f64 = 4.0;
/// Segments shorten, down to a second, to keep this many samples over all channels.
const SEGMENT_SAMPLES: f64 = 4e6;
/// Hum above this is rare, and the bins there would be most of the memory.
const HIGHEST_HZ: f64 = 5000.0;
/// The stretch of waveform ends here, when any filter has settled, or with the recording.
const STRETCH_END_SECONDS: f64 = 10.0;
/// No lock comes sooner.
const QUICKEST_LOCK_SECONDS: f64 = 0.1;

pub struct Survey {
    track: Track,
    /// The indices of the channels that are looked at.
    watched: Vec<usize>,
    /// Made once there is enough input to lock on, which waits in `unfollowed`, since it holds several blocks.
    follower: Option<Canceller>,
    unfollowed: Vec<f64>,
    pinned_mains_hz: Option<f64>,
    trace: MainsTrace,
    frames: u64,
    before: Side,
    after: Option<Side>,
    gathered: Vec<f64>,
}

/// The spectra and the stretch of waveform on one side of the filter.
struct Side {
    welch: Welch,
    stretches: Vec<VecDeque<f64>>,
    stretch_frames: usize,
    frames_until_frozen: usize,
}

impl Survey {
    /// Looks at the signals of `track`. With `compares`, it looks at them after filtering too.
    pub fn new(track: &Track, pinned_mains_hz: Option<f64>, compares: bool) -> Self {
        let watched: Vec<usize> =
            (0..track.channels.len()).filter(|&i| is_watched(&track.channels[i])).collect();
        let side = || Side::new(track.rate_hz, watched.len());
        Self {
            track: track.clone(),
            follower: None,
            unfollowed: Vec::new(),
            pinned_mains_hz,
            trace: MainsTrace::default(),
            frames: 0,
            before: side(),
            after: compares.then(side),
            gathered: Vec::new(),
            watched,
        }
    }

    /// Looks at a track on both sides of a pipeline.
    #[cfg(feature = "cli")]
    pub fn across(input: &Track, output: &Track) -> Self {
        let mut track = input.clone();
        track
            .channels
            .iter_mut()
            .zip(&output.channels)
            .for_each(|(ours, theirs)| ours.history = theirs.history);
        Self::new(&track, None, true)
    }

    /// Takes frames of the input, and the same frames from the filter, which may have appended channels.
    /// Without the latter, the comparison is with what a `hum` stage leaves.
    pub fn push(&mut self, input: &[f64], output: Option<&[f64]>) {
        let frames = input.len() / self.track.channels.len();
        if frames == 0 || self.watched.is_empty() {
            return;
        }
        self.gather(input, frames);
        self.before.push(&self.gathered);
        self.follow_mains(frames);
        if let Some(output) = output {
            self.gather(output, frames);
        }
        if let Some(after) = &mut self.after {
            after.push(&self.gathered);
        }
    }

    fn gather(&mut self, samples: &[f64], frames: usize) {
        self.gathered.clear();
        for frame in samples.chunks_exact(samples.len() / frames) {
            self.gathered.extend(self.watched.iter().map(|&index| frame[index]));
        }
    }

    /// Cleans the `gathered` frames, which are `count`.
    fn follow_mains(&mut self, count: usize) {
        let (width, rate_hz) = (self.watched.len(), self.track.rate_hz);
        if self.follower.is_none() && ((self.frames + count as u64) as f64) < QUICKEST_LOCK_SECONDS * rate_hz
        {
            self.frames += count as u64;
            return self.unfollowed.extend_from_slice(&self.gathered);
        }
        let follower = self.follower.get_or_insert_with(|| {
            let settings = Settings { mains_hz: self.pinned_mains_hz, ..Settings::default() };
            let mut follower = Canceller::new(&settings, rate_hz, width);
            follower.process(&mut std::mem::take(&mut self.unfollowed));
            follower
        });
        let tick_frames = (TICK_SECONDS * self.track.rate_hz).round().max(1.0) as u64;
        let mut rest = self.gathered.as_mut_slice();
        while !rest.is_empty() {
            let frames =
                ((tick_frames - self.frames % tick_frames) as usize).min(rest.len() / self.watched.len());
            let (now, later) = rest.split_at_mut(frames * self.watched.len());
            follower.process(now);
            self.frames += frames as u64;
            if self.frames.is_multiple_of(tick_frames) {
                self.trace.push(follower.mains_hz());
            }
            rest = later;
        }
    }

    /// `None` for a track without signals.
    pub fn finish(mut self) -> Option<Findings> {
        self.trace.end_run();
        let seconds = self.frames as f64 / self.track.rate_hz;
        let record = self.follower.map(|follower| *follower.record()).unwrap_or_default();
        let mains = record.first_lock_seconds.map(|_| {
            let nominal_hz = self.pinned_mains_hz.unwrap_or(nearest_grid_hz(record.mains_hz));
            [nominal_hz, record.mains_hz]
        });
        let (before, resolution_hz) = self.before.finish();
        let mut after = self.after.into_iter().flat_map(|side| side.finish().0);
        let channels: Vec<ChannelFindings> = (self.watched.iter().zip(before))
            .map(|(&index, before)| {
                ChannelFindings::new(self.track.channels[index].clone(), before, after.next())
            })
            .collect();
        (!channels.is_empty())
            .then(|| Findings::new(self.track.rate_hz, seconds, resolution_hz, mains, self.trace, channels))
    }
}

fn is_watched(channel: &Channel) -> bool {
    channel.role == Role::Signal || channel.history.filtered
}

impl Side {
    fn new(rate_hz: f64, channels: usize) -> Self {
        let segment_frames = (SEGMENT_SAMPLES / channels as f64).clamp(rate_hz, SEGMENT_SECONDS * rate_hz);
        Self {
            welch: Welch::new(rate_hz, channels, segment_frames as usize, HIGHEST_HZ),
            stretches: vec![VecDeque::new(); channels],
            // A few heartbeats at a biosignal's rate; a few mains cycles at an audio rate.
            stretch_frames: (if rate_hz < 4000.0 { 2.0 } else { 0.06 } * rate_hz).ceil() as usize,
            frames_until_frozen: (STRETCH_END_SECONDS * rate_hz) as usize,
        }
    }

    fn push(&mut self, frames: &[f64]) {
        let channels = self.stretches.len();
        for (channel, stretch) in self.stretches.iter_mut().enumerate() {
            let samples = frames[channel..].iter().step_by(channels).copied();
            stretch.extend(samples.clone().take(self.frames_until_frozen));
            stretch.drain(..stretch.len().saturating_sub(self.stretch_frames));
            self.welch.push(channel, samples);
        }
        self.frames_until_frozen = self.frames_until_frozen.saturating_sub(frames.len() / channels);
    }

    fn finish(self) -> (Vec<View>, f64) {
        let (spectra, resolution_hz) = self.welch.finish();
        let views = spectra.into_iter().zip(self.stretches);
        (
            views
                .map(|(spectrum, _stretch)| View {
                    spectrum,
                    #[cfg(feature = "cli")]
                    stretch: _stretch.into(),
                })
                .collect(),
            resolution_hz,
        )
    }
}
