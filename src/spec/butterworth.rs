//! The keys of `highpass` and `lowpass` stages.

use serde::Deserialize;

use super::values::{positive, within};
use crate::design::butterworth::{self, Pass};
use crate::design::zero_phase::{self, ZeroPhaseDesign};
use crate::design::{DesignError, LinearDesign};

const DEFAULT_ORDER: u32 = 2;
const MAX_ORDER: u32 = 32;

/// A Butterworth filter.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct ButterworthSpec {
    /// The frequency at which the loss is 3 dB, in Hz.
    pub cutoff: f64,
    /// The slope is 6 dB an octave for each order. From 1 to 32; default 2.
    order: Option<u32>,
}

impl ButterworthSpec {
    /// Checks all that does not depend on the sample rate.
    pub fn validate(&self) -> Result<(), DesignError> {
        positive("cutoff", self.cutoff)?;
        within("order", self.order, 1..=MAX_ORDER)
    }

    pub fn design_zero_phase(&self, pass: Pass, rate_hz: f64) -> Result<ZeroPhaseDesign, DesignError> {
        zero_phase::butterworth(pass, self.cutoff, self.order.unwrap_or(DEFAULT_ORDER), rate_hz)
    }

    pub fn design(&self, pass: Pass, rate_hz: f64) -> Result<LinearDesign, DesignError> {
        butterworth::design(pass, self.cutoff, self.order.unwrap_or(DEFAULT_ORDER), rate_hz)
    }
}
