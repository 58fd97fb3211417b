//! Which of a host's devices a name in a spec means.

use std::collections::BTreeMap;
use std::sync::Mutex;

use super::device::Direction;
use crate::failure::{Failure, Result};
use crate::live::listing::DeviceListing;
use crate::live::sync::lock;
use crate::spec::Host;

/// Ends the id of the input that carries what an output plays.
pub const MONITOR_SUFFIX: &str = ".monitor";

impl DeviceListing {
    pub(super) fn new(host: Host, name: &str, description: &str, direction: Direction) -> Self {
        Self {
            id: format!("{}:{name}", host.name()),
            description: description.to_owned(),
            is_input: direction == Direction::Input,
            is_output: direction == Direction::Output,
        }
    }

    pub(super) fn serves(&self, direction: Direction) -> bool {
        if direction == Direction::Input { self.is_input } else { self.is_output }
    }

    /// The id without its host.
    pub(super) fn name(&self) -> &str {
        self.id.split_once(':').map_or(&self.id, |(_, name)| name)
    }

    /// The `x` of an ALSA id that holds `CARD=x`.
    fn card(&self) -> Option<&str> {
        self.id.split_once("CARD=")?.1.split(',').next()
    }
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

/// As [`present`], for those that serve `direction`.
pub fn present_for(direction: Direction, devices: &[DeviceListing]) -> String {
    present(&format!("{}s", direction.name()), devices.iter().filter(|device| device.serves(direction)))
}

/// The index of the device that `name` means. It goes on meaning that device for as long as the process lives, so
/// that a webcam cannot stand in for an unplugged microphone because both are called USB.
pub fn choose(devices: &[DeviceListing], host: Host, name: &str, direction: Direction) -> Result<usize> {
    static CHOSEN: Mutex<BTreeMap<(&str, String, Direction), String>> = Mutex::new(BTreeMap::new());
    let (mut chosen, key) = (lock(&CHOSEN), (host.name(), name.to_owned(), direction));
    if let Some(id) = chosen.get(&key) {
        return devices.iter().position(|device| device.id == *id && device.serves(direction)).ok_or_else(
            || {
                Failure::unavailable(format!(
                    "the {} `{name}`, which is {id}, has gone away{}",
                    direction.name(),
                    present_for(direction, devices)
                ))
            },
        );
    }
    let index = find(devices, host, name, direction)?;
    chosen.insert(key, devices[index].id.clone());
    Ok(index)
}

/// The device whose id is `name`, or else the one whose id or description holds it.
fn find(devices: &[DeviceListing], host: Host, name: &str, direction: Direction) -> Result<usize> {
    let usable = || devices.iter().enumerate().filter(|(_, device)| device.serves(direction));
    // The whole name of an output, given for an input, can only mean its monitor.
    for whole in [name.to_owned(), format!("{name}{MONITOR_SUFFIX}")] {
        if let Some((index, _)) = usable().find(|(_, device)| device.name() == whole) {
            return Ok(index);
        }
    }
    let part = name.to_lowercase();
    let holds_part = |text: &str| text.to_lowercase().contains(&part);
    let matches: Vec<_> = usable()
        .filter(|(_, device)| !device.id.ends_with(MONITOR_SUFFIX) || part.contains("monitor"))
        // A plugin lists this for every card, USB or not.
        .filter(|(_, device)| !device.id.starts_with("alsa:usbstream:"))
        .filter(|(_, device)| holds_part(device.name()) || holds_part(&device.description))
        .collect();
    match (&matches[..], one_alsa_card(&matches)) {
        (&[(index, _)], _) | (_, Some(index)) => Ok(index),
        ([], _) => Err(Failure::unavailable(format!(
            "{} has no {} `{name}`{}",
            host.name(),
            direction.name(),
            present_for(direction, devices)
        ))),
        _ => Err(Failure::unavailable(format!(
            "`{name}` fits several {0}s: use a whole id{1}",
            direction.name(),
            present(&format!("{}s", direction.name()), matches.iter().map(|(_, device)| *device))
        ))),
    }
}

/// ALSA lists a card under many ids, by name and by number. Its first `plughw` takes any sample format, and with
/// the card's name it stays the same from one plugging to the next.
fn one_alsa_card(matches: &[(usize, &DeviceListing)]) -> Option<usize> {
    let mut converting: Vec<_> =
        matches.iter().filter(|(_, device)| device.id.starts_with("alsa:plughw:")).collect();
    let is_named = |device: &DeviceListing| device.card().is_some_and(|card| card.parse::<u32>().is_err());
    if converting.iter().any(|(_, device)| is_named(device)) {
        converting.retain(|(_, device)| is_named(device));
    }
    let (index, first) = converting.first()?;
    let is_one_card = converting.iter().all(|(_, device)| device.card() == first.card());
    (is_one_card && matches.iter().all(|(_, device)| device.card().is_some())).then_some(*index)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn inputs(host: Host, devices: &[(&str, &str)]) -> Vec<DeviceListing> {
        devices.iter().map(|(name, text)| DeviceListing::new(host, name, text, Direction::Input)).collect()
    }

    #[test]
    fn a_card_is_chosen_by_its_id_or_by_a_part_that_only_it_has() {
        let devices = inputs(
            Host::Alsa,
            &[
                ("hw:CARD=USB,DEV=0", "Scarlett 2i2, USB Audio"),
                ("plughw:CARD=USB,DEV=0", "Scarlett 2i2, USB Audio"),
                ("plughw:CARD=PCH,DEV=0", "HDA Intel, Analog Audio"),
                ("plughw:CARD=PCH,DEV=2", "HDA Intel, Alt Analog Audio"),
                ("usbstream:CARD=PCH", "HDA Intel"),
                ("plughw:CARD=1,DEV=0", "Scarlett 2i2, USB Audio"),
            ],
        );
        let input =
            |name| find(&devices, Host::Alsa, name, Direction::Input).map_err(|failure| failure.message);
        assert_eq!(["hw:CARD=USB,DEV=0", "scarlett", "USB", "intel"].map(input), [0, 1, 1, 2].map(Ok));
        assert!(input("audio").unwrap_err().contains("fits several"));
        assert!(input("hdmi").unwrap_err().contains("alsa:plughw:CARD=PCH,DEV=0"));
    }

    #[test]
    fn a_monitor_must_be_asked_for_and_a_name_stays_with_its_first_device() {
        let [monitor, microphone, webcam] = [
            ("usb-dac.monitor", "Monitor of USB DAC"),
            ("usb-mic", "USB Microphone"),
            ("usb-cam", "USB Camera"),
        ];
        let input = |devices: &[_], name| {
            choose(&inputs(Host::PipeWire, devices), Host::PipeWire, name, Direction::Input).ok()
        };
        assert_eq!(
            ["USB", "usb-dac", "monitor of usb"].map(|name| input(&[monitor], name)),
            [None, Some(0), Some(0)]
        );
        assert_eq!(input(&[monitor, microphone], "USB"), Some(1));
        assert_eq!(input(&[monitor, webcam], "USB"), None);
        assert_eq!(input(&[webcam, monitor, microphone], "USB"), Some(2));
    }
}
