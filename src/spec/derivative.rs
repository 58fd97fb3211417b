//! The keys of a `derivative` stage.

use std::f64::consts::PI;

use serde::{Deserialize, Deserializer};

use super::passband::Passband;
use super::values::{positive, within, word};
use crate::design::derivative::{
    self, AllpassParameters, Bands, DerivativeMethod, Goal, LeastSquaresParameters, Warp,
};
use crate::design::zero_phase::ZeroPhaseDesign;
use crate::design::{DesignError, LinearDesign, round_up};
use crate::dsp::derivative::MAX_NTH as MAX_SELF_TUNING_NTH;

const DEFAULT_MAX_ERROR: f64 = 0.01;
const DEFAULT_ATTENUATION_DB: f64 = 40.0;
const DEFAULT_MAX_PHASE_ERROR_DEGREES: f64 = 5.0;
/// The narrowest passband, as a part of the rate. Below it, rounding the coefficients moves the poles.
const NARROWEST_PASSBAND: f64 = 1e-6;

/// Differentiates: the output is in input units per second.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct DerivativeSpec {
    /// The highest frequency to differentiate, in Hz. Default: half the sample rate. With "auto" the stage tunes
    /// itself for the least error, and takes only `nth`, `append` and `wrap`.
    pub passband: Option<Passband>,
    /// Remove noise from this frequency up, in Hz. Left out: a fullband design, which removes nothing.
    pub stopband: Option<f64>,
    /// The most relative error in magnitude over the passband. Default: 0.01, which is 1 %.
    pub max_error: Option<f64>,
    /// How far the stopband lies below the ideal gain at the passband edge, in dB. Default: 40.
    pub attenuation_db: Option<f64>,
    /// The most phase error about a pure delay, in degrees peak to peak. Default: 5.
    pub max_phase_error: Option<f64>,
    /// The most delay, in seconds.
    pub max_delay: Option<f64>,
    /// How to design the filter. Default: `auto`, the least delay that meets every limit.
    #[serde(default)]
    pub method: MethodName,
    /// How many times to differentiate, 1 to 4: 2 gives acceleration. The limits hold for the whole stage.
    pub nth: Option<u32>,
    /// For audio: scale so that the gain is 1 at this frequency of the passband, in Hz.
    pub unity_at: Option<f64>,
    /// Keep each signal, and add its derivative as a new channel.
    #[serde(default)]
    pub append: bool,
    /// For angles: the period at which the input wraps round, such as 360.
    pub wrap: Option<f64>,
    /// No pole lies further than this from the origin.
    pub max_pole_radius: Option<f64>,
    /// The order of the allpass (L), of the constrained filter (N) or of the least-squares denominator (m).
    pub order: Option<usize>,
    /// Warp the design so that its passband ends at this part of the Nyquist frequency.
    pub prototype_edge: Option<f64>,
    /// Allpass: the number of extrema of the error in the passband (m). `order` + 1 needs no stopband.
    pub extrema: Option<usize>,
    /// Allpass: the peak gain (γ), where the ideal gain is the frequency in radians per sample.
    pub gamma: Option<f64>,
    /// Constrained: the most RMS gain from the passband edge up, on the scale of `gamma`.
    pub stopband_rms: Option<f64>,
    /// Constrained: the delay, fixed. Least squares: the delay aimed at (τd). In samples.
    pub delay_samples: Option<f64>,
    /// Least squares: the order of the numerator (n).
    pub numerator_order: Option<usize>,
    /// Least squares: the weight of the passband (Wp), where the stopband's is 1.
    pub passband_weight: Option<f64>,
    /// Least squares: `false` gives the published form, which lets a little DC through. Default: `true`.
    pub zero_at_dc: Option<bool>,
}

/// How a differentiator is designed.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "cli", schemars(rename_all = "kebab-case"))]
pub enum MethodName {
    /// The least delay that meets every limit, by whichever method reaches it.
    #[default]
    Auto,
    /// Two allpass branches, equiripple in both bands.
    Allpass,
    /// The lowest order that meets every limit, with the least phase error.
    Constrained,
    /// The least squared error about a given delay.
    LeastSquares,
}

impl MethodName {
    const WORDS: [(&str, Self); 4] = [
        ("auto", Self::Auto),
        ("allpass", Self::Allpass),
        ("constrained", Self::Constrained),
        ("least-squares", Self::LeastSquares),
    ];

    fn name(self) -> &'static str {
        Self::WORDS[self as usize].0
    }
}

