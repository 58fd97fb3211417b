//! What hum a recording holds: gathered as the frames go by, and judged at the end.

mod analyzer;
pub mod findings;
mod lines;
mod mains_trace;
mod series;
pub mod spectrum;
#[cfg(feature = "cli")]
mod stray;
mod survey;

pub use analyzer::{Analysis, Analyzer, SpectralLine};
#[cfg(feature = "cli")]
pub use findings::Findings;
#[cfg(feature = "cli")]
pub use stray::{StrayLine, StrayWatch};
pub use survey::Survey;
