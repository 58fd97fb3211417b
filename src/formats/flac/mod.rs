//! FLAC, through flac-codec. The metadata blocks are handled here as bytes, so that all of them are kept and none
//! that is odd stops the samples from being read.

mod decoder;
mod sink;
mod source;

pub use decoder::{Decoder, FlacHeader};
pub use sink::FlacSink;
pub use source::FlacSource;
