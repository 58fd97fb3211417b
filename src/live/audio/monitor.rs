//! Watches a running device from outside its callback.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::counters::Counters;
use super::device::Stream;
use super::priority;
use crate::failure::Failure;
use crate::live::sync::{AtomicF64, within};
use crate::live::transport::{Driver, Statistics, StopReason};

/// A device that makes no callback for this long is lost, whether or not its host says so.
const STALL_LIMIT: Duration = Duration::from_millis(1500);
/// The same before the first callback: a suspended or wireless device wakes slowly.
const START_LIMIT: Duration = Duration::from_secs(5);
/// A longer time between two polls means that the whole process stood still, which is not the device's fault.
const LONGEST_POLL: Duration = Duration::from_millis(200);
/// Closing asks the server, which may be frozen.
const CLOSE_LIMIT: Duration = Duration::from_secs(1);

pub struct StreamMonitor {
    name: String,
    stream: Option<Box<dyn Stream>>,
    counters: Arc<Counters>,
    callbacks_seen: u64,
    polled_at: Instant,
    stalled_for: Duration,
    is_promoted: bool,
}

impl StreamMonitor {
    pub fn new(name: String, stream: Box<dyn Stream>, counters: Arc<Counters>) -> Self {
        Self {
            name,
            stream: Some(stream),
            counters,
            callbacks_seen: 0,
            polled_at: Instant::now(),
            stalled_for: Duration::ZERO,
            is_promoted: false,
        }
    }
}

impl Driver for StreamMonitor {
    fn poll(&mut self) -> Option<StopReason> {
        let elapsed = std::mem::replace(&mut self.polled_at, Instant::now()).elapsed().min(LONGEST_POLL);
        let callbacks = self.counters.callbacks.load(Relaxed);
        let is_alive = std::mem::replace(&mut self.callbacks_seen, callbacks) != callbacks;
        self.stalled_for = if is_alive { Duration::ZERO } else { self.stalled_for + elapsed };
        if self.stalled_for > if callbacks == 0 { START_LIMIT } else { STALL_LIMIT } {
            self.counters.lose("has stalled");
        }
        if self.counters.loss.get().is_none() {
            self.stream.as_mut()?.maintain(&self.counters);
        }
        let thread_id = self.counters.thread_id.load(Relaxed);
        if thread_id != 0 && !std::mem::replace(&mut self.is_promoted, true) {
            priority::promote(thread_id);
        }
        if let Some(reason) = self.counters.loss.get() {
            return Some(StopReason::Lost(Failure::unavailable(format!("{} {reason}", self.name))));
        }
        None
    }

    fn report(&self, statistics: &mut Statistics) {
        let counters = &self.counters;
        statistics.xruns += counters.xruns.load(Relaxed);
        statistics.clipped += counters.clipped.load(Relaxed);
        statistics.played_periods += counters.played_periods.load(Relaxed);
        statistics.period_frames = statistics.period_frames.max(Some(counters.period_frames.load(Relaxed)));
        statistics.buffered_frames += counters.buffered_frames.get();
        statistics.server_seconds += counters.server_seconds.get();
        statistics.drift_ppm = statistics.drift_ppm.or(counters.drift_ppm.get().map(AtomicF64::get));
    }
}

impl Drop for StreamMonitor {
    fn drop(&mut self) {
        self.counters.closed.store(true, Relaxed);
        let stream = self.stream.take();
        if within(CLOSE_LIMIT, || drop(stream)).is_none() {
            tracing::debug!("{} does not answer, and is left to close later", self.name);
        }
    }
}
