//! The `format` of a pipe.

use serde::{Deserialize, Deserializer};

/// How raw interleaved samples are stored: floats or signed integers of so many bits, little-endian.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "cli", schemars(rename_all = "lowercase"))]
pub enum RawFormat {
    #[default]
    F32le,
    F64le,
    S16le,
    S24le,
    S32le,
}

impl RawFormat {
    pub const NAMES: [(&str, Self); 5] = [
        ("f32le", Self::F32le),
        ("f64le", Self::F64le),
        ("s16le", Self::S16le),
        ("s24le", Self::S24le),
        ("s32le", Self::S32le),
    ];
}

impl<'de> Deserialize<'de> for RawFormat {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        super::values::word(deserializer, &Self::NAMES)
    }
}
