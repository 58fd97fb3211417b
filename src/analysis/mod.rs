//! What hum a recording holds: gathered as the frames go by, and judged at the end.

mod analyzer;
pub mod findings;
mod lines;
mod mains_trace;
mod series;
pub mod spectrum;
mod survey;

pub use analyzer::{Analysis, Analyzer, SpectralLine};
#[cfg(feature = "cli")]
pub use findings::Findings;
pub use survey::Survey;
