//! Makes the writer for an output that has no audio callback.

use std::fs::File;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;

use super::recording::Recordings;
use crate::failure::{Cause, Failure, Result};
use crate::formats::{EdfRecorder, OutputOptions, create_sink};
use crate::live::input::{Pace, in_words_of_a_spec, pace_of};
use crate::live::lsl;
use crate::live::report::OutputReport;
use crate::live::writer::{Spliced, Writer};
use crate::spec::{InputSpec, OutputSpec, StreamFormat};
use crate::stream::{Block, Discard, FileIdentity, Format, Output, SampleType, Sink, Source};
use crate::track::Track;

/// What the outputs of a session are opened for.
pub struct Opening<'a> {
    pub input: &'a InputSpec,
    pub specs: &'a [OutputSpec],
    /// What the filters make.
    pub track: &'a Track,
    /// The index of the output that the input's callback feeds.
    pub direct: Option<usize>,
    /// The input goes on where it left off.
    pub is_continued: bool,
    /// Nothing has run yet, so a mistake may end the run.
    pub is_first: bool,
}

/// What every writer of a session is made for.
#[derive(Clone)]
pub struct Feed {
    pub input: InputSpec,
    pub pace: Pace,
    pub track: Track,
}

/// The bytes of a pipe or file.
pub enum ByteTarget {
    /// A regular file that is ours alone.
    Recording(File, String),
    Stream(Output),
}

impl Feed {
    pub fn of(opening: &Opening) -> Self {
        let pace = pace_of(opening.input, opening.specs);
        Self { input: opening.input.clone(), pace, track: opening.track.clone() }
    }
}

/// Whether the run may go on without the output at `index`.
pub fn may_be_absent(outputs: &[OutputSpec], index: usize, is_first: bool) -> bool {
    outputs.len() > 1 && (!is_first || outputs[index].waits())
}

/// Refuses outputs that cannot work, before anything is opened or overwritten.
pub fn check(input: &InputSpec, outputs: &[OutputSpec]) -> Result<()> {
    let read = input.path().and_then(|path| FileIdentity::of_regular(path, std::io::stdin()));
    for stream in outputs.iter().filter_map(OutputSpec::stream) {
        options(stream.format).format_for(stream.path(), None).map_err(in_words_of_a_spec)?;
        if read.is_some() && read == FileIdentity::of_regular(stream.path(), std::io::stdout()) {
            let message = "the output is the input file, and would overwrite it before it is read: name another \
                           `path`, or use `latticed filter`, which can replace a file";
            return Err(Failure::new(Cause::BadSpec, message));
        }
    }
    Ok(())
}

pub fn is_named_pipe(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| file.file_type().is_fifo())
}

/// Opens `path`. A named pipe with no reader is unavailable, unless the opening `may_block`.
pub fn open_target(
    path: &Path,
    pace: Pace,
    may_block: bool,
    recordings: &mut Recordings,
) -> Result<ByteTarget> {
    if is_named_pipe(path) && !may_block {
        let name = path.display().to_string();
        return match rustix::fs::open(
            path,
            OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC,
            Mode::empty(),
        ) {
            Ok(pipe) => Ok(ByteTarget::Stream(Output::from_file(pipe.into(), name))),
            Err(Errno::NXIO) => Err(Failure::unavailable(format!("the pipe {name} has no reader"))),
            Err(error) => Err(Failure::io(format_args!("open {name}"), &error.into())),
        };
    }
    if path == Path::new("-") || path.metadata().is_ok_and(|file| !file.is_file()) {
        return Output::direct(path).map(ByteTarget::Stream);
    }
    let (file, name) = recordings.create(path, pace != Pace::Outputs)?;
    Ok(ByteTarget::Recording(file, name.display().to_string()))
}

/// `target` is the opened path of a pipe or file, and `source` the input.
pub fn writer(
    spec: &OutputSpec,
    target: Option<ByteTarget>,
    feed: &Feed,
    source: Option<&dyn Source>,
    report: &OutputReport,
) -> Result<Box<dyn Writer>> {
    // Sound from a device or the generator has no format of its own to keep.
    let own = source.filter(|_| !matches!(feed.input, InputSpec::Device(_) | InputSpec::Generator(_)));
    let (stream, target) = match (spec, target) {
        (OutputSpec::Pipe(stream) | OutputSpec::File(stream), Some(target)) => (stream, target),
        (OutputSpec::Lsl(outlet), _) => {
            // A table on a pipe may have times of its own, which are not on LSL's clock.
            let is_stamped = matches!(feed.input, InputSpec::Lsl(_) | InputSpec::File(_));
            return lsl::create_outlet(outlet, &feed.track, source, is_stamped);
        }
        _ => return Ok(Box::new(Spliced(Box::new(Discard)))),
    };
    let (named, own_format) = (Format::of_name(stream.path()), own.and_then(Source::format));
    let is_edf = |format| matches!(format, Some(Format::Edf | Format::Bdf));
    let bytes = match target {
        // A file can be read again, and an EDF has annotations to pass on: both are better served by two passes.
        ByteTarget::Recording(file, name)
            if is_edf(named)
                && stream.format.is_none()
                && feed.pace != Pace::Outputs
                && !is_edf(own_format) =>
        {
            report.rename(&name);
            let width = if named == Some(Format::Edf) { SampleType::S16 } else { SampleType::S24 };
            return Ok(Box::new(EdfRecorder::create(file, name, &feed.track, width)?));
        }
        ByteTarget::Recording(file, name) => Output::from_file(file, name),
        ByteTarget::Stream(output) => output,
    };
    report.rename(bytes.name());
    if is_edf(named) && stream.format.is_none() && feed.pace != Pace::Outputs {
        tracing::warn!("{} is written only when the run ends", bytes.name());
    }
    let keeps_format = matches!(feed.input, InputSpec::Pipe(_))
        || matches!(spec, OutputSpec::File(_))
        || named.is_some()
        || own_format.is_some_and(Format::is_table);
    let options = options(stream.format.or((!keeps_format).then_some(StreamFormat::F32le)));
    let sink = create_sink(stream.path(), bytes, &options, own, std::slice::from_ref(&feed.track));
    Ok(Box::new(Spliced(sink.map_err(in_words_of_a_spec)?)))
}

fn options(format: Option<StreamFormat>) -> OutputOptions {
    let to = format.map(|format| match format {
        StreamFormat::Wav => Format::Wav,
        StreamFormat::Csv => Format::Csv,
        StreamFormat::Tsv => Format::Tsv,
        _ => Format::Raw,
    });
    OutputOptions { to, sample_type: format.and_then(StreamFormat::raw).map(Into::into) }
}

impl Writer for EdfRecorder {
    fn write(&mut self, block: &Block) -> Result<()> {
        Sink::write(self, block)
    }

    fn skip(&mut self, frames: u64) -> Result<()> {
        self.write_gap(frames)
    }

    fn clipped(&self) -> u64 {
        Sink::clipped(self)
    }

    fn finish(self: Box<Self>) -> Result<()> {
        Sink::finish(self)
    }
}
