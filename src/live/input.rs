//! Opens the inputs that have no audio callback.

use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use super::generator::Generator;
use super::{lsl, serial};
use crate::failure::{Cause, Failure, Result};
use crate::formats::{InputOptions, open_source};
use crate::spec::{GeneratorSpec, InputSpec, OutputSpec, RawFormat, StreamFormat, StreamInputSpec};
use crate::stream::{FileIdentity, Source};

/// What sets the pace of an input.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// A clock: the input cannot wait for its outputs, and cannot be had again.
    Clock,
    /// The writer of a pipe, which can be made to wait, but may well be live.
    Writer,
    /// The outputs: the input is a file, or the like.
    Outputs,
}

pub fn pace_of(input: &InputSpec, outputs: &[OutputSpec]) -> Pace {
    match input {
        InputSpec::Pipe(stream) | InputSpec::File(stream) if !is_regular_file(stream.path()) => Pace::Writer,
        InputSpec::File(_) if has_outlet(outputs) => Pace::Writer,
        InputSpec::Pipe(_) | InputSpec::File(_) => Pace::Outputs,
        // A device sets the pace itself, and would drift from a second clock.
        InputSpec::Generator(generator) if !generator.realtime || is_one_device(outputs) => Pace::Outputs,
        _ => Pace::Clock,
    }
}

pub fn is_one_device(outputs: &[OutputSpec]) -> bool {
    matches!(outputs, [output] if output.is_audio())
}

fn has_outlet(outputs: &[OutputSpec]) -> bool {
    outputs.iter().any(|output| matches!(output, OutputSpec::Lsl(_)))
}

fn is_regular_file(path: &Path) -> bool {
    FileIdentity::of_regular(path, std::io::stdin()).is_some()
}

/// A source of one track.
pub fn open(input: &InputSpec, outputs: &[OutputSpec]) -> Result<Box<dyn Source>> {
    match input {
        InputSpec::Pipe(stream) => {
            let bare = stream.format.is_none() && stream.rate.is_some() && stream.channels.is_some();
            open_stream(stream, bare.then(RawFormat::default))
        }
        InputSpec::File(stream) if has_outlet(outputs) => lsl::replay(open_stream(stream, None)?),
        InputSpec::File(stream) => open_stream(stream, None),
        InputSpec::Generator(generator) => {
            let realtime = pace_of(input, outputs) == Pace::Clock;
            Ok(Box::new(Generator::new(&GeneratorSpec { realtime, ..generator.clone() })))
        }
        InputSpec::Lsl(stream) => lsl::open_inlet(stream),
        InputSpec::Serial(port) => serial::open(port),
        InputSpec::Device(_) => unreachable!("a device is no stream"),
    }
}

fn open_stream(stream: &StreamInputSpec, default_format: Option<RawFormat>) -> Result<Box<dyn Source>> {
    let (path, format) = (stream.path(), stream.format.and_then(StreamFormat::raw).or(default_format));
    let is_device = path.metadata().is_ok_and(|file| file.file_type().is_char_device());
    if is_device && format.is_none() {
        tracing::warn!(
            "if {} is a board, use kind = \"serial\", which sets it up and waits for it",
            path.display()
        );
    }
    let options = InputOptions {
        rate_hz: stream.rate,
        channels: stream.channels,
        format,
        is_live: !is_regular_file(path),
        ..Default::default()
    };
    let source = open_source(path, &options).map_err(in_words_of_a_spec)?;
    if source.tracks().len() != 1 {
        let message = format!("{} has several sample rates: use `latticed filter` for it", path.display());
        return Err(Failure::bad_data(message));
    }
    Ok(source)
}

/// The readers and writers advise the flags of `filter`; a spec has keys of the same names.
pub fn in_words_of_a_spec(failure: Failure) -> Failure {
    let keys = ["rate", "channels", "format"];
    let message =
        keys.iter().fold(failure.message, |text, key| text.replace(&format!("--{key}"), &format!("`{key}`")));
    Failure::new(if failure.cause == Cause::Usage { Cause::BadSpec } else { failure.cause }, message)
}
