//! Designs for the daemon's threads, never repeating a stage of the design before.

use std::sync::{Arc, Mutex};

use crate::dsp::switch::WarmPipeline;
use crate::failure::Result;
use crate::live::lock;
use crate::plan::Design;
use crate::spec::Spec;
use crate::track::Track;

#[derive(Clone, Default)]
pub struct Designer {
    latest: Arc<Mutex<Option<Arc<Design>>>>,
}

/// What a pipeline makes of its input.
pub struct PipelineInfo {
    pub output: Track,
    pub delay_frames: f64,
    pub warnings: Vec<String>,
}

impl Designer {
    pub fn design(&self, spec: &Spec, rate_hz: f64) -> Result<Arc<Design>> {
        let earlier = lock(&self.latest).clone();
        let design = Arc::new(Design::reusing(spec, rate_hz, earlier.as_deref())?);
        *lock(&self.latest) = Some(design.clone());
        Ok(design)
    }

    /// A cold pipeline for `input`.
    pub fn build(&self, spec: &Spec, input: &Track) -> Result<(Box<WarmPipeline>, PipelineInfo)> {
        let design = self.design(spec, input.rate_hz)?;
        let routed = design.route(input)?;
        let delays = routed.output.channels.iter().map(|channel| channel.history.delay_samples);
        let delay_frames = delays.fold(0.0, f64::max);
        let info = PipelineInfo { output: routed.output, delay_frames, warnings: routed.warnings };
        Ok((design.switchable(routed.pipeline), info))
    }
}
