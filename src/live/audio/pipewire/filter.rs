//! A node with ports in both directions, which filters within one cycle of the graph.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::graph::process_token;
use super::library::{Hook, PwHandle, Runtime, SpaIoClock, Unused};
use super::server::Server;
use crate::failure::{Failure, Result};
use crate::live::audio::counters::Counters;
use crate::live::audio::device::PIECE_FRAMES;
use crate::live::audio::interleaver::Interleaver;
use crate::stream::Callback;

const FLAG_RT_PROCESS: u32 = 1 << 2;
const PORT_FLAG_MAP_BUFFERS: u32 = 1;
const MAX_ROUND_TRIPS: usize = 1000;
const NO_ID: u32 = u32::MAX;

/// The rate at which the graph was last found running against expectation, or 0. A graph that may switch rates
/// tells its present one only to a node that runs.
pub static OBSERVED_RATE_HZ: AtomicU32 = AtomicU32::new(0);

pub struct FilterNode {
    server: Arc<Server>,
    handle: PwHandle,
    /// Owned, but used by the data thread until the node is destroyed.
    process: *mut NodeProcess,
}

struct NodeProcess {
    hook: Hook,
    runtime: &'static Runtime,
    /// Each port, and its buffer in the present cycle: null while it has no link.
    inputs: Vec<(PwHandle, *mut f32)>,
    outputs: Vec<(PwHandle, *mut f32)>,
    silence: Vec<f32>,
    /// A piece for each output, in case it has no buffer.
    unheard: Vec<f32>,
    interleaver: Interleaver,
    rate_hz: u32,
    /// The driver of the last cycle, and where its next should begin.
    expected: Option<(u32, u64)>,
    counters: Arc<Counters>,
}

#[repr(C)]
struct Events {
    version: u32,
    before: [Unused; 6],
    process: unsafe extern "C" fn(*mut NodeProcess, *const SpaIoClock),
    drained: Unused,
}

static EVENTS: Events = Events { version: 0, before: [None; 6], process: on_process, drained: None };

// SAFETY: the handle is used only under the loop's lock, and `process` only by the data thread and on drop.
unsafe impl Send for FilterNode {}

impl FilterNode {
    /// `channels` are those of the input and of the output.
    pub fn start(
        server: &Arc<Server>,
        channels: [usize; 2],
        rate_hz: u32,
        period_frames: Option<u32>,
        callback: Box<dyn Callback>,
        counters: Arc<Counters>,
    ) -> Result<Self> {
        let refused = || Failure::unavailable("PipeWire refuses our node: use fewer channels");
        let (rate, latency) =
            (format!("1/{rate_hz}"), period_frames.map(|frames| format!("{frames}/{rate_hz}")));
        let mut properties = vec![
            ("node.name", "latticed-filter"),
            ("node.description", "latticed"),
            ("media.type", "Audio"),
            ("media.category", "Filter"),
            ("media.role", "DSP"),
            ("node.group", process_token()),
            ("node.rate", &rate),
            ("node.lock-rate", "true"),
        ];
        properties.extend(latency.as_deref().map(|latency| ("node.latency", latency)));
        let runtime = server.runtime;
        let process = Box::new(NodeProcess {
            hook: Hook::default(),
            runtime,
            inputs: Vec::new(),
            outputs: Vec::new(),
            silence: vec![0.0; PIECE_FRAMES],
            unheard: vec![0.0; PIECE_FRAMES * channels[1]],
            interleaver: Interleaver::new(callback, channels[0], channels[1]),
            rate_hz,
            expected: None,
            counters,
        });
        let (_lock, library) = (runtime.lock(), &runtime.library);
        // SAFETY: under the loop's lock. `process` is complete before the node connects, and outlives it.
        unsafe {
            let handle =
                (library.filter_new)(server.core, c"latticed".as_ptr(), runtime.properties(&properties));
            if handle.is_null() {
                return Err(refused());
            }
            let filter = Self { server: server.clone(), handle, process: Box::into_raw(process) };
            let process = &mut *filter.process;
            for (direction, prefix, ports) in
                [(0, "in", &mut process.inputs), (1, "out", &mut process.outputs)]
            {
                for number in 1..=channels[direction as usize] {
                    let name = format!("{prefix}_{number}");
                    let properties = [("format.dsp", "32 bit float mono audio"), ("port.name", &name)];
                    let (properties, none) = (runtime.properties(&properties), std::ptr::null_mut());
                    let port = (library.filter_add_port)(
                        handle,
                        direction,
                        PORT_FLAG_MAP_BUFFERS,
                        0,
                        properties,
                        none,
                        0,
                    );
                    ports
                        .push(((!port.is_null()).then_some(port).ok_or_else(refused)?, std::ptr::null_mut()));
                }
            }
            let (hook, events) = (&raw mut (*filter.process).hook, (&raw const EVENTS).cast());
            (library.filter_add_listener)(handle, hook, events, filter.process.cast());
            let connected = (library.filter_connect)(handle, FLAG_RT_PROCESS, std::ptr::null_mut(), 0);
            if connected < 0 { Err(refused()) } else { Ok(filter) }
        }
    }

