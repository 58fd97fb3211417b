//! The keys of `[input]` with `kind = "generator"`.

use serde::{Deserialize, Deserializer};

use super::values::{positive, within, word};
use crate::design::DesignError;
use crate::track::{MAX_CHANNELS, MAX_RATE_HZ};

/// A test signal with hum, for trying a spec without hardware.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields, default)]
pub struct GeneratorSpec {
    /// The sample rate, in Hz.
    pub rate: f64,
    /// The number of channels.
    pub channels: usize,
    /// The wanted signal under the hum.
    pub signal: GeneratedSignal,
    /// The frequency of the tone, in Hz. Default: 1,025, or 0.085 of the rate if that is less.
    pub tone: Option<f64>,
    /// The frequency of the hum, in Hz.
    pub mains: f64,
    /// How many harmonics the hum has, counting the fundamental; 0 for no hum.
    pub harmonics: usize,
    /// How far the mains swings to either side, in Hz.
    pub wander: f64,
    /// The length. Left out: endless.
    pub seconds: Option<f64>,
    /// Keep to the clock, as a device would; `false` runs as fast as the output takes it.
    pub realtime: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "cli", schemars(rename_all = "lowercase"))]
pub enum GeneratedSignal {
    /// A sine of amplitude 0.25.
    Tone,
    /// The angle of an eye that jumps between targets, in degrees.
    Eye,
}

impl<'de> Deserialize<'de> for GeneratedSignal {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        word(deserializer, &[("tone", Self::Tone), ("eye", Self::Eye)])
    }
}

impl Default for GeneratorSpec {
    fn default() -> Self {
        Self {
            rate: 48_000.0,
            channels: 2,
            signal: GeneratedSignal::Tone,
            tone: None,
            mains: 50.0,
            harmonics: 8,
            wander: 0.0,
            seconds: None,
            realtime: true,
        }
    }
}

impl GeneratorSpec {
    pub fn validate(&self) -> Result<(), DesignError> {
        within("rate", Some(self.rate), 1.0..=MAX_RATE_HZ)?;
        within("channels", Some(self.channels), 1..=MAX_CHANNELS)?;
        within("tone", self.tone, 0.0..=self.rate / 2.0)?;
        positive("mains", self.mains)?;
        within("harmonics", Some(self.harmonics), 0..=1024)?;
        within("wander", Some(self.wander), 0.0..=self.mains)?;
        positive("seconds", self.seconds)
    }

    /// The default lies clear of the harmonics of both 50 and 60 Hz at the usual rates.
    #[cfg(feature = "cli")]
    pub fn tone_hz(&self) -> f64 {
        self.tone.unwrap_or((0.085 * self.rate).min(1025.0))
    }
}
