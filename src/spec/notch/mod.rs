//! The keys of a `notch` stage.

#[cfg(test)]
mod published;
mod spacing;

use serde::Deserialize;

use super::OneOrMany;
use super::values::{positive, within, word};
use crate::design::notch::{self, Band, NotchMethod, NotchRequest};
use crate::design::{DesignError, LinearDesign, tidy};
use crate::track::MAX_RATE_HZ;
use spacing::{check_apart, check_peaks};

const MAX_NOTCHES: usize = 1024;
const DEFAULT_BANDWIDTH_HZ: f64 = 1.0;
const DEFAULT_EDGE_DB: f64 = 3.0;
const MAX_EDGE_DB: f64 = 60.0;

/// Fixed notches. Give `fundamental` and `harmonics`, or `frequencies`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct NotchSpec {
    /// The lowest notch, in Hz.
    fundamental: Option<f64>,
    /// How many multiples of `fundamental` to remove, counting itself. Default 1.
    harmonics: Option<usize>,
    /// The notches in Hz, in place of `fundamental` and `harmonics`.
    frequencies: Option<OneOrMany<f64>>,
    /// The width in Hz of the band around each notch: one number, or one for each notch. Default 1.
    bandwidth: Option<OneOrMany<f64>>,
    /// The most loss anywhere outside those bands, in dB. Default 3.
    edge_db: Option<f64>,
    /// The design method, in any letter case. Default A.
    #[serde(default, deserialize_with = "method_by_name")]
    #[cfg_attr(feature = "cli", schemars(with = "String", extend("enum" = NotchMethod::NAMES.map(|(name, _)| name))))]
    method: NotchMethod,
    /// For method C: how much each left edge counts, from 0 to 1. One number, or one for each notch. Default 1.
    left_weights: Option<OneOrMany<f64>>,
    /// For method C: the same for the right edges.
    right_weights: Option<OneOrMany<f64>>,
    /// For method F: where the gain is exactly 1, in Hz. One frequency between each two notches.
    peaks: Option<OneOrMany<f64>>,
    /// For method F-A: the geometric mean of the pole radii. Nearer to 1 loses less and settles more slowly.
    mean_pole_radius: Option<f64>,
}

fn method_by_name<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<NotchMethod, D::Error> {
    word(deserializer, &NotchMethod::NAMES)
}

fn check_frequency(key: &'static str, hz: f64) -> Result<(), DesignError> {
    positive(key, hz)?;
    within(key, Some(hz), 0.0..=MAX_RATE_HZ / 2.0)
}

impl NotchSpec {
    /// Checks all that does not depend on the sample rate.
    pub fn validate(&self) -> Result<(), DesignError> {
        positive("edge_db", self.edge_db)?;
        within("edge_db", self.edge_db, 0.0..=MAX_EDGE_DB)?;
        let bands = self.bands()?;
        check_apart(&bands)?;
        self.check_method_keys()?;
        self.weights()?;
        if self.method == NotchMethod::F {
            check_peaks(&self.peaks_hz(), &bands)?;
        }
        Ok(())
    }

    pub fn design(&self, rate_hz: f64) -> Result<LinearDesign, DesignError> {
        let (request, warning) = self.request(rate_hz)?;
        let mut design = notch::design(&request)?;
        design.warnings.extend(warning);
        Ok(design)
    }

    /// What the stage asks at this rate, and a warning of any notches that it has no room for.
    pub fn request(&self, rate_hz: f64) -> Result<(NotchRequest, Option<String>), DesignError> {
        let mut bands = self.bands()?;
        let warning = self.drop_above_nyquist(&mut bands, rate_hz)?;
        let request = NotchRequest {
            edge_db: self.edge_db.unwrap_or(DEFAULT_EDGE_DB),
            rate_hz,
            method: self.method,
            weights: self.weights()?.into_iter().take(2 * bands.len()).collect(),
            peaks_hz: self.peaks_hz().into_iter().take(bands.len() - 1).collect(),
            mean_pole_radius: self.mean_pole_radius,
            bands,
        };
        Ok((request, warning))
    }

    /// The same stage by each method, but for those that need keys which it lacks.
    #[cfg(feature = "cli")]
    pub fn alternatives(&self) -> Vec<(&'static str, Self)> {
        let applies = |method| {
            method == self.method || !matches!(method, NotchMethod::C | NotchMethod::F | NotchMethod::FArea)
        };
        let methods = NotchMethod::NAMES.into_iter().filter(|&(_, method)| applies(method));
        methods.map(|(name, method)| (name, Self { method, ..self.clone() })).collect()
    }

    fn check_method_keys(&self) -> Result<(), DesignError> {
        let keys = [
            ("left_weights", self.left_weights.is_some(), NotchMethod::C),
            ("right_weights", self.right_weights.is_some(), NotchMethod::C),
            ("peaks", self.peaks.is_some(), NotchMethod::F),
            ("mean_pole_radius", self.mean_pole_radius.is_some(), NotchMethod::FArea),
        ];
        if let Some((key, _, owner)) =
            keys.into_iter().find(|&(_, given, owner)| given && owner != self.method)
        {
            return Err(DesignError::new(
                key,
                format!("`{key}` needs `method = \"{owner}\"`: set that, or leave it out"),
            ));
        }
        match self.mean_pole_radius {
            None if self.method == NotchMethod::FArea => Err(DesignError::new(
                "method",
                "method F-A needs `mean_pole_radius`: a value between 1 and the one that `latticed check` shows for method A",
            )),
            Some(radius) if radius <= 0.0 || radius >= 1.0 => {
                let message = format!("`mean_pole_radius` is {radius}: it must be above 0 and under 1");
                Err(DesignError::new("mean_pole_radius", message))
            }
            _ => Ok(()),
        }
    }

