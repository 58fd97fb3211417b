//! Real-time scheduling for audio threads: by the process's own limits, or else from rtkit, as desktops grant it.

use std::process::Command;
use std::sync::Once;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Above every ordinary thread, and below interrupt handlers (50) and the sound servers' own.
const PRIORITY: u64 = 20;
const RTKIT: [&str; 3] =
    ["org.freedesktop.RealtimeKit1", "/org/freedesktop/RealtimeKit1", "org.freedesktop.RealtimeKit1"];

/// Raises a thread of this process, unless its host has.
pub fn promote(thread_id: i32) {
    static WARNING: Once = Once::new();
    let allowed = getrlimit(Resource::Rtprio).current.unwrap_or(PRIORITY).min(PRIORITY);
    // A privileged process is not held to its limit.
    if is_real_time(thread_id) || set_fifo(thread_id, PRIORITY) || set_fifo(thread_id, allowed) {
        return;
    }
    // The bus may be slow to answer.
    std::thread::spawn(move || {
        if ask_rtkit(thread_id).is_none() && !is_real_time(thread_id) {
            WARNING.call_once(|| {
                tracing::warn!(
                    "real-time priority is not allowed, so audio may drop out under load: install rtkit, or raise \
                     `rtprio` to {PRIORITY} in /etc/security/limits.conf"
                );
            });
        }
    });
}

fn is_real_time(thread_id: i32) -> bool {
    // SAFETY: the call takes no pointer.
    let policy = unsafe { libc::sched_getscheduler(thread_id) } & !libc::SCHED_RESET_ON_FORK;
    matches!(policy, libc::SCHED_FIFO | libc::SCHED_RR)
}

fn set_fifo(thread_id: i32, priority: u64) -> bool {
    // SAFETY: `sched_param` is plain integers, for which zero is valid, and it outlives the call.
    unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = priority as i32;
        libc::sched_setscheduler(thread_id, libc::SCHED_FIFO | libc::SCHED_RESET_ON_FORK, &parameters) == 0
    }
}

/// Three calls do not warrant a D-Bus crate, which would link libdbus or bring an async runtime. `busctl` comes
/// with systemd and elogind, one of which rtkit's policy needs.
fn ask_rtkit(thread_id: i32) -> Option<()> {
    let bus = |verb: &str, arguments: &[&str]| {
        let output =
            Command::new("busctl").args(["--timeout=5", verb]).args(RTKIT).args(arguments).output().ok()?;
        output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
    };
    let property = |name| bus("get-property", &[name])?.split_whitespace().last()?.parse::<u64>().ok();
    let priority = property("MaxRealtimePriority")?.min(PRIORITY);
    // rtkit serves only a process that lets the kernel end it should the thread never sleep.
    let held = getrlimit(Resource::Rttime).maximum.unwrap_or(u64::MAX);
    let microseconds = Some(property("RTTimeUSecMax")?.min(held));
    setrlimit(Resource::Rttime, Rlimit { current: microseconds, maximum: microseconds }).ok()?;
    let [process, thread, priority] =
        [std::process::id().into(), thread_id as u64, priority].map(|n| n.to_string());
    bus("call", &["MakeThreadRealtimeWithPID", "ttu", &process, &thread, &priority]).map(drop)
}
