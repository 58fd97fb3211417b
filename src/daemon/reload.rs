//! Reads the spec again and designs it beside the running filter. The newest request wins.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use crossbeam_channel::Sender;

use super::designer::{Designer, PipelineInfo};
use super::session::Installer;
use crate::failure::{Cause, Failure, Result};
use crate::formats::read_spec;
use crate::spec::Spec;

/// A design cannot be interrupted, so a newer one runs beside it, up to this many.
const MOST_JOBS: usize = 3;
/// Within this time of a request, the watcher's news of the same content is no second request.
const SAME_SAVE: Duration = Duration::from_secs(1);

pub enum Trigger {
    /// The watcher has seen the file change.
    Saved,
    /// By SIGHUP, or by a client that waits for the result.
    Asked(Option<Sender<Result<()>>>),
}

pub enum Outcome {
    /// The callback has the new pipeline.
    Switched(Box<Spec>, PipelineInfo),
    /// The spec needs another input or other outputs.
    Reopen,
    Overtaken,
}

pub struct Reloads {
    path: PathBuf,
    /// The ticket of the newest request. Work on any other is abandoned.
    newest: Arc<AtomicU64>,
    /// The text or the error that the newest request found, and when.
    found: (String, Instant),
    /// The spec of the newest request, until that is concluded.
    wanted: Option<Spec>,
    started: bool,
    jobs: usize,
    waiters: Vec<Sender<Result<()>>>,
}

impl Reloads {
    pub fn new(path: &Path) -> Self {
        Self {
            path: path.to_owned(),
            newest: Arc::default(),
            found: (String::new(), Instant::now()),
            wanted: None,
            started: false,
            jobs: 0,
            waiters: Vec::new(),
        }
    }

    /// Reads the file as it is now. Returns `None` if that is old news, and otherwise whether it holds a spec.
    pub fn request(&mut self, trigger: Trigger, in_force: &Spec) -> Option<Result<()>> {
        let read = self.read();
        let found = read.as_ref().map_or_else(Failure::to_string, |spec| spec.text().to_owned());
        let read = match trigger {
            Trigger::Asked(waiter) => {
                self.waiters.extend(waiter);
                read
            }
            Trigger::Saved
                if found == self.found.0 && (self.is_open() || self.found.1.elapsed() < SAME_SAVE) =>
            {
                return None;
            }
            // The first half of a spec is often a valid spec, but one that would let the hum back.
            Trigger::Saved => {
                read.and_then(|spec| match spec.stages.is_empty() && !in_force.stages.is_empty() {
                    true => Err(self.bad_spec("has no [[stage]]: if that is meant, run `latticed reload`")),
                    false => Ok(spec),
                })
            }
        };
        self.found = (found, Instant::now());
        self.restart();
        Some(read.map(|spec| self.wanted = Some(spec)))
    }

    fn read(&self) -> Result<Spec> {
        if self.path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
            return Err(self.bad_spec("is not a regular file, so it cannot be read again"));
        }
        let spec = read_spec(&self.path)?;
        let blank = spec.text().lines().map(str::trim).all(|line| line.is_empty() || line.starts_with('#'));
        if blank { Err(self.bad_spec("is empty")) } else { Ok(spec) }
    }

    fn bad_spec(&self, reason: &str) -> Failure {
        Failure::new(Cause::BadSpec, format!("{} {reason}", self.path.display()))
    }

    /// Whether a request awaits its conclusion.
    pub fn is_open(&self) -> bool {
        self.wanted.is_some()
    }

    /// Abandons the work under way, so that an open request starts afresh. Returns the first ticket that is not stale.
    pub fn restart(&mut self) -> u64 {
        self.started = false;
        self.newest.fetch_add(1, SeqCst) + 1
    }

    /// The spec of an open request that nobody has begun on, with its ticket.
    pub fn begin(&mut self) -> Option<(u64, Spec)> {
        let spec = self.wanted.as_ref().filter(|_| !self.started)?;
        self.started = true;
        Some((self.newest.load(SeqCst), spec.clone()))
    }

    /// The work on an open request while a session runs, for another thread to do, and its ticket.
    pub fn job(
        &mut self,
        installer: &Arc<Installer>,
        designer: &Designer,
    ) -> Option<(u64, impl FnOnce() -> Result<Outcome> + Send + use<>)> {
        let (ticket, spec) = (self.jobs < MOST_JOBS).then(|| self.begin()).flatten()?;
        let (installer, designer, newest) = (installer.clone(), designer.clone(), self.newest.clone());
        let work = move || {
            // Whatever can be found wrong without closing the session is found first.
            if !installer.reads(&spec.input) {
                spec.input.rate_hz().map(|rate_hz| designer.design(&spec, rate_hz)).transpose()?;
                return Ok(Outcome::Reopen);
            }
            let (pipeline, info) = designer.build(&spec, &installer.input)?;
            Ok(if !installer.can_carry(&spec.outputs(), &info.output) {
                Outcome::Reopen
            } else if installer.install(pipeline, || newest.load(SeqCst) == ticket) {
                Outcome::Switched(Box::new(spec), info)
            } else {
                Outcome::Overtaken
            })
        };
        self.jobs += 1;
        Some((ticket, work))
    }

    pub fn job_ended(&mut self) {
        self.jobs -= 1;
    }

    pub fn is_newest(&self, ticket: u64) -> bool {
        self.newest.load(SeqCst) == ticket
    }

    /// How long the newest request has taken.
    pub fn elapsed(&self) -> Duration {
        self.found.1.elapsed()
    }

    /// Closes the newest request, and answers all who wait.
    pub fn conclude(&mut self, result: &Result<()>) {
        self.wanted = None;
        for waiter in self.waiters.drain(..) {
            // A client that has given up needs no answer.
            waiter.send(result.clone()).ok();
        }
    }
}
