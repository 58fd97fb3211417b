//! All that is known of a table before its rows are read.

use std::ops::Range;

use super::dialect::Dialect;
use super::encoding::Charset;
use super::labelled::Labels;
use super::timeline::Timeline;
use crate::track::Role;

#[derive(Clone, Debug)]
pub struct TableLayout {
    pub charset: Charset,
    pub dialect: Dialect,
    /// The text above the first row of samples.
    pub header: Vec<u8>,
    /// In the order of the text. The first begins at its start.
    pub sections: Vec<TableSection>,
    /// Each different set of columns that the sections have.
    pub schemas: Vec<ColumnSet>,
    /// The labels of the columns in which words were seen.
    pub worded_labels: Vec<String>,
}

/// A header and the rows below it.
#[derive(Clone, Debug)]
pub struct TableSection {
    /// Where it begins in the text.
    pub start: u64,
    pub header_bytes: usize,
    /// Where the header takes what it must say of appended channels, in order.
    pub slots: Vec<(usize, Slot)>,
    /// `None` for text that is passed on unread.
    pub schema: Option<usize>,
}

/// The columns of a section.
#[derive(Clone, Debug)]
pub struct ColumnSet {
    pub columns: Vec<ColumnInfo>,
    /// A row may leave out the cells beyond this many.
    pub required: usize,
    /// Side by side, over all the columns. There are several if each has its own time.
    pub groups: Vec<ColumnGroup>,
    /// For cells of the form `label:value`.
    pub labels: Option<Labels>,
}

#[derive(Clone, Debug)]
pub struct ColumnInfo {
    pub name: String,
    pub role: Role,
    /// Whether it is text that tells the time of day.
    pub is_time_of_day: bool,
    /// Whether it is mostly empty.
    pub is_sparse: bool,
}

/// The columns of one track.
#[derive(Clone, Debug)]
pub struct ColumnGroup {
    pub columns: Range<usize>,
    pub track: usize,
    /// Whether one of them is numbers that by themselves give the rate.
    pub gives_rate: bool,
    pub timeline: Timeline,
}

/// A list in the header, by its form.
#[derive(Clone, Copy, Debug)]
pub enum Slot {
    Names,
    Units,
    JsonNames,
    TabbedNames,
}
