//! Safe handles on the part of liblsl's C interface that latticed uses. All of LSL's `unsafe` is here.
//!
//! Each handle owns a non-null pointer that liblsl returned, and frees it once, when dropped. The library is
//! never unloaded, so its functions stay valid. They copy what they are given and let no exception escape.

use std::ffi::{CStr, CString, c_char, c_ulong, c_void};
use std::ptr::null_mut;
use std::sync::OnceLock;

use super::description::Element;
use super::locate::find_library;
use crate::failure::{Failure, Result};

/// Metadata from the network is followed no deeper than this.
const MAX_DEPTH: usize = 32;
const MAX_STREAMS: usize = 256;
const TIMEOUT_ERROR: i32 = -1;
const CLOCK_SYNC: u32 = 1;

type LslHandle = *mut c_void;
type LslString = *const c_char;

crate::live::dynamic::library! {
    /// liblsl.
    pub struct Liblsl, prefix "lsl_";
    local_clock: fn() -> f64;
    resolve_bypred: fn(*mut LslHandle, u32, LslString, i32, f64) -> i32;
    create_streaminfo: fn(LslString, LslString, i32, f64, i32, LslString) -> LslHandle;
    destroy_streaminfo: fn(LslHandle);
    get_desc: fn(LslHandle) -> LslHandle;
    parent: fn(LslHandle) -> LslHandle;
    first_child: fn(LslHandle) -> LslHandle;
    next_sibling: fn(LslHandle) -> LslHandle;
    is_text: fn(LslHandle) -> i32;
    name: fn(LslHandle) -> LslString;
    child_value: fn(LslHandle) -> LslString;
    append_child: fn(LslHandle, LslString) -> LslHandle;
    append_child_value: fn(LslHandle, LslString, LslString) -> LslHandle;
    create_inlet: fn(LslHandle, i32, i32, i32) -> LslHandle;
    destroy_inlet: fn(LslHandle);
    get_fullinfo: fn(LslHandle, f64, *mut i32) -> LslHandle;
    open_stream: fn(LslHandle, f64, *mut i32);
    time_correction: fn(LslHandle, f64, *mut i32) -> f64;
    set_postprocessing: fn(LslHandle, u32) -> i32;
    pull_sample_d: fn(LslHandle, *mut f64, i32, f64, *mut i32) -> f64;
    create_outlet: fn(LslHandle, i32, i32) -> LslHandle;
    destroy_outlet: fn(LslHandle);
    samples_available: fn(LslHandle) -> u32;
    have_consumers: fn(LslHandle) -> i32;
    get_xml: fn(LslHandle) -> *mut c_char;
    destroy_string: fn(*mut c_char);
    streaminfo_from_xml: fn(LslString) -> LslHandle;
    get_info: fn(LslHandle) -> LslHandle;
    push_chunk_dtnp: fn(LslHandle, *const f64, c_ulong, *const f64, i32) -> i32;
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
    handle: LslHandle,
    destroy: unsafe extern "C" fn(LslHandle),
}

pub struct StreamInfo(Owned);
pub struct Inlet(Owned);
pub struct Outlet {
    owned: Owned,
    channels: usize,
}

#[derive(PartialEq, Eq)]
pub enum Lost {
    /// The sender has closed or refused the connection.
    Closed,
    /// It has not answered in time.
    Silent,
}

// SAFETY: liblsl's objects are tied to no thread, and a handle is used by one at a time.
unsafe impl Send for Owned {}

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: the handle is live, and `destroy` is the function for its kind.
        unsafe { (self.destroy)(self.handle) }
    }
}

