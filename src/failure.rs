//! Why a command stopped, and the exit code that says so.

use crate::spec::SpecError;

/// The class of a failure. The values are exit codes: `sysexits.h`, and 2 for usage as is customary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Usage = 2,
    BadData = 65,
    NoInput = 66,
    Unavailable = 69,
    Io = 74,
    BadSpec = 78,
    /// The reader of our output has gone, which ends a run quietly.
    ClosedPipe = 0,
}

/// An error that says what is wrong, where, and what to do.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Failure {
    pub cause: Cause,
    pub message: String,
}

pub type Result<T> = std::result::Result<T, Failure>;

impl Failure {
    pub fn new(cause: Cause, message: impl Into<String>) -> Self {
        Self { cause, message: message.into() }
    }

    pub fn usage(message: impl Into<String>) -> Self {
        Self::new(Cause::Usage, message)
    }

    pub fn bad_data(message: impl Into<String>) -> Self {
        Self::new(Cause::BadData, message)
    }

    pub fn unavailable(message: impl Into<String>) -> Self {
        Self::new(Cause::Unavailable, message)
    }

    /// `action` completes "cannot ...", as in `write out.wav`.
    pub fn io(action: impl std::fmt::Display, error: &std::io::Error) -> Self {
        let closed = error.kind() == std::io::ErrorKind::BrokenPipe;
        Self::new(if closed { Cause::ClosedPipe } else { Cause::Io }, format!("cannot {action}: {error}"))
    }

    /// An input that cannot be opened.
    pub fn no_input(path: &std::path::Path, error: &std::io::Error) -> Self {
        Self::new(Cause::NoInput, format!("cannot open {}: {error}", path.display()))
    }
}

impl From<SpecError> for Failure {
    fn from(error: SpecError) -> Self {
        Self::new(Cause::BadSpec, error.to_string())
    }
}
