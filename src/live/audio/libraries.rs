//! What each host's client library needs before its first use, to behave well in a daemon.

use std::ffi::c_int;
use std::fs::{DirBuilder, File};
use std::io::Read;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::sync::Once;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CapabilitySet, capabilities, set_capabilities};

/// What Linux lets an ordinary user lock.
const LOCK_LIMIT_BYTES: u64 = 8 << 20;
const COOKIE_BYTES: u64 = 256;

// From libasound, which cpal links. The handler is variadic in C; one that reads no argument may stand for it.
unsafe extern "C" {
    fn snd_lib_error_set_handler(handler: extern "C" fn()) -> c_int;
}

/// ALSA prints a line for each plugin that fails to open, on every retry. One of its plugins is a JACK client.
pub fn prepare_alsa() {
    extern "C" fn ignore() {}
    static ONCE: Once = Once::new();
    // SAFETY: the handler lives for ever, and is set before any other call into ALSA.
    ONCE.call_once(|| _ = unsafe { snd_lib_error_set_handler(ignore) });
    prepare_jack();
}

/// libjack prints its own account of every failure. Where it may, it also locks the buffers of every port that the
/// server could ever have, 100 MB, into each client. The server keeps those in memory already, so a client that is
/// refused loses nothing, and maps only the pages that it uses.
pub fn prepare_jack() {
    if jack::jack_sys::library().is_ok() {
        jack::set_logger(jack::LoggerType::None);
    }
    let limit = getrlimit(Resource::Memlock);
    if limit.current.is_none_or(|bytes| bytes > LOCK_LIMIT_BYTES) {
        setrlimit(Resource::Memlock, Rlimit { current: Some(LOCK_LIMIT_BYTES), ..limit }).ok();
    }
    if let Some(mut held) =
        capabilities(None).ok().filter(|held| held.effective.contains(CapabilitySet::IPC_LOCK))
    {
        held.effective.remove(CapabilitySet::IPC_LOCK);
        set_capabilities(None, held).ok();
    }
}

/// A search of JACK's ports reads the server's whole table, and 70 MB of it then count as ours. This gives them
/// back; the few pages that the callback uses are mapped again as it touches them.
pub fn release_jack_pages() {
    const TABLE_BYTES: usize = 16 << 20;
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap_or_default();
    let ranges = maps.lines().filter(|line| {
        line.contains(" rw-s ") && line.contains("/dev/shm/jack-") && !line.ends_with("(deleted)")
    });
    let addresses = ranges.filter_map(|line| {
        let (start, end) = line.split(' ').next()?.split_once('-')?;
        usize::from_str_radix(start, 16).ok().zip(usize::from_str_radix(end, 16).ok())
    });
    for (start, end) in addresses.filter(|(start, end)| end - start >= TABLE_BYTES) {
        // SAFETY: a shared mapping keeps its content, and libjack keeps this one while the caller's client is open.
        unsafe { libc::madvise(start as *mut libc::c_void, end - start, libc::MADV_DONTNEED) };
    }
}

/// pipewire-pulse turns away a client that has no cookie, whatever would be in it. libpulse makes one on first use;
/// cpal's client does not.
pub fn prepare_pulseaudio() {
    let Some(home) = std::env::home_dir() else { return };
    let has_cookie = std::env::var_os("PULSE_COOKIE").is_some() || home.join(".pulse-cookie").exists();
    if has_cookie || !cpal::available_hosts().contains(&cpal::HostId::PulseAudio) {
        return;
    }
    let create = || {
        let folder = home.join(".config/pulse");
        let mut random = File::open("/dev/urandom")?.take(COOKIE_BYTES);
        DirBuilder::new().recursive(true).mode(0o700).create(&folder)?;
        let mut cookie =
            File::options().write(true).create_new(true).mode(0o600).open(folder.join("cookie"))?;
        std::io::copy(&mut random, &mut cookie)
    };
    // It fails if there is one already. Any other failure shows when the server refuses us.
    create().ok();
}
