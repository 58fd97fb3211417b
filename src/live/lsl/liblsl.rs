//! Safe handles on the part of liblsl's C interface that latticed uses. All of LSL's `unsafe` is here.
//!
//! Each handle owns a non-null pointer that liblsl returned, and frees it once, when dropped. The library is
//! never unloaded, so its functions stay valid. They copy what they are given and let no exception escape.

use std::ffi::{CStr, CString, OsString, c_char, c_ulong, c_void};
use std::ptr::null_mut;
use std::sync::OnceLock;

use libloading::Library;

use super::Element;
use super::locate::find_library;
use crate::failure::{Failure, Result};

/// Metadata from the network is followed no deeper than this.
const MAX_DEPTH: usize = 32;
const MAX_STREAMS: usize = 256;
const TIMEOUT_ERROR: i32 = -1;
const CLOCK_SYNC: u32 = 1;

type Handle = *mut c_void;
type Text = *const c_char;

macro_rules! functions {
    ($($name:ident: fn($($argument:ty),*) $(-> $result:ty)?;)*) => {
        pub struct Liblsl {
            $($name: unsafe extern "C" fn($($argument),*) $(-> $result)?,)*
            _library: Library,
        }

        impl Liblsl {
            fn open(path: &OsString) -> std::result::Result<Self, libloading::Error> {
                // SAFETY: the user installed or named this library, whose functions have these signatures in
                // `lsl_c.h`. They are kept beside the library that holds them.
                unsafe {
                    let library = Library::new(path)?;
                    Ok(Self { $($name: *library.get(concat!("lsl_", stringify!($name)))?,)* _library: library })
                }
            }
        }
    };
}

functions! {
    local_clock: fn() -> f64;
    resolve_bypred: fn(*mut Handle, u32, Text, i32, f64) -> i32;
    create_streaminfo: fn(Text, Text, i32, f64, i32, Text) -> Handle;
    destroy_streaminfo: fn(Handle);
    get_desc: fn(Handle) -> Handle;
    parent: fn(Handle) -> Handle;
    first_child: fn(Handle) -> Handle;
    next_sibling: fn(Handle) -> Handle;
    is_text: fn(Handle) -> i32;
    name: fn(Handle) -> Text;
    child_value: fn(Handle) -> Text;
    append_child: fn(Handle, Text) -> Handle;
    append_child_value: fn(Handle, Text, Text) -> Handle;
    create_inlet: fn(Handle, i32, i32, i32) -> Handle;
    destroy_inlet: fn(Handle);
    get_fullinfo: fn(Handle, f64, *mut i32) -> Handle;
    open_stream: fn(Handle, f64, *mut i32);
    time_correction: fn(Handle, f64, *mut i32) -> f64;
    set_postprocessing: fn(Handle, u32) -> i32;
    pull_sample_d: fn(Handle, *mut f64, i32, f64, *mut i32) -> f64;
    create_outlet: fn(Handle, i32, i32) -> Handle;
    destroy_outlet: fn(Handle);
    get_info: fn(Handle) -> Handle;
    push_chunk_dtnp: fn(Handle, *const f64, c_ulong, *const f64, i32) -> i32;
}

/// The values are those of `lsl_channel_format_t`.
#[derive(Clone, Copy)]
pub enum Precision {
    Single = 1,
    Double = 2,
}

/// A pointer from liblsl, and the function that frees it.
struct Owned {
    lsl: &'static Liblsl,
    handle: Handle,
    destroy: unsafe extern "C" fn(Handle),
}

pub struct StreamInfo(Owned);
pub struct Inlet(Owned);
pub struct Outlet {
    owned: Owned,
    channels: usize,
}

/// The sender has gone, or does not answer.
pub struct Lost;

// SAFETY: liblsl's objects are tied to no thread, and a handle is used by one at a time.
unsafe impl Send for Owned {}

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: the handle is live, and `destroy` is the function for its kind.
        unsafe { (self.destroy)(self.handle) }
    }
}

fn c_text(text: &str) -> CString {
    CString::new(text.replace('\0', "")).unwrap_or_default()
}

