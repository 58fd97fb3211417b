//! Coefficients and state to samples. Nothing here allocates once it is built, and nothing imports
//! the rest of the crate.

pub mod hum;
mod in_place;
mod linear;
mod network;
mod pipeline;
pub mod simd;
pub mod switch;

pub use in_place::Sample;
pub use linear::LinearFilter;
pub use network::{Allpass, Ladder, Network};
pub use pipeline::{Pipeline, Processor, Stage};
