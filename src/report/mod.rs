//! Tables, charts and pages.

pub mod analysis;
pub mod chart;
pub mod design;

mod table;

pub use table::{Align, Table};
