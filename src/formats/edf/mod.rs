//! EDF, EDF+ and BDF. By hand, since no crate reads all three from a pipe and gives a header back byte for byte.
//!
//! A file is a header and then records of a fixed duration, each with all of one signal's samples before the
//! next signal's. EDF has 16-bit samples and BDF 24-bit ones; the `+` forms add signals that hold annotations.

mod annotations;
mod breaks;
mod header;
mod live_annotations;
mod plan;
mod recorder;
mod records;
mod scale;
mod sink;
mod source;
mod spool;
mod timing;

pub use header::EdfHeader;
pub use recorder::EdfRecorder;
pub use sink::EdfSink;
pub use source::EdfSource;
