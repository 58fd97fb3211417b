//! The builders that the crate exports as `stage`. Each collects the keys of a `[[stage]]`.

use toml::{Table, Value};

/// Any stage. Each of the other types here converts into it.
///
/// ```
/// use latticed::stage::{Hum, Notch, Stage};
///
/// let adaptive = true;
/// let stage: Stage = if adaptive { Hum::new().into() } else { Notch::harmonics(50.0, 8).into() };
/// latticed::Spec::default().with(stage)?;
/// # Ok::<(), latticed::SpecError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Stage(Table);

impl Stage {
    fn new(kind: &str) -> Self {
        Self(Table::new()).set("kind", kind)
    }

    fn set(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.0.insert(key.to_owned(), value.into());
        self
    }

    pub(super) fn to_toml(&self) -> String {
        format!("[[stage]]\n{}", self.0)
    }
}

/// The example of an item, from the expression that builds a stage with it.
macro_rules! example {
    ($($code:expr),+) => {
        concat!(
            "\n```\n# use latticed::{Spec, stage::*};\nSpec::default().with(", $($code),+,
            ")?;\n# Ok::<(), latticed::SpecError>(())\n```"
        )
    };
}

/// A builder with an example of its constructor, and for each setter its key and an example of its value.
macro_rules! builder {
    ($(#[$doc:meta])+ $name:ident = $made:literal;
     $($(#[$method_doc:meta])+ $method:ident($key:ident: $type:ty = $value:literal);)*) => {
        $(#[$doc])+
        #[doc = example!($made)]
        #[derive(Clone, Debug)]
        #[must_use]
        pub struct $name(Stage);

        impl From<$name> for Stage {
            fn from(builder: $name) -> Self {
                builder.0
            }
        }

        impl $name {
            $(
                $(#[$method_doc])+
                #[doc = example!($made, ".", stringify!($method), "(", $value, ")")]
                pub fn $method(self, $key: $type) -> Self {
                    Self(self.0.set(stringify!($key), $key.to_owned()))
                }
            )*

            /// The channels to filter, by number from 1. The others pass untouched. Default: all.
            #[doc = example!($made, ".channels(&[1, 3])")]
            pub fn channels(self, channels: &[u32]) -> Self {
                Self(self.0.set("channels", channels.to_vec()))
            }
        }
    };
}

builder! {
    /// Finds the mains, follows it, and subtracts its hum with no delay.
    Hum = "Hum::new()";
    /// The nominal frequency. Default: 50 or 60 Hz, whichever is there.
    mains_hz(mains: f64 = "16.7");
    /// The multiples of the mains that may be removed. Default: those that are found.
    harmonics(harmonics: &[u32] = "&[1, 3, 5]");
    /// A channel, by number from 1, that carries the mains and passes untouched.
    reference(reference: u32 = "2");
}

builder! {
    /// Fixed notches.
    Notch = "Notch::harmonics(50.0, 8)";
    /// The width of the band around each notch. Default: 1 Hz.
    bandwidth_hz(bandwidth: f64 = "0.5");
    /// The most loss outside those bands. Default: 3 dB.
    edge_db(edge_db: f64 = "1.0");
    /// The design method, by its name in a spec. Default: `A`.
    method(method: &str = "\"B\"");
}

builder! {
    /// A differentiator, whose output is in input units per second.
    Derivative = "Derivative::new(30.0)";
    /// Removes noise from this frequency up. Default: removes none.
    stopband_hz(stopband: f64 = "60.0");
    /// The most relative error in magnitude over the passband. Default: 0.01.
    max_error(max_error: f64 = "0.05");
    /// How far the stopband lies below the ideal gain at the passband edge. Default: 40 dB.
    attenuation_db(attenuation_db: f64 = "60.0).stopband_hz(60.0");
    /// The most phase error about a pure delay, peak to peak. Default: 5 degrees.
    max_phase_error_degrees(max_phase_error: f64 = "2.0");
    /// The most delay. Default: the least that meets the other limits.
    max_delay_seconds(max_delay: f64 = "0.03");
    /// The design method, by its name in a spec. Default: `auto`.
    method(method: &str = "\"constrained\"");
    /// How many times to differentiate, 1 to 4. Default: 1.
    nth(nth: u32 = "2");
    /// Scales the output so that the gain is 1 at this frequency.
    unity_at_hz(unity_at: f64 = "10.0");
    /// Keeps each signal, and adds its derivative as a new channel.
    append(append: bool = "true");
    /// For angles: the period at which the input wraps round.
    wrap(wrap: f64 = "360.0");
}

builder! {
    /// A Butterworth highpass or lowpass.
    Butterworth = "Butterworth::highpass(0.5)";
    /// From 1 to 32. Default: 2.
    order(order: u32 = "4");
}

builder! {
    /// A change of level.
    Gain = "Gain::db(-6.0)";
}

impl Hum {
    /// A stage that finds everything by itself.
    #[doc = example!("Hum::new()")]
    pub fn new() -> Self {
        Self(Stage::new("hum"))
    }
}

impl Default for Hum {
    fn default() -> Self {
        Self::new()
    }
}

impl Notch {
    /// Notches at the first `count` multiples of a frequency.
    #[doc = example!("Notch::harmonics(60.0, 4)")]
    pub fn harmonics(fundamental_hz: f64, count: u32) -> Self {
        Self(Stage::new("notch").set("fundamental", fundamental_hz).set("harmonics", count))
    }

    /// Notches at these frequencies.
    #[doc = example!("Notch::at(&[50.0, 150.0])")]
    pub fn at(frequencies_hz: &[f64]) -> Self {
        Self(Stage::new("notch").set("frequencies", frequencies_hz.to_vec()))
    }
}

impl Derivative {
    /// A stage that learns the noise and the motion of each channel, and gives the derivative with the least error.
    /// It takes only `nth`, `append` and `wrap`.
    #[doc = example!("Derivative::auto()")]
    pub fn auto() -> Self {
        Self(Stage::new("derivative").set("passband", "auto"))
    }

    /// Differentiates up to this frequency.
    #[doc = example!("Derivative::new(30.0)")]
    pub fn new(passband_hz: f64) -> Self {
        Self(Stage::new("derivative").set("passband", passband_hz))
    }
}

impl Butterworth {
    /// Loses 3 dB at this frequency, and more below.
    #[doc = example!("Butterworth::highpass(0.5)")]
    pub fn highpass(cutoff_hz: f64) -> Self {
        Self(Stage::new("highpass").set("cutoff", cutoff_hz))
    }

    /// Loses 3 dB at this frequency, and more above.
    #[doc = example!("Butterworth::lowpass(40.0)")]
    pub fn lowpass(cutoff_hz: f64) -> Self {
        Self(Stage::new("lowpass").set("cutoff", cutoff_hz))
    }
}

impl Gain {
    /// A gain in dB.
    #[doc = example!("Gain::db(-6.0)")]
    pub fn db(db: f64) -> Self {
        Self(Stage::new("gain").set("db", db))
    }

    /// Multiplies the samples.
    #[doc = example!("Gain::factor(-1.0)")]
    pub fn factor(factor: f64) -> Self {
        Self(Stage::new("gain").set("factor", factor))
    }
}
