//! Real-time scheduling for audio threads, which cpal does not ask for without D-Bus.

use std::sync::Once;

use rustix::process::{Resource, getrlimit};

/// Above every ordinary thread, and below interrupt handlers (50) and the sound servers' own.
const PRIORITY: u64 = 20;

/// Raises a thread of this process, unless its host has. Returns false for the id 0, which is no thread yet.
pub fn promote(thread_id: i32) -> bool {
    static WARNING: Once = Once::new();
    if thread_id == 0 {
        return false;
    }
    // SAFETY: the call takes no pointer.
    let policy = unsafe { libc::sched_getscheduler(thread_id) } & !libc::SCHED_RESET_ON_FORK;
    let allowed = getrlimit(Resource::Rtprio).current.unwrap_or(PRIORITY).min(PRIORITY);
    // A privileged process is not held to its limit.
    if !matches!(policy, libc::SCHED_FIFO | libc::SCHED_RR)
        && !set_fifo(thread_id, PRIORITY)
        && !set_fifo(thread_id, allowed)
    {
        WARNING.call_once(|| {
            tracing::warn!(
                "real-time priority is not allowed, so audio may drop out under load: raise the limit `rtprio` \
                 (LimitRTPRIO in a systemd unit) to {PRIORITY}"
            );
        });
    }
    true
}

fn set_fifo(thread_id: i32, priority: u64) -> bool {
    // SAFETY: `sched_param` is plain integers, for which zero is valid, and it outlives the call.
    unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = priority as i32;
        libc::sched_setscheduler(thread_id, libc::SCHED_FIFO | libc::SCHED_RESET_ON_FORK, &parameters) == 0
    }
}