impl<'de> Deserialize<'de> for MethodName {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        word(deserializer, &Self::WORDS)
    }
}

impl DerivativeSpec {
    /// A `[[stage]]` for someone who gives only a passband. Noise is removed from twice that frequency up,
    /// or from nearer where the rate leaves no room, or not at all where it leaves next to none.
    #[cfg(feature = "cli")]
    pub fn toml_for_passband(passband: Passband, rate_hz: f64) -> String {
        let Passband::Hz(passband_hz) = passband else {
            return "[[stage]]\nkind = \"derivative\"\npassband = \"auto\"\n".to_owned();
        };
        let nyquist_hz = rate_hz / 2.0;
        let mut stage = format!("[[stage]]\nkind = \"derivative\"\npassband = {passband_hz:?}\n");
        if passband_hz <= 0.8 * nyquist_hz {
            let stopband_hz = (2.0 * passband_hz).min((passband_hz + 3.0 * nyquist_hz) / 4.0);
            stage += &format!("stopband = {stopband_hz:?}\n");
        }
        stage
    }

    pub fn is_self_tuning(&self) -> bool {
        self.passband == Some(Passband::Auto)
    }

    pub fn passband_hz(&self) -> Option<f64> {
        self.passband.and_then(Passband::hz)
    }

    pub fn nth(&self) -> u32 {
        self.nth.unwrap_or(1)
    }

    /// The same requirements under each method that applies, by name. The spec's own method keeps its keys.
    #[cfg(feature = "cli")]
    pub fn alternatives(&self) -> Vec<(&'static str, Self)> {
        let plain = Self {
            order: None,
            prototype_edge: None,
            extrema: None,
            gamma: None,
            delay_samples: None,
            numerator_order: None,
            passband_weight: None,
            zero_at_dc: None,
            ..self.clone()
        };
        let under =
            |method| if method == self.method { self.clone() } else { Self { method, ..plain.clone() } };
        let all = MethodName::WORDS.into_iter().map(|(name, method)| (name, under(method)));
        all.filter(|(_, spec)| !spec.is_self_tuning() && spec.validate().is_ok()).collect()
    }

    /// Checks all that does not depend on the sample rate.
    pub fn validate(&self) -> Result<(), DesignError> {
        if self.is_self_tuning() {
            self.validate_self_tuning()?;
        }
        for (key, value) in [
            ("passband", self.passband_hz()),
            ("wrap", self.wrap),
            ("stopband", self.stopband),
            ("attenuation_db", self.attenuation_db),
            ("max_phase_error", self.max_phase_error),
            ("max_delay", self.max_delay),
            ("unity_at", self.unity_at),
            ("gamma", self.gamma),
            ("stopband_rms", self.stopband_rms),
            ("delay_samples", self.delay_samples),
        ] {
            positive(key, value)?;
        }
        fraction("max_error", self.max_error, ": 0.01 is 1 %")?;
        fraction("max_pole_radius", self.max_pole_radius, "")?;
        within("prototype_edge", self.prototype_edge, 0.01..=0.99)?;
        within("passband_weight", self.passband_weight, 1e-6..=1e9)?;
        within("nth", self.nth, 1..=4)?;
        self.validate_bands()?;
        self.validate_method_keys()
    }

    fn validate_self_tuning(&self) -> Result<(), DesignError> {
        let keys_of_fixed_designs = [
            ("stopband", self.stopband.is_some()),
            ("max_error", self.max_error.is_some()),
            ("attenuation_db", self.attenuation_db.is_some()),
            ("max_phase_error", self.max_phase_error.is_some()),
            ("max_delay", self.max_delay.is_some()),
            ("unity_at", self.unity_at.is_some()),
            ("max_pole_radius", self.max_pole_radius.is_some()),
            ("order", self.order.is_some()),
            ("prototype_edge", self.prototype_edge.is_some()),
            ("extrema", self.extrema.is_some()),
            ("gamma", self.gamma.is_some()),
            ("stopband_rms", self.stopband_rms.is_some()),
            ("delay_samples", self.delay_samples.is_some()),
            ("numerator_order", self.numerator_order.is_some()),
            ("passband_weight", self.passband_weight.is_some()),
            ("zero_at_dc", self.zero_at_dc.is_some()),
            ("method", self.method != MethodName::Auto),
        ];
        if let Some((key, _)) = keys_of_fixed_designs.into_iter().find(|&(_, given)| given) {
            let message = format!(
                "`{key}` does not apply to `passband = \"auto\"`, which has no fixed response: leave it out, or give a passband in Hz"
            );
            return Err(DesignError::new(key, message));
        }
        if !(1..=MAX_SELF_TUNING_NTH).contains(&self.nth()) {
            let message = format!(
                "`nth` is {}: with `passband = \"auto\"` use 1 to {MAX_SELF_TUNING_NTH}, or two stages",
                self.nth()
            );
            return Err(DesignError::new("nth", message));
        }
        Ok(())
    }

