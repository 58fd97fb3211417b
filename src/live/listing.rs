//! What `latticed devices` shows.

use crate::failure::Result;
use crate::spec::Host;

/// What a sound system offers, or why it does not answer.
pub struct HostListing {
    pub host: Host,
    pub devices: Result<Vec<DeviceListing>>,
}

pub struct DeviceListing {
    /// The value of `device` that selects it.
    pub id: String,
    pub description: String,
    pub is_input: bool,
    pub is_output: bool,
}

/// A Lab Streaming Layer stream that answers on the network.
pub struct StreamListing {
    pub name: String,
    pub content_type: String,
    pub source_id: String,
    pub host: String,
    pub channels: usize,
    /// `None` for irregular samples.
    pub rate_hz: Option<f64>,
    pub format: String,
}

pub struct PortListing {
    /// The value of `path` that selects it.
    pub path: String,
    pub description: String,
}
