//! The outputs of a run. A lone one is written by the I/O thread. Of several, each has a queue and a thread, so that
//! one that is slow or has failed leaves the others alone.

mod branch;
mod create;
mod device;
mod queue;
mod recording;
mod set;

pub use create::{Opening, check, may_be_absent};
pub use set::Outputs;