    fn validate_bands(&self) -> Result<(), DesignError> {
        let message = match (self.passband_hz(), self.stopband) {
            (None, Some(_)) => {
                "`stopband` needs a `passband`, the highest frequency to differentiate".to_owned()
            }
            (Some(passband), Some(stopband)) if stopband <= passband => format!(
                "`stopband` is {stopband} Hz: it must lie above the passband of {passband} Hz, such as at {} Hz",
                2.0 * passband
            ),
            _ => return Ok(()),
        };
        Err(DesignError::new("stopband", message))
    }

    fn validate_method_keys(&self) -> Result<(), DesignError> {
        use MethodName::{Allpass, Constrained, LeastSquares};
        let owners: [(&str, bool, &[MethodName]); 8] = [
            ("order", self.order.is_some(), &[Allpass, Constrained, LeastSquares]),
            ("prototype_edge", self.prototype_edge.is_some(), &[Allpass, LeastSquares]),
            ("extrema", self.extrema.is_some(), &[Allpass]),
            ("gamma", self.gamma.is_some(), &[Allpass]),
            ("delay_samples", self.delay_samples.is_some(), &[Constrained, LeastSquares]),
            ("numerator_order", self.numerator_order.is_some(), &[LeastSquares]),
            ("passband_weight", self.passband_weight.is_some(), &[LeastSquares]),
            ("zero_at_dc", self.zero_at_dc.is_some(), &[LeastSquares]),
        ];
        if let Some((key, _, methods)) =
            owners.iter().find(|(_, given, methods)| *given && !methods.contains(&self.method))
        {
            let names: Vec<String> = methods.iter().map(|method| format!("\"{}\"", method.name())).collect();
            let message = format!(
                "`{key}` does not apply to method \"{}\": set `method` to {}",
                self.method.name(),
                names.join(" or ")
            );
            return Err(DesignError::new(key, message));
        }
        let orders = match self.method {
            Constrained => 1..=derivative::MAX_CONSTRAINED_ORDER,
            LeastSquares => 0..=24,
            _ => 2..=24,
        };
        within("order", self.order, orders)?;
        within("numerator_order", self.numerator_order, 1..=48)?;
        let most_extrema = self.order.unwrap_or(12) + 1;
        within("extrema", self.extrema, 2..=most_extrema)?;
        if self.stopband.is_none()
            && self.order.is_some()
            && self.extrema.is_some_and(|given| given < most_extrema)
        {
            return Err(DesignError::new(
                "extrema",
                format!("without a `stopband`, `extrema` must be `order` + 1, which is {most_extrema}"),
            ));
        }
        Ok(())
    }

    /// For a stage that does not tune itself.
    pub fn design(&self, rate_hz: f64) -> Result<LinearDesign, DesignError> {
        let goal = self.goal(rate_hz)?;
        let mut design = derivative::design(&goal, self.method(&goal))?;
        design.warnings.extend(self.idle_key());
        Ok(design)
    }

    /// The same magnitudes with no delay, for whole recordings.
    pub fn design_centred(&self, rate_hz: f64) -> Result<ZeroPhaseDesign, DesignError> {
        let (filter, mut warnings) = derivative::design_centred(&self.goal(rate_hz)?)?;
        warnings.extend(self.idle_key());
        Ok((filter, warnings))
    }

    fn idle_key(&self) -> Option<String> {
        (self.attenuation_db.is_some() && self.stopband.is_none())
            .then(|| "`attenuation_db` has no effect without a `stopband`".to_owned())
    }

    fn goal(&self, rate_hz: f64) -> Result<Goal, DesignError> {
        let goal = Goal {
            rate_hz,
            bands: self.bands(rate_hz)?,
            nth: self.nth().cast_signed(),
            max_error: self.max_error.unwrap_or(DEFAULT_MAX_ERROR),
            attenuation_db: self.attenuation_db.unwrap_or(DEFAULT_ATTENUATION_DB),
            max_phase_error_degrees: self.max_phase_error.unwrap_or(DEFAULT_MAX_PHASE_ERROR_DEGREES),
            max_delay_seconds: self.max_delay,
            fixed_delay_samples: self.delay_samples.filter(|_| self.method == MethodName::Constrained),
            max_stopband_rms: self.stopband_rms,
            max_pole_radius: self.max_pole_radius,
        };
        self.check_parameters(&goal)?;
        Ok(goal)
    }

