//! `filter --offline` and `OfflinePipeline`.

mod command;
mod responses;
