//! Keeps sources and outputs open from one session to the next.
//!
//! A lost device or a reload starts a new session. Opened afresh, a pipe would lose its header and part of a
//! frame, a file would play from its start, and a recording would be split.

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use super::output::Outputs;
use super::sync::lock;
use super::transport::StopReason;
use super::{audio, input};
use crate::failure::{Cause, Failure, Result};
use crate::spec::{InputSpec, OutputSpec};
use crate::stream::Source;
use crate::track::Track;

/// One serves a whole run. The I/O thread holds its lock while it works, so a new session waits for it to stop.
#[derive(Clone, Default)]
pub struct EndpointCache {
    open: Arc<Mutex<Open>>,
    pub(super) audio: audio::AudioContext,
    /// The output that the input's callback was to feed has refused to start, and must not hold up the others.
    pub(super) direct_output_failed: Arc<AtomicBool>,
}

#[derive(Default)]
struct Open {
    /// The last is in use. Those before it are standard input, or wait for a failed reload to fall back.
    sources: Vec<(InputSpec, Box<dyn Source>)>,
    outputs: Outputs,
}

impl EndpointCache {
    /// Takes a source into use: the pipe, file, port or LSL stream where it left off, or else a new one. Returns
    /// its track, and whether it is the former.
    pub(super) fn open_source(&self, input: &InputSpec, outputs: &[OutputSpec]) -> Result<(Track, bool)> {
        let kept = lock(&self.open).take_source(input, outputs)?;
        let is_continued = kept.is_some();
        // Not under the lock: a named pipe opens only once it has a writer.
        let source = kept.map_or_else(|| input::open(input, outputs), Ok)?;
        let track = source.tracks()[0].clone();
        self.put_source(input, source);
        Ok((track, is_continued))
    }

    pub(super) fn put_source(&self, input: &InputSpec, source: Box<dyn Source>) {
        let sources = &mut lock(&self.open).sources;
        sources.retain(|(spec, _)| spec != input);
        sources.push((input.clone(), source));
    }

    /// Closes the sources that a run from `input` has no more use for.
    pub(super) fn keep_only(&self, input: &InputSpec) {
        lock(&self.open).sources.retain(|(spec, _)| spec == input || is_standard_input(spec));
    }

    /// Runs `work` on the outputs, and on the source in use if there is one.
    pub(super) fn with_outputs<T>(&self, work: impl FnOnce(&mut Outputs, Option<&dyn Source>) -> T) -> T {
        let Open { sources, outputs } = &mut *lock(&self.open);
        work(outputs, sources.last().map(|(_, source)| &**source))
    }

    /// Runs `work` on the source and outputs in use. It returns whether the input has ended. Unless it was only
    /// stopped or has lost a device, the outputs are then completed.
    pub(super) fn with_endpoints(
        &self,
        work: impl FnOnce(&mut dyn Source, &mut Outputs) -> Result<bool>,
    ) -> Option<StopReason> {
        let Open { sources, outputs } = &mut *lock(&self.open);
        let ended = match work(&mut *sources.last_mut()?.1, outputs) {
            Ok(false) => return None,
            Err(failure) if failure.cause == Cause::Unavailable => {
                sources.pop_if(|(spec, _)| spec.path().is_none());
                return Some(failure.into());
            }
            ended => ended,
        };
        sources.pop();
        // Also after a failure, so that a header counts what was written.
        let completed = outputs.close();
        Some(ended.and(completed).map_or_else(StopReason::from, |()| StopReason::Finished))
    }

    /// Completes the outputs, after the last transport has stopped.
    pub fn close(&self) -> Result<()> {
        let Ok(mut open) = self.open.try_lock() else {
            tracing::warn!("the output takes no more frames: the last block is left unwritten");
            return Ok(());
        };
        open.outputs.close()
    }
}

impl Open {
    fn take_source(&mut self, input: &InputSpec, outputs: &[OutputSpec]) -> Result<Option<Box<dyn Source>>> {
        // An inlet or a port queues what comes meanwhile, which a device would play late for ever.
        let can_catch_up = !input::is_one_device(outputs);
        self.sources.retain(|(spec, _)| match (spec, input) {
            // A port can be open only once.
            (InputSpec::Serial(_), InputSpec::Serial(_)) => can_catch_up && spec == input,
            (InputSpec::Lsl(_) | InputSpec::Serial(_), _) => can_catch_up,
            _ => spec.path().is_some(),
        });
        if let Some(index) = self.sources.iter().position(|(spec, _)| spec == input) {
            return Ok(Some(self.sources.remove(index).1));
        }
        if is_standard_input(input) && self.sources.iter().any(|(spec, _)| is_standard_input(spec)) {
            let message =
                "standard input is partly read, so its keys cannot change: restart latticed instead";
            return Err(Failure::new(Cause::BadSpec, message));
        }
        Ok(None)
    }
}

fn is_standard_input(input: &InputSpec) -> bool {
    input.path() == Some(Path::new("-"))
}
