//! From designs to the pipelines of a [`Switch`].

use super::Design;
use crate::dsp::Pipeline;
use crate::dsp::switch::{HistoryPrecision, StageInfo, Switch, SwitchControl, WarmPipeline};
use crate::spec::{ErrorKind, SpecError};

impl Design {
    /// As [`Design::pipeline`], for a filter that can be replaced while it runs. It keeps up to 30 seconds of its
    /// input, in at most 64 MiB.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// # let design = Design::new(&Spec::default().with(Notch::harmonics(50.0, 3))?, 1000.0)?;
    /// let (for_the_callback, for_the_interface) = design.switch(2)?;
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As [`Design::pipeline`].
    pub fn switch(&self, channels: usize) -> Result<(Switch, SwitchControl), SpecError> {
        Ok(Switch::new(self.switchable(self.pipeline(channels)?), self.rate_hz, HistoryPrecision::Double))
    }

    /// Prepares `pipeline`, which this design made, for a switch.
    pub(crate) fn switchable(&self, pipeline: Pipeline) -> Box<WarmPipeline> {
        let stages = self.spec.stages.iter().zip(&self.stages);
        let info =
            stages.map(|(spec, designed)| StageInfo::new(&format!("{:?}", spec.kind), designed.sections()));
        WarmPipeline::new(pipeline, info.collect())
    }
}

impl SwitchControl {
    /// Runs `design` on the recent input, so that it starts settled, and has the switch fade to it over 0.1 s.
    /// Stages that have not changed keep their state. This may take some tens of milliseconds.
    ///
    /// ```
    /// # use latticed::{Design, Spec, stage::*};
    /// # let design = Design::new(&Spec::default().with(Notch::harmonics(50.0, 3))?, 1000.0)?;
    /// let (mut switch, mut control) = design.switch(1)?;
    /// control.switch_to(&Design::new(&Spec::default().with(Gain::factor(2.0))?, 1000.0)?)?;
    /// let mut frames = [1.0; 1000];
    /// switch.process_interleaved(&mut frames);
    /// assert_eq!(frames[999], 2.0);
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the design has another sample rate or number of output channels than the first, or if four designs are
    /// already waiting for the switch to be called.
    pub fn switch_to(&mut self, design: &Design) -> Result<(), SpecError> {
        let (inputs, outputs) = self.channels;
        let pipeline = design.pipeline(inputs)?;
        if design.rate_hz != self.rate_hz || pipeline.output_channels() != outputs {
            let message = format!(
                "the design puts out {} channels at {} Hz, but the switch {outputs} at {} Hz: make a new switch",
                pipeline.output_channels(),
                design.rate_hz,
                self.rate_hz
            );
            return Err(SpecError::new(ErrorKind::Stream, message));
        }
        if !self.has_room() {
            let message = "the switch has not taken the earlier designs: try again when it is processing";
            return Err(SpecError::new(ErrorKind::Busy, message));
        }
        let mut pipeline = design.switchable(pipeline);
        // If the stream has outrun the warming, the switch starts the pipeline on the input that it still holds.
        self.warm(&mut pipeline);
        self.send(pipeline);
        Ok(())
    }
}
