//! From a spec to a pipeline: designs each stage for a sample rate, then routes it to its channels.

mod causal;
mod offline;
mod routing;
mod stages;
mod switching;

#[cfg(feature = "cli")]
pub use causal::route_tracks;
pub use routing::check_stream;
#[cfg(feature = "cli")]
pub use routing::{Routable, Routed, route_for};
pub use stages::{Design, DesignedStage, StageFilter};
