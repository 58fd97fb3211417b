//! A design, for people and for other programs.

mod compare;
mod figures;
mod header;
pub mod json;
mod plot;
mod response;
mod summary;

pub use compare::Comparison;
pub use header::c_header;
pub use plot::{CELL_PIXELS, COLUMNS, plot};
pub use summary::summary;
