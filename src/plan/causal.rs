//! Builds the pipeline that runs a design block by block.

use super::routing::{Placed, Planned, Routable, Routed, check_width, route};
use super::{Design, DesignedStage, StageFilter};
use crate::design::DesignError;
use crate::dsp::derivative::Differentiator;
use crate::dsp::hum::{Canceller, Settings};
use crate::dsp::{LinearFilter, Pipeline, PipelineStage, Processor, Unwrapper};
use crate::spec::{SpecError, StageKind};
use crate::track::Track;

impl Design {
    /// A pipeline at rest, for frames of `channels` samples.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// # let design = Design::new(&Spec::default().with(Notch::harmonics(50.0, 3))?, 1000.0)?;
    /// let stereo = design.pipeline(2)?;
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If `channels` is 0 or above 4,096, or a stage asks for a channel that is not there. These channels
    /// have numbers, from 1, but no names.
    pub fn pipeline(&self, channels: usize) -> Result<Pipeline, SpecError> {
        check_width(channels)?;
        Ok(self.route(&Track::plain(self.rate_hz, channels))?.pipeline)
    }

    /// A pipeline at rest for `input`, which has this design's rate.
    pub(crate) fn route(&self, input: &Track) -> Result<Routed, SpecError> {
        let mut routed =
            route(&self.spec, std::slice::from_ref(input), |index, _| Ok(self.stages[index].clone().into()))?;
        Ok(routed.remove(0))
    }
}

/// Designs and routes for a source of several tracks.
#[cfg(feature = "cli")]
pub fn route_tracks(spec: &crate::Spec, inputs: &[Track]) -> Result<Vec<Routed>, SpecError> {
    super::route_for(spec, inputs)
}

impl From<DesignedStage> for Planned<StageFilter> {
    fn from(stage: DesignedStage) -> Self {
        Self { delay_samples: stage.delay_samples(), filter: stage.filter, warnings: stage.warnings }
    }
}

impl Routable for Pipeline {
    type Filter = StageFilter;

    fn design(kind: &StageKind, rate_hz: f64) -> Result<Planned<StageFilter>, DesignError> {
        DesignedStage::new(kind, rate_hz).map(Planned::from)
    }

    fn assemble(input: &Track, outputs: usize, stages: Vec<Placed<StageFilter>>, _: &[String]) -> Self {
        let stage = |Placed { filter, reads, writes, reference, wrap }: Placed<StageFilter>| {
            let (rate_hz, channels) = (input.rate_hz, reads.len());
            let processor = match filter {
                StageFilter::Linear(design) => {
                    Processor::Linear(LinearFilter::new(&design.networks, channels))
                }
                StageFilter::Hum(settings) => Processor::Hum(Box::new(Canceller::new(
                    &Settings { reference, ..settings },
                    rate_hz,
                    channels,
                ))),
                StageFilter::SelfTuningDerivative { nth } => {
                    Processor::Derivative(Differentiator::new(nth, rate_hz, channels))
                }
            };
            PipelineStage {
                processor,
                reads,
                writes,
                unwrapper: wrap.map(|period| Unwrapper::new(period, channels)),
            }
        };
        Self::new(input.channels.len(), outputs, stages.into_iter().map(stage).collect())
    }
}
