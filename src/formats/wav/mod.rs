//! WAV and RF64 (EBU Tech 3306). By hand, since no crate writes RF64, streams a WAV of unknown length, or
//! keeps the chunks that it does not know.

mod chunks;
mod layout;
mod sink;
mod source;

pub use layout::WavHeader;
pub use sink::WavSink;
pub use source::WavSource;
