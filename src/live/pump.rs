//! The thread that carries blocks from a source through the callback to a sink, each as it arrives.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use crossbeam_channel::{Receiver, TryRecvError};

use super::flow::Carrier;
use super::{Callback, Ending, Health, Shelf};
use crate::failure::{Cause, Failure, Result};
use crate::stream::{Sink, Source, Transfer};

/// A source returns within a tenth of a second, so only an output that nobody reads takes longer to stop.
const STOP_LIMIT: Duration = Duration::from_secs(1);

pub struct Pump {
    shared: Arc<Shared>,
    /// Closes when the thread ends; it sends nothing if it was told to stop.
    ending: Receiver<Ending>,
    /// The source is a device, whose ring is emptied before the thread ends by itself.
    drains: bool,
}

#[derive(Default)]
struct Shared {
    stop: AtomicBool,
    clipped: AtomicU64,
}

impl Pump {
    /// Works on the source and sink that are in use on `shelf`.
    pub fn start(shelf: Shelf, mut callback: Box<dyn Callback>, drains: bool) -> Result<Self> {
        let shared = Arc::<Shared>::default();
        let (sender, ending) = crossbeam_channel::bounded(1);
        let theirs = shared.clone();
        let work = move || {
            let outcome =
                shelf.lend(|source, sink, width| carry(source, &mut *callback, sink, width, &theirs));
            drop(callback);
            outcome.map(|ending| sender.send(ending).is_ok())
        };
        let spawned = std::thread::Builder::new().name("pump".into()).spawn(work);
        spawned.map_err(|error| Failure::io("start a thread", &error))?;
        Ok(Self { shared, ending, drains })
    }
}

/// Returns true at the end of the input, and false when told to stop. A block once read is always written.
fn carry(
    source: &mut dyn Source,
    callback: &mut dyn Callback,
    sink: &mut dyn Sink,
    output_channels: usize,
    shared: &Shared,
) -> Result<bool> {
    let clipped_before = sink.clipped();
    let mut transfer = Transfer::new(source, [output_channels]);
    while !shared.stop.load(Relaxed) {
        if !transfer.read(source)? {
            return Ok(true);
        }
        transfer.filter([&mut *callback]);
        sink.write(&transfer.block)?;
        shared.clipped.store(sink.clipped() - clipped_before, Relaxed);
    }
    Ok(false)
}

impl Carrier for Pump {
    fn poll(&mut self) -> Option<Ending> {
        match self.ending.try_recv() {
            Ok(ending) => Some(ending),
            Err(TryRecvError::Empty) => None,
            Err(TryRecvError::Disconnected) => {
                Some(Ending::Failed(Failure::new(Cause::Io, "the thread that carries the frames has ended")))
            }
        }
    }

    fn report(&self, health: &mut Health) {
        health.clipped += self.shared.clipped.load(Relaxed);
    }

    fn stop(self: Box<Self>) -> Result<()> {
        self.shared.stop.store(!self.drains, Relaxed);
        match self.ending.recv_timeout(STOP_LIMIT) {
            Ok(Ending::Failed(failure)) => Err(failure),
            _ => Ok(()),
        }
    }
}

impl Drop for Pump {
    fn drop(&mut self) {
        self.shared.stop.store(true, Relaxed);
    }
}
