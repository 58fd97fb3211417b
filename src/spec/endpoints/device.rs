//! The keys of an input or output of kind `device`.

use serde::{Deserialize, Deserializer};

use super::checks::{check_shape, check_text};
use crate::design::DesignError;
use crate::spec::OneOrMany;
use crate::spec::values::{within, word};

/// JACK's limit is 63 bytes for a client; this leaves room for the number that it adds to a name in use.
const MAX_NAME_BYTES: usize = 60;

/// A sound card, or a sound server's source or sink.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct DeviceSpec {
    /// The sound system. Default: that of the other device, else the first of PipeWire, PulseAudio and ALSA that
    /// answers.
    pub host: Option<Host>,
    /// An id or part of a name, as `latticed devices` lists them, or "default". On JACK: the client to connect to.
    pub device: Option<String>,
    /// The sample rate in Hz. Default: the device's own for an input, the input's for an output.
    pub rate: Option<u32>,
    /// The number of channels. Default: the device's own for an input, the filtered signal's for an output.
    pub channels: Option<usize>,
    /// Frames in each callback: fewer give less delay and more risk of dropouts. JACK's server sets its own.
    pub period: Option<u32>,
    /// Wait at the start for a device that is not there yet, instead of exiting.
    #[serde(default)]
    pub wait: bool,
    /// JACK: the name of latticed's client. Default: "latticed".
    pub client: Option<String>,
    /// JACK: a port name for each channel. Default: in_1, in_2, ... and out_1, out_2, ...
    pub ports: Option<OneOrMany<String>>,
    /// JACK: the "client:port" to connect each channel to, in order; "" skips one. A longer list starts again at
    /// the first channel.
    pub connect: Option<OneOrMany<String>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "cli", schemars(rename_all = "lowercase"))]
pub enum Host {
    Alsa,
    Jack,
    PulseAudio,
    PipeWire,
}

impl Host {
    /// In the order in which they are tried and listed.
    pub const ALL: [Self; 4] = [Self::PipeWire, Self::PulseAudio, Self::Alsa, Self::Jack];

    /// The value of `host`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Alsa => "alsa",
            Self::Jack => "jack",
            Self::PulseAudio => "pulseaudio",
            Self::PipeWire => "pipewire",
        }
    }
}

impl<'de> Deserialize<'de> for Host {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        word(deserializer, &Self::ALL.map(|host| (host.name(), host)))
    }
}

impl DeviceSpec {
    /// The host that `host` or an id of the form `host:device` names, or that JACK's own keys imply.
    pub fn named_host(&self) -> Option<Host> {
        let of_id = self.split_id().map(|(host, _)| host);
        self.host.or(of_id).or(self.jack_key().map(|_| Host::Jack))
    }

    /// `device`, without the host that an id starts with.
    pub fn device_name(&self) -> Option<&str> {
        self.split_id().map(|(_, name)| name).or(self.device.as_deref())
    }

    /// As [`DeviceSpec::device_name`], but `None` for the default.
    #[cfg(feature = "audio")]
    pub fn named_device(&self) -> Option<&str> {
        self.device_name().filter(|&name| name != "default")
    }

    pub fn port_names(&self) -> Option<Vec<String>> {
        self.ports.clone().map(OneOrMany::into_vec)
    }

    pub fn connections(&self) -> Option<Vec<String>> {
        self.connect.clone().map(OneOrMany::into_vec)
    }

    /// The number of channels that `channels` or `ports` states.
    #[cfg(feature = "cli")]
    pub fn channel_count(&self) -> Option<usize> {
        self.channels.or(self.port_names().map(|names| names.len()))
    }

    fn split_id(&self) -> Option<(Host, &str)> {
        let (prefix, name) = self.device.as_ref()?.split_once(':')?;
        Host::ALL.into_iter().find(|host| host.name() == prefix).map(|host| (host, name))
    }

    /// The first key given that only JACK takes.
    fn jack_key(&self) -> Option<&'static str> {
        let keys = [
            ("client", self.client.is_some()),
            ("ports", self.ports.is_some()),
            ("connect", self.connect.is_some()),
        ];
        keys.into_iter().find_map(|(key, given)| given.then_some(key))
    }

    pub(super) fn validate(&self) -> Result<(), DesignError> {
        check_shape(self.rate.map(f64::from), self.channels)?;
        within("period", self.period, 16..=16_384)?;
        check_text("device", self.device_name())?;
        if let (Some(host), Some((of_id, _))) = (self.host, self.split_id())
            && host != of_id
        {
            let message =
                format!("this device is on {}, not {}: leave `host` out", of_id.name(), host.name());
            return Err(DesignError::new("device", message));
        }
        match self.jack_key() {
            Some(key) if self.named_host() != Some(Host::Jack) => Err(DesignError::new(
                key,
                format!("only JACK takes `{key}`: remove it, or use host = \"jack\""),
            )),
            _ => self.validate_jack(),
        }
    }

    fn validate_jack(&self) -> Result<(), DesignError> {
        self.client.iter().try_for_each(|name| check_jack_name("client", name))?;
        if let Some(names) = self.port_names() {
            within("ports", Some(names.len()), 1..=crate::track::MAX_CHANNELS)?;
            if let Some(channels) = self.channels.filter(|&channels| channels != names.len()) {
                let message =
                    format!("`channels` is {channels}: give one name for each, not {}", names.len());
                return Err(DesignError::new("ports", message));
            }
            for (index, name) in names.iter().enumerate() {
                check_jack_name("ports", name)?;
                if names[..index].contains(name) {
                    return Err(DesignError::new(
                        "ports",
                        format!("`{name}` stands twice: each port needs its own name"),
                    ));
                }
            }
        }
        for port in self.connections().iter().flatten().filter(|port| !port.is_empty()) {
            check_text("connect", Some(port))?;
            if !port.contains(':') {
                let message =
                    format!("`{port}` is no full port name: write client:port, as in system:capture_1");
                return Err(DesignError::new("connect", message));
            }
        }
        Ok(())
    }
}

fn check_jack_name(key: &'static str, name: &str) -> Result<(), DesignError> {
    check_text(key, Some(name))?;
    if name.len() > MAX_NAME_BYTES || name.contains(':') {
        return Err(DesignError::new(
            key,
            format!("use a name of at most {MAX_NAME_BYTES} bytes, with no colon"),
        ));
    }
    Ok(())
}
