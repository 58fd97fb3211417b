//! The keys of an input or output of kind `pipe` or `file`.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Deserializer};

use super::checks::{check_path, check_shape};
use crate::design::DesignError;
use crate::spec::RawFormat;
use crate::spec::values::word;

/// A pipe or file to read.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct StreamInputSpec {
    /// The file or named pipe. Default for a pipe: standard input.
    pub path: Option<PathBuf>,
    /// Default: f32le for a pipe with `rate` and `channels`; else what the content and name show.
    pub format: Option<StreamFormat>,
    /// The sample rate in Hz, for an input that does not state it.
    pub rate: Option<f64>,
    /// The number of channels of raw samples.
    pub channels: Option<usize>,
}

/// A pipe or file to write.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct StreamOutputSpec {
    /// The file or named pipe. Default for a pipe: standard output.
    pub path: Option<PathBuf>,
    /// Default: what the extension names; else the input's format. A pipe takes f32le unless the input is a
    /// pipe or a table.
    pub format: Option<StreamFormat>,
}

/// Raw interleaved little-endian samples, a WAV stream, or a table with a line for each frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "cli", schemars(rename_all = "lowercase"))]
pub enum StreamFormat {
    F32le,
    F64le,
    S16le,
    S24le,
    S32le,
    Wav,
    Csv,
    Tsv,
}

impl<'de> Deserialize<'de> for StreamFormat {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let words = [
            ("f32le", Self::F32le),
            ("f64le", Self::F64le),
            ("s16le", Self::S16le),
            ("s24le", Self::S24le),
            ("s32le", Self::S32le),
            ("wav", Self::Wav),
            ("csv", Self::Csv),
            ("tsv", Self::Tsv),
        ];
        word(deserializer, &words)
    }
}

impl StreamFormat {
    pub fn raw(self) -> Option<RawFormat> {
        match self {
            Self::F32le => Some(RawFormat::F32le),
            Self::F64le => Some(RawFormat::F64le),
            Self::S16le => Some(RawFormat::S16le),
            Self::S24le => Some(RawFormat::S24le),
            Self::S32le => Some(RawFormat::S32le),
            Self::Wav | Self::Csv | Self::Tsv => None,
        }
    }
}

impl StreamInputSpec {
    /// `-` is standard input.
    pub fn path(&self) -> &Path {
        self.path.as_deref().unwrap_or(Path::new("-"))
    }

    pub(super) fn validate_pipe(&self) -> Result<(), DesignError> {
        check_path(self.path())?;
        check_shape(self.rate, self.channels)?;
        if self.format.and_then(StreamFormat::raw).is_some()
            && (self.rate.is_none() || self.channels.is_none())
        {
            return Err(DesignError::new(
                "format",
                "raw samples do not say what they are: give `rate` and `channels`",
            ));
        }
        Ok(())
    }

    pub(super) fn validate_file(&self) -> Result<(), DesignError> {
        check_path(self.path.as_deref().unwrap_or(Path::new("")))?;
        self.validate_pipe()
    }
}

impl StreamOutputSpec {
    /// `-` is standard output.
    pub fn path(&self) -> &Path {
        self.path.as_deref().unwrap_or(Path::new("-"))
    }

    pub(super) fn validate_pipe(&self) -> Result<(), DesignError> {
        check_path(self.path())
    }

    pub(super) fn validate_file(&self) -> Result<(), DesignError> {
        check_path(self.path.as_deref().unwrap_or(Path::new("")))
    }
}
