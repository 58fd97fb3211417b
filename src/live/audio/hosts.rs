//! The sound systems, their devices, and which of them a spec means.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use cpal::traits::{DeviceTrait, HostTrait};

use super::{Direction, jack, libraries, patch};
use crate::failure::{Failure, Result};
use crate::live::deadline::within;
use crate::live::{DeviceListing, HostListing};
use crate::spec::Host;

/// How long a listing waits for each host.
const ANSWER_LIMIT: Duration = Duration::from_secs(3);

/// Reaches a host other than JACK.
pub fn connect(host: Host) -> Result<Arc<cpal::Host>> {
    let open = |id, title: &str| {
        cpal::host_from_id(id).map(Arc::new).map_err(|error| match error.kind() {
            cpal::ErrorKind::HostUnavailable => Failure::unavailable(format!("{title} is not running")),
            _ => Failure::unavailable(format!("{title} does not answer: {error}")),
        })
    };
    match host {
        #[cfg(feature = "pipewire")]
        Host::PipeWire => open(cpal::HostId::PipeWire, "PipeWire"),
        #[cfg(not(feature = "pipewire"))]
        Host::PipeWire => Err(Failure::unavailable("this build reaches PipeWire as `pulseaudio`")),
        Host::PulseAudio => {
            // A client that is dropped keeps its thread and socket, so retries share one for as long as it answers.
            static CLIENT: Mutex<Option<Arc<cpal::Host>>> = Mutex::new(None);
            let mut kept = CLIENT.lock().unwrap_or_else(PoisonError::into_inner);
            let alive = kept.take().filter(|client| client.devices().is_ok());
            let anew = || {
                libraries::prepare_pulseaudio();
                open(cpal::HostId::PulseAudio, "PulseAudio")
            };
            Ok(kept.insert(alive.map_or_else(anew, Ok)?).clone())
        }
        Host::Alsa | Host::Jack => {
            libraries::prepare_alsa();
            open(cpal::HostId::Alsa, "ALSA")
        }
    }
}

/// The host that is named, or else the first that answers.
pub fn select(named: Option<Host>) -> Result<(Host, Arc<cpal::Host>)> {
    // While a server restarts, its sound card must not be taken from it through ALSA.
    static SERVER: OnceLock<Host> = OnceLock::new();
    let reach = |host| connect(host).map(|connected| (host, connected));
    match named.or(SERVER.get().copied()) {
        Some(Host::PipeWire) if !cfg!(feature = "pipewire") => reach(Host::PulseAudio).map_err(|_| {
            Failure::unavailable(
                "PipeWire does not answer: start pipewire-pulse, or build latticed with the `pipewire` feature",
            )
        }),
        Some(host) => reach(host),
        None => reach(Host::PipeWire)
            .or_else(|_| reach(Host::PulseAudio))
            .inspect(|(host, _)| _ = SERVER.set(*host))
            .or_else(|_| reach(Host::Alsa)),
    }
    .map_err(with_alternatives)
}

pub fn devices(host: Host, connected: &cpal::Host) -> Result<(Vec<cpal::Device>, Vec<DeviceListing>)> {
    let unlisted =
        |error| Failure::unavailable(format!("{} does not list its devices: {error}", host.name()));
    let describe = |device: cpal::Device| {
        let listing = DeviceListing {
            id: format!("{}:{}", host.name(), device.id().ok()?.id()),
            description: device.description().ok()?.name().to_owned(),
            is_input: device.supports_input(),
            is_output: device.supports_output(),
        };
        Some((device, listing))
    };
    Ok(connected.devices().map_err(unlisted)?.filter_map(describe).unzip())
}

pub fn list_hosts() -> Vec<HostListing> {
    let list = |host| match host {
        Host::Jack => jack::connect("latticed-devices").map(|client| patch::list(&client)),
        _ => devices(host, &*connect(host)?).map(|(_, listings)| listings),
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

/// The lines that follow a message to list `devices`. The message stands alone where there is room for one line.
pub fn present<'a>(what: &str, devices: impl Iterator<Item = &'a DeviceListing>) -> String {
    let line =
        |device: &DeviceListing| format!("\n    {}  {}", device.id, device.description).trim_end().to_owned();
    match devices.map(line).collect::<String>() {
        lines if lines.is_empty() => format!("\n  No {what} are present."),
        lines => format!("\n  These {what} are present:{lines}"),
    }
}

/// The index of the device whose id is `name`, or else of the one whose id or description holds it.
pub fn choose(devices: &[DeviceListing], host: Host, name: &str, direction: Direction) -> Result<usize> {
    let usable = || devices.iter().enumerate().filter(|(_, device)| device.serves(direction));
    let (id, part) = (format!("{}:{name}", host.name()), name.to_lowercase());
    if let Some((index, _)) = usable().find(|(_, device)| device.id == id) {
        return Ok(index);
    }
    let holds_part = |text: &str| text.to_lowercase().contains(&part);
    let matches: Vec<_> = usable()
        .filter(|(_, device)| {
            holds_part(&device.id[host.name().len() + 1..]) || holds_part(&device.description)
        })
        .collect();
    // ALSA lists one card under many ids, of which `plughw` takes any format.
    let is_one_card =
        host == Host::Alsa && matches.windows(2).all(|pair| pair[0].1.description == pair[1].1.description);
    let converting = matches.iter().find(|(_, device)| device.id.starts_with("alsa:plughw:"));
    let what = format!("{}s", direction.name());
    match (&matches[..], converting) {
        ([(index, _)], _) => Ok(*index),
        (_, Some((index, _))) if is_one_card => Ok(*index),
        ([], _) => Err(Failure::unavailable(format!(
            "{} has no {} `{name}`{}",
            host.name(),
            direction.name(),
            present(&what, usable().map(|(_, device)| device))
        ))),
        _ => Err(Failure::unavailable(format!(
            "`{name}` fits several {what}: use a whole id{}",
            present(&what, matches.iter().map(|(_, device)| *device))
        ))),
    }
}

impl DeviceListing {
    pub(super) fn serves(&self, direction: Direction) -> bool {
        if direction == Direction::Input { self.is_input } else { self.is_output }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_device_is_chosen_by_its_id_or_by_a_part_that_only_it_has() {
        let devices = [
            ("hw:CARD=USB,DEV=0", "Scarlett 2i2, USB Audio", true),
            ("plughw:CARD=USB,DEV=0", "Scarlett 2i2, USB Audio", true),
            ("plughw:CARD=PCH,DEV=0", "HDA Intel, Analog Audio", true),
            ("hdmi:CARD=PCH,DEV=0", "HDA Intel, HDMI", false),
        ]
        .map(|(id, description, is_input)| DeviceListing {
            id: format!("alsa:{id}"),
            description: description.into(),
            is_input,
            is_output: true,
        });
        let input =
            |name| choose(&devices, Host::Alsa, name, Direction::Input).map_err(|failure| failure.message);
        assert_eq!([input("hw:CARD=USB,DEV=0"), input("scarlett"), input("intel")], [Ok(0), Ok(1), Ok(2)]);
        assert!(input("audio").unwrap_err().contains("fits several"));
        let missing = input("hdmi").unwrap_err();
        assert!(
            missing.contains("alsa:plughw:CARD=PCH,DEV=0") && !missing.contains("alsa:hdmi"),
            "{missing}"
        );
    }
}
