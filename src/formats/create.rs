//! Creates a sink in whichever format is asked for.

use std::path::Path;

use super::RawSink;
use super::edf::{self, EdfSink};
use super::flac::{self, FlacSink};
use super::flatten::Flattened;
use super::foreign::{self, Foreign};
use super::metadata::Metadata;
use super::resolution::ResolutionCheck;
use super::table::{TableConverter, TableLayout, TableWriter};
use super::wav::{self, WavSink};
use crate::failure::{Failure, Result};
use crate::stream::{Format, Output, SampleType, Sink, Source, WithoutGapFrames, extension_of};
use crate::track::Track;

/// How an output is to differ from its input.
#[derive(Clone, Debug, Default)]
pub struct OutputOptions {
    /// The output's format [default: by its extension, else the input's]
    pub to: Option<Format>,
    /// The type of WAV, FLAC or raw samples [default: the input's; f64 from biosignal formats]
    pub sample_type: Option<SampleType>,
}

impl OutputOptions {
    /// These options for filtering `source`, found at `from`, into `to`. A table or raw samples keep their form
    /// under the same extension, even one that they have borrowed, such as `.xls`.
    pub fn between(&self, from: &Path, source: &dyn Source, to: &Path) -> Result<Self> {
        let (own, named) = (source.format(), Format::of_name(to));
        let is_kept = |own: &Format| match named {
            Some(named) => own.is_table() && named.is_table(),
            None => own.is_table() || *own == Format::Raw,
        };
        let kept = own.filter(is_kept).filter(|_| extension_of(from) == extension_of(to));
        let options = Self { to: self.to.or(kept), ..self.clone() };
        options.format_for(to, own).map(|_| options)
    }

    /// The format that the options or the name of an output ask for, else the nearest to the source's `own`. A
    /// name that promises another is refused.
    pub fn format_for(&self, path: &Path, own: Option<Format>) -> Result<Format> {
        let (named, extension) = (Format::of_name(path), extension_of(path));
        let format = self.to.or(named).unwrap_or(own.unwrap_or(Format::Wav).default_output());
        let is_foreign = Foreign::of_name(path).is_some()
            && !self.to.is_some_and(|format| foreign::may_hold(path, format));
        // An unknown extension would promise the input's format.
        let is_unknown =
            self.to.or(named).is_none() && !extension.is_empty() && own.is_some_and(|own| own != format);
        let fault = match named {
            _ if is_foreign || is_unknown || named.is_some_and(|named| !named.is_written()) => {
                format!(
                    "latticed writes no .{extension} files; use .wav, .edf, .bdf, .flac, .csv, .tsv or .raw"
                )
            }
            Some(named) if named != format && !(named.is_table() && format.is_table()) => {
                format!("its extension is not that of --to {0}; name it .{0}", format.extension())
            }
            _ => return Ok(format),
        };
        Err(Failure::usage(format!("cannot write {}: {fault}", path.display())))
    }
}

/// A sink in the format of `source`, unless the extension of `path` or the options name another.
pub fn create_sink(
    path: &Path,
    output: Output,
    options: &OutputOptions,
    source: Option<&dyn Source>,
    tracks: &[Track],
) -> Result<Box<dyn Sink>> {
    let format = options.format_for(path, source.and_then(Source::format))?;
    Ok(WithoutGapFrames::around(create_in(format, output, options, source, tracks)?, tracks))
}

