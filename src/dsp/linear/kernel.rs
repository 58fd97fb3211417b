//! Chooses the inner loop for a tile of sections.
//!
//! Each operation of a lattice waits for the one before, so speed comes from full lanes and from several
//! vectors in flight. A vector holds `WIDTH` channels side by side, which gives two layouts:
//!
//! - **Lanes are channels** when `WIDTH` is the whole vector. Nothing ever crosses lanes, and a short block
//!   wastes little, so this wins whenever there are channels enough to fill it.
//! - **Lanes are sections** when `WIDTH` is less: the spare lanes hold later sections of the same channels.
//!   It costs one shuffle a step and a longer ramp, but it fills the vector for mono and stereo.
//!
//! Three kernels run them:
//!
//! - A `wavefront` keeps the states in registers. It wins for a few vectors, whose time is that of the feedback
//!   loop, which a trip through memory would lengthen.
//! - A `sweep` keeps the samples in registers. It wins for more, since it reads and writes each sample once
//!   however many sections there are, and has enough in flight to fill the processor.
//! - `channel_parallel` takes several groups whose lanes are channels in one pass. It wins for any number of
//!   sections, since it reads memory in order.
//!
//! Where later sections lag behind earlier ones, they ramp up and down inside each run under a mask. So no kernel
//! adds delay, and each section does the same arithmetic on a sample wherever the run was cut.

use super::pass::KernelPass;
use super::{channel_parallel, sweep, wavefront};
use crate::dsp::simd::{InstructionSet, MAX_LANES};

/// The size of the largest tile.
pub fn most_vectors(lanes: usize) -> usize {
    /// The coefficients and states of this many take no more than half of a level-1 cache.
    const IN_A_SWEEP: usize = 32;
    if sweep::suits(lanes) { IN_A_SWEEP } else { wavefront::MOST_VECTORS }
}

pub type Kernel = fn(InstructionSet, &mut KernelPass);

/// What decides the code for a tile.
#[derive(Clone, Copy)]
pub struct TileShape {
    /// Only a ladder has an output tap on `s1`, which makes five multiply-adds a section in place of four.
    pub ladder: bool,
    pub width: usize,
    /// The sections of one channel in a vector.
    pub depth: usize,
    pub vectors: usize,
    /// Whether a pass may have several groups of channels.
    pub channel_parallel: bool,
}

impl TileShape {
    fn is_wavefront(self) -> bool {
        !self.channel_parallel && wavefront::suits(self.width * self.depth, self.vectors)
    }

    pub fn kernel(self) -> Kernel {
        if self.ladder { self.by_width::<true>() } else { self.by_width::<false>() }
    }

    fn by_width<const LADDER: bool>(self) -> Kernel {
        match self.width {
            _ if self.channel_parallel => {
                |set, pass| set.dispatch(channel_parallel::ChannelParallelPass::<LADDER>(pass))
            }
            1 => self.by_vectors::<LADDER, 1>(),
            2 => self.by_vectors::<LADDER, 2>(),
            4 => self.by_vectors::<LADDER, 4>(),
            _ => self.by_vectors::<LADDER, MAX_LANES>(),
        }
    }

    fn by_vectors<const LADDER: bool, const WIDTH: usize>(self) -> Kernel {
        if !self.is_wavefront() {
            return |set, pass| set.dispatch(sweep::SweepPass::<LADDER, WIDTH>(pass));
        }
        let wavefronts: [Kernel; wavefront::MOST_VECTORS] = [
            |set, pass| set.dispatch(wavefront::WavefrontPass::<LADDER, WIDTH, 1>(pass)),
            |set, pass| set.dispatch(wavefront::WavefrontPass::<LADDER, WIDTH, 2>(pass)),
            |set, pass| set.dispatch(wavefront::WavefrontPass::<LADDER, WIDTH, 3>(pass)),
            |set, pass| set.dispatch(wavefront::WavefrontPass::<LADDER, WIDTH, 4>(pass)),
        ];
        wavefronts[self.vectors - 1]
    }

    /// How many steps the section at `place` runs behind the tile's input.
    pub fn lag(self, place: usize) -> usize {
        if self.is_wavefront() {
            wavefront::lag(self.vectors, self.depth, place)
        } else {
            sweep::lag(place / self.vectors)
        }
    }
}
