//! What other threads tell the supervisor.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use crossbeam_channel::Sender;

use super::meters::Meters;
use super::reload::{Outcome, Trigger};
use super::session::Session;
use super::status::Status;
use crate::failure::{Cause, Failure, Result};

pub enum Event {
    Stop,
    Opened(Result<Box<Session>>),
    Reload(Trigger),
    /// The work on the reload with this ticket has ended.
    Reloaded(u64, Result<Outcome>),
    Bypass(bool, Sender<()>),
    Inspect(Sender<Snapshot>),
}

/// The status without its levels, which the asker measures on its own thread.
pub struct Snapshot {
    pub status: Status,
    pub meters: Option<Arc<Meters>>,
}

impl Snapshot {
    pub fn with_levels(mut self) -> Status {
        if let Some(meters) = self.meters {
            meters.measure(&mut self.status.channels);
        }
        self.status
    }
}

/// Sends an event that carries a way back, and waits for the answer.
pub fn ask<T>(events: &Sender<Event>, question: impl FnOnce(Sender<T>) -> Event) -> Result<T> {
    let (reply, answer) = crossbeam_channel::bounded(1);
    let answered = events.send(question(reply)).ok().and_then(|()| answer.recv().ok());
    answered.ok_or_else(|| Failure::unavailable("the daemon is stopping"))
}

/// Runs `work` on a new thread and reports its result, which a panic turns into a failure: the audio outlives it.
pub fn in_background<T: 'static>(
    events: &Sender<Event>,
    work: impl FnOnce() -> Result<T> + Send + 'static,
    report: impl FnOnce(Result<T>) -> Event + Send + 'static,
) {
    let events = events.clone();
    std::thread::spawn(move || {
        let panicked = |_| Err(Failure::new(Cause::Io, "latticed has a bug: see the panic in its log"));
        // Nobody listens once the daemon is stopping.
        events.send(report(catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(panicked))).ok();
    });
}
