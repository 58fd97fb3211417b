//! Runs a cascade of networks on every channel of a block.
//!
//! Networks become a `circuit` of `section`s, which a `layout` cuts into tiles for a `kernel`. A `bank` holds
//! the tiles' states, and `channels` handles offsets and `gaps`. No crate vectorises lattices, or any recursive
//! filter across its sections.

mod bank;
mod channel_parallel;
mod channels;
mod circuit;
mod gaps;
mod kernel;
mod lattices;
mod layout;
mod mono;
mod pass;
mod section;
mod sweep;
#[cfg(test)]
mod tests;
mod wavefront;

use bank::{ChannelBank, FrameSpan};
use channels::ChannelStates;
use circuit::Circuit;
use layout::LaneLayout;

use super::Network;
use super::simd::InstructionSet;

pub use channel_parallel::PIECE_SAMPLES;

/// Offsets are checked this often, counted from the start so that block boundaries do not affect the output.
const OFFSET_CHECK_FRAMES: usize = 4096;

/// Coefficients and state for a number of channels.
#[derive(Clone, Debug)]
pub struct LinearFilter {
    networks: Vec<Network>,
    circuit: Circuit,
    banks: Vec<ChannelBank>,
    channels: Box<ChannelStates>,
    frames_to_offset_check: usize,
}

impl LinearFilter {
    pub fn new(networks: &[Network], channels: usize) -> Self {
        let set = InstructionSet::chosen();
        Self::with_layouts(networks, channels, set.lanes(), |circuit, count| {
            LaneLayout::quickest(circuit, set, count)
        })
    }

    /// The channels that fill vectors of `lanes` get one layout, and those left over another.
    fn with_layouts(
        networks: &[Network],
        channels: usize,
        lanes: usize,
        layout: impl Fn(&Circuit, usize) -> LaneLayout,
    ) -> Self {
        let circuit = Circuit::new(networks);
        let whole = channels - channels % lanes;
        let runs = [0..whole, whole..channels].into_iter().filter(|run| !run.is_empty());
        Self {
            networks: networks.to_vec(),
            banks: runs.map(|run| ChannelBank::new(layout(&circuit, run.len()), run, channels)).collect(),
            channels: Box::new(ChannelStates::new(&circuit, channels, OFFSET_CHECK_FRAMES)),
            circuit,
            frames_to_offset_check: OFFSET_CHECK_FRAMES,
        }
    }

    /// Filters interleaved frames in place. A sample that is not finite, or is 1e100 or more in size, comes
    /// out as NaN and enters no state.
    pub fn process(&mut self, block: &mut [f64]) {
        self.run(None, block);
    }

    /// As [`Self::process`] on a copy of `input`, without the cost of the copy.
    pub fn process_from(&mut self, input: &[f64], output: &mut [f64]) {
        self.run(Some(input), output);
    }

    fn run(&mut self, input: Option<&[f64]>, output: &mut [f64]) {
        let stride = self.channels.count();
        let (mut done, total) = (0, output.len() / stride);
        while done < total {
            let frames = self.frames_to_offset_check.min(total - done);
            let samples = done * stride..(done + frames) * stride;
            let run = FrameSpan {
                input: input.map(|input| &input[samples.clone()]),
                output: &mut output[samples],
                frames,
            };
            self.channels.process(&self.circuit, &mut self.banks, run);
            done += frames;
            self.frames_to_offset_check -= frames;
            if self.frames_to_offset_check == 0 {
                self.banks.iter_mut().for_each(|bank| self.channels.follow_offsets(&self.circuit, bank));
                self.frames_to_offset_check = OFFSET_CHECK_FRAMES;
            }
        }
    }

    /// Starts again, in the steady state of the next sample.
    pub fn reset(&mut self) {
        self.channels.reset();
        self.frames_to_offset_check = OFFSET_CHECK_FRAMES;
    }

    #[cfg(feature = "cli")]
    pub fn is_gain(&self) -> bool {
        self.circuit.is_gain()
    }

    /// Whether `other` runs the same coefficients on as many channels.
    pub fn same_design(&self, other: &Self) -> bool {
        self.networks == other.networks && self.channels.count() == other.channels.count()
    }

    /// Continues from where `other`, of the same design, has got to.
    pub fn copy_state_from(&mut self, other: &Self) {
        for (ours, theirs) in self.banks.iter_mut().zip(&other.banks) {
            ours.states.copy_from_slice(&theirs.states);
        }
        self.channels.copy_from(&other.channels);
        self.frames_to_offset_check = other.frames_to_offset_check;
    }
}
