//! What a chart shows.

use super::axis::Axis;

pub type Point = (f64, f64);

#[derive(Clone, Debug)]
pub struct Chart {
    pub(super) title: String,
    pub(super) x: Axis,
    pub(super) y: Axis,
    pub(super) series: Vec<Curve>,
    pub(super) equal_scales: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Curve {
    pub(super) label: String,
    pub(super) style: Style,
    pub(super) points: Vec<Point>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Style {
    /// The line that the chart is about.
    Main,
    /// A grey line to compare it with.
    Guide,
    /// A line that it must not cross.
    Limit,
    Crosses,
    Rings,
}

impl Chart {
    pub fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), x, y, series: Vec::new(), equal_scales: false }
    }

    /// Adds a series over the earlier ones. A NaN breaks a line, and an empty label stays out of the legend.
    pub fn with(mut self, label: &str, style: Style, points: impl IntoIterator<Item = Point>) -> Self {
        self.series.push(Curve { label: label.to_owned(), style, points: points.into_iter().collect() });
        self
    }

    /// Widens the horizontal axis until a circle is round.
    pub fn with_equal_scales(self) -> Self {
        Self { equal_scales: true, ..self }
    }
}
