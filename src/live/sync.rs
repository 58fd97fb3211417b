//! Small tools for threads.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

#[derive(Default)]
pub struct AtomicF64(AtomicU64);

impl AtomicF64 {
    pub fn get(&self) -> f64 {
        f64::from_bits(self.0.load(Relaxed))
    }

    pub fn set(&self, value: f64) {
        self.0.store(value.to_bits(), Relaxed);
    }

    /// Raises it to `value`. Neither may be negative, since their bits are compared.
    pub fn raise(&self, value: f64) {
        self.0.fetch_max(value.to_bits(), Relaxed);
    }

    /// Leaves 0.
    pub fn take(&self) -> f64 {
        f64::from_bits(self.0.swap(0, Relaxed))
    }
}

/// What a mutex guards here stays usable after a panic on a worker thread.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `work`, which may never return if it calls a frozen server, on a thread of its own. Leaves it behind if it
/// takes longer than `limit`.
pub fn within<T: Send + 'static>(limit: Duration, work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
    let (sender, result) = crossbeam_channel::bounded(1);
    std::thread::Builder::new().spawn(move || sender.send(work()).is_ok()).ok()?;
    result.recv_timeout(limit).ok()
}
