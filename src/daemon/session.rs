//! One opening of the input and outputs, and the way into its callback for a new pipeline.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::designer::{Designer, PipelineInfo};
use super::engine::Engine;
use super::meters::Meters;
use crate::dsp::switch::{SwitchControl, WarmPipeline};
use crate::failure::{Cause, Result};
use crate::live::{EndpointCache, Endpoints, Transport, lock};
use crate::spec::{InputSpec, OutputSpec, Spec};
use crate::stream::Callback;
use crate::track::Track;

pub struct Session {
    pub transport: Transport,
    pub info: PipelineInfo,
    pub meters: Arc<Meters>,
    pub installer: Arc<Installer>,
}

/// What outlasts a session, and serves to open the next.
#[derive(Clone, Default)]
pub struct Opener {
    pub designer: Designer,
    pub cache: EndpointCache,
    pub bypass: Arc<AtomicBool>,
    /// That of the latest session.
    pub last: Option<Arc<Installer>>,
}

pub struct Installer {
    input_spec: InputSpec,
    output_specs: Vec<OutputSpec>,
    pub input: Track,
    /// As it was when the outputs were opened.
    output: Track,
    switch_control: Mutex<SwitchControl>,
    /// A file or pipe may run faster than a pipeline can catch up, or not run at all. It has no deadline, so its
    /// engine can be held still.
    pausable: Option<Arc<Mutex<Engine>>>,
}

impl Callback for Arc<Mutex<Engine>> {
    fn process(&mut self, input: &[f64], output: &mut [f64]) {
        lock(self).process(input, output);
    }

    fn restart(&mut self) {
        lock(self).restart();
    }
}

impl Opener {
    /// Opens the input and outputs, designs for the rate, and starts them. This may block for any length of time.
    pub fn open(&self, spec: &Spec) -> Result<Box<Session>> {
        if let Some(rate_hz) = spec.input.rate_hz() {
            // A spec that cannot be met is refused at once, rather than when its device turns up.
            self.designer.design(spec, rate_hz)?;
        }
        let endpoints = Endpoints::open(&spec.input, &spec.outputs(), &self.cache, self.last.is_none())?;
        let input = endpoints.input().clone();
        let (mut pipeline, info) = self.designer.build(spec, &input)?;
        if let Some(last) =
            self.last_on(&spec.input).filter(|last| endpoints.is_continued() && last.input == input)
        {
            lock(&last.switch_control).warm(&mut pipeline);
        }
        let (engine, switch_control, meters) =
            Engine::new(pipeline, &input, self.bypass.clone(), endpoints.is_real_time());
        let (callback, pausable): (Box<dyn Callback>, _) = if endpoints.is_real_time() {
            (Box::new(engine), None)
        } else {
            let shared = Arc::new(Mutex::new(engine));
            (Box::new(shared.clone()), Some(shared))
        };
        let installer = Arc::new(Installer {
            input_spec: spec.input.clone(),
            output_specs: spec.outputs(),
            input,
            output: info.output.clone(),
            switch_control: Mutex::new(switch_control),
            pausable,
        });
        Ok(Box::new(Session { transport: endpoints.start(&info.output, callback)?, info, meters, installer }))
    }

    /// As [`Opener::open`], but while the input is away, a spec must suit it as it last was.
    pub fn try_out(&self, spec: &Spec) -> Result<Box<Session>> {
        self.open(spec).or_else(|failure| {
            if let Some(last) = self.last_on(&spec.input).filter(|_| failure.cause == Cause::Unavailable) {
                self.designer.build(spec, &last.input)?;
            }
            Err(failure)
        })
    }

    fn last_on(&self, input: &InputSpec) -> Option<&Installer> {
        self.last.as_deref().filter(|last| last.reads(input))
    }
}

impl Installer {
    pub fn reads(&self, input: &InputSpec) -> bool {
        self.input_spec == *input
    }

    /// Whether the open outputs can carry `track` as `outputs` ask. An LSL stream has published its names and
    /// units, and corrects its timestamps for one delay.
    pub fn can_carry(&self, outputs: &[OutputSpec], track: &Track) -> bool {
        self.output_specs == outputs
            && self.output.channels.len() == track.channels.len()
            && (!outputs.iter().any(|output| matches!(output, OutputSpec::Lsl(_)))
                || self.output.is_described_like(track))
    }

    /// Warms `pipeline` and queues it for the callback, unless it is no longer `wanted`. Returns whether it did.
    pub fn install(&self, mut pipeline: Box<WarmPipeline>, wanted: impl Fn() -> bool) -> bool {
        let mut switch_control = lock(&self.switch_control);
        while wanted() && !switch_control.has_room() {
            std::thread::sleep(Duration::from_millis(5));
        }
        let kept_up = wanted() && switch_control.warm(&mut pipeline);
        if !wanted() {
            return false;
        }
        let paused = self.pausable.as_deref().map(lock);
        if !(kept_up && switch_control.catch_up(&mut pipeline)) {
            switch_control.warm(&mut pipeline);
        }
        switch_control.send(pipeline);
        if let Some(mut engine) = paused {
            engine.receive();
        }
        true
    }

    /// Frees what the callback has given back, unless a reload is at work, which does so itself.
    pub fn drop_retired(&self) {
        if let Ok(mut switch_control) = self.switch_control.try_lock() {
            switch_control.drop_retired();
        }
    }
}
