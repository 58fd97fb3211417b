//! A stream's metadata, and the channels that it describes by the conventions of XDF.

use crate::stream::roles::role_of;
use crate::track::{Channel, Role, Track};

/// A node of the metadata, which has either text or children.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Element {
    pub name: String,
    pub text: String,
    pub children: Vec<Element>,
}

impl Element {
    pub fn new(name: &str, text: &str) -> Self {
        Self { name: name.to_owned(), text: text.to_owned(), children: Vec::new() }
    }

    pub fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.name == name)
    }

    /// The text of a child; empty if there is none.
    pub fn value(&self, name: &str) -> &str {
        self.child(name).map_or("", |child| &child.text)
    }

    /// The child of this name, which is added if need be.
    pub fn entry(&mut self, name: &str) -> &mut Self {
        let index = self.children.iter().position(|child| child.name == name).unwrap_or_else(|| {
            self.children.push(Self::new(name, ""));
            self.children.len() - 1
        });
        &mut self.children[index]
    }

    pub fn set(&mut self, name: &str, value: impl ToString) {
        self.entry(name).text = value.to_string();
    }

    /// Of an `<info>`: zero for a stream of irregular samples.
    pub fn rate_hz(&self) -> f64 {
        self.value("nominal_srate").parse().unwrap_or(0.0)
    }

    pub fn channel_count(&self) -> usize {
        self.value("channel_count").parse().unwrap_or(0)
    }

    fn channel_entries(&self) -> Vec<&Self> {
        let list = self.child("desc").and_then(|desc| desc.child("channels"));
        list.iter().flat_map(|list| &list.children).filter(|child| child.name == "channel").collect()
    }

    fn label(&self) -> &str {
        self.child("label").map_or(self.value("name"), |label| &label.text)
    }

    /// The channels of an `<info>`. Its list may be missing, or too short.
    pub fn channels(&self) -> Vec<Channel> {
        let entries = self.channel_entries();
        let channel = |index: usize| {
            let Some(entry) = entries.get(index) else { return Channel::signal(index + 1) };
            let mut roles = [entry.value("type"), entry.label()].map(role_of).into_iter();
            let role = match roles.find(|&role| role != Role::Signal) {
                Some(Role::Text) => Role::Marker,
                role => role.unwrap_or(Role::Signal),
            };
            Channel {
                name: entry.label().into(),
                unit: entry.value("unit").into(),
                role,
                ..Channel::signal(index + 1)
            }
        };
        (0..self.channel_count()).map(channel).collect()
    }

    /// The `<desc>` of this `<info>`, as it must be for `track` with its timestamps moved back by `shift_samples`.
    pub fn desc_for(&self, track: &Track, shift_samples: f64) -> Self {
        let originals = self.channel_entries();
        let entry = |channel: &Channel| {
            let original = originals.get(channel.history.derived_from.unwrap_or(channel.number) - 1);
            let mut entry = original.map_or_else(|| Self::new("channel", ""), |&entry| entry.clone());
            if entry.label() != channel.name {
                entry.set("label", &channel.name);
            }
            if entry.value("unit") != channel.unit {
                entry.set("unit", &channel.unit);
            }
            if channel.history.delay_samples != shift_samples {
                let earlier_s = entry.value("delay").parse().unwrap_or(0.0);
                entry.set(
                    "delay",
                    earlier_s + (channel.history.delay_samples - shift_samples) / track.rate_hz,
                );
            }
            entry
        };
        let entries: Vec<Self> = track.channels.iter().map(entry).collect();
        let mut desc = self.child("desc").cloned().unwrap_or_else(|| Self::new("desc", ""));
        if entries.iter().any(|entry| !entry.children.is_empty()) {
            let list = &mut desc.entry("channels").children;
            list.retain(|child| child.name != "channel");
            list.splice(0..0, entries);
        }
        desc
    }

    /// Of a `<desc>`: makes `microvolts/s` into `-6`, which is all that mne-lsl can take it as, and keeps the words
    /// in `<unit_name>`.
    pub fn state_units_as_exponents(&mut self) {
        for channel in self
            .children
            .iter_mut()
            .filter(|list| list.name == "channels")
            .flat_map(|list| &mut list.children)
        {
            let unit = channel.value("unit").to_owned();
            let exponent = match unit.split_once('/').map(|(base, _)| base.to_lowercase()).as_deref() {
                Some("microvolts" | "microvolt" | "uv" | "µv" | "μv" | "-6") => -6,
                Some("millivolts" | "millivolt" | "mv" | "-3") => -3,
                Some("volts" | "volt" | "v" | "0") => 0,
                _ => continue,
            };
            channel.set("unit", exponent);
            channel.set("unit_name", unit);
        }
    }
}
