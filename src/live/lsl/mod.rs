//! Lab Streaming Layer: an inlet as a source and an outlet as a sink.
//!
//! liblsl is loaded when a spec asks for it, so latticed builds and runs without it. The `lsl` crate would link
//! it at build time, and `labstream` drops most of a stream's metadata.

mod description;
mod discovery;
mod inlet;
mod liblsl;
mod locate;
mod outlet;
mod replay;

pub use description::Element;
pub use discovery::list_streams;
pub use inlet::open_inlet;
pub use outlet::create_outlet;
pub use replay::replay;

/// How much liblsl may queue for a reader that stalls: a minute, or less where that would take much memory.
fn queue_seconds(rate_hz: f64, channels: usize) -> i32 {
    const MAX_QUEUED_SAMPLES: f64 = 16e6;
    (MAX_QUEUED_SAMPLES / (rate_hz * channels as f64)).clamp(2.0, 60.0) as i32
}