    /// Waits for the server to make the node, which takes it a few round trips.
    pub fn node_id(&self) -> Result<u32> {
        for _ in 0..MAX_ROUND_TRIPS {
            self.server.synchronise()?;
            let _lock = self.server.runtime.lock();
            // SAFETY: under the loop's lock.
            match unsafe { (self.server.runtime.library.filter_get_node_id)(self.handle) } {
                NO_ID => {}
                id => return Ok(id),
            }
        }
        Err(Failure::unavailable("PipeWire refuses our node"))
    }
}

impl Drop for FilterNode {
    fn drop(&mut self) {
        let _lock = self.server.runtime.lock();
        // SAFETY: under the loop's lock. Destroying the node waits for the data thread to let go of it.
        unsafe {
            (self.server.runtime.library.filter_destroy)(self.handle);
            drop(Box::from_raw(self.process));
        }
    }
}

unsafe extern "C" fn on_process(process: *mut NodeProcess, clock: *const SpaIoClock) {
    // SAFETY: `process` is the listener's data, and only the data thread uses the fields that are borrowed here.
    let (
        Some(clock),
        NodeProcess {
            runtime,
            inputs,
            outputs,
            silence,
            unheard,
            interleaver,
            rate_hz,
            expected,
            counters,
            ..
        },
    ) = (unsafe { (clock.as_ref(), &mut *process) })
    else {
        return;
    };
    counters.enter_callback();
    let frames = clock.duration as usize;
    counters.period_frames.store(frames, Relaxed);
    let last = expected.replace((clock.driver_id, clock.position + clock.duration));
    if last.is_some_and(|(driver, position)| {
        driver == clock.driver_id && clock.position > position + clock.duration / 2
    }) {
        counters.count_xrun();
    }
    for (port, buffer) in inputs.iter_mut().chain(outputs.iter_mut()) {
        // SAFETY: in the process callback, for a port of this node.
        *buffer = unsafe { (runtime.library.filter_get_dsp_buffer)(*port, frames as u32) };
    }
    if clock.rate_hz != *rate_hz {
        OBSERVED_RATE_HZ.store(clock.rate_hz, Relaxed);
        counters.lose("has changed its sample rate");
        // SAFETY: a buffer holds the cycle's frames.
        outputs
            .iter()
            .filter(|(_, to)| !to.is_null())
            .for_each(|(_, to)| unsafe { to.write_bytes(0, frames) });
        return;
    }
    for start in (0..frames).step_by(PIECE_FRAMES) {
        let count = PIECE_FRAMES.min(frames - start);
        let from = inputs.iter().map(|&(_, buffer)| match buffer.is_null() {
            true => &silence[..count],
            // SAFETY: a buffer holds the cycle's frames, and stays valid during the callback.
            false => unsafe { std::slice::from_raw_parts(buffer.add(start), count) },
        });
        let spare = unheard.chunks_mut(PIECE_FRAMES);
        let to = outputs.iter().zip(spare).map(|(&(_, buffer), spare)| match buffer.is_null() {
            true => spare,
            // SAFETY: as above, and each output has a buffer of its own.
            false => unsafe { std::slice::from_raw_parts_mut(buffer.add(start), count) },
        });
        counters.clipped.fetch_add(interleaver.process(count, from, to), Relaxed);
    }
}
