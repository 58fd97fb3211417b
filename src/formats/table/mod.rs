//! Text tables: CSV, TSV and space-separated, as files and as live lines on a pipe.
//!
//! A [`survey`] of the first rows of each section gives the [`layout`]. The [`parser`] then notes where each cell
//! stands, so that the [`rewriter`] can replace those whose value changed and copy every other byte. The `csv`
//! crate gives no such positions, and knows neither runs of spaces nor comments, so the rows are split here.

mod boundaries;
mod cells;
mod clock;
mod columns;
mod counter;
mod dialect;
mod encoding;
mod exports;
mod faults;
mod header;
mod irregularities;
mod labelled;
mod layout;
mod lines;
mod options;
mod parser;
mod rate;
mod reader;
mod rewriter;
mod row_index;
mod section;
mod stated_rate;
mod survey;
#[cfg(test)]
mod tests;
mod timeline;
mod timing;
mod values;
mod writer;

pub use labelled::labelled_values;
pub use layout::Layout;
pub use options::{TableOptions, parse_decimal_mark, parse_delimiter, parse_encoding};
pub use reader::TableSource;
pub use values::number;
pub use writer::{TableConverter, TableWriter};

/// The longest row, so that a file without line ends cannot fill the memory.
const MAX_ROW_BYTES: usize = 1 << 20;
/// The most that is looked at of each section before its first row is passed on.
const SURVEY_BYTES: usize = 4 << 20;
const SURVEY_ROWS: usize = 40_000;
/// So many rows of numbers are samples, and never part of a header.
const SURELY_SAMPLES_ROWS: usize = 200;
