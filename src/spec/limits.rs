//! The limits and the version of the spec's format.

pub const MAX_SPEC_BYTES: usize = 1 << 20;
pub const MAX_STAGES: usize = 64;
/// The version of the format, which a spec may state as `version`.
pub const VERSION: u32 = 1;
