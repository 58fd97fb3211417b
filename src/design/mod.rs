//! Requirements to coefficients: pure maths, with no I/O.

mod analog;
pub mod butterworth;
pub mod derivative;
pub mod notch;
mod outcome;
mod rounding;
mod solver;
pub mod zero_phase;

pub use outcome::{DesignError, Figure, Limit, LinearDesign};
pub use rounding::{round_up, tidy};
