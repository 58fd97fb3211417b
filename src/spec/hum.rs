//! The keys of a `hum` stage.

use std::ops::RangeInclusive;

use serde::{Deserialize, Deserializer, de};

use super::{ChannelRef, OneOrMany};
use crate::design::DesignError;
use crate::dsp::hum::{Settings, can_follow};

const MAINS_HZ: RangeInclusive<f64> = 5.0..=5000.0;
const HARMONICS: RangeInclusive<usize> = 1..=256;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct HumSpec {
    /// The nominal mains frequency in Hz, such as 50, 60, 16.7 or 400; the real one may be 1.5 % off.
    /// Default "auto": 50 or 60, whichever is there.
    #[serde(default)]
    pub mains: MainsChoice,
    /// The harmonics that may be removed: a count that includes the fundamental, or a list such as [1, 3, 5].
    /// Left out: all up to 20 kHz (14 with over 64 channels), aliased ones included. Each is removed only where it is found.
    pub harmonics: Option<OneOrMany<usize>>,
    /// A channel that carries the mains, by name or by number from 1. It passes untouched.
    pub reference: Option<ChannelRef>,
}

/// A frequency in Hz, or none for "auto".
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct MainsChoice(pub Option<f64>);

impl<'de> Deserialize<'de> for MainsChoice {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged)]
        enum Given {
            Hz(f64),
            Word(String),
        }
        match Given::deserialize(deserializer) {
            Ok(Given::Hz(hz)) => Ok(Self(Some(hz))),
            Ok(Given::Word(word)) if word.trim().eq_ignore_ascii_case("auto") => Ok(Self(None)),
            _ => Err(de::Error::custom("expected \"auto\", or a number of Hz without quotes, such as 50")),
        }
    }
}

#[cfg(feature = "cli")]
impl schemars::JsonSchema for MainsChoice {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Mains".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({
            "anyOf": [{ "const": "auto" }, { "type": "number", "minimum": MAINS_HZ.start(), "maximum": MAINS_HZ.end() }]
        })
    }
}

impl HumSpec {
    /// Checks all that does not depend on the sample rate.
    pub fn validate(&self) -> Result<(), DesignError> {
        super::values::within("mains", self.mains.0, MAINS_HZ)?;
        let given = self.harmonics.clone().map_or(vec![1], OneOrMany::into_vec);
        if given.is_empty() {
            return Err(DesignError::new(
                "harmonics",
                "the list is empty: name a harmonic, or leave the key out",
            ));
        }
        given
            .into_iter()
            .try_for_each(|harmonic| super::values::within("harmonics", Some(harmonic), HARMONICS))
    }

    /// The settings at this rate, but for the reference, and any warnings.
    pub fn settings(&self, rate_hz: f64) -> Result<(Settings, Vec<String>), DesignError> {
        let harmonics = self.harmonics.clone().map(|given| match given {
            OneOrMany::One(count) => (1..=count).collect(),
            OneOrMany::Many(listed) => listed,
        });
        let settings = Settings { mains_hz: self.mains.0, harmonics, reference: None };
        let warnings =
            settings.nominals_hz().into_iter().filter_map(|hz| rate_warning(hz, rate_hz)).collect();
        Ok((settings, warnings))
    }
}

fn rate_warning(mains_hz: f64, rate_hz: f64) -> Option<String> {
    let outcome = if can_follow(mains_hz, rate_hz) {
        "only its alias can be removed"
    } else {
        "such hum is not removed"
    };
    let needed_hz = (2.1 * mains_hz).ceil();
    (rate_hz <= 2.0 * mains_hz || !can_follow(mains_hz, rate_hz)).then(|| {
        format!("a rate of {rate_hz} Hz is too low to hold {mains_hz} Hz mains, so {outcome}: sample at {needed_hz} Hz or more")
    })
}
