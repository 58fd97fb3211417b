//! Lab Streaming Layer: an inlet as a source and an outlet as an output.
//!
//! liblsl is loaded when a spec asks for it, so latticed builds and runs without it. The `lsl` crate would link
//! it at build time, and `labstream` drops most of a stream's metadata.

mod description;
mod discovery;
mod gaps;
mod inlet;
mod liblsl;
mod locate;
mod outlet;
mod replay;
mod timestamps;

pub use discovery::list_streams;
pub use inlet::open_inlet;
pub use outlet::create_outlet;
pub use replay::replay;
