//! The part of libpipewire's C interface that latticed uses, loaded at run time.
//!
//! The `pipewire` crate links the library, so the binary would not start without it; it also needs clang to
//! build, and does not wrap `pw_filter`. These layouts have been stable since PipeWire 0.3.

use std::collections::BTreeMap;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::ptr::{null, null_mut};
use std::sync::OnceLock;

use crate::failure::{Failure, Result};

pub type PwHandle = *mut c_void;
pub type PwString = *const c_char;
pub type Properties = BTreeMap<String, String>;
/// A callback or method that is not used.
pub type Unused = Option<unsafe extern "C" fn()>;

crate::live::dynamic::library! {
    /// libpipewire.
    pub struct Library, prefix "pw_";
    init: fn(*mut c_int, PwHandle);
    log_set_level: fn(c_int);
    thread_loop_new: fn(PwString, *const Dict) -> PwHandle;
    thread_loop_get_loop: fn(PwHandle) -> PwHandle;
    thread_loop_start: fn(PwHandle) -> c_int;
    thread_loop_lock: fn(PwHandle);
    thread_loop_unlock: fn(PwHandle);
    context_new: fn(PwHandle, PwHandle, usize) -> PwHandle;
    context_connect: fn(PwHandle, PwHandle, usize) -> PwHandle;
    core_get_user_data: fn(PwHandle) -> *mut Hook;
    core_disconnect: fn(PwHandle) -> c_int;
    properties_new_dict: fn(*const Dict) -> PwHandle;
    proxy_get_user_data: fn(PwHandle) -> *mut Hook;
    proxy_add_object_listener: fn(PwHandle, *mut Hook, *const c_void, *const c_void);
    proxy_destroy: fn(PwHandle);
    filter_new: fn(PwHandle, PwString, PwHandle) -> PwHandle;
    filter_add_listener: fn(PwHandle, *mut Hook, *const c_void, PwHandle);
    filter_add_port: fn(PwHandle, u32, u32, usize, PwHandle, PwHandle, u32) -> PwHandle;
    filter_connect: fn(PwHandle, u32, PwHandle, u32) -> c_int;
    filter_get_node_id: fn(PwHandle) -> u32;
    filter_get_dsp_buffer: fn(PwHandle, u32) -> *mut f32;
    filter_destroy: fn(PwHandle);
}

/// `spa_hook`, which libpipewire fills in and links into a list.
#[repr(C)]
#[derive(Default)]
pub struct Hook([usize; 6]);

/// `spa_dict`.
#[repr(C)]
pub struct Dict {
    flags: u32,
    count: u32,
    items: *const [PwString; 2],
}

/// `spa_interface`, with which every proxy begins.
#[repr(C)]
pub struct Interface<Methods> {
    kind: PwString,
    version: u32,
    pub methods: *const Methods,
    pub data: PwHandle,
}

#[repr(C)]
pub struct CoreMethods {
    version: u32,
    add_listener_and_hello: [Unused; 2],
    pub sync: unsafe extern "C" fn(PwHandle, u32, c_int) -> c_int,
    pong_and_error: [Unused; 2],
    pub get_registry: unsafe extern "C" fn(PwHandle, u32, usize) -> PwHandle,
    pub create_object:
        unsafe extern "C" fn(PwHandle, PwString, PwString, u32, *const Dict, usize) -> PwHandle,
}

#[repr(C)]
pub struct RegistryMethods {
    version: u32,
    add_listener: Unused,
    pub bind: unsafe extern "C" fn(PwHandle, u32, PwString, u32, usize) -> PwHandle,
}

/// The start of `pw_node_info`.
#[repr(C)]
pub struct NodeInfo {
    pub id: u32,
    max_ports: [u32; 2],
    change_mask: u64,
    ports: [u32; 2],
    state: c_int,
    error: PwString,
    pub properties: *const Dict,
}

/// The start of `spa_io_position`.
#[repr(C)]
pub struct SpaIoClock {
    flags: u32,
    pub driver_id: u32,
    name: [c_char; 64],
    nanoseconds: u64,
    seconds_numerator: u32,
    pub rate_hz: u32,
    /// In frames.
    pub position: u64,
    pub duration: u64,
}

