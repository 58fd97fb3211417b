//! Text tables: CSV, TSV and space-separated, as files and as live lines on a pipe.
//!
//! A [`survey`] of the first rows gives the [`layout`]. The [`reader`] then notes where each cell stands, so that the
//! [`rewriter`] can replace those whose value changed and copy every other byte. The `csv` crate gives no such
//! positions, and knows neither runs of spaces nor comments, so the rows are split here.

mod cells;
mod clock;
mod columns;
mod dialect;
mod encoding;
mod exports;
mod header;
mod layout;
mod lines;
mod options;
mod rate;
mod reader;
mod rewriter;
mod rows;
mod survey;
#[cfg(test)]
mod tests;
mod values;
mod writer;

pub use layout::Layout;
pub use options::{TableOptions, parse_decimal_mark, parse_delimiter, parse_encoding};
pub use reader::TableSource;
pub use writer::TableWriter;

/// The longest row, so that a file without line ends cannot fill the memory.
const MAX_ROW_BYTES: usize = 1 << 20;
/// The most that is looked at before the first row is passed on.
const SURVEY_BYTES: usize = 4 << 20;
const SURVEY_ROWS: usize = 40_000;
