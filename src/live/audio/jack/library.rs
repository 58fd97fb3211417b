//! What libjack needs to behave well in a daemon.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CapabilitySet, capabilities, set_capabilities};

/// What Linux lets an ordinary user lock.
const LOCK_LIMIT_BYTES: u64 = 8 << 20;

/// libjack prints its own account of every failure. Where it may, it also locks the buffers of every port that the
/// server could ever have, 100 MB, into each client. The server keeps those in memory already, so a client that is
/// refused loses nothing, and maps only the pages that it uses.
pub fn prepare() {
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
pub fn release_pages() {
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

/// Whether libjack is PipeWire's stand-in.
pub fn is_pipewire() -> bool {
    let Ok(library) = jack::jack_sys::library() else { return false };
    // SAFETY: this is the signature in jack.h, and the function returns a static text.
    unsafe {
        let version =
            library.get::<unsafe extern "C" fn() -> *const std::ffi::c_char>(b"jack_get_version_string");
        version
            .is_ok_and(|version| std::ffi::CStr::from_ptr(version()).to_string_lossy().contains("PipeWire"))
    }
}
