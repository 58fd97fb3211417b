//! Coefficients and state to samples. Nothing here but `offline` allocates once it is built, and nothing imports
//! the rest of the crate.

pub mod derivative;
pub mod hum;
mod in_place;
mod linear;
mod network;
pub mod offline;
mod pipeline;
pub mod planar;
mod sample;
pub mod simd;
mod stretches;
pub mod switch;
mod unwrap;

pub use linear::LinearFilter;
pub use network::{Allpass, Ladder, Network};
pub use pipeline::{Pipeline, PipelineStage, Processor};
pub use sample::Sample;
use stretches::{is_usable, stretches};
pub use unwrap::Unwrapper;
