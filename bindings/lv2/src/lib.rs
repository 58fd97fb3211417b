//! The LV2 plugins "latticed hum", mono and stereo.
//!
//! This file is the C interface. It needs one struct of LV2 and no extension, so it is declared here: the `lv2`
//! crates are no longer kept up.

mod processor;
mod ramp;
#[cfg(test)]
mod tests;

use std::ffi::{CStr, c_char, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{null, null_mut};

use processor::{Controls, MAX_FRAMES, Processor};

// The port indices of `latticed.ttl`. An input and an output follow for each channel.
const MAINS: usize = 0;
const ENABLE: usize = 1;
const LISTEN: usize = 2;
const LOCKED: usize = 3;
const FREQUENCY: usize = 4;
const FIRST_AUDIO: usize = 5;
const MAX_CHANNELS: usize = 2;

/// `LV2_Descriptor`.
#[repr(C)]
pub struct Descriptor {
    uri: *const c_char,
    instantiate: extern "C" fn(*const Descriptor, f64, *const c_char, *const *const c_void) -> *mut Instance,
    connect_port: unsafe extern "C" fn(*mut Instance, u32, *mut f32),
    activate: unsafe extern "C" fn(*mut Instance),
    run: unsafe extern "C" fn(*mut Instance, u32),
    deactivate: Option<unsafe extern "C" fn(*mut Instance)>,
    cleanup: unsafe extern "C" fn(*mut Instance),
    extension_data: extern "C" fn(*const c_char) -> *const c_void,
}

// SAFETY: `uri` points to a constant.
unsafe impl Sync for Descriptor {}

static DESCRIPTORS: [Descriptor; 2] =
    [describe::<1>(c"urn:latticed:hum:mono"), describe::<2>(c"urn:latticed:hum:stereo")];

const fn describe<const CHANNELS: usize>(uri: &'static CStr) -> Descriptor {
    Descriptor {
        uri: uri.as_ptr(),
        instantiate: instantiate::<CHANNELS>,
        connect_port,
        activate,
        run,
        deactivate: None,
        cleanup,
        extension_data,
    }
}

/// The entry point: the plugin at `index`, or null past the last.
#[unsafe(no_mangle)]
pub extern "C" fn lv2_descriptor(index: u32) -> *const Descriptor {
    DESCRIPTORS.get(index as usize).map_or(null(), std::ptr::from_ref)
}

struct Instance {
    processor: Processor,
    channels: usize,
    ports: [*mut f32; FIRST_AUDIO + 2 * MAX_CHANNELS],
    /// After a panic the input passes untouched, until the host activates the plugin again.
    has_panicked: bool,
}

impl Instance {
    /// Runs `work`, and keeps a panic from the host.
    fn guard(&mut self, work: impl FnOnce(&mut Processor)) {
        self.has_panicked = catch_unwind(AssertUnwindSafe(|| work(&mut self.processor))).is_err();
    }
}

extern "C" fn instantiate<const CHANNELS: usize>(
    _descriptor: *const Descriptor,
    rate_hz: f64,
    _bundle_path: *const c_char,
    _features: *const *const c_void,
) -> *mut Instance {
    let Ok(Ok(processor)) = catch_unwind(|| Processor::new(rate_hz, CHANNELS)) else { return null_mut() };
    Box::into_raw(Box::new(Instance {
        processor,
        channels: CHANNELS,
        ports: [null_mut(); _],
        has_panicked: false,
    }))
}

unsafe extern "C" fn connect_port(instance: *mut Instance, index: u32, data: *mut f32) {
    // SAFETY: the host passes what `instantiate` returned, and makes one call on it at a time.
    if let Some(port) = unsafe { &mut *instance }.ports.get_mut(index as usize) {
        *port = data;
    }
}

unsafe extern "C" fn activate(instance: *mut Instance) {
    // SAFETY: as in `connect_port`.
    unsafe { &mut *instance }.guard(Processor::reset);
}

unsafe extern "C" fn run(instance: *mut Instance, frames: u32) {
    // SAFETY: as in `connect_port`.
    let instance = unsafe { &mut *instance };
    let (ports, channels, frames) = (instance.ports, instance.channels, frames as usize);
    // SAFETY: a control port that is connected holds one float.
    let control = |port: usize, default| unsafe { ports[port].as_ref() }.copied().unwrap_or(default);
    let controls = Controls {
        mains_hz: control(MAINS, 0.0),
        is_enabled: control(ENABLE, 1.0) > 0.0,
        is_listening: control(LISTEN, 0.0) > 0.0,
    };
    // Any output may share its buffer with any input, so all inputs are copied before an output is written.
    let audio = ports[FIRST_AUDIO..].as_chunks::<2>().0.iter().take(channels).enumerate();
    let mut buffer = [0.0; MAX_FRAMES * MAX_CHANNELS];
    for start in (0..frames).step_by(MAX_FRAMES) {
        let piece = &mut buffer[..MAX_FRAMES.min(frames - start) * channels];
        for (channel, &[input, _]) in audio.clone() {
            for (index, frame) in (start..).zip(piece.chunks_exact_mut(channels)) {
                // SAFETY: an audio port that is connected holds `frames` floats.
                let sample = (!input.is_null()).then(|| unsafe { input.add(index).read() });
                frame[channel] = sample.unwrap_or(0.0).into();
            }
        }
        if !instance.has_panicked {
            instance.guard(|processor| processor.process(controls, piece));
        }
        for (channel, &[_, output]) in audio.clone().filter(|(_, [_, output])| !output.is_null()) {
            for (index, frame) in (start..).zip(piece.chunks_exact(channels)) {
                let sample = frame[channel] as f32;
                // SAFETY: as for the inputs.
                unsafe { output.add(index).write(if sample.is_finite() { sample } else { 0.0 }) };
            }
        }
    }
    let mut mains_hz = None;
    if !instance.has_panicked {
        instance.guard(|processor| mains_hz = processor.mains_hz());
    }
    for (port, value) in
        [(LOCKED, f32::from(mains_hz.is_some())), (FREQUENCY, mains_hz.unwrap_or(0.0) as f32)]
    {
        // SAFETY: a control port that is connected holds one float.
        if let Some(port) = unsafe { ports[port].as_mut() } {
            *port = value;
        }
    }
}

unsafe extern "C" fn cleanup(instance: *mut Instance) {
    // SAFETY: this is the box of `instantiate`, and the host does not use it again.
    drop(unsafe { Box::from_raw(instance) });
}

extern "C" fn extension_data(_uri: *const c_char) -> *const c_void {
    null()
}
