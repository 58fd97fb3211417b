//! The sound systems, and which of them answers.

use std::sync::OnceLock;
use std::time::Duration;

use super::naming::present;
use super::{alsa, jack, pipewire, pulse};
use crate::failure::{Failure, Result};
use crate::live::listing::HostListing;
use crate::live::sync::within;
use crate::spec::Host;

/// How long a listing waits for each host.
const ANSWER_LIMIT: Duration = Duration::from_secs(3);

/// The host that is named, if it answers, or else the first that does.
pub fn select(named: Option<Host>) -> Result<Host> {
    // While a server restarts, its sound card must not be taken from it through ALSA.
    static SERVER: OnceLock<Host> = OnceLock::new();
    match named.or(SERVER.get().copied()) {
        Some(host @ (Host::Alsa | Host::Jack)) => Ok(host),
        Some(Host::PulseAudio) => pulse::check().map(|()| Host::PulseAudio),
        Some(Host::PipeWire) => server(),
        // A PipeWire that has neither devices nor a PulseAudio server leaves the cards to ALSA.
        None if pulse::check().is_err() && !pipewire::has_audio().unwrap_or(false) => Ok(Host::Alsa),
        None => server().inspect(|&host| _ = SERVER.set(host)),
    }
    .map_err(with_alternatives)
}

/// PipeWire, unless the desktop's sound can be had only through PulseAudio's socket.
fn server() -> Result<Host> {
    match pipewire::has_audio() {
        Ok(true) => Ok(Host::PipeWire),
        // Some desktops run PipeWire for video alone. On the others its devices are yet to come.
        Ok(false) if pulse::is_pipewire() == Some(false) => Ok(Host::PulseAudio),
        Ok(false) => Ok(Host::PipeWire),
        // A sandbox may have neither PipeWire's own socket nor its library.
        Err(failure) => pulse::check().map(|()| Host::PulseAudio).map_err(|_| failure),
    }
}

pub fn list_hosts() -> Vec<HostListing> {
    let list = |host| match host {
        Host::Alsa => alsa::list(),
        Host::Jack => jack::list(),
        Host::PipeWire => pipewire::list(),
        Host::PulseAudio => pulse::list(),
    };
    let silent = || Err(Failure::unavailable("the server does not answer"));
    Host::ALL
        .map(|host| HostListing {
            host,
            devices: within(ANSWER_LIMIT, move || list(host)).unwrap_or_else(silent),
        })
        .into()
}

/// Adds to a host's failure the devices that other hosts have. Only the first failure lists them: the rest are
/// retries, which must cost next to nothing.
pub fn with_alternatives(failure: Failure) -> Failure {
    static PRESENT: OnceLock<String> = OnceLock::new();
    let present = PRESENT.get_or_init(|| {
        let devices: Vec<_> = list_hosts().into_iter().flat_map(|host| host.devices).flatten().collect();
        present("devices", devices.iter())
    });
    Failure::new(failure.cause, format!("{failure}{present}"))
}
