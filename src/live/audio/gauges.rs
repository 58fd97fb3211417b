//! What an audio callback tells the thread that looks after it, without waiting.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

use super::Setting;

#[derive(Default)]
pub struct Gauges {
    pub callbacks: AtomicU64,
    pub period_frames: AtomicUsize,
    /// The kernel's id of the audio thread, or 0 before its first callback.
    pub thread_id: AtomicI32,
    pub xruns: AtomicU64,
    pub clipped: AtomicU64,
    pub buffered_frames: AtomicF64,
    /// Empty where there is only one clock.
    pub drift_ppm: OnceLock<AtomicF64>,
    /// Why the stream has ended; it completes a sentence that starts with the device's name.
    pub loss: OnceLock<&'static str>,
    /// The device is being closed, so nobody should wait for it.
    pub closed: AtomicBool,
}

#[derive(Default)]
pub struct AtomicF64(AtomicU64);

impl Gauges {
    pub fn new(setting: Setting) -> Arc<Self> {
        Arc::new(Self { period_frames: setting.period_frames.into(), ..Self::default() })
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

impl AtomicF64 {
    pub fn get(&self) -> f64 {
        f64::from_bits(self.0.load(Relaxed))
    }

    pub fn set(&self, value: f64) {
        self.0.store(value.to_bits(), Relaxed);
    }
}
