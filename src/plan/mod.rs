//! From a spec to a pipeline: designs each stage for a sample rate, then routes it to its channels.

mod routing;
mod stages;
mod switching;

pub use routing::{Routed, route_tracks};
pub use stages::{Design, DesignedStage, Filter};
