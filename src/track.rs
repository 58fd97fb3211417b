//! What a stream of samples is: its rate and its channels.

/// The most channels that a track may have.
pub const MAX_CHANNELS: usize = 4096;
/// The highest sample rate that a track may have.
pub const MAX_RATE_HZ: f64 = 768_000.0;

/// Whether a track may have this sample rate.
pub fn is_rate(rate_hz: f64) -> bool {
    rate_hz > 0.0 && rate_hz <= MAX_RATE_HZ
}

/// Channels that are sampled together. Most sources have one track; EDF has one for each rate.
#[derive(Clone, Debug, PartialEq)]
pub struct Track {
    pub rate_hz: f64,
    pub channels: Vec<Channel>,
    /// The length, where the source knows it.
    pub frames: Option<u64>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Channel {
    /// Its place in the source, from 1, counted over all tracks. Appended channels follow the last.
    pub number: usize,
    /// Empty where the source names none.
    pub name: String,
    /// Empty where the source gives none.
    pub unit: String,
    pub role: Role,
    /// What the stages have done to it.
    pub history: Provenance,
    /// Each of those stages in a few characters, as EDF's prefiltering field has them.
    pub prefiltering: Vec<String>,
}

/// Only signals are filtered, unless a stage lists its channels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Signal,
    #[cfg(feature = "cli")]
    Time,
    #[cfg(feature = "cli")]
    Counter,
    /// Markers, triggers and digital inputs.
    #[cfg(feature = "cli")]
    Marker,
    /// Not numbers, such as annotations or the time of day. No stage may select it.
    Text,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Provenance {
    /// Whether any stage has changed the samples.
    pub filtered: bool,
    /// Whether a stage has moved them to another scale or offset, so that the source's range may not hold them.
    pub rescaled: bool,
    /// The known delay of the stages passed.
    pub delay_samples: f64,
    /// For an appended channel, the `number` of the one it was made from.
    pub derived_from: Option<usize>,
}

impl Track {
    /// A track of unnamed signals.
    pub fn plain(rate_hz: f64, channels: usize) -> Self {
        Self { rate_hz, channels: (1..=channels).map(Channel::signal).collect(), frames: None }
    }

    /// Whether a stream that has published the names, units and delays of `self` can carry `other`.
    #[cfg(feature = "cli")]
    pub fn is_described_like(&self, other: &Self) -> bool {
        let is_alike = |(ours, theirs): (&Channel, &Channel)| {
            let delay_change = (ours.history.delay_samples - theirs.history.delay_samples).abs();
            ours.name == theirs.name && ours.unit == theirs.unit && delay_change < 0.5
        };
        self.channels.iter().zip(&other.channels).all(is_alike)
    }
}

impl Channel {
    /// An unnamed signal.
    pub fn signal(number: usize) -> Self {
        Self {
            number,
            name: String::new(),
            unit: String::new(),
            role: Role::Signal,
            history: Provenance::default(),
            prefiltering: Vec::new(),
        }
    }

    /// The `ECG` of `ECG (mV)`.
    pub fn name_without_unit(&self) -> &str {
        let parts = self.name.strip_suffix([')', ']']).and_then(|open| open.rsplit_once(['(', '[']));
        match parts {
            Some((name, unit)) if !unit.is_empty() && self.unit.starts_with(unit) => name.trim_end(),
            _ => &self.name,
        }
    }

    /// Its name, or failing that its number.
    pub fn label(&self) -> String {
        if self.name.is_empty() { format!("channel {}", self.number) } else { self.name.clone() }
    }
}
