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
mod limits;
mod lines;
mod options;
mod parser;
mod rate;
mod reader;
mod rewriter;
mod row_index;
mod sample;
mod section;
mod stated_rate;
mod survey;
#[cfg(test)]
mod tests;
mod timeline;
mod timing;
mod units;
mod values;
mod writer;

pub use labelled::labelled_values;
pub use layout::TableLayout;
pub use options::{TableOptions, parse_decimal_mark, parse_delimiter, parse_encoding};
pub use reader::TableSource;
pub use values::number;
pub use writer::{TableConverter, TableWriter};