/// How much liblsl may queue for a reader that stalls: a minute, or less where that would take much memory.
pub fn queue_seconds(rate_hz: f64, channels: usize) -> i32 {
    const MAX_QUEUED_SAMPLES: f64 = 16e6;
    (MAX_QUEUED_SAMPLES / (rate_hz * channels as f64)).clamp(2.0, 60.0) as i32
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

    fn own(&'static self, handle: LslHandle, destroy: unsafe extern "C" fn(LslHandle)) -> Option<Owned> {
        (!handle.is_null()).then(|| Owned { lsl: self, handle, destroy })
    }

    fn own_info(&'static self, handle: LslHandle) -> Option<StreamInfo> {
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
        let queue_s = queue_seconds(rate_hz, channels);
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
    unsafe fn write_children(&self, node: LslHandle, element: &Element) {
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
    unsafe fn read_element(&self, node: LslHandle, depth: usize) -> Element {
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

    /// A stream of this machine that has no source id, with one. An inlet cannot be made to recover without it.
    /// The copy has lost the sender's address, which is why it must be a known one.
    pub fn with_some_source_id(&self) -> Option<Self> {
        let Owned { lsl, handle, .. } = self.0;
        let fill = |xml: String, (name, text): (&str, &str)| {
            let filled = format!("<{name}>{text}</{name}>");
            xml.replacen(&format!("<{name} />"), &filled, 1).replacen(
                &format!("<{name}></{name}>"),
                &filled,
                1,
            )
        };
        // SAFETY: the handle is live. The text is ours to free, and the new info is a copy, or null.
        unsafe {
            let xml = Some((lsl.get_xml)(handle)).filter(|xml| !xml.is_null())?;
            let text = CStr::from_ptr(xml).to_string_lossy().into_owned();
            (lsl.destroy_string)(xml);
            let fields = [("source_id", "latticed:no stream has this id"), ("v4address", "127.0.0.1")];
            lsl.own_info((lsl.streaminfo_from_xml)(c_text(&fields.into_iter().fold(text, fill)).as_ptr()))
        }
    }

    /// An inlet that `recovers` keeps its queue when the sender goes, and says nothing. Any other reports the loss
    /// at once, and its queue is lost with it.
    pub fn inlet(&self, queue_s: i32, recovers: bool) -> std::result::Result<Inlet, Lost> {
        let Owned { lsl, handle, .. } = self.0;
        // SAFETY: the handle is live.
        let inlet = unsafe { (lsl.create_inlet)(handle, queue_s, 0, recovers.into()) };
        lsl.own(inlet, lsl.destroy_inlet).map(Inlet).ok_or(Lost::Closed)
    }
}

fn loss(error: i32) -> Lost {
    if error == TIMEOUT_ERROR { Lost::Silent } else { Lost::Closed }
}

impl Inlet {
    /// Asks the sender for its full metadata.
    pub fn info(&self, timeout_s: f64) -> std::result::Result<Element, Lost> {
        let (Owned { lsl, handle, .. }, mut error) = (&self.0, 0);
        // SAFETY: the handle is live, and the info is a copy for us to free, or null after an error.
        let info = lsl.own_info(unsafe { (lsl.get_fullinfo)(*handle, timeout_s, &mut error) });
        info.map(|info| info.read()).ok_or(loss(error))
    }

    /// From now on liblsl queues every frame for [`Inlet::pull`].
    pub fn subscribe(&self, timeout_s: f64) -> std::result::Result<(), Lost> {
        let mut error = 0;
        // SAFETY: the handle is live, and `error` outlives the call.
        unsafe { (self.0.lsl.open_stream)(self.0.handle, timeout_s, &mut error) };
        if error == 0 { Ok(()) } else { Err(loss(error)) }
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

    pub fn queued_frames(&self) -> u32 {
        // SAFETY: the handle is live.
        unsafe { (self.0.lsl.samples_available)(self.0.handle) }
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
            _ => Err(Lost::Closed),
        }
    }
}

impl Outlet {
    pub fn info(&self) -> Option<Element> {
        let Owned { lsl, handle, .. } = self.owned;
        // SAFETY: the handle is live, and the info is a copy for us to free.
        lsl.own_info(unsafe { (lsl.get_info)(handle) }).map(|info| info.read())
    }

    pub fn has_receivers(&self) -> bool {
        // SAFETY: the handle is live.
        unsafe { (self.owned.lsl.have_consumers)(self.owned.handle) != 0 }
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
