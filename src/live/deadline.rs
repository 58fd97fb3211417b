//! Calls that may never return, such as those to a frozen sound server.

use std::time::Duration;

/// Runs `work` on a thread of its own, and leaves it behind if it takes longer than `limit`.
pub fn within<T: Send + 'static>(limit: Duration, work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
    let (sender, result) = crossbeam_channel::bounded(1);
    std::thread::Builder::new().spawn(move || sender.send(work()).is_ok()).ok()?;
    result.recv_timeout(limit).ok()
}
