//! The keys of `[input]` and `[output]`.

mod checks;
mod device;
mod lsl;
mod microphone;
mod serial;
mod stream;

pub use device::DeviceSpec;
#[cfg(feature = "cli")]
pub use device::Host;
pub use lsl::{LslInputSpec, LslOutputSpec};
pub use microphone::MicrophoneSpec;
pub use serial::SerialSpec;
#[cfg(feature = "cli")]
pub use stream::StreamFormat;
pub use stream::{StreamInputSpec, StreamOutputSpec};

use super::table::TomlTable;
use super::{GeneratorSpec, SpecError};

pub const MAX_OUTPUTS: usize = 16;

#[derive(Clone, Debug, PartialEq)]
pub enum InputSpec {
    Device(DeviceSpec),
    Pipe(StreamInputSpec),
    File(StreamInputSpec),
    Lsl(LslInputSpec),
    Serial(SerialSpec),
    Generator(GeneratorSpec),
}

#[derive(Clone, Debug, PartialEq)]
pub enum OutputSpec {
    Device(DeviceSpec),
    Microphone(MicrophoneSpec),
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
    pub(super) fn read(mut table: TomlTable) -> Result<Self, SpecError> {
        Ok(match table.kind(&["device", "pipe", "file", "lsl", "serial", "generator"])? {
            "device" => Self::Device(table.finish(DeviceSpec::validate)?),
            "pipe" => Self::Pipe(table.finish(StreamInputSpec::validate_pipe)?),
            "file" => Self::File(table.finish(StreamInputSpec::validate_file)?),
            "lsl" => Self::Lsl(table.finish(LslInputSpec::validate)?),
            "serial" => Self::Serial(table.finish(SerialSpec::validate)?),
            _ => Self::Generator(table.finish(GeneratorSpec::validate)?),
        })
    }
}

#[cfg(feature = "cli")]
impl InputSpec {
    /// The sample rate, where the spec states it.
    pub fn rate_hz(&self) -> Option<f64> {
        match self {
            Self::Device(device) => device.rate.map(f64::from),
            Self::Pipe(stream) | Self::File(stream) => stream.rate,
            Self::Lsl(lsl) => lsl.rate,
            Self::Serial(port) => port.rate,
            Self::Generator(generator) => Some(generator.rate),
        }
    }

    /// The number of channels, where the spec states it.
    pub fn channels(&self) -> Option<usize> {
        match self {
            Self::Device(device) => device.channel_count(),
            Self::Pipe(stream) | Self::File(stream) => stream.channels,
            Self::Lsl(_) | Self::Serial(_) => None,
            Self::Generator(generator) => Some(generator.channels),
        }
    }

    /// The path of a pipe or file.
    pub fn path(&self) -> Option<&std::path::Path> {
        if let Self::Pipe(stream) | Self::File(stream) = self { Some(stream.path()) } else { None }
    }

    /// Whether `run` waits at its start for an input that is not there yet.
    pub fn waits(&self) -> bool {
        matches!(
            self,
            Self::Device(DeviceSpec { wait: true, .. })
                | Self::Lsl(LslInputSpec { wait: true, .. })
                | Self::Serial(SerialSpec { wait: true, .. })
        )
    }
}

impl OutputSpec {
    pub(super) fn read_all(tables: Vec<TomlTable>) -> Result<Vec<Self>, SpecError> {
        let mut outputs: Vec<Self> = Vec::new();
        for table in tables {
            let too_many = table.error("kind", format!("a spec has at most {MAX_OUTPUTS} outputs"));
            let twice = table.error(
                "kind",
                "an earlier output goes to the same place: give this one another, or remove it",
            );
            let output = Self::read(table)?;
            if outputs.iter().any(|earlier| earlier.collides_with(&output)) {
                return Err(twice);
            } else if outputs.len() == MAX_OUTPUTS {
                return Err(too_many);
            }
            outputs.push(output);
        }
        Ok(outputs)
    }

    fn collides_with(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Microphone(ours), Self::Microphone(theirs)) => ours.node_name() == theirs.node_name(),
            _ => {
                self == other || self.stream().zip(other.stream()).is_some_and(|(a, b)| a.path() == b.path())
            }
        }
    }

    fn read(mut table: TomlTable) -> Result<Self, SpecError> {
        Ok(match table.kind(&["device", "microphone", "pipe", "file", "lsl", "none"])? {
            "device" => Self::Device(table.finish(DeviceSpec::validate)?),
            "microphone" => Self::Microphone(table.finish(MicrophoneSpec::validate)?),
            "pipe" => Self::Pipe(table.finish(StreamOutputSpec::validate_pipe)?),
            "file" => Self::File(table.finish(StreamOutputSpec::validate_file)?),
            "lsl" => Self::Lsl(table.finish(LslOutputSpec::validate)?),
            _ => table.finish_empty().map(|()| Self::None)?,
        })
    }

    /// The keys of a pipe or file.
    pub fn stream(&self) -> Option<&StreamOutputSpec> {
        if let Self::Pipe(stream) | Self::File(stream) = self { Some(stream) } else { None }
    }
}

#[cfg(feature = "cli")]
impl OutputSpec {
    /// Whether `run` waits at its start for an output that is not there yet.
    pub fn waits(&self) -> bool {
        matches!(
            self,
            Self::Device(DeviceSpec { wait: true, .. }) | Self::Microphone(MicrophoneSpec { wait: true, .. })
        )
    }

    /// Whether it runs in an audio callback.
    pub fn is_audio(&self) -> bool {
        matches!(self, Self::Device(_) | Self::Microphone(_))
    }

    #[cfg(feature = "audio")]
    pub fn device(&self) -> Option<&DeviceSpec> {
        if let Self::Device(device) = self { Some(device) } else { None }
    }

    /// The value of `kind`.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Device(_) => "device",
            Self::Microphone(_) => "microphone",
            Self::Pipe(_) => "pipe",
            Self::File(_) => "file",
            Self::Lsl(_) => "lsl",
            Self::None => "none",
        }
    }

    /// What to call it in a message.
    pub fn name(&self) -> String {
        match self {
            Self::Device(device) => device.device.as_deref().unwrap_or("default").to_owned(),
            Self::Microphone(microphone) => microphone.node_name().to_owned(),
            Self::Pipe(stream) | Self::File(stream) => stream.path().display().to_string(),
            Self::Lsl(LslOutputSpec { name: Some(name), .. }) => name.clone(),
            Self::Lsl(_) | Self::None => self.kind().to_owned(),
        }
    }
}

#[cfg(all(test, feature = "cli"))]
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
            ("kind = 'serial'\nbaud = 0\npath = '/dev/ttyACM0'", "50 to"),
        ];
        for (keys, words) in cases {
            let error = error(&format!("[input]\n{keys}"));
            assert!(error.starts_with("spec:3:") && error.contains(words), "{error}");
        }
        assert!(error("[output]\nkind = 'none'\npath = 'x'").contains("unknown key `path`"));
        let twice = error("[[output]]\nkind = 'file'\npath = 'x'\n[[output]]\nkind = 'pipe'\npath = 'x'");
        assert!(twice.starts_with("spec:5:") && twice.contains("the same place"), "{twice}");
    }
}
