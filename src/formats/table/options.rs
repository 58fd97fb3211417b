//! The options that settle what a table leaves open.

use encoding_rs::Encoding;

#[derive(Clone, Debug, Default)]
pub struct TableOptions {
    /// What stands between cells: comma, semicolon, tab, space or bar
    pub delimiter: Option<u8>,
    /// The decimal mark: point or comma
    pub decimal: Option<u8>,
    /// How many lines stand above the first row of samples
    pub header_lines: Option<usize>,
    /// The encoding of a table that has no byte-order mark, such as windows-1251
    pub encoding: Option<&'static Encoding>,
    /// Whether a row that cannot be read is a gap, and not an error
    pub skip_bad_rows: bool,
}

/// In order of preference, where a row reads as well with one as with another.
pub(super) const DELIMITERS: [(&str, u8); 5] =
    [("tab", b'\t'), ("semicolon", b';'), ("bar", b'|'), ("comma", b','), ("space", b' ')];

pub fn parse_delimiter(text: &str) -> Result<u8, String> {
    character(if text == r"\t" { "tab" } else { text }, &DELIMITERS)
}

pub fn parse_decimal_mark(text: &str) -> Result<u8, String> {
    character(text, &[("point", b'.'), ("comma", b',')])
}

/// One of `choices`, given by its name or as itself.
fn character(text: &str, choices: &[(&str, u8)]) -> Result<u8, String> {
    let found =
        choices.iter().find(|(name, byte)| name.eq_ignore_ascii_case(text) || text.as_bytes() == [*byte]);
    found.map(|&(_, byte)| byte).ok_or_else(|| {
        let names: Vec<&str> = choices.iter().map(|&(name, _)| name).collect();
        format!("expected one of {}", names.join(", "))
    })
}

pub fn parse_encoding(text: &str) -> Result<&'static Encoding, String> {
    let is_readable =
        |encoding: &&'static Encoding| encoding.is_ascii_compatible() || super::encoding::is_utf16(encoding);
    let found = Encoding::for_label(text.as_bytes()).filter(is_readable);
    found.ok_or_else(|| "expected a name such as utf-8, utf-16le, windows-1252 or shift_jis".to_owned())
}
