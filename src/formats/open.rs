//! Opens a file or pipe in whichever format it has.

use std::io::IsTerminal;
use std::path::Path;

use super::decoded::DecodedSource;
use super::edf::EdfSource;
use super::flac::FlacSource;
use super::foreign::{self, Foreign};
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
    if let Some(foreign) = Foreign::of_name(path).filter(|_| path.is_dir()) {
        return Err(Failure::bad_data(format!("{}: {}", path.display(), foreign.refusal())));
    }
    let mut input = Input::open(path)?;
    input.is_replaced = options.is_replaced;
    if options.format.is_some() && input.length().is_none() {
        // A live pipe may stay silent for long, and the filters can be designed meanwhile.
        return open_raw(input, options);
    }
    match recognise(&mut input, path, options)? {
        Format::Raw => open_raw(input, options),
        Format::Wav => Ok(Box::new(WavSource::open(input, options)?)),
        Format::Flac => Ok(Box::new(FlacSource::open(input, options)?)),
        Format::Edf | Format::Bdf => Ok(Box::new(EdfSource::open(input, options)?)),
        format if format.is_table() => Ok(Box::new(TableSource::open(input, options)?)),
        format => Ok(Box::new(DecodedSource::open(input, format, options)?)),
    }
}

/// The format to read `input` in, or why there is none.
fn recognise(input: &mut Input, path: &Path, options: &InputOptions) -> Result<Format> {
    if let Some(foreign) = Foreign::of_content(input, path)? {
        return Err(input.bad(foreign.refusal()));
    }
    let (named, is_tagged) = (Format::of_name(path), skip_id3_tags(input)?);
    let marked = Format::of_content(input)?;
    let head = input.peek(|_| true)?;
    let may_be_raw = options.format.is_some() || options.channels.is_some() || named == Some(Format::Raw);
    // A few samples could pass for the start of an MPEG frame.
    let is_mpeg = is_tagged || matches!(named, Some(Format::Mp3 | Format::Aac)) || !may_be_raw;
    let marked = marked.or_else(|| Format::of_mpeg_frame(head).filter(|_| is_mpeg));
    if let Some(format) = marked.filter(|_| options.format.is_some()) {
        return Err(Failure::usage(format!(
            "{} is {}, and --format is for raw input: set the output's type with --sample-type",
            input.name(),
            format.extension().to_uppercase()
        )));
    }
    let foreign = Foreign::of_name(path).filter(|_| foreign::is_text_format(path) || is_binary(head));
    let refusal = match (marked, named) {
        (Some(format), _) => return Ok(format),
        _ if options.format.is_some() || named == Some(Format::Raw) => return Ok(Format::Raw),
        (_, None) if may_be_raw && !is_text(head) && (foreign.is_none() || foreign::may_hold(path, Format::Raw)) => return Ok(Format::Raw),
        _ if head.is_empty() => "it is empty".to_owned(),
        // Where only the name says so, the reader finds the first frame or tells what is wrong with the header.
        (_, Some(format @ (Format::Edf | Format::Bdf | Format::Mp3 | Format::Aac))) => return Ok(format),
        _ if is_tagged => return Ok(Format::Mp3),
        (_, Some(format)) if !format.is_table() => format!("its content is not {}", format.extension().to_uppercase()),
        _ if let Some(foreign) = foreign => foreign.refusal(),
        (_, None) if is_binary(head) && looks_compressed(head) => {
            "it seems to be compressed or encrypted, in no format that latticed knows: export it as WAV, EDF or CSV".to_owned()
        }
        (_, None) if is_binary(head) => "it is in no format that latticed knows: export it as WAV, EDF or CSV. If it is bare \
             samples, give --format, --rate and --channels; a WFDB signal file needs its .hea beside it".to_owned(),
        _ => return Ok(Format::Txt),
    };
    Err(input.bad(refusal))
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

/// Passes over the tags that stand before MP3, and that some programs put before FLAC. Returns whether there was one.
fn skip_id3_tags(input: &mut Input) -> Result<bool> {
    let start = input.position();
    while input.starts_with(b"ID3")?
        && let [_, _, _, 2..=4, 0, flags, a, b, c, d, ..] = *input.peek(|seen| seen.len() >= 10)?
    {
        let footer = if flags & 0x10 == 0 { 0 } else { 10 };
        input.skip(
            10 + footer + [a, b, c, d].iter().fold(0, |size, &byte| size << 7 | u64::from(byte & 0x7f)),
        )?;
    }
    Ok(input.position() > start)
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

/// Whether the bytes have nearly 8 bits of entropy each, which recorded samples do not.
fn looks_compressed(head: &[u8]) -> bool {
    let mut counts = [0u32; 256];
    head.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
    let shares = counts.iter().filter(|&&count| count > 0).map(|&count| f64::from(count) / head.len() as f64);
    shares.map(|share| -share * share.log2()).sum::<f64>() > 7.85
}
