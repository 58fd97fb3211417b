//! The input and outputs of a live run, and the thread or audio callback that moves frames between them.
//!
//! | Input | Output | The filters run on | In between |
//! |---|---|---|---|
//! | stream | stream | the I/O thread | nothing |
//! | device | stream | the I/O thread | a ring deep enough for a slow disk |
//! | stream | device | the I/O thread | a ring that the device empties at its own pace |
//! | JACK or PipeWire | the same | the server's callback | nothing |
//! | device | device | the input's callback | a ring held at its target, and a resampler |
//!
//! A stream is anything without an audio callback: a pipe, a file, a serial port, LSL or the generator. Of several
//! outputs, an input device feeds the first device as above, and each other output has a queue and a thread.

#[cfg_attr(not(feature = "audio"), path = "no_audio.rs")]
mod audio;
mod cache;
#[cfg(any(feature = "audio", feature = "lsl"))]
mod dynamic;
mod endpoints;
pub mod generator;
mod input;
mod io_thread;
mod listing;
#[cfg_attr(not(feature = "lsl"), path = "no_lsl.rs")]
mod lsl;
mod output;
mod report;
mod serial;
mod sync;
mod transport;
mod writer;

pub use audio::list_hosts;
pub use cache::EndpointCache;
pub use endpoints::Endpoints;
pub use listing::{DeviceListing, HostListing, StreamListing};
pub use lsl::list_streams;
pub use report::{OutputState, OutputStatus};
pub use serial::list_ports;
pub use sync::{AtomicF64, lock};
pub use transport::{StopReason, Transport};
