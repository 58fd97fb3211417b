//! WAV and RF64 (EBU Tech 3306). By hand, since no crate writes RF64, streams a WAV of unknown length, or
//! keeps the chunks that it does not know.

mod layout;
mod sink;
mod source;

pub use sink::WavSink;
pub use source::WavSource;

use layout::Layout;

/// In a 32-bit size: the length is not known, or the `ds64` chunk has it.
const NO_SIZE: u32 = u32::MAX;

/// What a WAV file says of itself before its samples.
#[derive(Clone, Debug)]
pub struct Header {
    layout: Layout,
    rf64: bool,
    /// Chunks such as `bext` and `LIST`, as they were read.
    metadata: Vec<u8>,
}

fn push_chunk(bytes: &mut Vec<u8>, id: &[u8; 4], body: &[u8]) {
    bytes.extend(id);
    bytes.extend((body.len() as u32).to_le_bytes());
    bytes.extend(body);
    bytes.extend(std::iter::repeat_n(0, body.len() % 2));
}

/// The little-endian number in `count` bytes from `offset`.
fn number(bytes: &[u8], offset: usize, count: usize) -> u64 {
    bytes[offset..][..count].iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}
