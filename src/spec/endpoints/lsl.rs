//! The keys of an input or output of kind `lsl`.

use serde::Deserialize;

use super::checks::{check_shape, check_text};
use crate::design::DesignError;

/// A Lab Streaming Layer stream, which must match every key given, in any letter case.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct LslInputSpec {
    /// The stream's name.
    pub name: Option<String>,
    /// Its content type, such as "EEG".
    #[serde(rename = "type")]
    pub content_type: Option<String>,
    /// The id of the device that sends it.
    pub source_id: Option<String>,
    /// The sample rate in Hz. Default: the stream's nominal rate.
    pub rate: Option<f64>,
    /// Wait at the start for a stream that is not there yet, instead of exiting.
    #[serde(default)]
    pub wait: bool,
}

/// A Lab Streaming Layer stream that latticed sends.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct LslOutputSpec {
    /// The stream's name. Default: the input's, with "-latticed" added.
    pub name: Option<String>,
    /// Its content type. Default: the input's.
    #[serde(rename = "type")]
    pub content_type: Option<String>,
    /// The id by which receivers find it again after a restart. Default: made from the input's.
    pub source_id: Option<String>,
    /// State a derivative's unit as a power of ten, such as -6 for microvolts/s, which is the form that mne-lsl knows.
    #[serde(default)]
    pub unit_exponents: bool,
}

impl LslInputSpec {
    pub(super) fn validate(&self) -> Result<(), DesignError> {
        check_shape(self.rate, None)?;
        check_identity([&self.name, &self.content_type, &self.source_id])
    }
}

impl LslOutputSpec {
    pub(super) fn validate(&self) -> Result<(), DesignError> {
        check_identity([&self.name, &self.content_type, &self.source_id])
    }
}

fn check_identity(values: [&Option<String>; 3]) -> Result<(), DesignError> {
    ["name", "type", "source_id"]
        .into_iter()
        .zip(values)
        .try_for_each(|(key, text)| check_text(key, text.as_deref()))
}
