//! The bank for a run of channels that share a layout: their states, and a pass for each tile.

use std::ops::Range;

use super::bank::{Bank, FrameSpan, Offsets};
use super::layout::{Buffer, LaneLayout, StateSlot};
use super::pass::{Join, KernelPass, PassInput};
use super::{channel_parallel, sweep};
use crate::dsp::simd::{Aligned, Column, ColumnMut};

/// Samples that a pass holds between tiles: half of a level-1 cache.
const SCRATCH_SAMPLES: usize = 2048;

#[derive(Clone, Debug)]
pub struct TiledBank {
    layout: LaneLayout,
    channels: Range<usize>,
    /// The samples in a frame.
    stride: usize,
    states: Aligned,
    scratch: Aligned,
}

impl TiledBank {
    pub fn new(layout: LaneLayout, channels: Range<usize>, stride: usize) -> Self {
        let states = Aligned::zeros(channels.len().div_ceil(layout.width) * layout.state_len);
        Self { layout, channels, stride, states, scratch: Aligned::zeros(SCRATCH_SAMPLES) }
    }

    /// Where a channel's lane lies in the first vector of its group's state.
    fn state_start(&self, channel: usize) -> usize {
        let (index, width) = (channel - self.channels.start, self.layout.width);
        (index >> width.ilog2()) * self.layout.state_len + (index & (width - 1))
    }
}

impl Bank for TiledBank {
    fn channels(&self) -> Range<usize> {
        self.channels.clone()
    }

    fn group_width(&self) -> usize {
        self.layout.width
    }

    fn process_all(&mut self, run: &mut FrameSpan, offsets: &Offsets) {
        // Not `step_by`, whose division shows in a short block.
        let mut first = self.channels.start;
        while first < self.channels.end {
            let end = self.channels.end.min(first + self.layout.groups_per_pass * self.layout.width);
            self.process(first..end, run, offsets);
            first = end;
        }
    }

    /// `group` may also be several that share a pass.
    #[inline(never)]
    fn process(&mut self, group: Range<usize>, run: &mut FrameSpan, offsets: &Offsets) {
        const NO_OFFSETS: &[f64] = &[0.0; channel_parallel::MOST_CHANNELS];
        let (LaneLayout { set, width, .. }, stride) = (&self.layout, self.stride);
        let (start, row) = (self.state_start(group.start), group.len().max(*width));
        // A lone tile needs no scratch.
        let most_frames = if self.layout.tiles.len() == 1 {
            run.frames
        } else {
            sweep::whole_sweeps(SCRATCH_SAMPLES / row)
        };
        let scratch = ColumnMut::new(&mut self.scratch, row, row);
        let mut done = 0;
        while done < run.frames {
            let first = done * stride + group.start;
            let block = ColumnMut::new(&mut run.output[first..], stride, group.len());
            let input = run.input.map_or(block.as_column(), |input| Column::new(&input[first..], stride));
            let read = |buffer| match buffer {
                Buffer::Input => PassInput { column: input, offsets: &offsets.input[group.start..] },
                Buffer::Block | Buffer::Output => {
                    PassInput { column: block.as_column(), offsets: NO_OFFSETS }
                }
                Buffer::Scratch => PassInput { column: scratch.as_column(), offsets: NO_OFFSETS },
            };
            for tile in &self.layout.tiles {
                let offsets =
                    if tile.to == Buffer::Output { &offsets.output[group.start..] } else { NO_OFFSETS };
                let mut pass = KernelPass {
                    coefficients: &tile.coefficients,
                    states: &mut self.states[start + tile.state_start..],
                    state_stride: self.layout.state_len,
                    channels: group.len(),
                    frames: most_frames.min(run.frames - done),
                    from: read(tile.from),
                    to: if tile.to == Buffer::Scratch { scratch } else { block },
                    join: tile.join.map(|(gain, side)| Join {
                        gain,
                        side: side.map(|side| (read(side.buffer), side.gain)),
                        offsets,
                    }),
                };
                (tile.kernel)(*set, &mut pass);
            }
            done += most_frames;
        }
    }

    fn states_of(&self, channel: usize) -> impl Iterator<Item = [f64; 2]> {
        let states = &self.states[self.state_start(channel)..];
        let state =
            |&StateSlot { index, gain }| [gain * states[index], gain * states[index + self.layout.lanes]];
        self.layout.slots.iter().map(state)
    }

    fn add_to_states(&mut self, channel: usize, amount: f64, changes: &[[f64; 2]]) {
        let start = self.state_start(channel);
        for (slot, change) in self.layout.slots.iter().zip(changes) {
            self.states[start + slot.index] += amount * change[0] / slot.gain;
            self.states[start + slot.index + self.layout.lanes] += amount * change[1] / slot.gain;
        }
    }

    fn clear_states(&mut self, channel: usize) {
        let start = self.state_start(channel);
        for slot in &self.layout.slots {
            self.states[start + slot.index] = 0.0;
            self.states[start + slot.index + self.layout.lanes] = 0.0;
        }
    }

    fn copy_states_from(&mut self, other: &Self) {
        self.states.copy_from_slice(&other.states);
    }
}
