//! Which device each side of our node is linked to.
//!
//! latticed makes its own links. A session manager would move a stream whenever the default changes, also onto
//! latticed's own microphone, and would mix its channels.

use std::sync::Mutex;

use super::graph::{Endpoint, Graph, Port, best};
use crate::failure::{Failure, Result};
use crate::live::audio::device::Direction;
use crate::live::audio::naming::{self, MONITOR_SUFFIX};
use crate::live::sync::lock;
use crate::spec::Host;

/// What a spec asks one side to be linked to.
#[derive(Clone)]
pub struct Route {
    pub direction: Direction,
    /// `None` follows the default.
    pub name: Option<String>,
    /// What the desktop plays must not turn into a microphone unless the spec says so in as many words.
    pub feeds_microphone: bool,
}

impl Route {
    pub fn resolve(&self, graph: &Graph) -> Result<Endpoint> {
        // The last default input that could be used, for when our own microphone has become the default.
        static EARLIER_DEFAULT: Mutex<String> = Mutex::new(String::new());
        let direction = self.direction;
        let allows_monitors =
            !self.feeds_microphone || self.name.as_ref().is_some_and(|name| name.ends_with(MONITOR_SUFFIX));
        let mut candidates = graph.endpoints(direction);
        candidates.retain(|endpoint| !endpoint.is_feedback && (allows_monitors || !endpoint.is_monitor));
        let listings: Vec<_> = candidates.iter().map(|endpoint| endpoint.listing(direction)).collect();
        if let Some(name) = &self.name {
            return Ok(candidates.swap_remove(naming::choose(&listings, Host::PipeWire, name, direction)?));
        }
        let mut found = graph.default(&candidates, direction);
        if direction == Direction::Input {
            let mut earlier = lock(&EARLIER_DEFAULT);
            found.inspect(|endpoint| earlier.clone_from(&endpoint.name));
            found = found.or_else(|| candidates.iter().find(|endpoint| endpoint.name == *earlier));
        }
        found.or_else(|| best(&candidates)).cloned().ok_or_else(|| {
            let kind = if direction == Direction::Input { "microphone or other source" } else { "sink" };
            Failure::unavailable(format!(
                "pipewire has no {kind}{}",
                naming::present_for(direction, &listings)
            ))
        })
    }
}

/// Channels keep their numbers, and mono goes to left and right.
pub fn pair(from: &[Port], to: &[Port]) -> Vec<[Port; 2]> {
    let pairs = from.len().max(2).min(to.len());
    from.iter().cycle().zip(to).take(pairs).map(|(&from, &to)| [from, to]).collect()
}
