//! TOML to a validated, typed spec.

mod butterworth;
mod derivative;
mod ends;
mod error;
mod gain;
mod generator;
mod hum;
mod notch;
mod raw_format;
#[cfg(feature = "cli")]
mod schema;
mod stage;
mod table;
mod values;

pub use butterworth::ButterworthSpec;
pub use derivative::DerivativeSpec;
pub use ends::{
    DeviceSpec, Host, InputSpec, LslInputSpec, LslOutputSpec, OutputSpec, StreamFormat, StreamInputSpec,
};
pub use error::{SpecError, unknown};
pub use gain::GainSpec;
pub use generator::{GeneratedSignal, GeneratorSpec};
pub use hum::HumSpec;
pub use notch::NotchSpec;
pub use raw_format::RawFormat;
#[cfg(feature = "cli")]
pub use schema::json_schema;
pub use stage::{ChannelRef, StageKind, StageSpec};
pub use values::OneOrMany;

use crate::design::DesignError;
use error::SourceText;
use table::Table;

pub const MAX_SPEC_BYTES: usize = 1 << 20;
const MAX_STAGES: usize = 64;
/// The version of the format, which a spec may state as `version`.
const VERSION: u32 = 1;

/// What the filters must do, in Hz and dB. Parse one from TOML with [`str::parse`].
#[derive(Clone, Debug)]
pub struct Spec {
    pub(crate) input: InputSpec,
    pub(crate) output: OutputSpec,
    pub(crate) stages: Vec<StageSpec>,
    source: SourceText,
}

impl Spec {
    /// `name` is how errors refer to the text.
    pub(crate) fn parse(name: &str, text: &str) -> Result<Self, SpecError> {
        if text.len() > MAX_SPEC_BYTES {
            return Err(SpecError::new(format!("{name} is larger than 1 MiB, the limit for a spec")));
        }
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
        let source = SourceText { name: name.to_owned(), text };
        let mut root = Table::root(&source)?;
        if let Some(version) = root.take::<u32>("version")?.filter(|&version| version != VERSION) {
            return Err(
                root.error("version", format!("this latticed reads version {VERSION}, not {version}"))
            );
        }
        let (input, output, stages) = (root.table("input")?, root.table("output")?, root.tables("stage")?);
        root.finish_empty()?;
        if let Some(extra) = stages.get(MAX_STAGES) {
            return Err(extra.error("kind", format!("{} stages: the limit is {MAX_STAGES}", stages.len())));
        }
        Ok(Self {
            input: input.map(InputSpec::read).transpose()?.unwrap_or_default(),
            output: output.map(OutputSpec::read).transpose()?.unwrap_or_default(),
            stages: stages.into_iter().map(StageSpec::read).collect::<Result<_, _>>()?,
            source,
        })
    }

    pub(crate) fn text(&self) -> &str {
        &self.source.text
    }

    /// Points a refusal at its line in stage `index`.
    pub(crate) fn stage_error(&self, index: usize, refusal: DesignError) -> SpecError {
        let stages = Table::root(&self.source).and_then(|mut root| root.tables("stage")).unwrap_or_default();
        match stages.get(index) {
            Some(table) => table.error(refusal.key, refusal.message),
            None => SpecError::new(refusal.message),
        }
    }
}

impl std::str::FromStr for Spec {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        Self::parse("spec", text)
    }
}
