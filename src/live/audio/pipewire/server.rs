//! A connection to the PipeWire server, which keeps a copy of its graph up to date.

use std::collections::HashMap;
use std::ffi::{CStr, c_int, c_void};
use std::path::Path;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::graph::Graph;
use super::library::*;
use crate::failure::{Failure, Result};
use crate::live::sync::lock;

const ANSWER_LIMIT: Duration = Duration::from_secs(3);
const CORE_ID: u32 = 0;
/// Of the registry, node, link and metadata interfaces.
const VERSION: u32 = 3;
pub const NODE: &CStr = c"PipeWire:Interface:Node";
pub const LINK: &CStr = c"PipeWire:Interface:Link";

pub struct Server {
    pub runtime: &'static Runtime,
    pub core: PwHandle,
    listener: Box<Listener>,
}

/// What the callbacks work on. Whoever needs both takes the loop's lock before these.
struct Listener {
    runtime: &'static Runtime,
    registry: AtomicUsize,
    /// The proxies through which nodes and metadata are watched, by their global ids.
    bound: Mutex<HashMap<u32, PwHandle>>,
    state: Mutex<ServerState>,
    changed: Condvar,
}

#[derive(Default)]
pub struct ServerState {
    pub graph: Graph,
    pub is_lost: bool,
    last_answer: c_int,
}

/// A node or link that the server keeps for as long as this lives.
pub struct Object {
    pub server: Arc<Server>,
    proxy: PwHandle,
}

// SAFETY: the handles are used only under the loop's lock.
unsafe impl Send for Server {}
// SAFETY: as above.
unsafe impl Sync for Server {}
// SAFETY: as above.
unsafe impl Send for Object {}
// SAFETY: as above.
unsafe impl Sync for Object {}

/// Whether there is a socket to try. Without one, the library and its threads are not worth starting.
fn may_be_running() -> bool {
    let folders = ["PIPEWIRE_RUNTIME_DIR", "XDG_RUNTIME_DIR"].into_iter().filter_map(std::env::var_os);
    let mut sockets =
        folders.chain(["/run/pipewire".into()]).map(|folder| Path::new(&folder).join("pipewire-0"));
    std::env::var_os("PIPEWIRE_REMOTE").is_some() || sockets.any(|socket| socket.exists())
}

impl Server {
    /// The connection that the process shares, made anew if the last has broken.
    pub fn connect() -> Result<Arc<Self>> {
        static SHARED: Mutex<Option<Arc<Server>>> = Mutex::new(None);
        let mut shared = lock(&SHARED);
        shared.take_if(|server| server.state().is_lost);
        let server = shared.clone().map_or_else(|| Self::open().map(Arc::new), Ok)?;
        *shared = Some(server.clone());
        drop(shared);
        // The first answer follows the list of objects, and the second what the objects say of themselves.
        server.synchronise().and_then(|()| server.synchronise()).map(|()| server)
    }

    fn open() -> Result<Self> {
        if !may_be_running() {
            return Err(Failure::unavailable("PipeWire is not running"));
        }
        let runtime = Runtime::get()?;
        let (registry, bound, state, changed) = Default::default();
        let listener = Box::new(Listener { runtime, registry, bound, state, changed });
        let _lock = runtime.lock();
        // SAFETY: under the loop's lock. The core has room for a hook, and the listener outlives all proxies.
        unsafe {
            let properties = runtime.properties(&[("application.name", "latticed")]);
            let core = (runtime.library.context_connect)(runtime.context, properties, size_of::<Hook>());
            if core.is_null() {
                return Err(Failure::unavailable("PipeWire is not running"));
            }
            let server = Self { runtime, core, listener };
            server.listener.listen_through(core, (runtime.library.core_get_user_data)(core), &CORE_EVENTS);
            let (methods, data) = server.core_methods();
            let registry = (methods.get_registry)(data, VERSION, size_of::<Hook>());
            server.listener.registry.store(registry as usize, Relaxed);
            server.listener.listen(registry, &REGISTRY_EVENTS);
            Ok(server)
        }
    }

    fn core_methods(&self) -> (&CoreMethods, PwHandle) {
        // SAFETY: the core is a proxy, whose table of methods is static.
        unsafe {
            let interface = &*self.core.cast::<Interface<CoreMethods>>();
            (&*interface.methods, interface.data)
        }
    }

