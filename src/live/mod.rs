//! The two ends of a live run, and the thread or audio callback that carries frames between them.
//!
//! | Input | Output | The [`Callback`] runs on | Between the ends |
//! |---|---|---|---|
//! | stream | stream | the pump's thread | nothing |
//! | device | stream | the pump's thread | a ring deep enough for a slow disk |
//! | stream | device | the pump's thread | a ring that the device empties at its own pace |
//! | JACK | JACK | JACK's thread | nothing |
//! | device | device | the input's thread | a ring held at its target, and a resampler |
//!
//! A stream is any end without an audio callback: a pipe, a file, LSL or the generator.

#[cfg_attr(not(feature = "audio"), path = "no_audio.rs")]
mod audio;
mod deadline;
mod ends;
mod flow;
pub mod generator;
#[cfg_attr(not(feature = "lsl"), path = "no_lsl.rs")]
mod lsl;
mod pump;
mod shelf;
mod streams;

pub use audio::list_hosts;
pub use ends::Ends;
pub use flow::{Ending, Flow, Health};
pub use lsl::list_streams;
pub use shelf::Shelf;

pub use crate::stream::Callback;

/// What a sound system offers, or why it does not answer.
pub struct HostListing {
    pub host: crate::spec::Host,
    pub devices: crate::failure::Result<Vec<DeviceListing>>,
}

pub struct DeviceListing {
    /// The value of `device` that selects it.
    pub id: String,
    pub description: String,
    pub is_input: bool,
    pub is_output: bool,
}

/// A Lab Streaming Layer stream that answers on the network.
pub struct StreamListing {
    pub name: String,
    pub content_type: String,
    pub source_id: String,
    pub host: String,
    pub channels: usize,
    /// `None` for irregular samples.
    pub rate_hz: Option<f64>,
    pub format: String,
}
