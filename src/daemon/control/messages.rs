//! What passes over the control socket.

use serde::{Deserialize, Serialize};

#[derive(Deserialize, Serialize)]
#[serde(tag = "command", rename_all = "lowercase")]
pub enum Request {
    Status,
    Reload,
    Bypass {
        on: bool,
    },
    /// The latest samples of the channel at this index in the status.
    Samples {
        index: usize,
    },
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Answer<T> {
    Ok(T),
    Error { exit_code: u8, message: String },
}

/// How many samples follow the answer, as little-endian f64: first those before the filters, then those after.
#[derive(Deserialize, Serialize)]
pub struct SampleCounts {
    pub before: usize,
    pub after: usize,
}