/// The library, with the loop thread and the context that all connections share. It lives as long as the process.
pub struct Runtime {
    pub library: Library,
    thread_loop: PwHandle,
    pub context: PwHandle,
}

/// Holds the loop thread still. Every call into libpipewire outside its callbacks needs one.
pub struct LoopLock(&'static Runtime);

// SAFETY: the handles are used only under the loop's lock.
unsafe impl Send for Runtime {}
// SAFETY: as above.
unsafe impl Sync for Runtime {}

impl Runtime {
    pub fn get() -> Result<&'static Self> {
        static RUNTIME: OnceLock<Result<Runtime>> = OnceLock::new();
        RUNTIME.get_or_init(Self::start).as_ref().map_err(Failure::clone)
    }

    fn start() -> Result<Self> {
        let library = Library::open("libpipewire-0.3.so.0".as_ref()).map_err(|_| {
            Failure::unavailable("PipeWire is not installed: libpipewire-0.3.so.0 cannot be loaded")
        })?;
        let broken =
            || Failure::unavailable("PipeWire's library does not start: is its client.conf installed?");
        // SAFETY: each handle is checked before it is used, and the loop starts only when the context is whole.
        unsafe {
            (library.init)(null_mut(), null_mut());
            if std::env::var_os("PIPEWIRE_DEBUG").is_none() {
                (library.log_set_level)(0);
            }
            let thread_loop = (library.thread_loop_new)(c"pipewire".as_ptr(), null());
            if thread_loop.is_null() {
                return Err(broken());
            }
            let context = (library.context_new)((library.thread_loop_get_loop)(thread_loop), null_mut(), 0);
            if context.is_null() || (library.thread_loop_start)(thread_loop) < 0 {
                return Err(broken());
            }
            Ok(Self { library, thread_loop, context })
        }
    }

    pub fn lock(&'static self) -> LoopLock {
        // SAFETY: the loop lives for ever, and its lock is recursive.
        unsafe { (self.library.thread_loop_lock)(self.thread_loop) };
        LoopLock(self)
    }

    /// A `pw_properties`, for a call that takes ownership of it.
    pub fn properties(&self, entries: &[(&str, &str)]) -> PwHandle {
        // SAFETY: the dictionary is valid during the call, which copies it.
        with_dict(entries, |dict| unsafe { (self.library.properties_new_dict)(dict) })
    }
}

impl Drop for LoopLock {
    fn drop(&mut self) {
        // SAFETY: this thread holds the lock.
        unsafe { (self.0.library.thread_loop_unlock)(self.0.thread_loop) }
    }
}

pub fn with_dict<T>(entries: &[(&str, &str)], work: impl FnOnce(&Dict) -> T) -> T {
    let c_text = |text: &str| CString::new(text).unwrap_or_default();
    let texts: Vec<[CString; 2]> = entries.iter().map(|&(key, value)| [key, value].map(c_text)).collect();
    let items: Vec<[PwString; 2]> = texts.iter().map(|[key, value]| [key.as_ptr(), value.as_ptr()]).collect();
    work(&Dict { flags: 0, count: items.len() as u32, items: items.as_ptr() })
}

/// # Safety
///
/// `text` must be null or end in a zero.
pub unsafe fn read_text(text: PwString) -> String {
    if text.is_null() {
        return String::new();
    }
    // SAFETY: by the contract.
    unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned()
}

/// # Safety
///
/// `dict` must be null or valid.
pub unsafe fn read_dict(dict: *const Dict) -> Properties {
    // SAFETY: a valid dictionary has `count` pairs of texts.
    unsafe {
        let Some(dict) = dict.as_ref().filter(|dict| dict.count > 0) else { return Properties::new() };
        let items = std::slice::from_raw_parts(dict.items, dict.count as usize);
        items.iter().map(|&[key, value]| (read_text(key), read_text(value))).collect()
    }
}
