//! Designs every stage of a spec for one sample rate.

use crate::design::butterworth::Pass;
use crate::design::{DesignError, LinearDesign};
use crate::dsp::hum;
use crate::spec::{Spec, SpecError, StageKind};
use crate::track::MAX_RATE_HZ;

/// The filters of a [`Spec`] at one sample rate, each checked against what the spec asks.
#[derive(Clone, Debug)]
pub struct Design {
    pub(crate) spec: Spec,
    pub(crate) rate_hz: f64,
    /// One for each stage of the spec.
    pub(crate) stages: Vec<DesignedStage>,
}

#[derive(Clone, Debug)]
pub struct DesignedStage {
    pub filter: Filter,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug)]
pub enum Filter {
    Linear(LinearDesign),
    Hum(hum::Settings),
}

impl Design {
    /// Designs and verifies every stage. This may take a second or so: keep it off the audio thread.
    ///
    /// # Errors
    ///
    /// If a stage cannot be met at this rate. The error names the figure missed and the nearest that can be had.
    pub fn new(spec: &Spec, rate_hz: f64) -> Result<Self, SpecError> {
        Self::reusing(spec, rate_hz, None)
    }

    /// As [`Design::new`], but takes from `earlier` each stage that has not changed.
    pub(crate) fn reusing(spec: &Spec, rate_hz: f64, earlier: Option<&Self>) -> Result<Self, SpecError> {
        check_rate(rate_hz)?;
        let earlier = earlier.filter(|earlier| earlier.rate_hz == rate_hz);
        let stages = spec.stages.iter().enumerate().map(|(index, stage)| {
            let known = earlier.and_then(|earlier| {
                let same = earlier.spec.stages.iter().position(|other| other.kind == stage.kind)?;
                Some(earlier.stages[same].clone())
            });
            known
                .map_or_else(|| DesignedStage::new(&stage.kind, rate_hz), Ok)
                .map_err(|e| spec.stage_error(index, e))
        });
        Ok(Self { spec: spec.clone(), rate_hz, stages: stages.collect::<Result<_, _>>()? })
    }

    /// The delay of a channel that passes through every stage.
    pub fn delay_samples(&self) -> f64 {
        // An empty `sum` would be -0.
        self.stages.iter().fold(0.0, |total, stage| total + stage.delay_samples())
    }

    /// What the user should know of this design, such as harmonics that lie too high for the rate.
    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        self.stages.iter().flat_map(|stage| &stage.warnings).map(String::as_str)
    }
}

impl DesignedStage {
    pub fn new(kind: &StageKind, rate_hz: f64) -> Result<Self, DesignError> {
        let design = match kind {
            StageKind::Hum(spec) => {
                let (settings, warnings) = spec.settings(rate_hz)?;
                return Ok(Self { filter: Filter::Hum(settings), warnings });
            }
            StageKind::Notch(spec) => spec.design(rate_hz)?,
            StageKind::Derivative(spec) => spec.design(rate_hz)?,
            StageKind::Highpass(spec) => spec.design(Pass::High, rate_hz)?,
            StageKind::Lowpass(spec) => spec.design(Pass::Low, rate_hz)?,
            StageKind::Gain(spec) => spec.design()?,
        };
        Ok(Self { warnings: design.warnings.clone(), filter: Filter::Linear(design) })
    }

    pub fn delay_samples(&self) -> f64 {
        match &self.filter {
            Filter::Linear(design) => design.delay_samples,
            Filter::Hum(_) => 0.0,
        }
    }
}

pub(super) fn check_rate(rate_hz: f64) -> Result<(), SpecError> {
    if rate_hz > 0.0 && rate_hz <= MAX_RATE_HZ {
        return Ok(());
    }
    Err(SpecError::new(format!(
        "a sample rate of {rate_hz} Hz: it must be above 0 and at most {MAX_RATE_HZ}"
    )))
}
