//! Cuts a circuit into tiles for the kernels, and picks the quickest way to fill the lanes.

use std::ops::Range;

use super::channel_parallel;
use super::circuit::Circuit;
use super::kernel::{self, Kernel, TileShape};
use super::lattices::{COEFFICIENT_ROWS, STATE_ROWS};
use super::section::Section;
use super::sweep;
use crate::dsp::simd::{Aligned, InstructionSet};

/// The sections' gains are deferred to the end of their branch. To keep samples well within the range of
/// `f64`, neither a tile nor all that comes before it may defer more powers of ten than this.
const MOST_DECADES: f64 = 75.0;

/// Groups share a pass only while their states, for this many sections in all, take half of a level-1 cache.
const SECTIONS_PER_PASS: usize = 1024;

/// The passes that run a circuit on a group of up to `width` channels.
#[derive(Clone, Debug)]
pub struct LaneLayout {
    pub set: InstructionSet,
    pub lanes: usize,
    pub width: usize,
    /// How many groups share a pass.
    pub groups_per_pass: usize,
    pub tiles: Vec<Tile>,
    /// One for each section.
    pub slots: Vec<StateSlot>,
    /// The length of a group's state.
    pub state_len: usize,
    cycles_per_frame: f64,
}

#[derive(Clone, Debug)]
pub struct Tile {
    pub kernel: Kernel,
    pub coefficients: Aligned,
    /// Where its part of a group's state begins.
    pub state_start: usize,
    pub from: Buffer,
    pub to: Buffer,
    /// A gain for its output, and any signal to add to that. The last tile of a fork always has one.
    pub join: Option<(f64, Option<ScaledBuffer>)>,
}

/// Where and how a section's state is kept.
#[derive(Clone, Copy, Debug, Default)]
pub struct StateSlot {
    /// The index of the first channel's `s1` in a group's state. Its `s2` is a vector later.
    pub index: usize,
    /// What is kept, times this, is the state.
    pub gain: f64,
}

/// The signal in a buffer, times a gain.
#[derive(Clone, Copy, Debug)]
pub struct ScaledBuffer {
    pub buffer: Buffer,
    pub gain: f64,
}

/// Where a signal lies between tiles.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Buffer {
    /// The caller's block as it came, which still has its offset.
    Input,
    /// The caller's block, on the way.
    Block,
    /// The caller's block as it goes back, with the filtered offset.
    Output,
    Scratch,
}

impl LaneLayout {
    /// The layout that is estimated to run `channels` soonest. A very small circuit may be quicker on a
    /// narrower instruction set than `set`.
    pub fn quickest(circuit: &Circuit, set: InstructionSet, channels: usize) -> Self {
        let cycles = |layout: &Self| layout.cycles_per_frame * channels.div_ceil(layout.width) as f64;
        let sets = InstructionSet::available()
            .filter(|other| (set.lanes().min(4)..=set.lanes()).contains(&other.lanes()));
        let layouts =
            sets.flat_map(|set| Self::widths(set).map(move |width| Self::new(circuit, set, width, channels)));
        layouts.min_by(|a, b| cycles(a).total_cmp(&cycles(b))).expect("`set` is among those available")
    }

    /// The numbers of channels that can share a vector.
    pub fn widths(set: InstructionSet) -> impl Iterator<Item = usize> {
        (0..=set.lanes().ilog2()).map(|power| 1 << power)
    }

    pub fn new(circuit: &Circuit, set: InstructionSet, width: usize, channels: usize) -> Self {
        let slots = vec![StateSlot::default(); circuit.sections.len()];
        let most_channels =
            (SECTIONS_PER_PASS / circuit.sections.len()).min(channel_parallel::MOST_CHANNELS).min(channels);
        let groups_per_pass = if sweep::suits(width) && width == set.lanes() && channels.is_multiple_of(width)
        {
            (most_channels / width).max(1)
        } else {
            1
        };
        let mut layout = Self {
            set,
            lanes: set.lanes(),
            width,
            groups_per_pass,
            tiles: vec![],
            slots,
            state_len: 0,
            cycles_per_frame: 0.0,
        };
        for (index, fork) in circuit.forks.iter().enumerate() {
            let source =
                ScaledBuffer { buffer: if index == 0 { Buffer::Input } else { Buffer::Block }, gain: 1.0 };
            let side = layout.push_branch(circuit, fork.side.clone(), source, Buffer::Scratch);
            // The main branch works in whichever buffer the side branch does not need.
            let free = if side.buffer == Buffer::Scratch { Buffer::Block } else { Buffer::Scratch };
            let main = layout.push_branch(circuit, fork.main.clone(), source, free);
            let (to, gain) = if index + 1 == circuit.forks.len() {
                (Buffer::Output, circuit.gain)
            } else {
                (Buffer::Block, 1.0)
            };
            let side = ScaledBuffer { gain: gain * fork.side_weight * side.gain, ..side };
            let last = layout.tiles.last_mut().expect("a main branch is never empty");
            (last.to, last.join) = (to, Some((gain * main.gain, (fork.side_weight != 0.0).then_some(side))));
        }
        layout
    }

