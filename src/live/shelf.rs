//! Keeps sources and sinks open from one opening of the ends to the next.
//!
//! A lost device or a reload reopens both ends. Opened afresh, a pipe would lose its header and part of a
//! frame, a file would play from its start, and a recording would be overwritten.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::deadline::within;
use super::{Ending, streams};
use crate::failure::{Cause, Failure, Result};
use crate::spec::{InputSpec, OutputSpec};
use crate::stream::{Output, Sink, Source};
use crate::track::Track;

/// How long the last bytes may wait for the reader of a pipe.
const PIPE_CLOSE_LIMIT: Duration = Duration::from_secs(1);

/// One serves a whole run. The pump holds its lock while it works, so ends reopen only once it has stopped.
#[derive(Clone, Default)]
pub struct Shelf(Arc<Mutex<Stock>>);

#[derive(Default)]
struct Stock {
    /// The last is in use. Those before it are standard input, or wait for a failed reload to fall back.
    sources: Vec<(InputSpec, Box<dyn Source>)>,
    sink: Option<(Purpose, Box<dyn Sink>)>,
    /// The files that this run has written.
    recordings: Vec<PathBuf>,
}

/// What a sink was made for.
#[derive(Clone)]
pub(super) struct Purpose {
    pub input: InputSpec,
    pub output: OutputSpec,
    pub track: Track,
}

impl Purpose {
    /// Whether a sink made for `self` can go on as that of `next`.
    fn continues_as(&self, next: &Self) -> bool {
        let both_devices = matches!((&self.input, &next.input), (InputSpec::Device(_), InputSpec::Device(_)));
        let shape = |track: &Track| (track.rate_hz, track.channels.len());
        // Only an outlet can announce new units or a new delay without breaking what it has sent.
        let fits = shape(&self.track) == shape(&next.track)
            && (!matches!(self.output, OutputSpec::Lsl(_)) || self.track.is_described_like(&next.track));
        (self.input == next.input || both_devices) && self.output == next.output && fits
    }

    /// The reader of a pipe cannot tell where frames of another shape begin.
    fn check_pipe_for(&self, next: &Self) -> Result<()> {
        if !matches!(self.output, OutputSpec::Pipe(_)) || self.output != next.output {
            return Ok(());
        }
        let [old, new] = [self, next].map(|purpose| purpose.track.channels.len());
        if old != new {
            let message =
                format!("the output pipe cannot go from {old} to {new} channels: restart latticed instead");
            return Err(Failure::new(Cause::BadSpec, message));
        }
        if self.track.rate_hz != next.track.rate_hz {
            tracing::warn!("the output pipe goes on at {} Hz", next.track.rate_hz);
        }
        Ok(())
    }
}

impl Shelf {
    fn stock(&self) -> MutexGuard<'_, Stock> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes a source into use: the pipe, file or LSL stream where it left off, or else a new one. Returns its
    /// track, and whether it is the former.
    pub(super) fn open_source(&self, input: &InputSpec, output: &OutputSpec) -> Result<(Track, bool)> {
        let kept = self.stock().take_source(input, output)?;
        let goes_on = kept.is_some();
        // Not under the lock: a named pipe opens only once it has a writer.
        let source = kept.map_or_else(|| streams::open_input(input, output), Ok)?;
        let track = source.tracks()[0].clone();
        self.put_source(input, source);
        Ok((track, goes_on))
    }

    pub(super) fn put_source(&self, input: &InputSpec, source: Box<dyn Source>) {
        let sources = &mut self.stock().sources;
        sources.retain(|(spec, _)| spec != input);
        sources.push((input.clone(), source));
    }

    /// Takes a sink into use: the last if it fits, or else a new one, which overwrites no recording.
    pub(super) fn open_sink(&self, purpose: &Purpose) -> Result<()> {
        let earlier = self.stock().sink.as_ref().map(|(earlier, _)| earlier.clone());
        if earlier.as_ref().is_some_and(|earlier| earlier.continues_as(purpose)) {
            return Ok(());
        }
        earlier.iter().try_for_each(|earlier| earlier.check_pipe_for(purpose))?;
        let is_live = matches!(purpose.input, InputSpec::Device(_) | InputSpec::Lsl(_));
        let path = streams::output_path(&purpose.output).map(|path| self.stock().unused_name(path, is_live));
        // At the start a named pipe may wait for its reader; later that would hold up frames that were flowing.
        let _held = path.as_deref().filter(|_| earlier.is_some()).map(streams::find_reader).transpose()?;
        let output = path.as_deref().map(Output::direct).transpose()?;
        let mut stock = self.stock();
        if output.as_ref().is_some_and(Output::is_seekable) {
            stock.recordings.extend(path.and_then(|path| path.canonicalize().ok()));
        }
        let source = stock.sources.last().map(|(_, source)| &**source);
        let sink = streams::create_output(purpose, output, source)?;
        stock.replace_sink(Some((purpose.clone(), sink)))
    }

