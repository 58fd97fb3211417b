//! An input and its outputs while frames move between them.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::report::{OutputReport, OutputStatus};
use crate::failure::{Cause, Failure, Result};

/// Why frames have stopped moving.
#[derive(Debug)]
pub enum StopReason {
    /// The input is used up, or the reader of the output has gone.
    Finished,
    /// A device, server or stream has gone away or changed its rate. Opening it again may work.
    Lost(Failure),
    Failed(Failure),
}

/// Since the transport started.
#[derive(Clone, Debug, Default)]
pub struct Statistics {
    pub xruns: u64,
    pub clipped: u64,
    /// The periods that an output device has filled from its ring, which go on while one long block is played.
    pub played_periods: u64,
    pub period_frames: Option<usize>,
    /// The delay that latticed's own buffers add now, in frames of the input.
    pub buffered_frames: f64,
    /// The delay in what a sound server buffers for latticed's streams.
    pub server_seconds: f64,
    /// How much faster the output's clock runs than the input's.
    pub drift_ppm: Option<f64>,
}

/// A thread or an audio stream that moves frames. Dropping it stops it.
pub(super) trait Driver: Send {
    fn poll(&mut self) -> Option<StopReason>;

    /// Adds what it has seen to `statistics`.
    fn report(&self, _statistics: &mut Statistics) {}

    /// Stops, and returns a failure that `poll` has not reported.
    fn stop(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

pub struct Transport {
    /// In the order in which they stop.
    drivers: Vec<Box<dyn Driver>>,
    outputs: Vec<Arc<OutputReport>>,
    /// What the drivers had seen when they stopped.
    last: Statistics,
}

impl From<Failure> for StopReason {
    fn from(failure: Failure) -> Self {
        match failure.cause {
            Cause::ClosedPipe => Self::Finished,
            Cause::Unavailable => Self::Lost(failure),
            _ => Self::Failed(failure),
        }
    }
}

impl Transport {
    pub(super) fn new(drivers: Vec<Box<dyn Driver>>, outputs: Vec<Arc<OutputReport>>) -> Self {
        Self { drivers, outputs, last: Statistics::default() }
    }

    /// Looks after the streams, and says if they have stopped. Call it every few tens of milliseconds.
    pub fn poll(&mut self) -> Option<StopReason> {
        self.drivers.iter_mut().find_map(|driver| driver.poll())
    }

    pub fn statistics(&self) -> Statistics {
        let mut statistics = self.last.clone();
        self.drivers.iter().for_each(|driver| driver.report(&mut statistics));
        statistics
    }

    /// The xruns and the clipped samples that the outputs have counted since the last call. An output may outlive
    /// a transport, so these are not among its [`Statistics`].
    pub fn collect_output_faults(&self) -> [u64; 2] {
        self.outputs.iter().fold([0, 0], |[xruns, clipped], output| {
            [xruns + output.xruns.swap(0, Relaxed), clipped + output.clipped.swap(0, Relaxed)]
        })
    }

    pub fn outputs(&self) -> Vec<OutputStatus> {
        self.outputs.iter().map(|output| output.status()).collect()
    }

    /// Stops promptly, and drops the callback off the audio thread. Pipes and files stay open in the cache.
    pub fn stop(&mut self) -> Result<()> {
        self.last = self.statistics();
        self.drivers.drain(..).try_for_each(Driver::stop)
    }
}
