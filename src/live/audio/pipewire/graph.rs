//! The nodes, ports and links of a PipeWire server, and the audio devices among them.

use std::collections::{BTreeMap, BTreeSet};

use super::library::Properties;
use crate::live::audio::device::Direction;
use crate::live::audio::naming::MONITOR_SUFFIX;
use crate::live::listing::DeviceListing;
use crate::spec::Host;

/// The property that holds [`process_token`] on the microphones that this process has made.
pub const OWNER_KEY: &str = "latticed.owner";
const USUAL_RATE_HZ: u32 = 48_000;
const USUAL_QUANTUM: u32 = 1024;

#[derive(Default)]
pub struct Graph {
    nodes: BTreeMap<u32, Node>,
    ports: BTreeMap<u32, Port>,
    /// The nodes that each link leads from and to.
    links: BTreeMap<u32, [u32; 2]>,
    metadata: Properties,
    /// Counts the changes.
    pub revision: u64,
}

struct Node {
    serial: u64,
    properties: Properties,
}

/// The server soon uses an id again, but a serial stays with one object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Port {
    pub node: u32,
    index: u32,
    pub id: u32,
    serial: u64,
    is_output: bool,
}

/// A source, a sink, or a sink's monitor.
#[derive(Clone, Debug)]
pub struct Endpoint {
    pub name: String,
    description: String,
    pub node_serial: u64,
    /// In the device's own order.
    pub ports: Vec<Port>,
    pub is_monitor: bool,
    /// It is one of our microphones, or is fed by one.
    pub is_feedback: bool,
    /// It keeps time by a timer of the lowest rank, as null sinks do, and not by a card.
    pub has_null_clock: bool,
    priority: i64,
}

/// Tells this process from any other, also from one of the same number in a container.
pub fn process_token() -> &'static str {
    static TOKEN: std::sync::OnceLock<String> = std::sync::OnceLock::new();
    TOKEN.get_or_init(|| {
        format!(
            "latticed-{}-{}",
            std::process::id(),
            std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros()
        )
    })
}

fn number<T: std::str::FromStr>(properties: &Properties, key: &str) -> Option<T> {
    properties.get(key)?.parse().ok()
}

impl Node {
    fn get(&self, key: &str) -> &str {
        self.properties.get(key).map_or("", String::as_str)
    }
}

impl Endpoint {
    pub fn listing(&self, direction: Direction) -> DeviceListing {
        DeviceListing::new(Host::PipeWire, &self.name, &self.description, direction)
    }
}

impl Graph {
    fn next_serial(&mut self) -> u64 {
        self.revision += 1;
        self.revision
    }

    pub fn add_node(&mut self, id: u32, properties: Properties) {
        let serial = self.next_serial();
        self.nodes.insert(id, Node { serial, properties });
    }

    pub fn describe_node(&mut self, id: u32, properties: Properties) {
        self.revision += 1;
        if let Some(node) = self.nodes.get_mut(&id) {
            node.properties.extend(properties);
        }
    }

    pub fn add_port(&mut self, id: u32, properties: &Properties) {
        let holds = |key, part| properties.get(key).is_some_and(|value: &String| value.contains(part));
        if let Some(node) = number(properties, "node.id").filter(|_| holds("format.dsp", "audio")) {
            let (index, serial) = (number(properties, "port.id").unwrap_or(id), self.next_serial());
            self.ports
                .insert(id, Port { node, index, id, serial, is_output: holds("port.direction", "out") });
        }
    }

    pub fn add_link(&mut self, id: u32, properties: &Properties) {
        self.revision += 1;
        if let [Some(from), Some(to)] =
            ["link.output.node", "link.input.node"].map(|key| number(properties, key))
        {
            self.links.insert(id, [from, to]);
        }
    }

    pub fn remove(&mut self, id: u32) {
        self.revision += 1;
        self.nodes.remove(&id);
        self.ports.remove(&id);
        self.links.remove(&id);
    }

    pub fn set_metadata(&mut self, key: String, value: String) {
        self.revision += 1;
        self.metadata.insert(key, value);
    }

    /// The rate that the graph runs at unless a node asks for another.
    pub fn rate_hz(&self) -> u32 {
        self.setting("rate").unwrap_or(USUAL_RATE_HZ)
    }

    pub fn quantum(&self) -> u32 {
        self.setting("quantum").unwrap_or(USUAL_QUANTUM)
    }

    fn setting(&self, name: &str) -> Option<u32> {
        let keys = [format!("clock.force-{name}"), format!("clock.{name}")];
        keys.iter().find_map(|key| number(&self.metadata, key).filter(|&value| value > 0))
    }

