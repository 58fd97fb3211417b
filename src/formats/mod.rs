//! File formats: bytes to blocks and back, one module for each.

mod coding;
mod create;
mod decoded;
mod edf;
mod flac;
mod flatten;
mod foreign;
mod guard;
mod metadata;
mod open;
mod options;
mod raw;
mod resolution;
mod spec_file;
mod table;
#[cfg(test)]
mod tests;
mod wav;
mod wfdb;

pub use create::{OutputOptions, create_sink, create_table_sink};
pub use edf::EdfRecorder;
pub use open::open_source;
pub use options::InputOptions;
pub use raw::{RawSink, RawSource};
pub use spec_file::read_spec;
pub use table::{TableOptions, labelled_values, number, parse_decimal_mark, parse_delimiter, parse_encoding};
pub use wfdb::header_of as wfdb_header_of;