fn create_in(
    format: Format,
    output: Output,
    options: &OutputOptions,
    source: Option<&dyn Source>,
    tracks: &[Track],
) -> Result<Box<dyn Sink>> {
    let own = source.and_then(Source::format);
    if output.is_terminal() && !format.is_table() {
        return Err(Failure::usage(
            "a terminal cannot show this format: redirect the output, or add --to csv",
        ));
    }
    let is_audio = matches!(format, Format::Wav | Format::Flac | Format::Raw);
    if options.sample_type.is_some() && !is_audio {
        return Err(Failure::usage(format!(
            "--sample-type is for WAV, FLAC and raw samples, but {} is none of them",
            output.name()
        )));
    }
    // The extension .txt promises no dialect, so any table keeps its own.
    let is_own = own.is_some_and(|own| own == format || (own.is_table() && format == Format::Txt));
    if let Some(source) = source.filter(|_| is_own && !is_audio) {
        return source.matching_sink(output, tracks);
    }
    let name = output.name().to_owned();
    warn_of_losses(&name, format, source);
    let delimiter = if format == Format::Csv { b',' } else { b'\t' };
    match (format, header_of::<TableLayout>(source)) {
        (Format::Edf | Format::Bdf, _) => {
            let width = if format == Format::Edf { SampleType::S16 } else { SampleType::S24 };
            let metadata = header_of::<Metadata>(source).cloned().unwrap_or_default();
            Ok(Box::new(EdfSink::create(output, tracks, width, header_of(source), metadata)?))
        }
        _ if is_audio => Flattened::around(name, tracks, |track| {
            create_audio(format, output, options.sample_type, source, track)
        }),
        (_, Some(layout)) => Ok(Box::new(TableConverter::create(output, delimiter, layout, tracks)?)),
        _ => Flattened::around(name, tracks, |track| {
            Ok(Box::new(TableWriter::create(output, delimiter, track)?))
        }),
    }
}

/// WAV, FLAC or raw samples.
fn create_audio(
    format: Format,
    output: Output,
    asked: Option<SampleType>,
    source: Option<&dyn Source>,
    track: &Track,
) -> Result<Box<dyn Sink>> {
    // Only f64 holds a biosignal's offset, or a timestamp, beside its detail.
    let kept = source.map_or(SampleType::F32, |source| source.sample_type().unwrap_or(SampleType::F64));
    let (name, mut sample_type) = (output.name().to_owned(), asked.unwrap_or(kept));
    let is_physical =
        source.is_some_and(|source| source.format().is_some() && source.sample_type().is_none());
    if format == Format::Flac && sample_type.is_float() {
        if asked.is_some() || is_physical {
            return Err(Failure::usage(format!(
                "cannot write {name}: FLAC holds only integers, for values within ±1; use .wav"
            )));
        }
        sample_type = SampleType::S24;
    }
    if format == Format::Wav && is_physical {
        tracing::info!("{name} gets the values as they are, not scaled to the ±1 that audio programs expect");
    }
    let sink: Box<dyn Sink> = match format {
        Format::Wav => {
            Box::new(WavSink::create(output, track, sample_type, header_of::<wav::WavHeader>(source))?)
        }
        Format::Flac => {
            let original = header_of::<flac::FlacHeader>(source);
            let bits = original
                .filter(|_| asked.is_none())
                .map_or(8 * sample_type.bytes() as u32, |header| header.bits);
            Box::new(FlacSink::create(output, track, bits, original)?)
        }
        _ => Box::new(RawSink::new(output, sample_type)),
    };
    let may_shrink = sample_type != kept || track.channels.iter().any(|channel| channel.history.rescaled);
    Ok(if may_shrink && !sample_type.is_float() {
        ResolutionCheck::around(sink, &name, track, sample_type)
    } else {
        sink
    })
}

fn header_of<T: 'static>(source: Option<&dyn Source>) -> Option<&T> {
    source?.native_header()?.downcast_ref()
}

/// Names what the source holds beside its samples and `format` cannot.
fn warn_of_losses(name: &str, format: Format, source: Option<&dyn Source>) {
    if let Some(layout) = header_of::<TableLayout>(source)
        .filter(|layout| !format.is_table() && !layout.worded_labels.is_empty())
    {
        tracing::warn!(
            "{name} cannot hold the words in {}: write a table to keep them",
            layout.worded_labels.join(", ")
        );
    }
    if source.is_some_and(Source::has_uneven_time) && !format.is_table() {
        tracing::warn!("{name} cannot hold the uneven times of the samples: write a table to keep them");
    }
    let has_annotations = header_of(source).is_some_and(edf::EdfHeader::has_annotations)
        || header_of::<Metadata>(source).is_some_and(|metadata| !metadata.annotations.is_empty());
    if has_annotations && !matches!(format, Format::Edf | Format::Bdf) {
        tracing::warn!("{name} cannot hold the annotations: write .edf or .bdf to keep them");
    }
}

/// A new table with commas.
pub fn create_table_sink(output: Output, track: &Track) -> Result<Box<dyn Sink>> {
    Ok(Box::new(TableWriter::create(output, b',', track)?))
}