impl Liblsl {
    /// A failure is not remembered, so the library may be installed while latticed waits.
    pub fn load() -> Result<&'static Self> {
        static LOADED: OnceLock<Liblsl> = OnceLock::new();
        if let Some(lsl) = LOADED.get() {
            return Ok(lsl);
        }
        let explain =
            |error: libloading::Error| std::error::Error::source(&error).unwrap_or(&error).to_string();
        let lsl = find_library(|path| Self::open(path).map_err(explain))?;
        Ok(LOADED.get_or_init(|| lsl))
    }

    pub fn now_s(&self) -> f64 {
        // SAFETY: it only reads a clock.
        unsafe { (self.local_clock)() }
    }

    fn own(&'static self, handle: Handle, destroy: unsafe extern "C" fn(Handle)) -> Option<Owned> {
        (!handle.is_null()).then(|| Owned { lsl: self, handle, destroy })
    }

    fn own_info(&'static self, handle: Handle) -> Option<StreamInfo> {
        self.own(handle, self.destroy_streaminfo).map(StreamInfo)
    }

    /// The streams that match an XPath `predicate`, and answer within `timeout_s`.
    pub fn resolve(&'static self, predicate: &str, timeout_s: f64) -> Vec<StreamInfo> {
        let (mut handles, predicate) = ([null_mut(); MAX_STREAMS], c_text(predicate));
        // SAFETY: the buffer holds as many handles as is stated. Those not filled stay null.
        unsafe {
            (self.resolve_bypred)(handles.as_mut_ptr(), MAX_STREAMS as u32, predicate.as_ptr(), 0, timeout_s)
        };
        handles.into_iter().filter_map(|handle| self.own_info(handle)).collect()
    }

    /// Starts a stream with the name, type, source id and `desc` of `info`.
    pub fn outlet(
        &'static self,
        info: &Element,
        channels: usize,
        rate_hz: f64,
        precision: Precision,
    ) -> Result<Outlet> {
        let refused = || Failure::unavailable("liblsl cannot open an outlet: are the network's ports free?");
        let [name, kind, id] = ["name", "type", "source_id"].map(|key| c_text(info.value(key)));
        let queue_s = super::queue_seconds(rate_hz, channels);
        // SAFETY: the texts outlive the call, and `declared` outlives the uses of its handle and nodes.
        let handle = unsafe {
            let declared = (self.create_streaminfo)(
                name.as_ptr(),
                kind.as_ptr(),
                channels as i32,
                rate_hz,
                precision as i32,
                id.as_ptr(),
            );
            let declared = self.own_info(declared).ok_or_else(refused)?;
            if let Some(desc) = info.child("desc") {
                self.write_children((self.get_desc)(declared.0.handle), desc);
            }
            (self.create_outlet)(declared.0.handle, 0, queue_s)
        };
        Ok(Outlet { owned: self.own(handle, self.destroy_outlet).ok_or_else(refused)?, channels })
    }

    /// # Safety
    ///
    /// `node` must belong to a live stream info.
    unsafe fn write_children(&self, node: Handle, element: &Element) {
        for child in &element.children {
            let (name, text) = (c_text(&child.name), c_text(&child.text));
            // SAFETY: a new child belongs to the same info as `node`.
            unsafe {
                if child.children.is_empty() && !child.text.is_empty() {
                    (self.append_child_value)(node, name.as_ptr(), text.as_ptr());
                } else {
                    self.write_children((self.append_child)(node, name.as_ptr()), child);
                }
            }
        }
    }

    /// # Safety
    ///
    /// `node` must be null, which liblsl reads as an empty node, or belong to a live stream info.
    unsafe fn read_element(&self, node: Handle, depth: usize) -> Element {
        // SAFETY: a node's relatives belong to the same info, and its texts are never null and end in a zero.
        unsafe {
            let [name, text] =
                [self.name, self.child_value].map(|get| CStr::from_ptr(get(node)).to_string_lossy());
            let mut element = Element::new(&name, &text);
            let mut child = (self.first_child)(node);
            while !child.is_null() && depth < MAX_DEPTH {
                if (self.is_text)(child) == 0 {
                    element.children.push(self.read_element(child, depth + 1));
                }
                child = (self.next_sibling)(child);
            }
            element
        }
    }
}

