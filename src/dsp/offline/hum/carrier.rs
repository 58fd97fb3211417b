//! The phase of the mains through one piece of a recording: a steady turn, a smooth deviation, and jumps.
//!
//! Knot `j` lies just before frame `j * block_frames`, and its window covers the block on either side.

use std::ops::Range;

use crate::dsp::hum::{Layout, Settings};

/// The live layout for mains at `hz`, with blocks of whole cycles: their windows then have zeros at the other
/// harmonics and at 0 Hz.
pub fn layout_at(settings: &Settings, hz: f64, rate_hz: f64, channels: usize) -> Layout {
    let mut layout = Layout::new(&Settings { mains_hz: Some(hz), ..settings.clone() }, rate_hz, channels);
    let cycles = (layout.block_seconds() * hz).round().max(1.0);
    layout.block_frames = ((cycles * rate_hz / hz).round() as usize).max(3);
    layout
}

#[derive(Clone, Copy, Debug)]
pub struct Jump {
    /// The first frame with the new phase.
    pub frame: usize,
    pub radians: f64,
    /// Whether the recording has a break here, so that the frame is known.
    pub is_break: bool,
}

#[derive(Clone, Debug)]
pub struct Carrier {
    radians_a_frame: f64,
    block_frames: usize,
    /// In radians, at each knot.
    pub deviations: Vec<f64>,
    /// In the order of their frames.
    pub jumps: Vec<Jump>,
}

impl Carrier {
    pub fn steady(layout: &Layout, hz: f64, frames: usize) -> Self {
        let (radians_a_frame, block_frames) = (layout.radians_a_frame(hz), layout.block_frames);
        let deviations = vec![0.0; frames.div_ceil(block_frames) + 1];
        Self { radians_a_frame, block_frames, deviations, jumps: Vec::new() }
    }

    pub fn knots(&self) -> usize {
        self.deviations.len()
    }

    /// The mean frequency between two knots.
    pub fn hz(&self, layout: &Layout, first: usize, last: usize) -> f64 {
        let turn =
            (self.deviations[last] - self.deviations[first]) / ((last - first) * self.block_frames) as f64;
        (self.radians_a_frame + turn) / layout.radians_a_frame(1.0)
    }

    /// The phase at a frame, without the jumps.
    pub fn smooth_phase(&self, frame: usize) -> f64 {
        let (block, time) = (frame / self.block_frames, frame as f64 + 0.5);
        let (before, after) = (self.deviations[block], self.deviations[block + 1]);
        self.radians_a_frame * time
            + before
            + (after - before) * (time / self.block_frames as f64 - block as f64)
    }

    /// The sum of the jumps before each jump, and then of all.
    pub fn jump_sums(&self) -> Vec<f64> {
        let sums = self.jumps.iter().scan(0.0, |sum, jump| {
            *sum += jump.radians;
            Some(*sum)
        });
        [0.0].into_iter().chain(sums).collect()
    }

    /// The deviation at each knot, with the jumps.
    pub fn offsets(&self) -> Vec<f64> {
        let sums = self.jump_sums();
        let passed = |knot: usize| self.jumps.partition_point(|jump| jump.frame < knot * self.block_frames);
        self.deviations.iter().enumerate().map(|(knot, deviation)| deviation + sums[passed(knot)]).collect()
    }

    /// The stretches between jumps in a knot's window, counted from its start, each with its phase at the knot.
    pub fn stretches(&self, knot: usize, jump_sums: &[f64]) -> impl Iterator<Item = (Range<usize>, f64)> {
        let (block, centre) = (self.block_frames, knot * self.block_frames);
        let first = self.jumps.partition_point(|jump| jump.frame + block <= centre);
        let last = self.jumps.partition_point(|jump| jump.frame < centre + block);
        let phase = self.radians_a_frame * centre as f64 + self.deviations[knot];
        (first..=last).map(move |index| {
            let start = if index == first { 0 } else { self.jumps[index - 1].frame + block - centre };
            let end = if index == last { 2 * block } else { self.jumps[index].frame + block - centre };
            (start..end, phase + jump_sums[index])
        })
    }
}