    /// Do not take the loop's lock while holding this.
    pub fn state(&self) -> MutexGuard<'_, ServerState> {
        lock(&self.listener.state)
    }

    /// Waits for the graph to be such that `find` gives something. `what` completes "PipeWire does not ...".
    pub fn wait_for<T>(&self, what: &str, mut find: impl FnMut(&ServerState) -> Option<T>) -> Result<T> {
        let mut found = None;
        let is_pending = |state: &mut ServerState| {
            found = find(state);
            found.is_none() && !state.is_lost
        };
        let waited = self.listener.changed.wait_timeout_while(self.state(), ANSWER_LIMIT, is_pending);
        let is_lost = waited.unwrap_or_else(PoisonError::into_inner).0.is_lost;
        found.ok_or_else(|| match is_lost {
            true => Failure::unavailable("PipeWire is not running"),
            false => Failure::unavailable(format!("PipeWire does not {what}")),
        })
    }

    /// Returns once the server has dealt with all that was sent before.
    pub fn synchronise(&self) -> Result<()> {
        let question = {
            let (_lock, (methods, data)) = (self.runtime.lock(), self.core_methods());
            // SAFETY: under the loop's lock.
            unsafe { (methods.sync)(data, CORE_ID, 0) }
        };
        self.wait_for("answer", |state| (question >= 0 && state.last_answer >= question).then_some(()))
    }

    pub fn create(
        self: &Arc<Self>,
        factory: &CStr,
        kind: &CStr,
        properties: &[(&str, &str)],
    ) -> Result<Object> {
        let (_lock, (methods, data)) = (self.runtime.lock(), self.core_methods());
        // SAFETY: under the loop's lock, and the texts outlive the call.
        let proxy = with_dict(properties, |dict| unsafe {
            (methods.create_object)(data, factory.as_ptr(), kind.as_ptr(), VERSION, dict, 0)
        });
        if proxy.is_null() {
            return Err(Failure::unavailable(format!("PipeWire has no {}", factory.to_string_lossy())));
        }
        Ok(Object { server: self.clone(), proxy })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let (_lock, library) = (self.runtime.lock(), &self.runtime.library);
        let registry = self.listener.registry.load(Relaxed) as PwHandle;
        let bound = std::mem::take(&mut *lock(&self.listener.bound));
        // SAFETY: under the loop's lock. Every other proxy belongs to something that holds the server.
        unsafe {
            for proxy in bound.into_values().chain([registry]).filter(|proxy| !proxy.is_null()) {
                (library.proxy_destroy)(proxy);
            }
            (library.core_disconnect)(self.core);
        }
    }
}

impl Drop for Object {
    fn drop(&mut self) {
        let _lock = self.server.runtime.lock();
        // SAFETY: under the loop's lock. A proxy stays valid after the server has removed its object.
        unsafe { (self.server.runtime.library.proxy_destroy)(self.proxy) }
    }
}

impl Listener {
    /// # Safety
    ///
    /// `proxy` must be null, or have room for a hook and take `events`. The loop must be locked.
    unsafe fn listen<Events>(&self, proxy: PwHandle, events: &'static Events) {
        if !proxy.is_null() {
            // SAFETY: by the contract.
            unsafe { self.listen_through(proxy, (self.runtime.library.proxy_get_user_data)(proxy), events) }
        }
    }

    /// # Safety
    ///
    /// As [`Listener::listen`], and `hook` must live as long as `proxy`.
    unsafe fn listen_through<Events>(&self, proxy: PwHandle, hook: *mut Hook, events: &'static Events) {
        let (events, data) = (std::ptr::from_ref(events).cast::<c_void>(), std::ptr::from_ref(self).cast());
        // SAFETY: by the contract.
        unsafe { (self.runtime.library.proxy_add_object_listener)(proxy, hook, events, data) }
    }

    /// # Safety
    ///
    /// Only in a callback of the registry, for a global of `kind`, which must take `events`.
    unsafe fn bind<Events>(&self, id: u32, kind: PwString, events: &'static Events) {
        // SAFETY: by the contract; the registry is a proxy, whose table of methods is static.
        unsafe {
            let registry = &*(self.registry.load(Relaxed) as *const Interface<RegistryMethods>);
            let proxy = ((*registry.methods).bind)(registry.data, id, kind, VERSION, size_of::<Hook>());
            self.listen(proxy, events);
            lock(&self.bound).extend((!proxy.is_null()).then_some((id, proxy)));
        }
    }

