//! What every audio host provides.

use std::sync::Arc;

use super::counters::Counters;
use crate::failure::Result;
use crate::stream::Callback;
use crate::track::Track;

/// A device hands its callback at most this many frames a call, so no buffer depends on the period.
pub const PIECE_FRAMES: usize = 1024;
/// A slower signal is resampled to this rate, below which a period would last too long.
const LOWEST_OUTPUT_HZ: u32 = 8000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Direction {
    Input,
    Output,
}

/// How one direction of a device is going to run.
#[derive(Clone, Copy, Debug)]
pub struct Setting {
    pub rate_hz: f64,
    pub channels: usize,
    pub period_frames: usize,
}

/// A device that has been found, and is not running yet.
pub trait Device: Send {
    fn name(&self) -> String;

    fn prepare_input(&mut self) -> Result<Setting>;

    /// Comes as near to `track` as the spec and the device allow.
    fn prepare_output(&mut self, track: &Track) -> Result<Setting>;

    /// In a direction that was not prepared, `callback` gets an empty slice.
    fn start(
        self: Box<Self>,
        callback: Box<dyn Callback>,
        counters: Arc<Counters>,
    ) -> Result<Box<dyn Stream>>;
}

/// A host's handle on a stream, which stops when dropped.
pub trait Stream: Send {
    /// Does what cannot be done in the callback. Called every few tens of milliseconds, and must not block.
    fn maintain(&mut self, _counters: &Counters) {}
}

impl Direction {
    pub fn name(self) -> &'static str {
        if self == Self::Input { "input" } else { "output" }
    }
}

/// The rate to ask of an output for which the spec states none.
pub fn output_rate_hz(track: &Track) -> u32 {
    (track.rate_hz.round() as u32).max(LOWEST_OUTPUT_HZ)
}