    /// Method C's weight for each edge, from the lowest up.
    fn weights(&self) -> Result<Vec<f64>, DesignError> {
        let side = |key, given: &Option<OneOrMany<f64>>| {
            let weights = self.per_notch(key, given.as_ref(), 1.0)?;
            weights.iter().try_for_each(|&weight| within(key, Some(weight), 0.0..=1.0))?;
            Ok(weights)
        };
        let (left, right) =
            (side("left_weights", &self.left_weights)?, side("right_weights", &self.right_weights)?);
        let weights: Vec<f64> = left.into_iter().zip(right).flat_map(<[f64; 2]>::from).collect();
        if weights.iter().all(|&weight| weight == 0.0) {
            return Err(DesignError::new("left_weights", "every weight is 0: raise at least one"));
        }
        Ok(weights)
    }

    /// Method F's peaks, from the lowest up.
    fn peaks_hz(&self) -> Vec<f64> {
        let mut peaks_hz = self.peaks.clone().map(OneOrMany::into_vec).unwrap_or_default();
        peaks_hz.sort_by(f64::total_cmp);
        peaks_hz
    }

    /// The notches, in the order written.
    fn centres_hz(&self) -> Result<Vec<f64>, DesignError> {
        let refuse = |key, message: &str| Err(DesignError::new(key, message));
        match (self.fundamental, &self.frequencies) {
            (Some(fundamental), None) => {
                check_frequency("fundamental", fundamental)?;
                within("harmonics", self.harmonics, 1..=MAX_NOTCHES)?;
                Ok((1..=self.harmonics.unwrap_or(1)).map(|harmonic| fundamental * harmonic as f64).collect())
            }
            (None, Some(_)) if self.harmonics.is_some() => {
                refuse("harmonics", "`harmonics` goes with `fundamental`: list every notch in `frequencies`")
            }
            (None, Some(listed)) => {
                let listed = listed.clone().into_vec();
                if !(1..=MAX_NOTCHES).contains(&listed.len()) {
                    let message = format!("{} frequencies: list 1 to {MAX_NOTCHES}", listed.len());
                    return refuse("frequencies", &message);
                }
                listed.iter().try_for_each(|&hz| check_frequency("frequencies", hz))?;
                Ok(listed)
            }
            (Some(_), Some(_)) => refuse("frequencies", "give `fundamental` or `frequencies`, not both"),
            (None, None) => refuse(
                "kind",
                "a notch stage needs `fundamental = 50` with `harmonics`, or `frequencies = [50, 100]`",
            ),
        }
    }

    /// One value for each notch, from the lowest notch up.
    fn per_notch(
        &self,
        key: &'static str,
        given: Option<&OneOrMany<f64>>,
        default: f64,
    ) -> Result<Vec<f64>, DesignError> {
        let centres_hz = self.centres_hz()?;
        let count = centres_hz.len();
        match given {
            None => Ok(vec![default; count]),
            Some(&OneOrMany::One(value)) => Ok(vec![value; count]),
            Some(OneOrMany::Many(values)) if values.len() == count => {
                let mut order: Vec<usize> = (0..count).collect();
                order.sort_by(|&a, &b| centres_hz[a].total_cmp(&centres_hz[b]));
                Ok(order.into_iter().map(|index| values[index]).collect())
            }
            Some(OneOrMany::Many(values)) => {
                let message = format!(
                    "`{key}` lists {}: give one number, or a list of {count}, one for each notch",
                    values.len()
                );
                Err(DesignError::new(key, message))
            }
        }
    }

    /// The bands, from the lowest up.
    fn bands(&self) -> Result<Vec<Band>, DesignError> {
        let mut centres_hz = self.centres_hz()?;
        centres_hz.sort_by(f64::total_cmp);
        let widths_hz = self.per_notch("bandwidth", self.bandwidth.as_ref(), DEFAULT_BANDWIDTH_HZ)?;
        if let Some(width_hz) = widths_hz.iter().find(|&&width_hz| width_hz <= 0.0) {
            let message =
                format!("`bandwidth` is {width_hz}: it must be above 0, such as {DEFAULT_BANDWIDTH_HZ} Hz");
            return Err(DesignError::new("bandwidth", message));
        }
        Ok(centres_hz
            .into_iter()
            .zip(widths_hz)
            .map(|(centre_hz, width_hz)| Band { centre_hz, width_hz })
            .collect())
    }

    /// Takes out the bands that reach the Nyquist frequency, and returns the warning that says so.
    fn drop_above_nyquist(&self, bands: &mut Vec<Band>, rate_hz: f64) -> Result<Option<String>, DesignError> {
        let nyquist_hz = rate_hz / 2.0;
        let kept = bands.partition_point(|band| band.right_hz() < nyquist_hz);
        let dropped = bands.split_off(kept);
        let which = match dropped[..] {
            [] => return Ok(None),
            [only] => format!("the notch at {} Hz", tidy(only.centre_hz)),
            [first, .., last] => {
                format!(
                    "the {} notches from {} to {} Hz",
                    dropped.len(),
                    tidy(first.centre_hz),
                    tidy(last.centre_hz)
                )
            }
        };
        if kept == 0 {
            let message = format!(
                "{which} cannot be had at a rate of {rate_hz} Hz: a notch and its band must lie under {nyquist_hz} Hz, \
                 or the rate be above {} Hz",
                tidy(2.0 * dropped[0].right_hz())
            );
            return Err(DesignError::new(
                if self.fundamental.is_some() { "fundamental" } else { "frequencies" },
                message,
            ));
        }
        Ok(Some(format!("dropped {which}: a band must lie under the Nyquist frequency, {nyquist_hz} Hz")))
    }
}