    fn update(&self, change: impl FnOnce(&mut ServerState)) {
        change(&mut lock(&self.state));
        self.changed.notify_all();
    }
}

#[repr(C)]
struct CoreEvents {
    version: u32,
    info: Unused,
    done: extern "C" fn(&Listener, u32, c_int),
    ping: Unused,
    error: extern "C" fn(&Listener, u32, c_int, c_int, PwString),
    rest: [Unused; 4],
}

#[repr(C)]
struct RegistryEvents {
    version: u32,
    global: unsafe extern "C" fn(&Listener, u32, u32, PwString, u32, *const Dict),
    global_remove: unsafe extern "C" fn(&Listener, u32),
}

#[repr(C)]
struct NodeEvents {
    version: u32,
    info: unsafe extern "C" fn(&Listener, &NodeInfo),
    param: Unused,
}

#[repr(C)]
struct MetadataEvents {
    version: u32,
    property: unsafe extern "C" fn(&Listener, u32, PwString, PwString, PwString) -> c_int,
}

static CORE_EVENTS: CoreEvents =
    CoreEvents { version: 0, info: None, done: on_done, ping: None, error: on_error, rest: [None; 4] };
static REGISTRY_EVENTS: RegistryEvents =
    RegistryEvents { version: 0, global: on_global, global_remove: on_removal };
static NODE_EVENTS: NodeEvents = NodeEvents { version: 0, info: on_node_info, param: None };
static METADATA_EVENTS: MetadataEvents = MetadataEvents { version: 0, property: on_metadata };

extern "C" fn on_done(listener: &Listener, id: u32, answer: c_int) {
    if id == CORE_ID {
        listener.update(|state| state.last_answer = answer);
    }
}

extern "C" fn on_error(listener: &Listener, id: u32, _: c_int, code: c_int, _: PwString) {
    // Other errors concern one object, which has often just gone.
    if id == CORE_ID && matches!(-code, libc::EPIPE | libc::ECONNRESET) {
        listener.update(|state| state.is_lost = true);
    }
}

unsafe extern "C" fn on_global(
    listener: &Listener,
    id: u32,
    _: u32,
    kind: PwString,
    _: u32,
    dict: *const Dict,
) {
    // SAFETY: the arguments are valid during the callback, and each kind is bound with its own events.
    unsafe {
        let properties = read_dict(dict);
        let is_wanted =
            matches!(properties.get("metadata.name").map(String::as_str), Some("default" | "settings"));
        match read_text(kind).trim_start_matches("PipeWire:Interface:") {
            "Node" => {
                listener.update(|state| state.graph.add_node(id, properties));
                listener.bind(id, kind, &NODE_EVENTS);
            }
            "Port" => listener.update(|state| state.graph.add_port(id, &properties)),
            "Link" => listener.update(|state| state.graph.add_link(id, &properties)),
            "Metadata" if is_wanted => listener.bind(id, kind, &METADATA_EVENTS),
            _ => {}
        }
    }
}

unsafe extern "C" fn on_removal(listener: &Listener, id: u32) {
    listener.update(|state| state.graph.remove(id));
    let proxy = lock(&listener.bound).remove(&id);
    if let Some(proxy) = proxy {
        // SAFETY: on the loop's thread, and the proxy is no longer in the list.
        unsafe { (listener.runtime.library.proxy_destroy)(proxy) }
    }
}

unsafe extern "C" fn on_node_info(listener: &Listener, info: &NodeInfo) {
    // SAFETY: the dictionary is valid during the callback.
    let properties = unsafe { read_dict(info.properties) };
    listener.update(|state| state.graph.describe_node(info.id, properties));
}

unsafe extern "C" fn on_metadata(
    listener: &Listener,
    subject: u32,
    key: PwString,
    _: PwString,
    value: PwString,
) -> c_int {
    // SAFETY: the texts are null or valid during the callback.
    let [key, value] = [key, value].map(|text| unsafe { read_text(text) });
    if subject == CORE_ID {
        listener.update(|state| state.graph.set_metadata(key, value));
    }
    0
}