impl StreamInfo {
    /// A copy of the whole `<info>`. That of a stream just found has an empty `<desc>`.
    pub fn read(&self) -> Element {
        let Owned { lsl, handle, .. } = self.0;
        // SAFETY: the node belongs to `self`.
        unsafe { lsl.read_element((lsl.parent)((lsl.get_desc)(handle)), 0) }
    }

    /// An inlet that reports a lost sender. liblsl's own recovery would hide a restart from the filters.
    pub fn inlet(&self, queue_s: i32) -> std::result::Result<Inlet, Lost> {
        let Owned { lsl, handle, .. } = self.0;
        // SAFETY: the handle is live.
        lsl.own(unsafe { (lsl.create_inlet)(handle, queue_s, 0, 0) }, lsl.destroy_inlet)
            .map(Inlet)
            .ok_or(Lost)
    }
}

impl Inlet {
    /// Asks the sender for its full metadata.
    pub fn info(&self, timeout_s: f64) -> std::result::Result<Element, Lost> {
        let Owned { lsl, handle, .. } = self.0;
        // SAFETY: the handle is live, and the info is a copy for us to free, or null after an error.
        let info = lsl.own_info(unsafe { (lsl.get_fullinfo)(handle, timeout_s, &mut 0) });
        info.map(|info| info.read()).ok_or(Lost)
    }

    /// From now on liblsl queues every frame for [`Inlet::pull`].
    pub fn subscribe(&self, timeout_s: f64) -> std::result::Result<(), Lost> {
        let mut error = 0;
        // SAFETY: the handle is live, and `error` outlives the call.
        unsafe { (self.0.lsl.open_stream)(self.0.handle, timeout_s, &mut error) };
        if error == 0 { Ok(()) } else { Err(Lost) }
    }

    /// What to add to the sender's timestamps to have them on this machine's clock.
    pub fn clock_offset_s(&self, timeout_s: f64) -> Option<f64> {
        let mut error = 0;
        // SAFETY: the handle is live, and `error` outlives the call.
        let offset = unsafe { (self.0.lsl.time_correction)(self.0.handle, timeout_s, &mut error) };
        (error == 0).then_some(offset)
    }

    /// From now on liblsl adds that offset, and keeps it up to date.
    pub fn follow_clock(&self) {
        // SAFETY: the handle is live.
        unsafe { (self.0.lsl.set_postprocessing)(self.0.handle, CLOCK_SYNC) };
    }

    /// Fills `frame` and returns its timestamp, or `None` if no frame comes in time.
    pub fn pull(&self, frame: &mut [f64], timeout_s: f64) -> std::result::Result<Option<f64>, Lost> {
        let (length, mut error) = (frame.len() as i32, 0);
        // SAFETY: liblsl refuses a length that is not the stream's, and otherwise writes that many values.
        let timestamp = unsafe {
            (self.0.lsl.pull_sample_d)(self.0.handle, frame.as_mut_ptr(), length, timeout_s, &mut error)
        };
        match error {
            0 | TIMEOUT_ERROR => Ok((timestamp != 0.0).then_some(timestamp)),
            _ => Err(Lost),
        }
    }
}

impl Outlet {
    pub fn info(&self) -> Option<Element> {
        let Owned { lsl, handle, .. } = self.owned;
        // SAFETY: the handle is live, and the info is a copy for us to free.
        lsl.own_info(unsafe { (lsl.get_info)(handle) }).map(|info| info.read())
    }

    /// Sends interleaved frames at once. Returns whether liblsl took them.
    pub fn push(&self, samples: &[f64], timestamps: &[f64]) -> bool {
        assert_eq!(samples.len(), timestamps.len() * self.channels, "each frame needs a timestamp");
        let Owned { lsl, handle, .. } = self.owned;
        // SAFETY: liblsl reads the stated number of samples, and one timestamp for each frame of them.
        unsafe {
            (lsl.push_chunk_dtnp)(handle, samples.as_ptr(), samples.len() as c_ulong, timestamps.as_ptr(), 1)
                >= 0
        }
    }
}
