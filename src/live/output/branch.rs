//! One output, and how frames reach it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::create::{self, Feed, is_named_pipe};
use super::queue::{self, Backpressure, Message, PIPE_CLOSE_LIMIT, Queue};
use super::recording::Recordings;
use crate::failure::{Failure, Result};
use crate::live::input::Pace;
use crate::live::report::{OutputReport, is_temporary};
use crate::live::sync::within;
use crate::live::writer::Writer;
use crate::spec::OutputSpec;
use crate::stream::{Block, Source};
use crate::track::Track;

const READER_RETRY_PAUSE: Duration = Duration::from_millis(200);
/// A queue holds this long, within [`MAX_QUEUED_SAMPLES`] (32 MiB). A device's is short, since it would be heard.
const QUEUE_SECONDS: f64 = 30.0;
const DEVICE_QUEUE_SECONDS: f64 = 0.25;
const MAX_QUEUED_SAMPLES: usize = 1 << 22;

pub struct Branch {
    pub spec: OutputSpec,
    pub report: Arc<OutputReport>,
    pub route: Delivery,
}

pub enum Delivery {
    /// The input's callback feeds it.
    Direct,
    /// The I/O thread writes it, and waits for it.
    Inline(Box<dyn Writer>),
    Queued(Queue),
    /// A named pipe, and when it was last found to have no reader.
    Unread(Instant),
    Ended(Failure),
}

impl Branch {
    /// Whether it is a pipe, whose reader may stop reading.
    fn may_be_unread(&self) -> bool {
        matches!(self.spec, OutputSpec::Pipe(_))
            || self.spec.stream().is_some_and(|file| is_named_pipe(file.path()))
    }

    /// Gives it a thread of its own, if it has none.
    pub fn detach(&mut self) {
        self.route = match std::mem::replace(&mut self.route, Delivery::Direct) {
            Delivery::Inline(writer) => Delivery::Queued(Queue::start(writer, self.report.clone())),
            other => other,
        };
    }

    pub fn redescribe(&mut self, track: &Track) -> Result<()> {
        match &mut self.route {
            Delivery::Inline(writer) => return writer.redescribe(track),
            Delivery::Queued(queue) => queue.send(Message::Describe(track.clone())),
            _ => {}
        }
        Ok(())
    }

    pub fn skip(&mut self, frames: u64) -> Result<()> {
        match &mut self.route {
            Delivery::Inline(writer) => return writer.skip(frames),
            Delivery::Queued(queue) => queue.send(Message::Skip(frames)),
            _ => {}
        }
        Ok(())
    }

    /// Fails only if it is written inline. Otherwise a failure ends this output alone.
    pub fn write(&mut self, block: &Block, feed: &Feed, source: &dyn Source, is_alone: bool) -> Result<()> {
        if matches!(self.route, Delivery::Unread(tried) if tried.elapsed() >= READER_RETRY_PAUSE) {
            self.seek_reader(feed, source);
        }
        let channels = feed.track.channels.len();
        let frames = (block.tracks[0].len() / channels) as u64;
        match &mut self.route {
            Delivery::Direct => {}
            Delivery::Inline(writer) => return queue::write(&mut **writer, block, &self.report),
            Delivery::Queued(queue) => {
                let seconds = if self.spec.is_audio() { DEVICE_QUEUE_SECONDS } else { QUEUE_SECONDS };
                let limit = ((seconds * feed.track.rate_hz) as usize * channels).min(MAX_QUEUED_SAMPLES);
                let backpressure = match (feed.pace, &self.spec) {
                    _ if is_alone => Backpressure::Always,
                    (Pace::Clock, _) => Backpressure::Never,
                    (_, OutputSpec::Device(_) | OutputSpec::Microphone(_)) => Backpressure::Always,
                    (Pace::Outputs, OutputSpec::File(_)) => Backpressure::Always,
                    _ => Backpressure::WhileItProgresses,
                };
                if let Err(failure) = queue.push(block, frames, limit, backpressure) {
                    self.give_up(failure);
                }
            }
            Delivery::Unread(_) | Delivery::Ended(_) => {
                _ = self.report.dropped_frames.fetch_add(frames, Relaxed)
            }
        }
        Ok(())
    }

    /// A named pipe waits for its next reader, and anything else is at its end.
    pub fn give_up(&mut self, failure: Failure) {
        self.report.set_trouble(Some(&failure));
        let may_return =
            is_temporary(&failure) && self.spec.stream().is_some_and(|pipe| is_named_pipe(pipe.path()));
        self.route = if may_return { Delivery::Unread(Instant::now()) } else { Delivery::Ended(failure) };
    }

    fn seek_reader(&mut self, feed: &Feed, source: &dyn Source) {
        let Some(pipe) = self.spec.stream().filter(|pipe| is_named_pipe(pipe.path())) else { return };
        let target = create::open_target(pipe.path(), feed.pace, false, &mut Recordings::default());
        match target
            .and_then(|target| create::writer(&self.spec, Some(target), feed, Some(source), &self.report))
        {
            Ok(writer) => {
                self.report.set_trouble(None);
                self.route = Delivery::Queued(Queue::start(writer, self.report.clone()));
            }
            Err(failure) => self.give_up(failure),
        }
    }

    /// Completes the output. A reader that has gone is no failure.
    pub fn finish(self) -> Result<()> {
        let may_be_unread = self.may_be_unread();
        let finished = match self.route {
            Delivery::Direct | Delivery::Unread(_) => Ok(()),
            Delivery::Inline(writer) if may_be_unread => {
                within(PIPE_CLOSE_LIMIT, || writer.finish()).unwrap_or(Ok(()))
            }
            Delivery::Inline(writer) => writer.finish(),
            Delivery::Queued(queue) => queue.finish(may_be_unread),
            Delivery::Ended(failure) => Err(failure),
        };
        if let dropped @ 1.. = self.report.dropped_frames.load(Relaxed) {
            tracing::warn!("the output {} has missed {dropped} frames", self.report.name());
        }
        finished.or_else(|failure| if is_temporary(&failure) { Ok(()) } else { Err(failure) })
    }
}
