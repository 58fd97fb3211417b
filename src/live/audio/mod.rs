//! Inputs and outputs that run in an audio callback.

mod alsa;
mod bridge;
mod clock;
mod converter;
mod counters;
mod device;
mod drift;
mod encoding;
mod hosts;
mod interleaver;
mod jack;
mod monitor;
mod naming;
mod open;
mod pipewire;
mod priority;
mod pulse;
mod remix;
mod resampler;
mod ring;

pub use hosts::list_hosts;
pub use open::{AudioContext, Capture, Playback};
