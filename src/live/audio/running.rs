//! Looks after a running device from outside its callback.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::gauges::{AtomicF64, Gauges};
use super::priority;
use crate::failure::Failure;
use crate::live::deadline::within;
use crate::live::flow::Carrier;
use crate::live::{Ending, Health};

/// A device that makes no callback for this long is lost, whether or not its host says so.
const STALL_LIMIT: Duration = Duration::from_millis(1500);
/// The same before the first callback: a suspended or wireless device wakes slowly.
const START_LIMIT: Duration = Duration::from_secs(5);
/// A longer time between two polls means that the whole process stood still, which is not the device's fault.
const LONGEST_POLL: Duration = Duration::from_millis(200);
/// Closing asks the server, which may be frozen.
const CLOSE_LIMIT: Duration = Duration::from_secs(1);

/// A host's handle on a stream, which stops when dropped.
pub trait Stream: Send {
    /// Does what cannot be done in the callback. Called only while the stream is alive.
    fn tend(&mut self, gauges: &Gauges);
}

pub struct Running {
    name: String,
    stream: Option<Box<dyn Stream>>,
    gauges: Arc<Gauges>,
    callbacks_seen: u64,
    polled_at: Instant,
    stalled_for: Duration,
    is_promoted: bool,
}

impl Running {
    pub fn new(name: String, stream: Box<dyn Stream>, gauges: Arc<Gauges>) -> Self {
        Self {
            name,
            stream: Some(stream),
            gauges,
            callbacks_seen: 0,
            polled_at: Instant::now(),
            stalled_for: Duration::ZERO,
            is_promoted: false,
        }
    }
}

impl Carrier for Running {
    fn poll(&mut self) -> Option<Ending> {
        let elapsed = std::mem::replace(&mut self.polled_at, Instant::now()).elapsed().min(LONGEST_POLL);
        let callbacks = self.gauges.callbacks.load(Relaxed);
        let is_alive = std::mem::replace(&mut self.callbacks_seen, callbacks) != callbacks;
        self.stalled_for = if is_alive { Duration::ZERO } else { self.stalled_for + elapsed };
        if self.stalled_for > if callbacks == 0 { START_LIMIT } else { STALL_LIMIT } {
            self.gauges.lose("has stalled");
        }
        if let Some(reason) = self.gauges.loss.get() {
            return Some(Ending::Lost(Failure::unavailable(format!("{} {reason}", self.name))));
        }
        if is_alive {
            self.is_promoted = self.is_promoted || priority::promote(self.gauges.thread_id.load(Relaxed));
            self.stream.as_mut()?.tend(&self.gauges);
        }
        None
    }

    fn report(&self, health: &mut Health) {
        let gauges = &self.gauges;
        health.xruns += gauges.xruns.load(Relaxed);
        health.clipped += gauges.clipped.load(Relaxed);
        health.period_frames = health.period_frames.max(Some(gauges.period_frames.load(Relaxed)));
        health.buffered_frames += gauges.buffered_frames.get();
        health.drift_ppm = health.drift_ppm.or(gauges.drift_ppm.get().map(AtomicF64::get));
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.gauges.closed.store(true, Relaxed);
        let stream = self.stream.take();
        if within(CLOSE_LIMIT, || drop(stream)).is_none() {
            tracing::debug!("{} does not answer, and is left to close later", self.name);
        }
    }
}
