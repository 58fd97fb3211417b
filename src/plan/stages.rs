//! Designs every stage of a spec for one sample rate.

use crate::design::butterworth::Pass;
use crate::design::{DesignError, Figure, LinearDesign};
use crate::dsp::hum;
use crate::spec::{ErrorKind, Spec, SpecError, StageKind};
use crate::track::{MAX_RATE_HZ, is_rate};

/// The filters of a [`Spec`] at one sample rate, each checked against what the spec asks.
///
/// ```
/// # use latticed::{Design, Spec, stage::*};
/// let design = Design::new(&Spec::default().with(Notch::harmonics(50.0, 3))?, 1000.0)?;
/// let (left, right) = (design.pipeline(1)?, design.pipeline(1)?);
/// # Ok::<(), latticed::SpecError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Design {
    pub(crate) spec: Spec,
    pub(crate) rate_hz: f64,
    /// One for each stage of the spec.
    pub(crate) stages: Vec<DesignedStage>,
}

/// One stage of a [`Design`]: its coefficients, and what they achieve.
///
/// ```
/// # use latticed::{Design, Spec, stage::*};
/// let design = Design::new(&Spec::default().with(Notch::harmonics(50.0, 3))?, 1000.0)?;
/// for stage in design.stages() {
///     println!("{}: {:?}", stage.kind(), stage.sections());
/// }
/// # Ok::<(), latticed::SpecError>(())
/// ```
#[derive(Clone, Debug)]
pub struct DesignedStage {
    kind: &'static str,
    pub(crate) filter: StageFilter,
    pub(crate) warnings: Vec<String>,
}

#[derive(Clone, Debug)]
pub enum StageFilter {
    Linear(LinearDesign),
    Hum(hum::Settings),
    SelfTuningDerivative { nth: u32 },
}

impl Design {
    /// Designs and verifies every stage. This may take a second or so: keep it off the audio thread.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// let spec = Spec::default().with(Butterworth::lowpass(100.0))?;
    /// assert!(Design::new(&spec, 1000.0).is_ok() && Design::new(&spec, 150.0).is_err());
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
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
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// let design = Design::new(&Spec::default().with(Hum::new())?, 48_000.0)?;
    /// assert_eq!(design.delay_samples(), 0.0);
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn delay_samples(&self) -> f64 {
        // An empty `sum` would be -0.
        self.stages.iter().fold(0.0, |total, stage| total + stage.delay_samples())
    }

    /// What the user should know of this design, such as harmonics that lie too high for the rate.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// let design = Design::new(&Spec::default().with(Notch::harmonics(50.0, 8))?, 250.0)?;
    /// assert_eq!(design.warnings().count(), 1);
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        self.stages.iter().flat_map(|stage| &stage.warnings).map(String::as_str)
    }

    /// The stages, in the spec's order.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// let design = Design::new(&Spec::default().with(Notch::harmonics(50.0, 3))?, 1000.0)?;
    /// assert_eq!(design.stages().len(), 1);
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn stages(&self) -> &[DesignedStage] {
        &self.stages
    }
}

impl DesignedStage {
    pub(crate) fn new(kind: &StageKind, rate_hz: f64) -> Result<Self, DesignError> {
        let design = match kind {
            StageKind::Hum(spec) => {
                let (settings, warnings) = spec.settings(rate_hz)?;
                return Ok(Self { kind: kind.name(), filter: StageFilter::Hum(settings), warnings });
            }
            StageKind::Derivative(spec) if spec.is_self_tuning() => {
                let filter = StageFilter::SelfTuningDerivative { nth: spec.nth() };
                return Ok(Self { kind: kind.name(), filter, warnings: Vec::new() });
            }
            StageKind::Notch(spec) => spec.design(rate_hz)?,
            StageKind::Derivative(spec) => spec.design(rate_hz)?,
            StageKind::Highpass(spec) => spec.design(Pass::High, rate_hz)?,
            StageKind::Lowpass(spec) => spec.design(Pass::Low, rate_hz)?,
            StageKind::Gain(spec) => spec.design()?,
        };
        Ok(Self { kind: kind.name(), warnings: design.warnings.clone(), filter: StageFilter::Linear(design) })
    }

    /// The stage's `kind` in a spec.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// # let design = Design::new(&Spec::default().with(Notch::harmonics(50.0, 3))?, 1000.0)?;
    /// assert_eq!(design.stages()[0].kind(), "notch");
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn kind(&self) -> &'static str {
        self.kind
    }

    /// The method that designed it, or `adaptive` for a stage without fixed coefficients.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// # let design = Design::new(&Spec::default().with(Notch::harmonics(50.0, 3))?, 1000.0)?;
    /// assert_eq!(design.stages()[0].method(), "A");
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn method(&self) -> &str {
        self.linear().map_or("adaptive", |design| &design.method)
    }

    /// Second-order sections in series, as rows of `b0 b1 b2 1 a1 a2`. An adaptive stage has none.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// # let design = Design::new(&Spec::default().with(Notch::harmonics(50.0, 3))?, 1000.0)?;
    /// let [b0, b1, b2, _, a1, a2] = design.stages()[0].sections()[0];
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn sections(&self) -> &[[f64; 6]] {
        self.linear().map_or(&[], |design| &design.sos)
    }

    /// What was measured of the filter, beside what was asked.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// # let design = Design::new(&Spec::default().with(Notch::harmonics(50.0, 3))?, 1000.0)?;
    /// assert!(design.stages()[0].figures().iter().any(|figure| figure.key == "edge_db"));
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn figures(&self) -> &[Figure] {
        self.linear().map_or(&[], |design| &design.figures)
    }

    /// The delay of its passband.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// # let design = Design::new(&Spec::default().with(Notch::harmonics(50.0, 3))?, 1000.0)?;
    /// assert_eq!(design.stages()[0].delay_samples(), 0.0);
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn delay_samples(&self) -> f64 {
        self.linear().map_or(0.0, |design| design.delay_samples)
    }

    fn linear(&self) -> Option<&LinearDesign> {
        if let StageFilter::Linear(design) = &self.filter { Some(design) } else { None }
    }
}

pub(super) fn check_rate(rate_hz: f64) -> Result<(), SpecError> {
    if is_rate(rate_hz) {
        return Ok(());
    }
    Err(SpecError::new(
        ErrorKind::Stream,
        format!("a sample rate of {rate_hz} Hz: it must be above 0 and at most {MAX_RATE_HZ}"),
    ))
}
