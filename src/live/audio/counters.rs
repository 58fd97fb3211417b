//! What an audio callback tells its monitor, without waiting.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

use crate::live::sync::AtomicF64;

#[derive(Default)]
pub struct Counters {
    pub callbacks: AtomicU64,
    pub period_frames: AtomicUsize,
    /// The kernel's id of the audio thread, or 0 before its first callback.
    pub thread_id: AtomicI32,
    pub xruns: AtomicU64,
    pub clipped: AtomicU64,
    /// Those that were filled from a ring without running short.
    pub played_periods: AtomicU64,
    pub buffered_frames: AtomicF64,
    /// What a sound server buffers for this stream alone.
    pub server_seconds: AtomicF64,
    /// Empty where there is only one clock.
    pub drift_ppm: OnceLock<AtomicF64>,
    /// Why the stream has ended; it completes a sentence that starts with the device's name.
    pub loss: OnceLock<&'static str>,
    /// The device is being closed, so nobody should wait for it.
    pub closed: AtomicBool,
}

impl Counters {
    pub fn new(period_frames: usize) -> Arc<Self> {
        Arc::new(Self { period_frames: period_frames.into(), ..Self::default() })
    }

    /// Each callback starts with this.
    pub fn enter_callback(&self) {
        if self.callbacks.fetch_add(1, Relaxed) == 0 {
            self.thread_id.store(rustix::thread::gettid().as_raw_nonzero().get(), Relaxed);
        }
    }

    pub fn count_xrun(&self) {
        self.xruns.fetch_add(1, Relaxed);
    }

    /// The first reason stands.
    pub fn lose(&self, reason: &'static str) {
        self.loss.get_or_init(|| reason);
    }
}
