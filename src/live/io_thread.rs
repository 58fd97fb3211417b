//! The thread that takes blocks from a source through the callback to the outputs, each as it arrives.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam_channel::{Receiver, TryRecvError};

use super::cache::EndpointCache;
use super::output::Outputs;
use super::transport::{Driver, StopReason};
use crate::failure::{Cause, Failure, Result};
use crate::stream::{Callback, Source, Transfer};

/// A source returns within a tenth of a second, so only an output that nobody reads takes longer to stop.
const STOP_LIMIT: Duration = Duration::from_secs(1);

pub struct IoThread {
    stop: Arc<AtomicBool>,
    /// Closes when the thread ends; it sends nothing if it was told to stop.
    reason: Receiver<StopReason>,
    /// The source is a device, whose ring is emptied before the thread ends by itself.
    drains: bool,
}

/// Copies its input to its output.
pub struct Through;

impl Callback for Through {
    fn process(&mut self, input: &[f64], output: &mut [f64]) {
        output.copy_from_slice(input);
    }
}

impl IoThread {
    /// Works on the source and outputs that are in use in `cache`. `callback` makes so many `channels`.
    pub fn start(
        cache: EndpointCache,
        mut callback: Box<dyn Callback>,
        channels: usize,
        drains: bool,
    ) -> Result<Self> {
        let (stop, (sender, reason)) = (Arc::<AtomicBool>::default(), crossbeam_channel::bounded(1));
        let theirs = stop.clone();
        let work = move || {
            let outcome = cache
                .with_endpoints(|source, outputs| run(source, &mut *callback, channels, outputs, &theirs));
            drop(callback);
            outcome.map(|reason| sender.send(reason).is_ok())
        };
        let spawned = std::thread::Builder::new().name("io".into()).spawn(work);
        spawned.map_err(|error| Failure::io("start a thread", &error))?;
        Ok(Self { stop, reason, drains })
    }
}

/// Returns true at the end of the input, and false when told to stop. A block once read is always written.
fn run(
    source: &mut dyn Source,
    callback: &mut dyn Callback,
    channels: usize,
    outputs: &mut Outputs,
    stop: &AtomicBool,
) -> Result<bool> {
    let mut transfer = Transfer::new(source, [channels]);
    while !stop.load(Relaxed) {
        if !transfer.read(source)? {
            return Ok(true);
        }
        transfer.filter([&mut *callback]);
        outputs.write(&transfer.block, source)?;
    }
    Ok(false)
}

impl Driver for IoThread {
    fn poll(&mut self) -> Option<StopReason> {
        match self.reason.try_recv() {
            Ok(reason) => Some(reason),
            Err(TryRecvError::Empty) => None,
            Err(TryRecvError::Disconnected) => Some(StopReason::Failed(Failure::new(
                Cause::Io,
                "the thread that moves the frames has ended",
            ))),
        }
    }

    fn stop(self: Box<Self>) -> Result<()> {
        self.stop.store(!self.drains, Relaxed);
        match self.reason.recv_timeout(STOP_LIMIT) {
            Ok(StopReason::Failed(failure)) => Err(failure),
            _ => Ok(()),
        }
    }
}

impl Drop for IoThread {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
    }
}
