//! The connections between our JACK ports and those of other clients.

use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

use jack::{AudioIn, Client, PortFlags, PortSpec};

use crate::failure::{Failure, Result};
use crate::live::audio::device::Direction;
use crate::live::audio::naming;
use crate::live::listing::DeviceListing;
use crate::live::sync::lock;
use crate::spec::{DeviceSpec, Host};

/// A port can be connected only once its client is active, of which there is no notice.
const RETRY_PAUSE: Duration = Duration::from_millis(100);

/// Each connection is made once for each time that its port appears, so a patchbay can still undo it.
#[derive(Default)]
pub struct Patch {
    sides: Vec<WantedConnections>,
    /// Those that the spec asks for, and those of them whose port is there but not connected yet.
    links: Vec<Link>,
    pending: Vec<Link>,
    tried_at: Option<Instant>,
}

struct WantedConnections {
    direction: Direction,
    ours: Vec<String>,
    wanted: Vec<String>,
}

#[derive(Clone)]
struct Link {
    ours: String,
    theirs: String,
    direction: Direction,
}

fn peer_flag(direction: Direction) -> PortFlags {
    if direction == Direction::Input { PortFlags::IS_OUTPUT } else { PortFlags::IS_INPUT }
}

/// The full names of the audio ports that can feed our input, or take our output.
fn ports(client: &Client, direction: Direction, flags: PortFlags) -> Vec<String> {
    client.ports(None, Some(AudioIn::default().jack_port_type()), peer_flag(direction) | flags)
}

fn owner(port: &str) -> &str {
    port.split_once(':').map_or(port, |(client, _)| client)
}

/// The other clients, each with its ports in one direction.
pub fn list(client: &Client) -> Vec<DeviceListing> {
    let mut listings = Vec::new();
    for direction in [Direction::Input, Direction::Output] {
        let mut ports = ports(client, direction, PortFlags::empty());
        ports.sort_by(|a, b| owner(a).cmp(owner(b)));
        listings.extend(ports.chunk_by(|a, b| owner(a) == owner(b)).map(|ports| DeviceListing {
            id: format!("jack:{}", owner(&ports[0])),
            description: ports.join(", "),
            is_input: direction == Direction::Input,
            is_output: direction == Direction::Output,
        }));
    }
    listings
}

/// The ports that `connect` lists, or else those of the client that `device` names.
pub fn peers(client: &Client, spec: &DeviceSpec, direction: Direction) -> Result<Vec<String>> {
    match (spec.connections(), spec.device_name()) {
        (Some(listed), _) => Ok(listed),
        (None, None) => Ok(Vec::new()),
        (None, Some("default")) => Some(ports(client, direction, PortFlags::IS_PHYSICAL))
            .filter(|ports| !ports.is_empty())
            .ok_or_else(|| {
                let present = naming::present_for(direction, &list(client));
                Failure::unavailable(format!("jack has no physical {}{present}", direction.name()))
            }),
        (None, Some(name)) => {
            // A client is matched by its name alone, not by those of its ports.
            let clients: Vec<_> = list(client)
                .into_iter()
                .map(|found| DeviceListing { description: String::new(), ..found })
                .collect();
            let id = &clients[naming::choose(&clients, Host::Jack, name, direction)?].id;
            let mut ports = ports(client, direction, PortFlags::empty());
            ports.retain(|port| id.strip_prefix("jack:") == Some(owner(port)));
            Ok(ports)
        }
    }
}

impl Patch {
    /// Connects `ours` to `peers` in order, going round again if there are more peers. An empty name is
    /// skipped. Ports that were open before with the same peers also get back what a patchbay had connected.
    pub fn add(&mut self, client: &Client, direction: Direction, ours: &[String], peers: &[String]) {
        let ours: Vec<String> = ours.iter().map(|port| format!("{}:{port}", client.name())).collect();
        let side = WantedConnections { direction, ours, wanted: peers.to_vec() };
        let earlier = left_over().extract_if(.., |(earlier, _)| earlier.direction == direction).last();
        let earlier = earlier.filter(|(earlier, _)| earlier.wanted == side.wanted);
        let kept =
            earlier.into_iter().flat_map(|(_, links)| links).filter(|link| side.ours.contains(&link.ours));
        let restored = kept.filter(|link| link.can_be_made(client) && link.connect(client)).count();
        if let (Some(first), [], 0) = (side.ours.first(), &side.wanted[..], restored) {
            let end = direction.name();
            tracing::info!(
                "the {end} ({first}, ...) is not connected: use a patchbay, `connect` or `device`"
            );
        }
        for (ours, theirs) in
            side.ours.iter().cycle().zip(&side.wanted).filter(|(_, theirs)| !theirs.is_empty())
        {
            let link = Link { ours: ours.clone(), theirs: theirs.clone(), direction };
            if !link.can_be_made(client) {
                let offered = ports(client, direction, PortFlags::empty());
                let problem = crate::spec::unknown("JACK port", theirs, offered.iter().map(String::as_str));
                tracing::warn!("{problem}; {ours} will be connected when it appears");
            } else if !link.connect(client) {
                self.pending.push(link.clone());
            }
            self.links.push(link);
        }
        self.sides.push(side);
    }

    pub fn port_appeared(&mut self, name: &str) {
        self.pending.extend(self.links.iter().filter(|link| link.theirs == name).cloned());
    }

    /// Makes the connections that are still pending.
    pub fn retry(&mut self, client: &Client) {
        if self.tried_at.is_none_or(|tried_at| tried_at.elapsed() >= RETRY_PAUSE) {
            self.tried_at = Some(Instant::now());
            self.pending.retain(|link| link.can_be_made(client) && !link.connect(client));
        }
    }

    /// Notes the present connections for the client that follows this one, as after a reload.
    pub fn leave(&mut self, client: &Client) {
        for side in self.sides.drain(..) {
            let links = |ours: &String| {
                let theirs = client.port_by_name(ours).map(|port| port.get_connections()).unwrap_or_default();
                let link = |theirs| Link { ours: ours.clone(), theirs, direction: side.direction };
                theirs.into_iter().map(link).collect::<Vec<_>>()
            };
            let links = side.ours.iter().flat_map(links).collect();
            left_over().push((side, links));
        }
    }
}

fn left_over() -> MutexGuard<'static, Vec<(WantedConnections, Vec<Link>)>> {
    static LEFT_OVER: Mutex<Vec<(WantedConnections, Vec<Link>)>> = Mutex::new(Vec::new());
    lock(&LEFT_OVER)
}

impl Link {
    /// Looking a port up is local, whereas connecting asks the server.
    fn can_be_made(&self, client: &Client) -> bool {
        client.port_by_name(&self.theirs).is_some_and(|port| port.flags().contains(peer_flag(self.direction)))
    }

    fn connect(&self, client: &Client) -> bool {
        let (source, destination) = match self.direction {
            Direction::Input => (&self.theirs, &self.ours),
            Direction::Output => (&self.ours, &self.theirs),
        };
        let connected = client.connect_ports_by_name(source, destination);
        matches!(connected, Ok(()) | Err(jack::Error::PortAlreadyConnected(..)))
    }
}
