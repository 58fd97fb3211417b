//! What the fallback and its spatial filters both work on.

use super::lanes::{Lanes, Phasors};

/// Frames are taken this many at a time, so that all groups' rows stay in cache from pass to pass.
pub const PIECE_FRAMES: usize = 32;
pub type Piece = [Lanes; PIECE_FRAMES];

/// What is known of the fundamental in a group of channels.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fundamental {
    /// The last three measurements in the input and in the residual, newest first.
    pub inputs: [Phasors; 3],
    pub residuals: [Phasors; 3],
    /// As in `notch::Hindsight`.
    pub misses: [Phasors; 2],
    pub stepped: Lanes,
    pub jumped: bool,
    /// A mask.
    pub humming: Lanes,
}
