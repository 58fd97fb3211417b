//! Finds the mains, follows it, and subtracts the hum that it predicts. `docs/hum-model.md` has the equations.
//!
//! The hum in channel `c` is the sum over harmonics `k` of `Re(level[c] (amplitude[c][k] + drift[c][k]) exp(jk phase))`.
//! One harmonic of one channel is called a line.
//!
//! | Job | Modules |
//! |---|---|
//! | Find the mains | `search`, `comb`; `history` lets a new lock learn from the past |
//! | Measure each line every block, and make the next block's hum | `intake`, `oscillators`, `whitener` |
//! | Estimate the model | `tracker`: `mains` and `channels`, with `kalman`, `line`, `drift`, `noise` and `step` |
//! | Remove what the prediction misses | `fallback`, with `notch`, `spatial` and `subspace` |
//! | Put these together, and bound the output | `canceller`, `subtractor` |
//!
//! Every threshold is a ratio, so the scale of the input does not matter; and blocks are counted in frames, so
//! neither does its split into calls.

mod canceller;
mod channels;
mod comb;
mod drift;
mod fallback;
mod fundamental;
mod harmonics;
mod history;
mod intake;
mod kalman;
mod lanes;
mod layout;
mod line;
mod mains;
mod noise;
mod notch;
mod oscillators;
mod record;
mod search;
mod settings;
mod spatial;
mod step;
mod subspace;
mod subtractor;
mod tracker;
mod tuning;
mod whitener;

pub use canceller::Canceller;
pub(crate) use lanes::TINY;
pub(crate) use layout::Layout;
pub use layout::can_follow;
pub use record::Record;
pub use settings::Settings;