    /// Returns the branch's output.
    fn push_branch(
        &mut self,
        circuit: &Circuit,
        mut branch: Range<usize>,
        mut from: ScaledBuffer,
        to: Buffer,
    ) -> ScaledBuffer {
        let depth = self.lanes / self.width;
        while !branch.is_empty() {
            if let Some(last) = self.tiles.last_mut().filter(|_| decades(from.gain) > MOST_DECADES) {
                (last.join, from.gain) = (Some((from.gain, None)), 1.0);
            }
            // Tiles are of even size, since a small one takes as long as one that just keeps the processor busy.
            let vectors_left = branch.len().div_ceil(depth);
            let vectors = vectors_left.div_ceil(vectors_left.div_ceil(kernel::most_vectors(self.lanes)));
            let len = count_within_range(&circuit.sections[branch.clone()]).min(vectors * depth);
            from = self.push_tile(circuit, branch.start..branch.start + len, from, to);
            branch.start += len;
        }
        from
    }

    /// Returns the tile's output.
    fn push_tile(
        &mut self,
        circuit: &Circuit,
        range: Range<usize>,
        from: ScaledBuffer,
        to: Buffer,
    ) -> ScaledBuffer {
        let (sections, depth) = (&circuit.sections[range.clone()], self.lanes / self.width);
        let vectors = sections.len().div_ceil(depth);
        let ladder = sections.iter().any(|section| section.taps[0] != 0.0);
        let shape = TileShape {
            ladder,
            width: self.width,
            depth,
            vectors,
            channel_parallel: self.groups_per_pass > 1,
        };
        let mut coefficients = Aligned::zeros(vectors * COEFFICIENT_ROWS * self.lanes);
        let mut gain = from.gain;
        for place in 0..vectors * depth {
            let (vector, lane) = (place % vectors, (depth - 1 - place / vectors) * self.width);
            let section = sections.get(place).unwrap_or(&Section::WIRE);
            if let Some(slot) = self.slots[range.clone()].get_mut(place) {
                *slot = StateSlot { index: self.state_len + vector * STATE_ROWS * self.lanes + lane, gain };
            }
            gain *= section.gain;
            let lag = shape.lag(place) as f64;
            for (row, value) in
                [section.k1, section.k2, section.taps[0], section.taps[1], lag].into_iter().enumerate()
            {
                coefficients[(vector * COEFFICIENT_ROWS + row) * self.lanes + lane..][..self.width]
                    .fill(value);
            }
        }
        self.tiles.push(Tile {
            kernel: shape.kernel(),
            coefficients,
            state_start: self.state_len,
            from: from.buffer,
            to,
            join: None,
        });
        self.state_len += vectors * STATE_ROWS * self.lanes;
        self.cycles_per_frame += self.estimate_cycles(shape);
        ScaledBuffer { buffer: to, gain }
    }

    /// A tile's cycles per frame on a typical processor: the time to issue its operations, or the time round
    /// its feedback loop. It need only rank layouts, which all give the same filter.
    fn estimate_cycles(&self, shape: TileShape) -> f64 {
        const LOOP_CYCLES: f64 = 8.0;
        const TYPICAL_FRAMES: f64 = 256.0;
        let TileShape { ladder, depth, vectors, .. } = shape;
        let operations = (4 + usize::from(ladder)) * vectors + if depth > 1 { 5 } else { 3 };
        let issue = operations as f64 * if self.lanes > 4 { 1.0 } else { 0.7 };
        let ramp = shape.lag(vectors * depth - 1) as f64 / TYPICAL_FRAMES;
        // Spare capacity counts for a little, as the work is never spread quite evenly.
        (issue.max(LOOP_CYCLES / self.groups_per_pass as f64) + issue / 8.0) * (1.0 + ramp)
    }
}

/// How many of `sections` may share a tile: at least one.
fn count_within_range(sections: &[Section]) -> usize {
    let mut total = 0.0;
    let fits = |section: &&Section| {
        total += decades(section.gain);
        total < MOST_DECADES
    };
    sections.iter().take_while(fits).count().max(1)
}

fn decades(gain: f64) -> f64 {
    gain.abs().log10().abs()
}