    /// Takes a device's sink into use, or none, and completes the last.
    pub(super) fn put_sink(&self, purpose: &Purpose, sink: Option<Box<dyn Sink>>) -> Result<()> {
        self.stock().replace_sink(sink.map(|sink| (purpose.clone(), sink)))
    }

    /// Closes the sources that a run from `input` has no more use for.
    pub(super) fn keep_only(&self, input: &InputSpec) {
        self.stock().sources.retain(|(spec, _)| spec == input || is_standard_input(spec));
    }

    /// Runs `work` on the source and sink in use, and the sink's number of channels. It returns whether the
    /// input has ended. Unless it was only stopped or has lost an end, the output is then completed.
    pub(super) fn lend(
        &self,
        work: impl FnOnce(&mut dyn Source, &mut dyn Sink, usize) -> Result<bool>,
    ) -> Option<Ending> {
        let stock = &mut *self.stock();
        let ((_, source), (purpose, sink)) = stock.sources.last_mut().zip(stock.sink.as_mut())?;
        let ended = match work(&mut **source, &mut **sink, purpose.track.channels.len()) {
            Ok(false) => return None,
            Err(failure) if failure.cause == Cause::Unavailable => {
                stock.sources.pop_if(|(spec, _)| matches!(spec, InputSpec::Lsl(_)));
                return Some(failure.into());
            }
            ended => ended,
        };
        stock.sources.pop();
        // Also after a failure, so that a header counts what was written.
        let completed = stock.sink.take().map_or(Ok(()), |(_, sink)| sink.finish());
        Some(ended.and(completed).map_or_else(Ending::from, |()| Ending::Finished))
    }

    /// Completes the output, after the last [`Flow`](super::Flow) has stopped.
    pub fn close(&self) -> Result<()> {
        let Ok(mut stock) = self.0.try_lock() else {
            tracing::warn!("the output takes no more frames: the last block is left unwritten");
            return Ok(());
        };
        stock.replace_sink(None)
    }
}

impl Stock {
    fn take_source(&mut self, input: &InputSpec, output: &OutputSpec) -> Result<Option<Box<dyn Source>>> {
        // An inlet queues what comes meanwhile, which a device would play late for ever.
        let can_catch_up = !matches!(output, OutputSpec::Device(_));
        self.sources.retain(|(spec, _)| {
            streams::input_path(spec).is_some() || (can_catch_up && matches!(spec, InputSpec::Lsl(_)))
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

    fn replace_sink(&mut self, next: Option<(Purpose, Box<dyn Sink>)>) -> Result<()> {
        match std::mem::replace(&mut self.sink, next) {
            Some((Purpose { output: OutputSpec::Pipe(_), .. }, sink)) => {
                within(PIPE_CLOSE_LIMIT, || sink.finish()).unwrap_or(Ok(()))
            }
            Some((_, sink)) => sink.finish(),
            None => Ok(()),
        }
    }

    /// `take.wav`, or if that holds a recording, the first free one of `take-2.wav`, `take-3.wav`, ...
    ///
    /// What an earlier run left counts too if the input `is_live`: it cannot be made again, and a service restarts.
    fn unused_name(&self, path: &Path, is_live: bool) -> PathBuf {
        let mut free = path.to_owned();
        let is_filled = path.symlink_metadata().is_ok_and(|file| file.is_file() && file.len() > 0);
        if (is_live && is_filled) || path.canonicalize().is_ok_and(|path| self.recordings.contains(&path)) {
            for number in 2.. {
                let mut name = path.file_stem().unwrap_or_default().to_owned();
                name.push(format!("-{number}"));
                free = path.with_file_name(name).with_added_extension(path.extension().unwrap_or_default());
                if !free.exists() {
                    break;
                }
            }
            tracing::warn!("{} holds a recording, so this one goes to {}", path.display(), free.display());
        }
        free
    }
}

fn is_standard_input(input: &InputSpec) -> bool {
    streams::input_path(input) == Some(Path::new("-"))
}
