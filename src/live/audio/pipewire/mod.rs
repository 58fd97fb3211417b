//! One PipeWire node for the input, the output or both.

mod filter;
mod graph;
mod library;
mod microphone;
mod routing;
mod server;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

pub use microphone::Microphones;

use super::counters::Counters;
use super::device::{Device, Direction, Setting, Stream};
use crate::failure::{Failure, Result};
use crate::live::listing::DeviceListing;
use crate::spec::{DeviceSpec, MicrophoneSpec};
use crate::stream::Callback;
use crate::track::Track;
use filter::{FilterNode, OBSERVED_RATE_HZ};
use graph::{Endpoint, Graph, Port, process_token};
use routing::{Route, pair};
use server::{LINK, NODE, Object, Server};

/// Where the node's output goes.
pub enum Target<'a> {
    Device(&'a DeviceSpec),
    Microphone(&'a MicrophoneSpec, &'a Microphones),
}

pub struct PipeWire {
    server: Arc<Server>,
    rate_hz: u32,
    period_frames: Option<u32>,
    sides: Vec<LinkedPorts>,
    microphone: Option<(MicrophoneSpec, Microphones)>,
    /// Our ports in each direction, known once it is prepared.
    channels: [usize; 2],
}

/// A direction that is linked to a device.
struct LinkedPorts {
    route: Route,
    stated_channels: Option<usize>,
    endpoint: Endpoint,
}

struct Linked {
    links: BTreeMap<[Port; 2], Object>,
    node: PipeWire,
    node_id: u32,
    revision: u64,
    _filter: FilterNode,
    _clock: Option<Object>,
}

/// Whether the server has any audio device. Fails if it does not answer.
pub fn has_audio() -> Result<bool> {
    Ok(Server::connect()?.state().graph.has_audio())
}

pub fn graph_rate_hz() -> Result<u32> {
    let usual_hz = Server::connect()?.state().graph.rate_hz();
    Ok(Some(OBSERVED_RATE_HZ.load(Relaxed)).filter(|&hz| hz > 0).unwrap_or(usual_hz))
}

pub fn list() -> Result<Vec<DeviceListing>> {
    let server = Server::connect()?;
    let graph = &server.state().graph;
    let listings =
        |direction| graph.endpoints(direction).into_iter().map(move |found| found.listing(direction));
    Ok(listings(Direction::Input).chain(listings(Direction::Output)).collect())
}

impl PipeWire {
    pub fn open(input: Option<&DeviceSpec>, output: Option<Target>, feeds_microphone: bool) -> Result<Self> {
        let (rate_hz, server) = (graph_rate_hz()?, Server::connect()?);
        let (output, microphone) = match output {
            Some(Target::Device(spec)) => (Some(spec), None),
            Some(Target::Microphone(spec, microphones)) => (None, Some((spec.clone(), microphones.clone()))),
            None => (None, None),
        };
        let mut sides = Vec::new();
        for (direction, spec) in [(Direction::Input, input), (Direction::Output, output)] {
            let Some(spec) = spec else { continue };
            let route = Route { direction, name: spec.named_device().map(String::from), feeds_microphone };
            let endpoint = route.resolve(&server.state().graph)?;
            if let Some(asked) = spec.channels.filter(|&asked| asked > endpoint.ports.len().max(2)) {
                let (end, name, own) = (direction.name(), &endpoint.name, endpoint.ports.len());
                return Err(Failure::unavailable(format!(
                    "the {end} pipewire:{name} has {own} channels, not {asked}"
                )));
            }
            if let Some(asked) = spec.rate.filter(|&asked| asked != rate_hz) {
                tracing::warn!("PipeWire sets the rate: it is {rate_hz}, not {asked}");
            }
            sides.push(LinkedPorts { route, stated_channels: spec.channels, endpoint });
        }
        let period_frames = input.into_iter().chain(output).filter_map(|spec| spec.period).min();
        Ok(Self { server, rate_hz, period_frames, sides, microphone, channels: [0; 2] })
    }

    fn side(&self, direction: Direction) -> &LinkedPorts {
        self.sides
            .iter()
            .find(|side| side.route.direction == direction)
            .expect("only an opened side is prepared")
    }

    fn prepare(&mut self, direction: Direction, channels: usize) -> Setting {
        self.channels[direction as usize] = channels;
        let period_frames =
            self.period_frames.unwrap_or_else(|| self.server.state().graph.quantum()) as usize;
        Setting { rate_hz: self.rate_hz.into(), channels, period_frames }
    }

