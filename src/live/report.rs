//! How each output fares, for `status`.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::sync::lock;
use crate::failure::{Cause, Failure};
use crate::spec::OutputSpec;

/// A write that takes longer than this shows as blocked.
const BLOCKED_AFTER: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct OutputStatus {
    pub kind: String,
    /// The file that is really written, or what the spec calls the output.
    pub name: String,
    pub state: OutputState,
    /// Why it waits or has failed.
    pub error: Option<String>,
    /// The frames that went to other outputs but not to this one.
    pub dropped_frames: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum OutputState {
    Running,
    /// It takes no frames just now.
    Blocked,
    /// Its device or its reader is away.
    Waiting,
    Failed,
}

/// Shared by the threads that feed an output and the one that asks after it.
pub struct OutputReport {
    kind: &'static str,
    name: Mutex<String>,
    trouble: Mutex<Option<Failure>>,
    writing_since: Mutex<Option<Instant>>,
    pub dropped_frames: AtomicU64,
    /// Since they were last collected.
    pub clipped: AtomicU64,
    pub xruns: AtomicU64,
}

impl OutputReport {
    pub fn new(spec: &OutputSpec) -> Arc<Self> {
        let (trouble, writing_since, dropped_frames, clipped, xruns) = Default::default();
        let (kind, name) = (spec.kind(), Mutex::new(spec.name()));
        Arc::new(Self { kind, name, trouble, writing_since, dropped_frames, clipped, xruns })
    }

    pub fn name(&self) -> String {
        lock(&self.name).clone()
    }

    pub fn rename(&self, name: &str) {
        name.clone_into(&mut lock(&self.name));
    }

    /// Runs a `write`, which shows as blocked if it lasts.
    pub fn timed<T>(&self, write: impl FnOnce() -> T) -> T {
        *lock(&self.writing_since) = Some(Instant::now());
        let result = write();
        *lock(&self.writing_since) = None;
        result
    }

    /// How long the write that is under way has lasted.
    pub fn busy_for(&self) -> Duration {
        lock(&self.writing_since).map_or(Duration::ZERO, |since| since.elapsed())
    }

    /// Notes why the output is out of use, or that it is back, and logs each change.
    pub fn set_trouble(&self, trouble: Option<&Failure>) {
        let earlier = std::mem::replace(&mut *lock(&self.trouble), trouble.cloned());
        match (earlier, trouble) {
            (Some(_), None) => tracing::info!("the output {} is back", self.name()),
            (None, Some(failure)) if is_temporary(failure) => {
                tracing::warn!("the other outputs go on without {} for now: {failure}", self.name());
            }
            (_, Some(failure)) if !is_temporary(failure) => {
                tracing::error!("the output {} has failed: {failure}", self.name());
            }
            _ => {}
        }
    }

    pub fn status(&self) -> OutputStatus {
        let trouble = lock(&self.trouble).clone();
        let is_blocked = self.busy_for() > BLOCKED_AFTER;
        let state = match &trouble {
            Some(failure) if is_temporary(failure) => OutputState::Waiting,
            Some(_) => OutputState::Failed,
            // A device rightly takes as long over a block as it lasts.
            None if is_blocked && !matches!(self.kind, "device" | "microphone") => OutputState::Blocked,
            None => OutputState::Running,
        };
        OutputStatus {
            kind: self.kind.to_owned(),
            name: self.name(),
            state,
            error: trouble.map(|failure| failure.message),
            dropped_frames: self.dropped_frames.load(Relaxed),
        }
    }
}

/// Whether a device or a reader has merely gone away.
pub fn is_temporary(failure: &Failure) -> bool {
    matches!(failure.cause, Cause::Unavailable | Cause::ClosedPipe)
}
