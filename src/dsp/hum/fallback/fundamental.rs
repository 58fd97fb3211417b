//! What the fallback and its spatial filters both work on.

use crate::dsp::hum::phasors::Phasors;

/// Frames are taken this many at a time, so that all groups' rows stay in cache from pass to pass.
pub const PIECE_FRAMES: usize = 32;
pub type Rows<V> = [V; PIECE_FRAMES];

/// What is known of the fundamental in a group of channels.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fundamental<V> {
    /// The last three measurements in the input and in the residual, newest first.
    pub inputs: [Phasors<V>; 3],
    pub residuals: [Phasors<V>; 3],
    /// As in `notch::Hindsight`.
    pub misses: [Phasors<V>; 2],
    pub stepped: V,
    /// A mask.
    pub humming: V,
}