    fn bands(&self, rate_hz: f64) -> Result<Bands, DesignError> {
        let nyquist_hz = rate_hz / 2.0;
        let passband_hz = self.passband_hz().unwrap_or(nyquist_hz);
        let refuse =
            |key, hz: f64, why: String| Err(DesignError::new(key, format!("`{key}` is {hz} Hz: {why}")));
        if passband_hz > nyquist_hz {
            return refuse(
                "passband",
                passband_hz,
                format!("a rate of {rate_hz} Hz carries at most {nyquist_hz} Hz"),
            );
        }
        let narrowest_hz = rate_hz / NARROWEST_PASSBAND.recip();
        if passband_hz < narrowest_hz {
            return refuse(
                "passband",
                passband_hz,
                format!("the narrowest at a rate of {rate_hz} Hz is {narrowest_hz} Hz"),
            );
        }
        if let Some(hz) = self.stopband.filter(|&hz| hz >= nyquist_hz) {
            let why = format!(
                "use less than {nyquist_hz} Hz, half the rate, or leave it out for a fullband design"
            );
            return refuse("stopband", hz, why);
        }
        if let Some(hz) = self.unity_at.filter(|hz| !(passband_hz / 1e4..=passband_hz).contains(hz)) {
            return refuse(
                "unity_at",
                hz,
                format!("it must lie in the passband, {} to {passband_hz} Hz", passband_hz / 1e4),
            );
        }
        let radians = |hz: f64| hz / nyquist_hz * PI;
        Ok(Bands {
            passband: radians(passband_hz),
            stopband: self.stopband.map(radians),
            unity: self.unity_at.map(radians),
        })
    }

    /// Checks the method's own keys against the bands.
    fn check_parameters(&self, goal: &Goal) -> Result<(), DesignError> {
        let (edge, nyquist_hz) = (goal.bands.passband, goal.rate_hz / 2.0);
        if let Some(gamma) = self.gamma.filter(|&gamma| gamma < edge * (1.0 - 1e-12)) {
            let least = round_up(edge);
            let message =
                format!("`gamma` is {gamma}, less than the gain at the passband edge: use {least} or more");
            return Err(DesignError::new("gamma", message));
        }
        let lowpass_only = [
            ("method", "`method = \"allpass\"`", self.method == MethodName::Allpass),
            ("stopband_rms", "`stopband_rms`", self.stopband_rms.is_some()),
            ("prototype_edge", "`prototype_edge`", self.prototype_edge.is_some()),
        ];
        match lowpass_only.into_iter().find(|&(.., given)| given && edge == PI) {
            Some((key, what, _)) => Err(DesignError::new(
                key,
                format!("{what} needs a `passband` under {nyquist_hz} Hz, half the rate"),
            )),
            None => Ok(()),
        }
    }

    fn method(&self, goal: &Goal) -> DerivativeMethod {
        let warp = self.prototype_edge.map(|edge| Warp::between(goal.bands.passband, edge * PI));
        let Self { order, extrema, gamma, .. } = *self;
        match self.method {
            MethodName::Allpass => {
                DerivativeMethod::Allpass(AllpassParameters { order, extrema, gamma, warp })
            }
            MethodName::Auto => DerivativeMethod::Auto,
            MethodName::Constrained => DerivativeMethod::Constrained { order },
            MethodName::LeastSquares => DerivativeMethod::LeastSquares(LeastSquaresParameters {
                order,
                numerator_order: self.numerator_order,
                delay_samples: self.delay_samples,
                passband_weight: self.passband_weight,
                warp,
                zero_at_dc: self.zero_at_dc.unwrap_or(true),
            }),
        }
    }
}

/// Refuses a value that is given but is not between 0 and 1.
fn fraction(key: &'static str, value: Option<f64>, hint: &str) -> Result<(), DesignError> {
    match value {
        Some(value) if value <= 0.0 || value >= 1.0 => {
            Err(DesignError::new(key, format!("`{key}` is {value}: it must lie between 0 and 1{hint}")))
        }
        _ => Ok(()),
    }
}
