//! How much of a table is held and looked at.

/// The longest row, so that a file without line ends cannot fill the memory.
pub const MAX_ROW_BYTES: usize = 1 << 20;
/// The most that is looked at of each section before its first row is passed on.
pub const SURVEY_BYTES: usize = 4 << 20;
pub const SURVEY_ROWS: usize = 40_000;
/// So many rows of numbers are samples, and never part of a header.
pub const SURELY_SAMPLES_ROWS: usize = 200;
