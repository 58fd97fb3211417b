//! Encodings. Digits and delimiters are the same bytes in UTF-8 and in every code page, so those pass as they
//! are and only names are decoded. UTF-16 is turned into UTF-8 on the way in, and back on the way out.

use std::borrow::Cow;

use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::failure::Result;
use crate::stream::{Input, Output};

const READ_BYTES: usize = 128 << 10;

#[derive(Clone, Copy, Debug, Default)]
pub struct Charset {
    /// `None` stands for UTF-8 where that is valid, and for Windows-1252 elsewhere.
    encoding: Option<&'static Encoding>,
    pub has_byte_order_mark: bool,
}

pub fn is_utf16(encoding: &Encoding) -> bool {
    encoding == UTF_16LE || encoding == UTF_16BE
}

impl Charset {
    fn detect(head: &[u8], stated: Option<&'static Encoding>) -> Self {
        if let Some((encoding, _)) = Encoding::for_bom(head) {
            return Self { encoding: Some(encoding), has_byte_order_mark: true };
        }
        // Without a mark, UTF-16 shows in the zero beside each ASCII character.
        let units = head.as_chunks::<2>().0;
        let is_ascii = |low: u8, high: u8| high == 0 && (low.is_ascii_graphic() || low.is_ascii_whitespace());
        let nearly_all = |low: usize| {
            let ascii = units.iter().filter(|unit| is_ascii(unit[low], unit[1 - low])).count();
            ascii * 10 > units.len() * 9 && units.iter().any(|unit| matches!(unit[low], b'\n' | b'\r'))
        };
        let found = [UTF_16LE, UTF_16BE].into_iter().enumerate().find(|&(low, _)| nearly_all(low));
        Self { encoding: stated.or(found.map(|(_, encoding)| encoding)), has_byte_order_mark: false }
    }

    /// The encoding of `bytes`, which have come through a [`TextInput`].
    fn of(self, bytes: &[u8]) -> &'static Encoding {
        match self.encoding {
            Some(encoding) => encoding.output_encoding(),
            None if self.is_guessed_for(bytes) => WINDOWS_1252,
            None => UTF_8,
        }
    }

    pub fn is_guessed_for(self, bytes: &[u8]) -> bool {
        self.encoding.is_none() && str::from_utf8(bytes).is_err()
    }

    pub fn decode(self, bytes: &[u8]) -> Cow<'_, str> {
        self.of(bytes).decode_without_bom_handling(bytes).0
    }

    /// `text` in the encoding of `neighbours`.
    pub fn encode_like<'a>(self, neighbours: &[u8], text: &'a str) -> Cow<'a, [u8]> {
        self.of(neighbours).encode(text).0
    }

    /// Undoes what a [`TextInput`] did to `text`, which is whole lines.
    pub fn write(self, text: &[u8], output: &mut Output) -> Result<()> {
        let to_bytes = match self.encoding {
            Some(encoding) if encoding == UTF_16LE => u16::to_le_bytes,
            Some(encoding) if encoding == UTF_16BE => u16::to_be_bytes,
            _ => return output.write(text),
        };
        output.write(&String::from_utf8_lossy(text).encode_utf16().flat_map(to_bytes).collect::<Vec<u8>>())
    }
}

/// The text of an input as it arrives, with no byte-order mark and with ASCII as single bytes.
pub struct TextInput {
    pub input: Input,
    pub charset: Charset,
    /// What has arrived. The reader drains it.
    pub text: Vec<u8>,
    pub has_ended: bool,
    utf16: Option<Decoder>,
    raw: Vec<u8>,
}

impl TextInput {
    pub fn new(input: Input, stated: Option<&'static Encoding>) -> Result<Self> {
        let (charset, raw) = (Charset::default(), vec![0; READ_BYTES]);
        let mut feed = Self { input, charset, text: Vec::new(), has_ended: false, utf16: None, raw };
        while feed.text.len() < 3 && !feed.text.contains(&b'\n') && !feed.has_ended {
            feed.fill()?;
        }
        let head = std::mem::take(&mut feed.text);
        feed.charset = Charset::detect(&head, stated);
        feed.utf16 =
            feed.charset.encoding.filter(|e| is_utf16(e)).map(Encoding::new_decoder_without_bom_handling);
        let mark_bytes = Encoding::for_bom(&head).map_or(0, |(_, length)| length);
        append(&head[mark_bytes..], &mut feed.utf16, &mut feed.text);
        Ok(feed)
    }

    /// A second feed from the start: of a whole file, or of the whole lines that have arrived on a pipe, if none
    /// has been drained.
    pub fn preview(&self) -> Result<Self> {
        let mut preview = Self::new(self.input.preview(), self.charset.encoding)?;
        if self.input.length().is_none() {
            let whole = memchr::memrchr2(b'\n', b'\r', &self.text).map_or(0, |last| last + 1);
            (preview.text, preview.charset, preview.has_ended) =
                (self.text[..whole].to_vec(), self.charset, true);
        }
        Ok(preview)
    }

    /// Adds what has arrived to `text`. Returns false if the input has ended, or has paused for a moment.
    pub fn fill(&mut self) -> Result<bool> {
        if self.has_ended || !self.input.has_arrived() {
            return Ok(false);
        }
        let count = self.input.read_some(&mut self.raw)?;
        append(&self.raw[..count], &mut self.utf16, &mut self.text);
        self.has_ended = count == 0;
        Ok(!self.has_ended)
    }
}

fn append(raw: &[u8], utf16: &mut Option<Decoder>, text: &mut Vec<u8>) {
    let Some(decoder) = utf16 else { return text.extend_from_slice(raw) };
    let start = text.len();
    text.resize(start + decoder.max_utf8_buffer_length(raw.len()).unwrap_or(0), 0);
    let (_, _, written, _) = decoder.decode_to_utf8(raw, &mut text[start..], false);
    text.truncate(start + written);
}
