//! Opens the ends that have no audio callback: pipes, files, the generator, and `none`.

use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;

use rustix::fs::{FileType, Mode, OFlags};
use rustix::io::Errno;

use super::generator::Generator;
use super::lsl;
use super::shelf::Purpose;
use crate::failure::{Cause, Failure, Result};
use crate::formats::{InputOptions, OutputOptions, create_sink, open_source};
use crate::spec::{GeneratorSpec, InputSpec, OutputSpec, RawFormat, StreamFormat, StreamInputSpec};
use crate::stream::{Discard, Format, Output, Sink, Source};

pub fn input_path(input: &InputSpec) -> Option<&Path> {
    match input {
        InputSpec::Pipe(stream) | InputSpec::File(stream) => Some(stream.path()),
        _ => None,
    }
}

pub fn output_path(output: &OutputSpec) -> Option<&Path> {
    match output {
        OutputSpec::Pipe(stream) | OutputSpec::File(stream) => Some(stream.path()),
        _ => None,
    }
}

/// Refuses an output that cannot work, before anything is opened or overwritten.
pub fn check_output(input: &InputSpec, output: &OutputSpec) -> Result<()> {
    let (OutputSpec::Pipe(stream) | OutputSpec::File(stream)) = output else { return Ok(()) };
    output_options(stream.format).format_for(stream.path(), None).map_err(in_words_of_a_spec)?;
    let read = input_path(input).and_then(|path| file_identity(path, std::io::stdin()));
    if read.is_some() && read == file_identity(stream.path(), std::io::stdout()) {
        let message = "the output is the input file, and would overwrite it before it is read: name another \
                       `path`, or use `latticed filter`, which can replace a file";
        return Err(Failure::new(Cause::BadSpec, message));
    }
    Ok(())
}

/// Tells one regular file from another, whatever their names. The path `-` stands for `standard`.
fn file_identity(path: &Path, standard: impl AsFd) -> Option<(u64, u64)> {
    let stat =
        if path == Path::new("-") { rustix::fs::fstat(standard) } else { rustix::fs::stat(path) }.ok()?;
    FileType::from_raw_mode(stat.st_mode).is_file().then_some((stat.st_dev, stat.st_ino))
}

/// Fails if `path` is a named pipe that nobody reads. The handle keeps a reader from seeing the end meanwhile.
pub fn find_reader(path: &Path) -> Result<Option<OwnedFd>> {
    if !rustix::fs::stat(path).is_ok_and(|stat| FileType::from_raw_mode(stat.st_mode).is_fifo()) {
        return Ok(None);
    }
    match rustix::fs::open(path, OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty()) {
        Err(Errno::NXIO) => Err(Failure::unavailable(format!("the pipe {} has no reader", path.display()))),
        opened => Ok(opened.ok()),
    }
}

/// A source of one track.
pub fn open_input(input: &InputSpec, output: &OutputSpec) -> Result<Box<dyn Source>> {
    match input {
        InputSpec::Pipe(stream) => {
            let bare = stream.format.is_none() && stream.rate.is_some() && stream.channels.is_some();
            open_stream(stream, bare.then(RawFormat::default))
        }
        InputSpec::File(stream) if matches!(output, OutputSpec::Lsl(_)) => {
            lsl::replay(open_stream(stream, None)?)
        }
        InputSpec::File(stream) => open_stream(stream, None),
        InputSpec::Generator(generator) => {
            // A device sets the pace itself, and would drift from a second clock.
            let realtime = generator.realtime && !matches!(output, OutputSpec::Device(_));
            Ok(Box::new(Generator::new(&GeneratorSpec { realtime, ..generator.clone() })))
        }
        InputSpec::Lsl(stream) => lsl::open_inlet(stream),
        InputSpec::Device(_) => unreachable!("a device is no stream"),
    }
}

fn open_stream(stream: &StreamInputSpec, default_format: Option<RawFormat>) -> Result<Box<dyn Source>> {
    let format = stream.format.and_then(StreamFormat::raw).or(default_format);
    let options =
        InputOptions { rate_hz: stream.rate, channels: stream.channels, format, ..Default::default() };
    let source = open_source(stream.path(), &options).map_err(in_words_of_a_spec)?;
    if source.tracks().len() != 1 {
        let name = stream.path().display();
        return Err(Failure::bad_data(format!(
            "{name} has several sample rates: use `latticed filter` for it"
        )));
    }
    Ok(source)
}

/// `bytes` is the opened [`output_path`], and `source` the input.
pub fn create_output(
    purpose: &Purpose,
    bytes: Option<Output>,
    source: Option<&dyn Source>,
) -> Result<Box<dyn Sink>> {
    match (&purpose.output, bytes) {
        (OutputSpec::Pipe(stream) | OutputSpec::File(stream), Some(bytes)) => {
            let is_edf = matches!(Format::of_name(stream.path()), Some(Format::Edf | Format::Bdf));
            if is_edf && stream.format.is_none() && input_path(&purpose.input).is_none() {
                let name = bytes.name();
                tracing::warn!(
                    "{name} is written only when the run ends: .wav or .csv would survive a crash"
                );
            }
            // Sound from a device or the generator has no format of its own to keep.
            let source =
                source.filter(|_| !matches!(purpose.input, InputSpec::Device(_) | InputSpec::Generator(_)));
            let keeps_format = matches!(purpose.input, InputSpec::Pipe(_))
                || matches!(purpose.output, OutputSpec::File(_))
                || Format::of_name(stream.path()).is_some()
                || source.and_then(Source::format).is_some_and(Format::is_table);
            let options = output_options(stream.format.or((!keeps_format).then_some(StreamFormat::F32le)));
            create_sink(stream.path(), bytes, &options, source, std::slice::from_ref(&purpose.track))
                .map_err(in_words_of_a_spec)
        }
        (OutputSpec::Lsl(stream), _) => lsl::create_outlet(stream, &purpose.track, source),
        _ => Ok(Box::new(Discard)),
    }
}

fn output_options(format: Option<StreamFormat>) -> OutputOptions {
    let to = format.map(|format| match format {
        StreamFormat::Wav => Format::Wav,
        StreamFormat::Csv => Format::Csv,
        StreamFormat::Tsv => Format::Tsv,
        _ => Format::Raw,
    });
    OutputOptions { to, sample_type: format.and_then(StreamFormat::raw).map(Into::into) }
}

/// The readers and writers advise the flags of `filter`; a spec has keys of the same names.
fn in_words_of_a_spec(failure: Failure) -> Failure {
    let keys = ["rate", "channels", "format"];
    let message =
        keys.iter().fold(failure.message, |text, key| text.replace(&format!("--{key}"), &format!("`{key}`")));
    Failure::new(if failure.cause == Cause::Usage { Cause::BadSpec } else { failure.cause }, message)
}
