//! One JACK client for either end or both.
//!
//! cpal would open a client for each end, which adds a period or two, and connect them whatever the spec says.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_channel::{Receiver, Sender};
use jack::{
    AsyncClient, AudioIn, AudioOut, Client, ClientOptions, Control, Port, PortId, PortSpec, ProcessScope,
};

use super::encoding::narrow;
use super::gauges::Gauges;
use super::patch::{self, Patch};
use super::running::Stream;
use super::{Device, Direction, PIECE_FRAMES, Setting, hosts, libraries, planar};
use crate::failure::{Cause, Failure, Result};
use crate::live::Callback;
use crate::spec::DeviceSpec;
use crate::track::Track;

pub struct Jack {
    client: Client,
    input: Side,
    output: Side,
}

#[derive(Default)]
struct Side {
    spec: DeviceSpec,
    /// The ports of other clients to connect to.
    peers: Vec<String>,
    /// Our own ports; none until the side is prepared.
    port_names: Vec<String>,
}

struct Process {
    inputs: Vec<Port<AudioIn>>,
    outputs: Vec<Port<AudioOut>>,
    block: Interleaver,
    gauges: Arc<Gauges>,
}

/// Runs the callback between JACK's buffers, one for each channel, and interleaved frames.
struct Interleaver {
    callback: Box<dyn Callback>,
    input: Vec<f64>,
    output: Vec<f64>,
}

struct Notifications {
    gauges: Arc<Gauges>,
    rate_hz: u32,
    new_ports: Sender<PortId>,
}

struct Active {
    client: AsyncClient<Notifications, Process>,
    patch: Patch,
    new_ports: Receiver<PortId>,
    gauges: Arc<Gauges>,
}

pub fn connect(client_name: &str) -> Result<Client> {
    libraries::prepare_jack();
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

impl Jack {
    pub fn open(input: Option<&DeviceSpec>, output: Option<&DeviceSpec>) -> Result<Self> {
        let name = [input, output].into_iter().flatten().find_map(|spec| spec.client.as_deref());
        let client = connect(name.unwrap_or("latticed")).map_err(hosts::with_alternatives)?;
        let side = |spec: Option<&DeviceSpec>, direction| {
            let spec = spec.cloned().unwrap_or_default();
            patch::peers(&client, &spec, direction).map(|peers| Side { spec, peers, port_names: Vec::new() })
        };
        Ok(Self { input: side(input, Direction::Input)?, output: side(output, Direction::Output)?, client })
    }
}

impl Side {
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

    fn start(self: Box<Self>, callback: Box<dyn Callback>, gauges: Arc<Gauges>) -> Result<Box<dyn Stream>> {
        let Self { client, input, output } = *self;
        let (inputs, outputs) = (input.register(&client)?, output.register(&client)?);
        let block = Interleaver::new(callback, inputs.len(), outputs.len());
        let (sender, new_ports) = crossbeam_channel::bounded(1024);
        let notifications =
            Notifications { gauges: gauges.clone(), rate_hz: client.sample_rate(), new_ports: sender };
        let client = client
            .activate_async(notifications, Process { inputs, outputs, block, gauges: gauges.clone() })
            .map_err(|error| Failure::unavailable(format!("JACK does not start our client: {error}")))?;
        let mut patch = Patch::default();
        patch.add(client.as_client(), Direction::Input, &input.port_names, &input.peers);
        patch.add(client.as_client(), Direction::Output, &output.port_names, &output.peers);
        libraries::release_jack_pages();
        Ok(Box::new(Active { client, patch, new_ports, gauges }))
    }
}

impl Stream for Active {
    fn tend(&mut self, _: &Gauges) {
        let client = self.client.as_client();
        for name in self.new_ports.try_iter().filter_map(|id| client.port_by_id(id)?.name().ok()) {
            self.patch.port_appeared(&name);
        }
        self.patch.mend(client);
    }
}

impl Drop for Active {
    fn drop(&mut self) {
        if self.gauges.loss.get().is_none() {
            self.patch.leave(self.client.as_client());
        }
    }
}

impl Interleaver {
    fn new(callback: Box<dyn Callback>, inputs: usize, outputs: usize) -> Self {
        Self { callback, input: vec![0.0; PIECE_FRAMES * inputs], output: vec![0.0; PIECE_FRAMES * outputs] }
    }

    /// Takes at most `PIECE_FRAMES`, and returns how many samples were saturated.
    fn process<'a>(
        &mut self,
        frames: usize,
        inputs: impl ExactSizeIterator<Item = &'a [f32]>,
        outputs: impl ExactSizeIterator<Item = &'a mut [f32]>,
    ) -> u64 {
        let (input_channels, output_channels) = (inputs.len(), outputs.len());
        let input = &mut self.input[..frames * input_channels];
        planar::interleave(inputs, input);
        let output = &mut self.output[..frames * output_channels];
        self.callback.process(input, output);
        let mut clipped = 0;
        planar::deinterleave(output, outputs, |channel, samples| {
            // With no early exit, so that it vectorises.
            if samples.iter().fold(false, |found, sample| found | !sample.is_finite()) {
                for (frame, sample) in output.chunks_exact(output_channels).zip(samples) {
                    let saturated;
                    (*sample, saturated) = narrow(frame[channel]);
                    clipped += u64::from(saturated);
                }
            }
        });
        clipped
    }
}

