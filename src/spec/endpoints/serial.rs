//! The keys of an input of kind `serial`.

use std::path::PathBuf;

use serde::Deserialize;

use super::checks::{check_path, check_shape};
use crate::design::DesignError;
use crate::spec::values::within;

/// A board that prints a line for each sample: plain numbers, or `label:value` pairs.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct SerialSpec {
    /// The port, as `latticed devices` lists it.
    pub path: PathBuf,
    /// Bits per second, as in the sketch's `Serial.begin`.
    #[serde(default = "usual_baud")]
    pub baud: u32,
    /// The lines per second that the board aims at. The true rate is measured.
    pub rate: Option<f64>,
    /// Wait at the start for a board that is not there yet, instead of exiting.
    #[serde(default)]
    pub wait: bool,
}

fn usual_baud() -> u32 {
    115_200
}

impl SerialSpec {
    pub(super) fn validate(&self) -> Result<(), DesignError> {
        check_path(&self.path)?;
        within("baud", Some(self.baud), 50..=12_000_000)?;
        check_shape(self.rate, None)
    }
}
