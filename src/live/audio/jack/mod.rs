//! One JACK client for the input, the output or both.
//!
//! cpal would open a client for each, which adds a period or two, and connect them whatever the spec says.

mod library;
mod patch;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use jack::{
    AsyncClient, AudioIn, AudioOut, Client, ClientOptions, Control, Port, PortId, PortSpec, ProcessScope,
};

pub use library::prepare as prepare_library;

use super::counters::Counters;
use super::device::{Device, Direction, PIECE_FRAMES, Setting, Stream};
use super::interleaver::Interleaver;
use crate::failure::{Cause, Failure, Result};
use crate::live::listing::DeviceListing;
use crate::spec::DeviceSpec;
use crate::stream::Callback;
use crate::track::Track;
use patch::Patch;

pub struct Jack {
    client: Client,
    input: PortGroup,
    output: PortGroup,
}

#[derive(Default)]
struct PortGroup {
    spec: DeviceSpec,
    /// The ports of other clients to connect to.
    peers: Vec<String>,
    /// Our own ports; none until the side is prepared.
    port_names: Vec<String>,
}

struct JackProcess {
    inputs: Vec<Port<AudioIn>>,
    outputs: Vec<Port<AudioOut>>,
    block: Interleaver,
    counters: Arc<Counters>,
}

struct Notifications {
    counters: Arc<Counters>,
    rate_hz: u32,
    new_ports: Sender<PortId>,
}

struct Active {
    client: AsyncClient<Notifications, JackProcess>,
    patch: Patch,
    new_ports: Receiver<PortId>,
    callbacks_seen: u64,
    counters: Arc<Counters>,
}

pub fn connect(client_name: &str) -> Result<Client> {
    library::prepare();
    Client::new(client_name, ClientOptions::NO_START_SERVER).map(|(client, _)| client).map_err(|error| {
        Failure::unavailable(match error {
            jack::Error::LibraryError(_) => "JACK is not installed: libjack.so.0 cannot be loaded".to_owned(),
            jack::Error::ClientError(status) if status.contains(jack::ClientStatus::SERVER_FAILED) => {
                let server = std::env::var("JACK_DEFAULT_SERVER").unwrap_or_else(|_| "default".into());
                format!("the JACK server `{server}` is not running")
            }
            error => format!("JACK refuses a client: {error}"),
        })
    })
}

pub fn list() -> Result<Vec<DeviceListing>> {
    connect("latticed-devices").map(|client| patch::list(&client))
}

/// PipeWire's JACK library knows the rate and the period only once the client has run.
fn run_briefly(client: Client) -> Result<Client> {
    const LIMIT: Duration = Duration::from_secs(1);
    let refused = |error| Failure::unavailable(format!("JACK does not start our client: {error}"));
    let (sender, cycles) = crossbeam_channel::bounded(1);
    let report = move |_: &Client, _: &ProcessScope| {
        sender.try_send(()).ok();
        Control::Continue
    };
    let active =
        client.activate_async((), jack::contrib::ClosureProcessHandler::new(report)).map_err(refused)?;
    cycles.recv_timeout(LIMIT).ok();
    Ok(active.deactivate().map_err(refused)?.0)
}

impl Jack {
    pub fn open(client: Client, input: Option<&DeviceSpec>, output: Option<&DeviceSpec>) -> Result<Self> {
        let client = if library::is_pipewire() { run_briefly(client)? } else { client };
        let side = |spec: Option<&DeviceSpec>, direction| {
            let spec = spec.cloned().unwrap_or_default();
            patch::peers(&client, &spec, direction).map(|peers| PortGroup {
                spec,
                peers,
                port_names: Vec::new(),
            })
        };
        Ok(Self { input: side(input, Direction::Input)?, output: side(output, Direction::Output)?, client })
    }
}

impl PortGroup {
    fn prepare(&mut self, client: &Client, prefix: &str, default_channels: usize) -> Setting {
        let (rate_hz, period_frames) = (client.sample_rate(), client.buffer_size());
        for (key, asked, actual) in
            [("rate", self.spec.rate, rate_hz), ("period", self.spec.period, period_frames)]
        {
            if let Some(asked) = asked.filter(|&asked| asked != actual) {
                tracing::warn!("the JACK server sets the {key}: it is {actual}, not {asked}");
            }
        }
        let channels = self.spec.channel_count().unwrap_or(default_channels);
        let numbered = || (1..=channels).map(|number| format!("{prefix}_{number}")).collect();
        self.port_names = self.spec.port_names().unwrap_or_else(numbered);
        if self.spec.connect.is_none() {
            // Of a whole device take a port for each channel, and two for mono on its way out.
            self.peers.truncate(if prefix == "out" { channels.max(2) } else { channels });
        }
        Setting { rate_hz: rate_hz.into(), channels, period_frames: period_frames as usize }
    }

