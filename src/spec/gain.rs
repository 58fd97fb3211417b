//! The keys of a `gain` stage.

use serde::Deserialize;

use super::values::within;
use crate::design::{DesignError, Figure, LinearDesign};
use crate::dsp::Network;

/// Room for any change of unit, such as volts to picovolts.
const MAX_DB: f64 = 300.0;
const MAX_FACTOR: f64 = 1e15;

/// A change of level. Give `db` or `factor`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct GainSpec {
    /// The gain in dB: -6 about halves the samples.
    db: Option<f64>,
    /// What to multiply the samples by: -1 inverts them.
    factor: Option<f64>,
}

impl GainSpec {
    /// Checks all that does not depend on the sample rate.
    pub fn validate(&self) -> Result<(), DesignError> {
        within("db", self.db, -MAX_DB..=MAX_DB)?;
        within("factor", self.factor, -MAX_FACTOR..=MAX_FACTOR)?;
        self.factor().map(drop)
    }

    pub fn design(&self) -> Result<LinearDesign, DesignError> {
        let factor = self.factor()?;
        let mut figures = vec![Figure::measured("factor", "factor", "", factor)];
        if factor != 0.0 {
            figures.push(Figure::measured("db", "gain", "dB", 20.0 * factor.abs().log10()));
        }
        Ok(LinearDesign {
            method: "scale".to_owned(),
            networks: vec![Network::Gain(factor)],
            sos: vec![[factor, 0.0, 0.0, 1.0, 0.0, 0.0]],
            delay_samples: 0.0,
            figures,
            warnings: Vec::new(),
        })
    }

    pub fn factor(&self) -> Result<f64, DesignError> {
        match (self.db, self.factor) {
            (Some(db), None) => Ok(10f64.powf(db / 20.0)),
            (None, Some(factor)) => Ok(factor),
            (Some(_), Some(_)) => Err(DesignError::new("factor", "give `db` or `factor`, not both")),
            (None, None) => Err(DesignError::new("kind", "a gain stage needs `db = -6` or `factor = 0.5`")),
        }
    }
}
