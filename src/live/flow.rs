//! Ends between which frames flow.

use crate::failure::{Cause, Failure, Result};

/// Why frames have stopped flowing.
#[derive(Debug)]
pub enum Ending {
    /// The input is used up, or the reader of the output has gone.
    Finished,
    /// A device, server or stream has gone away or changed its rate. Opening the ends again may work.
    Lost(Failure),
    Failed(Failure),
}

/// What the ends have seen so far.
#[derive(Clone, Debug, Default)]
pub struct Health {
    pub xruns: u64,
    pub clipped: u64,
    pub period_frames: Option<usize>,
    /// The delay that latticed's own buffers add now, in frames of the input.
    pub buffered_frames: f64,
    /// How much faster the output's clock runs than the input's.
    pub drift_ppm: Option<f64>,
}

/// A thread or an audio stream that moves frames. Dropping it stops it.
pub(super) trait Carrier: Send {
    fn poll(&mut self) -> Option<Ending>;

    /// Adds what it has seen to `health`.
    fn report(&self, health: &mut Health);

    /// Stops, and returns a failure that `poll` has not reported.
    fn stop(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

pub struct Flow {
    /// In the order in which they stop.
    pub(super) carriers: Vec<Box<dyn Carrier>>,
}

impl From<Failure> for Ending {
    fn from(failure: Failure) -> Self {
        match failure.cause {
            Cause::ClosedPipe => Self::Finished,
            Cause::Unavailable => Self::Lost(failure),
            _ => Self::Failed(failure),
        }
    }
}

impl Flow {
    /// Looks after the streams, and says if they have ended. Call it every few tens of milliseconds.
    pub fn poll(&mut self) -> Option<Ending> {
        self.carriers.iter_mut().find_map(|carrier| carrier.poll())
    }

    pub fn health(&self) -> Health {
        let mut health = Health::default();
        self.carriers.iter().for_each(|carrier| carrier.report(&mut health));
        health
    }

    /// Stops promptly, and drops the callback off the audio thread. Pipes and files stay open on the
    /// [`Shelf`](super::Shelf).
    pub fn stop(self) -> Result<()> {
        self.carriers.into_iter().try_for_each(Carrier::stop)
    }
}