    fn register<Kind: PortSpec + Default>(&self, client: &Client) -> Result<Vec<Port<Kind>>> {
        let register = |name: &String| {
            client.register_port(name, Kind::default()).map_err(|_| {
                Failure::unavailable(format!(
                    "JACK refuses the port `{name}`: use fewer channels, or raise jackd's --port-max"
                ))
            })
        };
        self.port_names.iter().map(register).collect()
    }
}

impl Device for Jack {
    fn name(&self) -> String {
        "the JACK server".to_owned()
    }

    fn prepare_input(&mut self) -> Result<Setting> {
        let channels = if self.input.peers.is_empty() { 2 } else { self.input.peers.len() };
        Ok(self.input.prepare(&self.client, "in", channels))
    }

    fn prepare_output(&mut self, track: &Track) -> Result<Setting> {
        let setting = self.output.prepare(&self.client, "out", track.channels.len());
        match self.output.port_names.iter().find(|name| self.input.port_names.contains(name)) {
            Some(name) => Err(Failure::new(
                Cause::BadSpec,
                format!("the input and the output both have a port `{name}`: rename one in `ports`"),
            )),
            None => Ok(setting),
        }
    }

    fn start(
        self: Box<Self>,
        callback: Box<dyn Callback>,
        counters: Arc<Counters>,
    ) -> Result<Box<dyn Stream>> {
        let Self { client, input, output } = *self;
        let (inputs, outputs) = (input.register(&client)?, output.register(&client)?);
        let block = Interleaver::new(callback, inputs.len(), outputs.len());
        let (sender, new_ports) = crossbeam_channel::bounded(1024);
        let notifications =
            Notifications { counters: counters.clone(), rate_hz: client.sample_rate(), new_ports: sender };
        let client = client
            .activate_async(notifications, JackProcess { inputs, outputs, block, counters: counters.clone() })
            .map_err(|error| Failure::unavailable(format!("JACK does not start our client: {error}")))?;
        let mut patch = Patch::default();
        patch.add(client.as_client(), Direction::Input, &input.port_names, &input.peers);
        patch.add(client.as_client(), Direction::Output, &output.port_names, &output.peers);
        library::release_pages();
        Ok(Box::new(Active { client, patch, new_ports, callbacks_seen: 0, counters }))
    }
}

impl Stream for Active {
    fn maintain(&mut self, counters: &Counters) {
        // Connecting asks the server, which must not be a frozen one.
        let callbacks = counters.callbacks.load(Relaxed);
        if std::mem::replace(&mut self.callbacks_seen, callbacks) == callbacks {
            return;
        }
        let client = self.client.as_client();
        for name in self.new_ports.try_iter().filter_map(|id| client.port_by_id(id)?.name().ok()) {
            self.patch.port_appeared(&name);
        }
        self.patch.retry(client);
    }
}

impl Drop for Active {
    fn drop(&mut self) {
        if self.counters.loss.get().is_none() {
            self.patch.leave(self.client.as_client());
        }
    }
}

impl jack::ProcessHandler for JackProcess {
    fn process(&mut self, _: &Client, scope: &ProcessScope) -> Control {
        self.counters.enter_callback();
        let frames = scope.n_frames() as usize;
        self.counters.period_frames.store(frames, Relaxed);
        for start in (0..frames).step_by(PIECE_FRAMES) {
            let inputs = self.inputs.iter().map(|port| &port.as_slice(scope)[start..]);
            let outputs = self.outputs.iter_mut().map(|port| &mut port.as_mut_slice(scope)[start..]);
            let clipped = self.block.process(PIECE_FRAMES.min(frames - start), inputs, outputs);
            self.counters.clipped.fetch_add(clipped, Relaxed);
        }
        Control::Continue
    }
}

impl jack::NotificationHandler for Notifications {
    unsafe fn shutdown(&mut self, _: jack::ClientStatus, _: &str) {
        self.counters.lose("has gone away");
    }

    fn sample_rate(&mut self, _: &Client, rate_hz: u32) -> Control {
        if rate_hz != self.rate_hz {
            self.counters.lose("has changed its sample rate");
        }
        Control::Continue
    }

    fn port_registration(&mut self, _: &Client, port: PortId, is_registered: bool) {
        if is_registered {
            self.new_ports.try_send(port).ok();
        }
    }

    fn xrun(&mut self, _: &Client) -> Control {
        self.counters.count_xrun();
        Control::Continue
    }
}
