//! Opens a file or pipe in whichever format it has.

use std::io::IsTerminal;
use std::path::Path;

use super::edf::EdfSource;
use super::flac::{self, FlacSource};
use super::table::TableSource;
use super::wav::WavSource;
use super::wfdb::{self, WfdbSource};
use super::{InputOptions, RawSource};
use crate::failure::{Failure, Result};
use crate::stream::{Format, Input, Source};

/// Opens a file, or standard input for the path `-`, in the format that its content and name show.
pub fn open_source(path: &Path, options: &InputOptions) -> Result<Box<dyn Source>> {
    if path == Path::new("-") && std::io::stdin().is_terminal() {
        tracing::info!("reading from the terminal: end with Ctrl-D");
    }
    if let Some(header) = wfdb::header_of(path).filter(|_| options.format.is_none()) {
        return Ok(Box::new(WfdbSource::open(&header, options)?));
    }
    let (mut input, named) = (Input::open(path)?, Format::of_name(path));
    input.is_replaced = options.is_replaced;
    if options.format.is_some() && input.length().is_none() {
        // A live pipe may stay silent for long, and the filters can be designed meanwhile.
        return open_raw(input, options);
    }
    if named == Some(Format::Flac) {
        flac::skip_tag(&mut input)?;
    }
    let marked = Format::of_content(&mut input)?;
    if let Some(format) = marked.filter(|_| options.format.is_some()) {
        return Err(Failure::usage(format!(
            "{} is {}, and --format is for raw input: set the output's type with --sample-type",
            input.name(),
            format.extension().to_uppercase()
        )));
    }
    match marked.or(options.format.map(|_| Format::Raw)).or(named) {
        Some(Format::Raw) => open_raw(input, options),
        None if options.channels.is_some() && !is_text(input.peek(|_| true)?) => open_raw(input, options),
        _ if input.peek(|_| true)?.is_empty() => Err(input.bad("it is empty")),
        Some(Format::Wav) if marked.is_some() => Ok(Box::new(WavSource::open(input, options)?)),
        Some(Format::Flac) if marked.is_some() => Ok(Box::new(FlacSource::open(input, options)?)),
        // Where only the name says so, the reader tells what is wrong with the header.
        Some(Format::Edf | Format::Bdf) => Ok(Box::new(EdfSource::open(input, options)?)),
        Some(format) if !format.is_table() => {
            Err(input.bad(format_args!("its content is not {}", format.extension().to_uppercase())))
        }
        None if is_binary(input.peek(|_| true)?) => Err(input.bad(
            "it is not WAV, FLAC, EDF, BDF, WFDB or a text table: raw samples need --format, --rate and \
             --channels, and a WFDB signal file its .hea beside it",
        )),
        _ => Ok(Box::new(TableSource::open(input, options)?)),
    }
}

fn open_raw(input: Input, options: &InputOptions) -> Result<Box<dyn Source>> {
    let (Some(rate_hz), Some(channels)) = (options.rate_hz, options.channels) else {
        let message = format!("{} is raw samples, which need both --rate and --channels", input.name());
        return Err(Failure::usage(message));
    };
    if options.format.is_none() {
        tracing::info!("{} is read as f32le, since no other format is given", input.name());
    }
    Ok(Box::new(RawSource::new(input, options.format.unwrap_or_default().into(), rate_hz, channels)))
}

fn is_control(byte: u8) -> bool {
    byte < b' ' && !b"\t\n\r\x0c\x1a".contains(&byte)
}

/// Whether the first bytes are surely text. A few raw samples could pass for any text but ASCII.
fn is_text(head: &[u8]) -> bool {
    const PLENTY_BYTES: usize = 256;
    let is_plain = head.is_ascii() && !head.iter().copied().any(is_control);
    head.contains(&b'\n') && (is_plain || head.len() >= PLENTY_BYTES && !is_binary(head))
}

/// Whether the first bytes are surely no text, in UTF-16 or an encoding of single bytes.
fn is_binary(head: &[u8]) -> bool {
    let has_control = |start| head.iter().skip(start).step_by(2).copied().any(is_control);
    encoding_rs::Encoding::for_bom(head).is_none() && has_control(0) && has_control(1)
}
