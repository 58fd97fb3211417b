//! Finds the mains, follows it, and subtracts the hum that it predicts. `docs/hum-model.md` has the equations.
//!
//! The hum in channel `c` is the sum over harmonics `k` of `Re(level[c] (amplitude[c][k] + drift[c][k]) exp(jk phase))`.
//! One harmonic of one channel is called a line.
//!
//! | Job | Modules |
//! |---|---|
//! | Find the mains | `search`; `history` lets a new lock learn from the past |
//! | Measure each line every block, and make the next block's hum | `intake`, `oscillators`, `whitener`, `noise` |
//! | Estimate the model | `tracker` |
//! | Remove what the prediction misses | `fallback` |
//! | Put these together, and bound the output | `canceller`, `subtractor`, `dispatch` |
//!
//! Every threshold is a ratio, so the scale of the input does not matter; and blocks are counted in frames, so
//! neither does its split into calls.
//!
//! Arithmetic on lanes is fast only where it is inlined into `Lanes::run`. So it stands in plain loops and in
//! `#[inline(always)]` functions, not in closures that an iterator or `array::map` calls.

mod canceller;
mod dispatch;
mod fallback;
mod history;
mod intake;
mod layout;
mod noise;
mod oscillators;
mod phasors;
mod record;
mod search;
mod settings;
mod subtractor;
mod tracker;
mod tuning;
mod whitener;

pub use dispatch::Canceller;
pub(crate) use intake::LEAST_USABLE;
pub(crate) use layout::Layout;
pub use layout::{alias_hz, can_follow};
pub(crate) use phasors::TINY;
pub use record::Record;
pub use settings::{Settings, nearest_grid_hz};
pub(crate) use subtractor::OVERSHOOT;
pub(crate) use tuning::TUNING;
