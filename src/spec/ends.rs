//! The keys of `[input]` and `[output]`.

mod device;
mod lsl;
mod stream;

pub use device::{DeviceSpec, Host};
pub use lsl::{LslInputSpec, LslOutputSpec};
pub use stream::{StreamFormat, StreamInputSpec, StreamOutputSpec};

use super::table::Table;
use super::values::{positive, within};
use super::{GeneratorSpec, SpecError};
use crate::design::DesignError;
use crate::track::{MAX_CHANNELS, MAX_RATE_HZ};

#[derive(Clone, Debug, PartialEq)]
pub enum InputSpec {
    Device(DeviceSpec),
    Pipe(StreamInputSpec),
    File(StreamInputSpec),
    Lsl(LslInputSpec),
    Generator(GeneratorSpec),
}

#[derive(Clone, Debug, PartialEq)]
pub enum OutputSpec {
    Device(DeviceSpec),
    Pipe(StreamOutputSpec),
    File(StreamOutputSpec),
    Lsl(LslOutputSpec),
    None,
}

impl Default for InputSpec {
    fn default() -> Self {
        Self::Device(DeviceSpec::default())
    }
}

impl Default for OutputSpec {
    fn default() -> Self {
        Self::Device(DeviceSpec::default())
    }
}

impl InputSpec {
    pub(super) fn read(mut table: Table) -> Result<Self, SpecError> {
        Ok(match table.kind(&["device", "pipe", "file", "lsl", "generator"])? {
            "device" => Self::Device(table.finish(DeviceSpec::validate)?),
            "pipe" => Self::Pipe(table.finish(StreamInputSpec::validate_pipe)?),
            "file" => Self::File(table.finish(StreamInputSpec::validate_file)?),
            "lsl" => Self::Lsl(table.finish(LslInputSpec::validate)?),
            _ => Self::Generator(table.finish(GeneratorSpec::validate)?),
        })
    }

    /// The sample rate, where the spec states it.
    pub fn rate_hz(&self) -> Option<f64> {
        match self {
            Self::Device(device) => device.rate.map(f64::from),
            Self::Pipe(stream) | Self::File(stream) => stream.rate,
            Self::Lsl(lsl) => lsl.rate,
            Self::Generator(generator) => Some(generator.rate),
        }
    }

    /// The number of channels, where the spec states it.
    pub fn channels(&self) -> Option<usize> {
        match self {
            Self::Device(device) => device.channel_count(),
            Self::Pipe(stream) | Self::File(stream) => stream.channels,
            Self::Lsl(_) => None,
            Self::Generator(generator) => Some(generator.channels),
        }
    }

    /// Whether `run` waits at its start for an input that is not there yet.
    pub fn waits(&self) -> bool {
        matches!(
            self,
            Self::Device(DeviceSpec { wait: true, .. }) | Self::Lsl(LslInputSpec { wait: true, .. })
        )
    }
}

impl OutputSpec {
    pub(super) fn read(mut table: Table) -> Result<Self, SpecError> {
        Ok(match table.kind(&["device", "pipe", "file", "lsl", "none"])? {
            "device" => Self::Device(table.finish(DeviceSpec::validate)?),
            "pipe" => Self::Pipe(table.finish(StreamOutputSpec::validate_pipe)?),
            "file" => Self::File(table.finish(StreamOutputSpec::validate_file)?),
            "lsl" => Self::Lsl(table.finish(LslOutputSpec::validate)?),
            _ => table.finish_empty().map(|()| Self::None)?,
        })
    }

    /// Whether `run` waits at its start for an output that is not there yet.
    pub fn waits(&self) -> bool {
        matches!(self, Self::Device(DeviceSpec { wait: true, .. }))
    }
}

/// Checks the keys `rate` and `channels`.
fn check_shape(rate_hz: Option<f64>, channels: Option<usize>) -> Result<(), DesignError> {
    positive("rate", rate_hz)?;
    within("rate", rate_hz, 0.0..=MAX_RATE_HZ)?;
    within("channels", channels, 1..=MAX_CHANNELS)
}

/// Refuses text that is given but empty, or that no C library could take.
fn check_text(key: &'static str, text: Option<&str>) -> Result<(), DesignError> {
    match text {
        Some("") => {
            Err(DesignError::new(key, format!("`{key}` is empty: give a name, or leave the key out")))
        }
        Some(text) if text.contains(char::is_control) => {
            Err(DesignError::new(key, format!("`{key}` holds a control character: remove it")))
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Spec;

    fn error(text: &str) -> String {
        text.parse::<Spec>().unwrap_err().to_string()
    }

    #[test]
    fn a_device_id_names_its_host() {
        let spec: Spec = "[input]\nkind = 'device'\ndevice = 'alsa:hw:CARD=USB,DEV=0'".parse().unwrap();
        let InputSpec::Device(device) = spec.input else { panic!("not a device") };
        assert_eq!(
            (device.named_host(), device.device_name()),
            (Some(Host::Alsa), Some("hw:CARD=USB,DEV=0"))
        );
    }

    #[test]
    fn port_names_give_the_number_of_channels() {
        let spec: Spec = "[input]\nkind = 'device'\nhost = 'JACK'\nports = ['a', 'b', 'c']".parse().unwrap();
        assert_eq!(spec.input.channels(), Some(3));
    }

    #[test]
    fn a_key_that_cannot_work_is_refused_on_its_line() {
        let cases = [
            ("kind = 'device'\nhost = 'jakc'", "did you mean `jack`"),
            ("kind = 'device'\nrate = 0", "above 0"),
            ("kind = 'device'\nchannels = 5000", "1 to 4096"),
            ("kind = 'device'\nperiod = 1", "16 to"),
            ("kind = 'device'\nconnect = ['system:capture_1']\nhost = 'alsa'", "only JACK"),
            ("kind = 'device'\nconnect = ['capture_1']\nhost = 'jack'", "client:port"),
            ("kind = 'device'\nports = ['a', 'a']\nhost = 'jack'", "twice"),
            ("kind = 'device'\nports = ['a']\nhost = 'jack'\nchannels = 2", "one name for each"),
            ("kind = 'device'\ndevice = 'alsa:default'\nhost = 'jack'", "leave `host` out"),
            ("kind = 'pipe'\nformat = 'f32'", "did you mean `f32le`"),
            ("kind = 'pipe'\nformat = 's16le'\nrate = 8000", "`channels`"),
            ("kind = 'file'\npath = ''", "`path`"),
            ("kind = 'lsl'\nname = ''", "empty"),
        ];
        for (keys, words) in cases {
            let error = error(&format!("[input]\n{keys}"));
            assert!(error.starts_with("spec:3:") && error.contains(words), "{error}");
        }
        assert!(error("[output]\nkind = 'none'\npath = 'x'").contains("unknown key `path`"));
    }
}
