//! The derivative that tunes itself: a bank of Kalman filters, one to a SIMD lane, blended by how well each fits.
//!
//! # Model
//!
//! Time is in samples, and variances are in units of the noise's, `σ²`. A sample is the position plus white noise.
//! The state of a model of order `d` is the position and its first `d - 1` derivatives, and white noise of intensity
//! `ω^(2d)` drives the last of them, so that `ω` is about the filter's bandwidth in radians per sample:
//!
//! ```text
//! y = x₀ + σ n        xₖ' = xₖ₊₁        x_(d-1)' = -α ω x_(d-1) - (β ω)² x_(d-2) + σ ω^d w
//! ```
//!
//! The damping `α` and the resonance `β` suit motion that swings. The motion follows one model at a time. At each
//! sample it may jump, with a small probability, to a model drawn from those that it has used so far. `σ` comes from
//! the fourth difference of the samples, in which smooth motion has all but vanished ([`noise`]).
//!
//! # Estimators
//!
//! - Live, [`tracker`] is the interacting multiple model filter of Blom and Bar-Shalom, "The interacting multiple
//!   model algorithm for systems with Markovian switching coefficients".
//! - Offline, [`smoother`] runs a Kalman smoother for each model, which is a smoothing spline, and [`blend`] weights
//!   them by the forward-backward algorithm. A model's cost at a sample is Mallows's `Cp`: its squared residual plus
//!   a multiple of its leverage. That chooses better than the likelihood where the motion is smoother than the model.
//!
//! An encoder's error is not white: while it is slow, its staircase looks like motion. So residuals within half a
//! step cost a model nothing there, and live each repeated sample counts for less. A sample far from its prediction
//! is left out, unless those after it stay away too; offline, [`screening`] asks that of both directions. Every
//! tuning value is in [`tuning`].

// The loops index several matrices at once, as the equations do.
#![allow(clippy::needless_range_loop)]

mod bank;
mod blend;
mod dynamics;
mod estimate;
mod kalman;
mod noise;
mod screening;
mod smoother;
mod tracker;
mod tuning;

pub use estimate::{Estimate, EstimateSums};
pub use smoother::{Smoother, SmootherWorkspace};
pub use tracker::Differentiator;

/// The highest derivative that the models' states hold well.
pub const MAX_NTH: u32 = 2;
