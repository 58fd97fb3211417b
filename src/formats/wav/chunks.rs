//! The chunks of a RIFF file.

/// In a 32-bit size: the length is not known, or the `ds64` chunk has it.
pub const NO_SIZE: u32 = u32::MAX;

pub fn push_chunk(bytes: &mut Vec<u8>, id: &[u8; 4], body: &[u8]) {
    bytes.extend(id);
    bytes.extend((body.len() as u32).to_le_bytes());
    bytes.extend(body);
    bytes.extend(std::iter::repeat_n(0, body.len() % 2));
}

/// The little-endian number in `count` bytes from `offset`.
pub fn number(bytes: &[u8], offset: usize, count: usize) -> u64 {
    bytes[offset..][..count].iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}