impl jack::ProcessHandler for Process {
    fn process(&mut self, _: &Client, scope: &ProcessScope) -> Control {
        self.gauges.enter_callback();
        let frames = scope.n_frames() as usize;
        self.gauges.period_frames.store(frames, Relaxed);
        for start in (0..frames).step_by(PIECE_FRAMES) {
            let inputs = self.inputs.iter().map(|port| &port.as_slice(scope)[start..]);
            let outputs = self.outputs.iter_mut().map(|port| &mut port.as_mut_slice(scope)[start..]);
            let clipped = self.block.process(PIECE_FRAMES.min(frames - start), inputs, outputs);
            self.gauges.clipped.fetch_add(clipped, Relaxed);
        }
        Control::Continue
    }
}

impl jack::NotificationHandler for Notifications {
    unsafe fn shutdown(&mut self, _: jack::ClientStatus, _: &str) {
        self.gauges.lose("has gone away");
    }

    fn sample_rate(&mut self, _: &Client, rate_hz: u32) -> Control {
        if rate_hz != self.rate_hz {
            self.gauges.lose("has changed its sample rate");
        }
        Control::Continue
    }

    fn port_registration(&mut self, _: &Client, port: PortId, is_registered: bool) {
        if is_registered {
            self.new_ports.try_send(port).ok();
        }
    }

    fn xrun(&mut self, _: &Client) -> Control {
        self.gauges.count_xrun();
        Control::Continue
    }
}

#[cfg(test)]
mod tests {
    use super::super::remix::Through;
    use super::*;

    #[test]
    fn each_port_keeps_its_samples_and_nothing_is_allocated() {
        let mut block = Interleaver::new(Box::new(Through), 2, 2);
        let (inputs, mut outputs) = ([[1.0, f32::NAN, 3.0], [4.0, 5.0, 6.0]], [[9.0; 3]; 2]);
        let used = allocation_counter::measure(|| {
            block.process(
                3,
                inputs.iter().map(|port| &port[..]),
                outputs.iter_mut().map(|port| &mut port[..]),
            );
        });
        assert_eq!((outputs, used.count_total), ([[1.0, 0.0, 3.0], [4.0, 5.0, 6.0]], 0));
    }

    #[test]
    fn any_number_of_ports_and_frames_is_interleaved_and_put_back() {
        for (channels, frames) in [(1, 1), (8, 4), (9, 7), (19, 33)] {
            let mut block = Interleaver::new(Box::new(Through), channels, channels);
            let inputs: Vec<f32> =
                (0..channels * frames).map(|n| (n % frames * channels + n / frames) as f32).collect();
            let mut outputs = vec![0.0; inputs.len()];
            block.process(frames, inputs.chunks(frames), outputs.chunks_mut(frames));
            assert!((0..inputs.len()).all(|n| block.input[n] == n as f64));
            assert_eq!(outputs, inputs);
        }
    }
}
