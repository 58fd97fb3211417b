//! Designs the stages of a spec for whole recordings.

use super::routing::{Placed, Planned, Routable, route_for};
use crate::design::butterworth::Pass;
use crate::design::{DesignError, zero_phase};
use crate::dsp::derivative::Smoother;
use crate::dsp::offline::{OfflineFindings, OfflinePipeline, OfflineProcessor, OfflineStage};
use crate::spec::{Spec, SpecError, StageKind};
use crate::track::Track;

impl OfflinePipeline {
    /// Designs `spec` for recordings of `channels` at `rate_hz`.
    ///
    /// ```
    /// # use latticed::{OfflinePipeline, Spec, stage::*};
    /// let spec = Spec::default().with(Butterworth::lowpass(100.0))?;
    /// assert!(OfflinePipeline::new(&spec, 1000.0, 2).is_ok() && OfflinePipeline::new(&spec, 150.0, 2).is_err());
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As [`Design::new`](crate::Design::new) and [`Design::pipeline`](crate::Design::pipeline).
    pub fn new(spec: &Spec, rate_hz: f64, channels: usize) -> Result<Self, SpecError> {
        super::routing::check_width(channels)?;
        Ok(route_for(spec, &[Track::plain(rate_hz, channels)])?.remove(0).pipeline)
    }
}

impl Routable for OfflinePipeline {
    type Filter = OfflineProcessor;

    fn design(kind: &StageKind, rate_hz: f64) -> Result<Planned<OfflineProcessor>, DesignError> {
        let fixed = |(filter, warnings)| (OfflineProcessor::ZeroPhase(filter), warnings);
        let (filter, warnings) = match kind {
            StageKind::Hum(spec) => {
                let (settings, warnings) = spec.settings(rate_hz)?;
                (OfflineProcessor::Hum(settings), warnings)
            }
            StageKind::Notch(spec) => {
                let (request, dropped) = spec.request(rate_hz)?;
                let (filter, warnings) = zero_phase::notch(&request)?;
                fixed((filter, warnings.into_iter().chain(dropped).collect()))
            }
            StageKind::Derivative(spec) if spec.is_self_tuning() => {
                (OfflineProcessor::Derivative(Box::new(Smoother::new(spec.nth(), rate_hz))), Vec::new())
            }
            StageKind::Derivative(spec) => fixed(spec.design_centred(rate_hz)?),
            StageKind::Highpass(spec) => fixed(spec.design_zero_phase(Pass::High, rate_hz)?),
            StageKind::Lowpass(spec) => fixed(spec.design_zero_phase(Pass::Low, rate_hz)?),
            StageKind::Gain(spec) => (OfflineProcessor::Gain(spec.factor()?), Vec::new()),
        };
        Ok(Planned { filter, delay_samples: 0.0, warnings })
    }

    fn assemble(
        input: &Track,
        outputs: usize,
        stages: Vec<Placed<OfflineProcessor>>,
        warnings: &[String],
    ) -> Self {
        let stage = |Placed { filter: mut processor, reads, writes, reference, wrap }| {
            if let OfflineProcessor::Hum(settings) = &mut processor {
                settings.reference = reference;
            }
            OfflineStage { processor, reads, writes, wrap }
        };
        Self {
            rate_hz: input.rate_hz,
            inputs: input.channels.len(),
            outputs,
            stages: stages.into_iter().map(stage).collect(),
            warnings: warnings.to_vec(),
            findings: OfflineFindings::default(),
        }
    }
}
