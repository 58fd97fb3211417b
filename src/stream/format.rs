//! The formats of files, and how their names and first bytes tell them apart.

use std::path::Path;

use super::Input;
use crate::failure::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Wav,
    Raw,
    Csv,
    Tsv,
    Txt,
    Edf,
    Bdf,
    Flac,
    Wfdb,
}

/// The first extension of a format is the one that it is given.
const EXTENSIONS: [(Format, &[&str]); 9] = [
    (Format::Wav, &["wav", "wave", "rf64", "bwf"]),
    (Format::Raw, &["raw", "pcm"]),
    (Format::Csv, &["csv"]),
    (Format::Tsv, &["tsv"]),
    (Format::Txt, &["txt"]),
    (Format::Edf, &["edf"]),
    (Format::Bdf, &["bdf"]),
    (Format::Flac, &["flac"]),
    (Format::Wfdb, &["hea"]),
];

const MAGIC: [(Format, &[u8]); 6] = [
    (Format::Wav, b"RIFF"),
    (Format::Wav, b"RIFX"),
    (Format::Wav, b"RF64"),
    (Format::Wav, b"BW64"),
    (Format::Flac, b"fLaC"),
    (Format::Bdf, b"\xffBIOSEMI"),
];

impl Format {
    pub fn of_name(path: &Path) -> Option<Self> {
        let extension = extension_of(path);
        EXTENSIONS.iter().find(|(_, known)| known.contains(&extension.as_str())).map(|&(format, _)| format)
    }

    /// Text, raw samples and WFDB signal files have no mark of their own.
    pub fn of_content(input: &mut Input) -> Result<Option<Self>> {
        for (format, magic) in MAGIC {
            if input.starts_with(magic)? {
                return Ok(Some(format));
            }
        }
        // A table may begin like EDF, but has no date, dd.mm.yy, at byte 168 of its first line.
        if input.starts_with(b"0       ")? {
            let head = input.peek(|seen| seen.len() >= 184 || seen.contains(&b'\n'))?;
            if head.len() >= 184 && !head[..184].contains(&b'\n') && head[170] == head[173] {
                return Ok(
                    Some(Self::Edf).filter(|_| !head[170].is_ascii_alphanumeric() && head[170] != b' ')
                );
            }
        }
        Ok(None)
    }

    pub fn extension(self) -> &'static str {
        EXTENSIONS.iter().find(|(format, _)| *format == self).map_or("", |(_, known)| known[0])
    }

    pub fn is_table(self) -> bool {
        matches!(self, Self::Csv | Self::Tsv | Self::Txt)
    }

    /// This format, or for one that is only read, the nearest that can be written.
    pub fn writable(self) -> Self {
        match self {
            Self::Flac => Self::Wav,
            Self::Wfdb => Self::Edf,
            _ => self,
        }
    }
}

/// In lower case; empty if there is none.
pub fn extension_of(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}
