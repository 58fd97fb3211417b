//! The virtual sources that applications see as microphones.

use std::sync::{Arc, Mutex};

use super::graph::{OWNER_KEY, process_token};
use super::server::{NODE, Object, Server};
use crate::failure::{Failure, Result};
use crate::live::audio::device::Direction;
use crate::live::sync::lock;
use crate::spec::{MicrophoneSpec, OutputSpec};

/// The most channels that a PipeWire node describes.
const MAX_CHANNELS: usize = 64;

/// They outlast the loss of the input, and are silent meanwhile. If one went, the desktop would move a running
/// call to some other microphone.
#[derive(Clone, Default)]
pub struct Microphones(Arc<Mutex<Vec<Microphone>>>);

struct Microphone {
    spec: MicrophoneSpec,
    channels: usize,
    node: Object,
}

impl Microphones {
    /// Removes those that none of `outputs` asks for.
    pub fn keep_only(&self, outputs: &[OutputSpec]) {
        lock(&self.0).retain(|kept| outputs.contains(&OutputSpec::Microphone(kept.spec.clone())));
    }

    /// Makes the microphone unless it is there, and returns its number of channels.
    pub(super) fn provide(
        &self,
        server: &Arc<Server>,
        spec: &MicrophoneSpec,
        channels: usize,
    ) -> Result<usize> {
        let (mut kept, name) = (lock(&self.0), spec.node_name());
        kept.retain(|kept| {
            let is_there = !server.state().graph.microphone_ports(kept.spec.node_name()).is_empty();
            Arc::ptr_eq(&kept.node.server, server)
                && is_there
                && (kept.spec == *spec || kept.spec.node_name() != name)
        });
        if let Some(found) = kept.iter().find(|kept| kept.spec == *spec) {
            return Ok(found.channels);
        }
        // One that was just dropped goes only when the server has confirmed that its proxy has.
        server.synchronise().and_then(|()| server.synchronise())?;
        if server.state().graph.has_node(name) {
            return Err(Failure::unavailable(format!(
                "PipeWire already has a node `{name}`: stop the other latticed, or give this microphone a `name`"
            )));
        }
        let channels = spec.channels.unwrap_or(channels).min(MAX_CHANNELS);
        let positions = match channels {
            1 => "MONO".to_owned(),
            2 => "FL,FR".to_owned(),
            _ => (0..channels).map(|index| format!("AUX{index}")).collect::<Vec<_>>().join(","),
        };
        let properties = [
            ("factory.name", "support.null-audio-sink"),
            ("media.class", "Audio/Source/Virtual"),
            ("node.name", name),
            ("node.description", spec.shown_name()),
            ("audio.channels", &channels.to_string()),
            ("audio.position", &positions),
            // Without this the desktop's volume and mute controls would do nothing.
            ("monitor.channel-volumes", "true"),
            ("object.linger", "false"),
            (OWNER_KEY, process_token()),
        ];
        let node = server.create(c"adapter", NODE, &properties)?;
        server.wait_for(
            "set up the microphone: is its session manager, such as WirePlumber, running?",
            |state| {
                let ports = state.graph.microphone_ports(name);
                (ports.len() == channels && !state.graph.ports(ports[0].node, Direction::Output).is_empty())
                    .then_some(())
            },
        )?;
        kept.push(Microphone { spec: spec.clone(), channels, node });
        Ok(channels)
    }
}
