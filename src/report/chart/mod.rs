//! Line charts, as SVG or PNG, through plotters.

mod axis;
mod draw;
mod font;
mod model;
mod path;
mod png;

pub use axis::Axis;
pub use draw::svg;
pub use model::{Chart, Point, Style};
pub use png::png;
