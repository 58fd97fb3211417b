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
    Mp3,
    Aac,
    Mp4,
    Ogg,
    Aiff,
    Caf,
}

/// The first extension of a format is the one that it is given.
const EXTENSIONS: [(Format, &[&str]); 15] = [
    (Format::Wav, &["wav", "wave", "rf64", "bwf"]),
    (Format::Raw, &["raw", "pcm"]),
    (Format::Csv, &["csv"]),
    (Format::Tsv, &["tsv"]),
    (Format::Txt, &["txt"]),
    (Format::Edf, &["edf"]),
    (Format::Bdf, &["bdf"]),
    (Format::Flac, &["flac"]),
    (Format::Wfdb, &["hea"]),
    (Format::Mp3, &["mp3", "mp2"]),
    (Format::Aac, &["aac"]),
    (Format::Mp4, &["m4a", "m4b", "mp4", "mov"]),
    (Format::Ogg, &["ogg", "oga"]),
    (Format::Aiff, &["aiff", "aif", "aifc"]),
    (Format::Caf, &["caf"]),
];

const MAGIC: [(Format, &[u8]); 8] = [
    (Format::Wav, b"RIFF"),
    (Format::Wav, b"RIFX"),
    (Format::Wav, b"RF64"),
    (Format::Wav, b"BW64"),
    (Format::Flac, b"fLaC"),
    (Format::Bdf, b"\xffBIOSEMI"),
    (Format::Ogg, b"OggS\0"),
    (Format::Caf, b"caff\0"),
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
        match input.peek(|_| true)? {
            [b'F', b'O', b'R', b'M', _, _, _, _, b'A', b'I', b'F', ..] => return Ok(Some(Self::Aiff)),
            [0, 0, _, _, b'f', b't', b'y', b'p', ..] => return Ok(Some(Self::Mp4)),
            _ => {}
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

    /// MP3 or AAC, if `head` begins like one of their frames.
    pub fn of_mpeg_frame(head: &[u8]) -> Option<Self> {
        match *head {
            [0xff, 0xf0 | 0xf1 | 0xf8 | 0xf9, ..] => Some(Self::Aac),
            [0xff, 0xe2 | 0xe3 | 0xf2..=0xf5 | 0xfa..=0xfd, ..0xf0, ..] => Some(Self::Mp3),
            _ => None,
        }
    }

    pub fn extension(self) -> &'static str {
        EXTENSIONS.iter().find(|(format, _)| *format == self).map_or("", |(_, known)| known[0])
    }

    pub fn is_table(self) -> bool {
        matches!(self, Self::Csv | Self::Tsv | Self::Txt)
    }

    pub fn is_written(self) -> bool {
        self == Self::Flac || self == self.default_output()
    }

    /// The format that an input of this one is written in, where nothing names another.
    pub fn default_output(self) -> Self {
        match self {
            Self::Flac | Self::Mp3 | Self::Aac | Self::Mp4 | Self::Ogg | Self::Aiff | Self::Caf => Self::Wav,
            Self::Wfdb => Self::Edf,
            _ => self,
        }
    }
}

/// In lower case; empty if there is none.
pub fn extension_of(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}
