//! An output of a live run, which unlike a file's sink lives through outages and reloads.

use crate::failure::Result;
use crate::stream::{Block, Sink};
use crate::track::Track;

pub trait Writer: Send {
    fn write(&mut self, block: &Block) -> Result<()>;

    /// So many frames were never seen between the last block and the next.
    fn skip(&mut self, _frames: u64) -> Result<()> {
        Ok(())
    }

    /// The frames to come have the names, units and delays of `track`.
    fn redescribe(&mut self, _track: &Track) -> Result<()> {
        Ok(())
    }

    /// How many samples were beyond what the output holds, and were saturated.
    fn clipped(&self) -> u64 {
        0
    }

    fn finish(self: Box<Self>) -> Result<()>;
}

/// A sink in which the frames after an outage follow directly on those before.
pub struct Spliced(pub Box<dyn Sink>);

impl Writer for Spliced {
    fn write(&mut self, block: &Block) -> Result<()> {
        self.0.write(block)
    }

    fn clipped(&self) -> u64 {
        self.0.clipped()
    }

    fn finish(self: Box<Self>) -> Result<()> {
        self.0.finish()
    }
}
