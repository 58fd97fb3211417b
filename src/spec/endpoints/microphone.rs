//! The keys of an output of kind `microphone`.

use serde::Deserialize;

use super::checks::check_text;
use crate::design::DesignError;
use crate::spec::values::within;

/// A PipeWire source that applications see as a microphone.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct MicrophoneSpec {
    /// The node's name. Default: "latticed".
    pub name: Option<String>,
    /// What applications show. Default: "Hum-free microphone".
    pub description: Option<String>,
    /// The number of channels. Default: the filtered signal's, when the microphone is made.
    pub channels: Option<usize>,
    /// Wait at the start for PipeWire, instead of exiting.
    #[serde(default)]
    pub wait: bool,
}

impl MicrophoneSpec {
    pub fn node_name(&self) -> &str {
        self.name.as_deref().unwrap_or("latticed")
    }

    #[cfg(feature = "audio")]
    pub fn shown_name(&self) -> &str {
        self.description.as_deref().unwrap_or("Hum-free microphone")
    }

    pub(super) fn validate(&self) -> Result<(), DesignError> {
        check_text("name", self.name.as_deref())?;
        check_text("description", self.description.as_deref())?;
        within("channels", self.channels, 1..=64)
    }
}
