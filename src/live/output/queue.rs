//! A writer on a thread of its own, behind a bounded queue.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};

use crate::failure::{Cause, Failure, Result};
use crate::live::report::OutputReport;
use crate::live::sync::lock;
use crate::live::writer::Writer;
use crate::stream::Block;
use crate::track::Track;

/// An output that takes nothing for this long is not waited for.
const PROGRESS_LIMIT: Duration = Duration::from_secs(5);
const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// How long the last bytes may wait for the reader of a pipe.
pub const PIPE_CLOSE_LIMIT: Duration = Duration::from_secs(1);

/// Whether the input waits for room in a full queue. If it does not, this output loses frames.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Backpressure {
    Never,
    WhileItProgresses,
    Always,
}

pub enum Message {
    Frames(Block),
    Skip(u64),
    Describe(Track),
}

pub struct Queue {
    messages: Sender<Message>,
    /// Has the result once the thread has ended.
    outcome: Receiver<Result<()>>,
    level: Arc<QueueFill>,
    report: Arc<OutputReport>,
    /// The frames that were dropped since the last that were queued.
    overflow: u64,
    has_warned: bool,
}

/// The samples in the queue, with those being written. `None` once the thread takes no more.
struct QueueFill {
    samples: Mutex<Option<usize>>,
    fallen: Condvar,
}

/// Writes a block, and counts what it clips.
pub fn write(writer: &mut dyn Writer, block: &Block, report: &OutputReport) -> Result<()> {
    let clipped = writer.clipped();
    let written = report.timed(|| writer.write(block));
    report.clipped.fetch_add(writer.clipped() - clipped, Relaxed);
    written
}

impl Queue {
    pub fn start(mut writer: Box<dyn Writer>, report: Arc<OutputReport>) -> Self {
        let ((messages, received), (sender, outcome)) =
            (crossbeam_channel::unbounded(), crossbeam_channel::bounded(1));
        let level = Arc::new(QueueFill { samples: Mutex::new(Some(0)), fallen: Condvar::new() });
        let (theirs, their_report) = (level.clone(), report.clone());
        std::thread::spawn(move || {
            let written = received.iter().try_for_each(|message| match message {
                Message::Frames(block) => {
                    write(&mut *writer, &block, &their_report)?;
                    theirs.change(|samples| samples.map(|samples| samples - block.tracks[0].len()));
                    Ok(())
                }
                Message::Skip(frames) => writer.skip(frames),
                Message::Describe(track) => writer.redescribe(&track),
            });
            // Also after a failure, so that a header counts what was written.
            sender.send(written.and(writer.finish())).ok();
            theirs.change(|_| None);
        });
        Self { messages, outcome, level, report, overflow: 0, has_warned: false }
    }

    /// A thread that has ended is noticed by [`Queue::push`].
    pub fn send(&self, message: Message) {
        self.messages.send(message).ok();
    }

    /// Queues `block` of so many `frames`, or drops it if more than `limit` samples wait. Fails if the writer has.
    pub fn push(
        &mut self,
        block: &Block,
        frames: u64,
        limit: usize,
        backpressure: Backpressure,
    ) -> Result<()> {
        if let Ok(outcome) = self.outcome.try_recv() {
            return outcome;
        }
        // After an overflow half of the queue must empty, so that one long stretch is lost and not many short ones.
        let limit = if self.overflow > 0 { limit / 2 } else { limit };
        let backpressure = match backpressure {
            Backpressure::WhileItProgresses if self.overflow > 0 => Backpressure::Never,
            other => other,
        };
        if !self.level.await_at_most(limit, backpressure, &self.report) {
            self.overflow += frames;
            self.report.dropped_frames.fetch_add(frames, Relaxed);
            if !std::mem::replace(&mut self.has_warned, true) {
                tracing::warn!("the output {} does not keep up, and loses frames", self.report.name());
            }
            return Ok(());
        }
        if self.overflow > 0 {
            self.send(Message::Skip(self.overflow));
            self.overflow = 0;
        }
        // An empty block only lets the writer look at the time, which it need not do while it is busy.
        if frames > 0 || !block.extras.bytes.is_empty() || self.messages.is_empty() {
            self.level.change(|samples| samples.map(|samples| samples + block.tracks[0].len()));
            self.send(Message::Frames(block.clone()));
        }
        Ok(())
    }

    /// Writes what is queued, and completes the output. One that `may_be_unread` is given up if it takes nothing.
    pub fn finish(self, may_be_unread: bool) -> Result<()> {
        drop(self.messages);
        let backpressure = if may_be_unread { Backpressure::WhileItProgresses } else { Backpressure::Always };
        let outcome = match (self.level.await_at_most(0, backpressure, &self.report), may_be_unread) {
            (false, _) => None,
            (true, true) => self.outcome.recv_timeout(PIPE_CLOSE_LIMIT).ok(),
            (true, false) => Some(self.outcome.recv().unwrap_or_else(|_| {
                Err(Failure::new(
                    Cause::Io,
                    format!("the thread that writes {} has ended", self.report.name()),
                ))
            })),
        };
        outcome.unwrap_or_else(|| {
            tracing::warn!(
                "the output {} takes no more frames: the rest is left unwritten",
                self.report.name()
            );
            Ok(())
        })
    }
}

impl QueueFill {
    fn change(&self, change: impl FnOnce(Option<usize>) -> Option<usize>) {
        let mut samples = lock(&self.samples);
        *samples = change(*samples);
        self.fallen.notify_all();
    }

    /// Returns false if more than `limit` samples are still queued.
    fn await_at_most(&self, limit: usize, backpressure: Backpressure, report: &OutputReport) -> bool {
        let mut samples = lock(&self.samples);
        while samples.is_some_and(|samples| samples > limit) {
            match backpressure {
                Backpressure::Never => return false,
                Backpressure::WhileItProgresses if report.busy_for() > PROGRESS_LIMIT => return false,
                _ => {
                    samples = self
                        .fallen
                        .wait_timeout(samples, POLL_INTERVAL)
                        .unwrap_or_else(PoisonError::into_inner)
                        .0
                }
            }
        }
        true
    }
}