    /// What enters the node that drives a graph leaves it a cycle later. Where no card is there to drive, the oldest
    /// null sink does, which may be our output. This clock outranks null sinks, and no card.
    fn start_clock(&self) -> Option<Object> {
        self.sides
            .iter()
            .find(|side| side.route.direction == Direction::Input && side.endpoint.has_null_clock)?;
        let properties = [
            ("factory.name", "support.node.driver"),
            ("node.name", "latticed-clock"),
            ("node.group", process_token()),
            ("priority.driver", "1"),
        ];
        self.server.create(c"spa-node-factory", NODE, &properties).ok()
    }

    /// The links that the node should have now, or why it cannot go on.
    fn wanted_links(
        &mut self,
        graph: &Graph,
        node_id: u32,
    ) -> std::result::Result<Vec<[Port; 2]>, &'static str> {
        let mut links = Vec::new();
        for side in &mut self.sides {
            let (direction, now) =
                (side.route.direction, side.route.resolve(graph).map_err(|_| "has gone away")?);
            if now.node_serial != side.endpoint.node_serial {
                tracing::info!("the {} is now pipewire:{}", direction.name(), now.name);
            } else if now.ports.len() != side.endpoint.ports.len() {
                return Err("has changed its channels");
            }
            let ours = graph.ports(node_id, direction);
            links.extend(if direction == Direction::Input {
                pair(&now.ports, &ours)
            } else {
                pair(&ours, &now.ports)
            });
            side.endpoint = now;
        }
        if let Some((spec, _)) = &self.microphone {
            let theirs = graph.microphone_ports(spec.node_name());
            if theirs.is_empty() {
                return Err("has gone away");
            }
            links.extend(pair(&graph.ports(node_id, Direction::Output), &theirs));
        }
        Ok(links)
    }
}

impl Device for PipeWire {
    fn name(&self) -> String {
        let devices = self
            .sides
            .iter()
            .map(|side| format!("the {} pipewire:{}", side.route.direction.name(), side.endpoint.name));
        devices
            .reduce(|input, output| format!("{input} or {output}"))
            .unwrap_or_else(|| "the microphone".into())
    }

    fn prepare_input(&mut self) -> Result<Setting> {
        let side = self.side(Direction::Input);
        tracing::info!("the input is pipewire:{}", side.endpoint.name);
        Ok(self.prepare(Direction::Input, side.stated_channels.unwrap_or(side.endpoint.ports.len())))
    }

    fn prepare_output(&mut self, track: &Track) -> Result<Setting> {
        let channels = match &self.microphone {
            Some((spec, microphones)) => microphones.provide(&self.server, spec, track.channels.len())?,
            None => self.side(Direction::Output).endpoint.ports.len(),
        };
        Ok(self.prepare(Direction::Output, channels))
    }

    fn start(
        self: Box<Self>,
        callback: Box<dyn Callback>,
        counters: Arc<Counters>,
    ) -> Result<Box<dyn Stream>> {
        let server = &self.server;
        let filter = FilterNode::start(
            server,
            self.channels,
            self.rate_hz,
            self.period_frames,
            callback,
            counters.clone(),
        )?;
        let node_id = filter.node_id()?;
        server.wait_for("make our ports", |state| {
            let counts =
                [Direction::Input, Direction::Output].map(|side| state.graph.ports(node_id, side).len());
            (counts == self.channels).then_some(())
        })?;
        let clock = self.start_clock();
        let mut linked = Linked {
            links: BTreeMap::new(),
            node: *self,
            node_id,
            revision: 0,
            _filter: filter,
            _clock: clock,
        };
        linked.maintain(&counters);
        Ok(Box::new(linked))
    }
}

impl Stream for Linked {
    /// Each link is made once for each time that its ports appear, so a patchbay can still undo it.
    fn maintain(&mut self, counters: &Counters) {
        let server = self.node.server.clone();
        let state = server.state();
        if state.is_lost {
            return counters.lose("has lost its server");
        }
        if std::mem::replace(&mut self.revision, state.graph.revision) == state.graph.revision {
            return;
        }
        let wanted = self.node.wanted_links(&state.graph, self.node_id);
        drop(state);
        let wanted = wanted.inspect_err(|reason| counters.lose(reason)).unwrap_or_default();
        self.links.retain(|ports, _| wanted.contains(ports));
        for ports @ [from, to] in wanted {
            if let Entry::Vacant(entry) = self.links.entry(ports) {
                let ids = [from.node, from.id, to.node, to.id].map(|id| id.to_string());
                let keys = ["link.output.node", "link.output.port", "link.input.node", "link.input.port"];
                let properties: Vec<_> = keys.into_iter().zip(ids.iter().map(String::as_str)).collect();
                match server.create(c"link-factory", LINK, &properties) {
                    Ok(link) => _ = entry.insert(link),
                    Err(_) => counters.lose("cannot be linked"),
                }
            }
        }
    }
}