    pub fn has_audio(&self) -> bool {
        self.nodes.values().any(|node| node.get("media.class").starts_with("Audio/"))
    }

    pub fn has_node(&self, name: &str) -> bool {
        self.nodes.values().any(|node| node.get("node.name") == name)
    }

    /// The ports by which audio enters or leaves `node`.
    pub fn ports(&self, node: u32, direction: Direction) -> Vec<Port> {
        let is_wanted =
            |port: &&Port| port.node == node && port.is_output == (direction == Direction::Output);
        let mut ports: Vec<Port> = self.ports.values().filter(is_wanted).copied().collect();
        ports.sort();
        ports
    }

    /// The ports that feed the microphone `name` of this process.
    pub fn microphone_ports(&self, name: &str) -> Vec<Port> {
        let mut ours = self.own_microphones().filter(|id| self.nodes[id].get("node.name") == name);
        ours.next().map_or(Vec::new(), |id| self.ports(id, Direction::Input))
    }

    fn own_microphones(&self) -> impl Iterator<Item = u32> {
        self.nodes.iter().filter(|(_, node)| node.get(OWNER_KEY) == process_token()).map(|(&id, _)| id)
    }

    /// Our microphones, and every node that their sound reaches. An effect is two nodes in one link group.
    fn fed_by_us(&self) -> BTreeSet<u32> {
        let (mut reached, mut open) = (BTreeSet::new(), Vec::from_iter(self.own_microphones()));
        while let Some(id) = open.pop() {
            if reached.insert(id) {
                open.extend(self.links.values().filter(|[from, _]| *from == id).map(|[_, to]| to));
                let group = self.nodes.get(&id).map_or("", |node| node.get("node.link-group"));
                let peers = self.nodes.iter().filter(|(_, node)| node.get("node.link-group") == group);
                open.extend(peers.filter(|_| !group.is_empty()).map(|(id, _)| id));
            }
        }
        reached
    }

    /// The devices that can be our input, or our output.
    pub fn endpoints(&self, direction: Direction) -> Vec<Endpoint> {
        let fed_by_us = self.fed_by_us();
        let endpoint = |(&id, node): (&u32, &Node)| {
            let class = node.get("media.class");
            let [is_source, is_sink] = ["Audio/Source", "Audio/Sink"]
                .map(|start| class.starts_with(start) || class == "Audio/Duplex");
            let is_monitor = direction == Direction::Input && is_sink && !is_source;
            let theirs = if direction == Direction::Input { Direction::Output } else { Direction::Input };
            let ports = self.ports(id, theirs);
            let (name, description) = (node.get("node.name"), node.get("node.description"));
            (!ports.is_empty() && (is_sink || (is_source && direction == Direction::Input))).then(|| {
                Endpoint {
                    name: format!("{name}{}", if is_monitor { MONITOR_SUFFIX } else { "" }),
                    description: format!("{}{description}", if is_monitor { "Monitor of " } else { "" }),
                    node_serial: node.serial,
                    ports,
                    is_monitor,
                    is_feedback: direction == Direction::Input && fed_by_us.contains(&id),
                    has_null_clock: node.get("node.driver") == "true"
                        && matches!(node.get("priority.driver"), "" | "0"),
                    priority: number(&node.properties, "priority.session").unwrap_or(0),
                }
            })
        };
        self.nodes.iter().filter_map(endpoint).collect()
    }

    /// The node that a `default.*` key names.
    fn default_name(&self, key: &str) -> Option<String> {
        let value: serde_json::Value = serde_json::from_str(self.metadata.get(key)?).ok()?;
        Some(value["name"].as_str()?.to_owned())
    }

    /// The desktop's default among `candidates`. A session manager falls back on a monitor when there is no source,
    /// so a monitor counts only if the user has chosen it.
    pub fn default<'a>(&self, candidates: &'a [Endpoint], direction: Direction) -> Option<&'a Endpoint> {
        let kind = if direction == Direction::Input { "source" } else { "sink" };
        let name = self.default_name(&format!("default.audio.{kind}"))?;
        let is_chosen =
            self.default_name(&format!("default.configured.audio.{kind}")).as_ref() == Some(&name);
        candidates.iter().find(|endpoint| match endpoint.is_monitor {
            true => is_chosen && endpoint.name.strip_suffix(MONITOR_SUFFIX) == Some(&name),
            false => endpoint.name == name,
        })
    }
}

/// The device that the session manager would rank first.
pub fn best(candidates: &[Endpoint]) -> Option<&Endpoint> {
    let devices = candidates.iter().filter(|endpoint| !endpoint.is_monitor);
    devices.min_by_key(|endpoint| (-endpoint.priority, endpoint.node_serial))
}
