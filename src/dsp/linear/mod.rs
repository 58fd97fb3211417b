//! Runs a cascade of networks on every channel of a block.
//!
//! Networks become a `circuit` of `section`s, which a `layout` cuts into tiles for a `kernel`. A `bank` holds
//! the states, `tiled` or `mono`, and `channels` handles offsets and `gaps`. No crate vectorises lattices, or any
//! recursive filter across its sections.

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
mod tiled;
mod wavefront;

use std::ops::Range;

use bank::{Bank, FrameSpan};
use channels::ChannelStates;
use circuit::Circuit;
use layout::LaneLayout;
use mono::MonoBank;
use tiled::TiledBank;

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
    banks: Banks,
    channels: Box<ChannelStates>,
    frames_to_offset_check: usize,
}

#[derive(Clone, Debug)]
enum Banks {
    Tiled(Vec<TiledBank>),
    Mono(Box<MonoBank>),
}

impl Banks {
    fn quickest(circuit: &Circuit, channels: usize) -> Self {
        let set = InstructionSet::chosen();
        if channels == 1 && circuit.sections.len() <= mono::MOST_SECTIONS {
            return Self::Mono(Box::new(MonoBank::new(circuit, set)));
        }
        // The channels that fill vectors get one layout, and those left over another.
        let whole = channels - channels % set.lanes();
        let runs = [0..whole, whole..channels].into_iter().filter(|run| !run.is_empty());
        let bank =
            |run: Range<usize>| TiledBank::new(LaneLayout::quickest(circuit, set, run.len()), run, channels);
        Self::Tiled(runs.map(bank).collect())
    }
}

impl LinearFilter {
    pub fn new(networks: &[Network], channels: usize) -> Self {
        Self::with_banks(networks, channels, |circuit| Banks::quickest(circuit, channels))
    }

    fn with_banks(networks: &[Network], channels: usize, banks: impl FnOnce(&Circuit) -> Banks) -> Self {
        let circuit = Circuit::new(networks);
        Self {
            networks: networks.to_vec(),
            banks: banks(&circuit),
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
            match &mut self.banks {
                Banks::Tiled(banks) => self.channels.process(&self.circuit, banks, run),
                Banks::Mono(bank) => {
                    self.channels.process(&self.circuit, std::slice::from_mut(&mut **bank), run)
                }
            }
            done += frames;
            self.frames_to_offset_check -= frames;
            if self.frames_to_offset_check == 0 {
                self.follow_offsets();
            }
        }
    }

    #[cold]
    fn follow_offsets(&mut self) {
        match &mut self.banks {
            Banks::Tiled(banks) => {
                banks.iter_mut().for_each(|bank| self.channels.follow_offsets(&self.circuit, bank))
            }
            Banks::Mono(bank) => self.channels.follow_offsets(&self.circuit, &mut **bank),
        }
        self.frames_to_offset_check = OFFSET_CHECK_FRAMES;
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
        match (&mut self.banks, &other.banks) {
            (Banks::Tiled(ours), Banks::Tiled(theirs)) => {
                ours.iter_mut().zip(theirs).for_each(|(ours, theirs)| ours.copy_states_from(theirs));
            }
            (Banks::Mono(ours), Banks::Mono(theirs)) => ours.copy_states_from(theirs),
            _ => unreachable!("one design has one kind of bank"),
        }
        self.channels.copy_from(&other.channels);
        self.frames_to_offset_check = other.frames_to_offset_check;
    }
}
