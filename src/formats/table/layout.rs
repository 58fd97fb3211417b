//! All that the first rows tell of a table.

use super::dialect::Dialect;
use super::encoding::Charset;
use crate::track::Track;

#[derive(Clone, Debug)]
pub struct Layout {
    pub charset: Charset,
    pub dialect: Dialect,
    /// The text above the first row of samples.
    pub header: Vec<u8>,
    /// Where `header` takes what it must say of appended channels, in order.
    pub slots: Vec<(usize, Slot)>,
    /// One channel for each column.
    pub track: Track,
    /// The column of numbers that by itself gives the rate.
    pub time_column: Option<usize>,
    /// The first column of text that tells the time of day.
    pub clock_column: Option<usize>,
    /// The labels of the columns in which words were seen.
    pub worded_labels: Vec<String>,
}

/// A list in the header, by its form.
#[derive(Clone, Copy, Debug)]
pub enum Slot {
    Names,
    Units,
    JsonNames,
    TabbedNames,
}
