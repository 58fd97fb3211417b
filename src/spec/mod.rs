//! TOML or Rust values to a validated, typed spec.

pub mod builders;
mod butterworth;
mod derivative;
mod endpoints;
mod error;
mod gain;
mod generator;
mod hum;
mod limits;
mod notch;
mod passband;
mod raw_format;
#[cfg(feature = "cli")]
mod schema;
mod stage;
mod table;
mod values;

pub use butterworth::ButterworthSpec;
pub use derivative::DerivativeSpec;
#[cfg(feature = "audio")]
pub use endpoints::MicrophoneSpec;
#[cfg(feature = "cli")]
pub use endpoints::{
    DeviceSpec, Host, LslInputSpec, LslOutputSpec, SerialSpec, StreamFormat, StreamInputSpec,
};
pub use endpoints::{InputSpec, OutputSpec};
pub use error::{ErrorKind, SpecError, unknown};
pub use gain::GainSpec;
#[cfg(feature = "cli")]
pub use generator::GeneratedSignal;
pub use generator::GeneratorSpec;
pub use hum::HumSpec;
pub use notch::NotchSpec;
#[cfg(feature = "cli")]
pub use passband::Passband;
pub use raw_format::RawFormat;
#[cfg(feature = "cli")]
pub use schema::json_schema;
pub use stage::{StageKind, StageSpec};
pub use values::{ChannelRef, OneOrMany};

use crate::design::DesignError;
use error::SourceText;
pub use limits::MAX_SPEC_BYTES;
use limits::{MAX_STAGES, VERSION};
use table::TomlTable;

/// What the filters must do, in Hz and dB: parsed from TOML, or built from the types of [`stage`](crate::stage).
/// The default has no stages.
///
/// ```
/// let spec: latticed::Spec = "[[stage]]\nkind = 'hum'\nmains = 50".parse()?;
/// # Ok::<(), latticed::SpecError>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Spec {
    #[cfg(feature = "cli")]
    pub(crate) input: InputSpec,
    /// Empty for the default device.
    #[cfg(feature = "cli")]
    outputs: Vec<OutputSpec>,
    pub(crate) stages: Vec<StageSpec>,
    source: SourceText,
}

impl Spec {
    /// Adds a stage after the others.
    ///
    /// ```
    /// use latticed::Spec;
    /// use latticed::stage::{Derivative, Hum};
    ///
    /// let spec = Spec::default().with(Hum::new())?.with(Derivative::new(30.0).stopband_hz(60.0))?;
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If a value is out of range, as it would be in TOML, or the spec already has 64 stages.
    pub fn with(mut self, stage: impl Into<builders::Stage>) -> Result<Self, SpecError> {
        if self.stages.len() >= MAX_STAGES {
            return Err(SpecError::new(
                ErrorKind::Invalid,
                format!("a spec has at most {MAX_STAGES} stages"),
            ));
        }
        // Through TOML, so that values and text meet the same checks.
        let parsed = Self::parse("", &stage.into().to_toml());
        self.stages.extend(parsed.map_err(|error| SpecError::new(error.kind(), error.message()))?.stages);
        Ok(self)
    }

    /// `name` is how errors refer to the text.
    pub(crate) fn parse(name: &str, text: &str) -> Result<Self, SpecError> {
        if text.len() > MAX_SPEC_BYTES {
            return Err(SpecError::new(
                ErrorKind::Invalid,
                format!("{name} is larger than 1 MiB, the limit for a spec"),
            ));
        }
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
        let source = SourceText { name: name.to_owned(), text };
        let mut root = TomlTable::root(&source)?;
        if let Some(version) = root.take::<u32>("version")?.filter(|&version| version != VERSION) {
            return Err(
                root.error("version", format!("this latticed reads version {VERSION}, not {version}"))
            );
        }
        let (input, outputs, stages) =
            (root.table("input")?, root.one_or_more_tables("output")?, root.tables("stage")?);
        root.finish_empty()?;
        if let Some(extra) = stages.get(MAX_STAGES) {
            return Err(extra.error("kind", format!("{} stages: the limit is {MAX_STAGES}", stages.len())));
        }
        // The library has no use for these, but refuses the same specs as the binary.
        let _endpoints = (input.map(InputSpec::read).transpose()?, OutputSpec::read_all(outputs)?);
        Ok(Self {
            #[cfg(feature = "cli")]
            input: _endpoints.0.unwrap_or_default(),
            #[cfg(feature = "cli")]
            outputs: _endpoints.1,
            stages: stages.into_iter().map(StageSpec::read).collect::<Result<_, _>>()?,
            source,
        })
    }

    /// At least one.
    #[cfg(feature = "cli")]
    pub(crate) fn outputs(&self) -> Vec<OutputSpec> {
        if self.outputs.is_empty() { vec![OutputSpec::default()] } else { self.outputs.clone() }
    }

    #[cfg(feature = "cli")]
    pub(crate) fn text(&self) -> &str {
        &self.source.text
    }

    /// Points `error` at its line in stage `index`.
    pub(crate) fn stage_error(&self, index: usize, error: DesignError) -> SpecError {
        let is_about_channels = matches!(error.key, "channels" | "reference");
        let kind = if is_about_channels { ErrorKind::Stream } else { ErrorKind::Unachievable };
        let stages =
            TomlTable::root(&self.source).and_then(|mut root| root.tables("stage")).unwrap_or_default();
        match stages.get(index) {
            Some(table) => table.error(error.key, error.message).with_kind(kind),
            None => SpecError::new(kind, error.message),
        }
    }
}

impl std::str::FromStr for Spec {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        Self::parse("spec", text)
    }
}
