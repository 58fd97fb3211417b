//! Creates a sink in whichever format is asked for.

use std::path::Path;

use super::RawSink;
use super::edf::{self, EdfSink};
use super::flatten::Flattened;
use super::table::{Layout, TableWriter};
use super::wav::{self, WavSink};
use crate::failure::{Failure, Result};
use crate::stream::{Format, Output, SampleType, Sink, Source, extension_of};
use crate::track::Track;

/// Extensions that promise a format which is not written here.
const FOREIGN: [&str; 18] = [
    "aac", "aif", "aiff", "au", "caf", "fif", "gdf", "h5", "json", "m4a", "mat", "mp3", "npy", "ogg", "opus",
    "w64", "xdf", "xlsx",
];

/// How an output is to differ from its input.
#[derive(Clone, Debug, Default)]
pub struct OutputOptions {
    /// The output's format [default: by its extension, else the input's]
    pub to: Option<Format>,
    /// The type of WAV or raw samples [default: the input's; f64 from biosignal formats]
    pub sample_type: Option<SampleType>,
}

impl OutputOptions {
    /// These options for filtering `source`, found at `from`, into `to`. The same extension on both ends means
    /// the same format, whichever the content has shown it to be.
    pub fn between(&self, from: &Path, source: &dyn Source, to: &Path) -> Result<Self> {
        let own = source.format();
        let kept = own.filter(|&own| own == own.writable() && extension_of(from) == extension_of(to));
        let options = Self { to: self.to.or(kept), ..self.clone() };
        options.format_for(to, own).map(|_| options)
    }

    /// The format that the options or the name of an output ask for, else the nearest to the source's `own`.
    pub fn format_for(&self, path: &Path, own: Option<Format>) -> Result<Format> {
        let (named, extension) = (Format::of_name(path), extension_of(path));
        let implied = named.or(own).unwrap_or(Format::Wav);
        let misleading =
            FOREIGN.contains(&extension.as_str()) || implied != implied.writable() && !extension.is_empty();
        if self.to.is_none() && misleading {
            return Err(Failure::usage(format!(
                "cannot write {}: latticed writes no .{extension} files; use .wav, .edf, .bdf, .csv, .tsv or .raw",
                path.display()
            )));
        }
        Ok(self.to.unwrap_or(implied.writable()))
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
    let own = source.and_then(Source::format);
    let format = options.format_for(path, own)?;
    if output.is_terminal() && !format.is_table() {
        return Err(Failure::usage(
            "a terminal cannot show this format: redirect the output, or add --to csv",
        ));
    }
    if options.sample_type.is_some() && !matches!(format, Format::Wav | Format::Raw) {
        let message = format!("--sample-type is for WAV and raw samples, but {} is neither", output.name());
        return Err(Failure::usage(message));
    }
    // The extension .txt promises no dialect, so any table keeps its own.
    let is_own = own.is_some_and(|own| own == format || (own.is_table() && format == Format::Txt));
    if let Some(source) = source.filter(|_| is_own && options.sample_type.is_none()) {
        return source.matching_sink(output, tracks);
    }
    // Only f64 holds a biosignal's offset, or a timestamp, beside its detail.
    let kept_type = source.map_or(SampleType::F32, |source| source.sample_type().unwrap_or(SampleType::F64));
    let sample_type = options.sample_type.unwrap_or(kept_type);
    let (name, header) = (output.name().to_owned(), source.and_then(Source::native_header));
    let table = header.and_then(|header| header.downcast_ref::<Layout>());
    let edf = header.and_then(|header| header.downcast_ref::<edf::Header>());
    if let Some(layout) = table
        && !format.is_table()
        && !layout.worded_labels.is_empty()
    {
        let labels = layout.worded_labels.join(", ");
        tracing::warn!("{name} cannot hold the words in {labels}: write a table to keep them");
    }
    if let Format::Edf | Format::Bdf = format {
        let width = if format == Format::Edf { SampleType::S16 } else { SampleType::S24 };
        return Ok(Box::new(EdfSink::create(output, tracks, width, edf)?));
    }
    let delimiter = if format == Format::Csv { b',' } else { b'\t' };
    if let Some(layout) = table
        && format.is_table()
    {
        return Ok(Box::new(TableWriter::create(output, delimiter, &tracks[0], Some(layout))?));
    }
    if edf.is_some_and(edf::Header::has_annotations) {
        tracing::warn!("{name} cannot hold the annotations: write .edf or .bdf to keep them");
    }
    if format == Format::Wav && own.is_some() && source.and_then(Source::sample_type).is_none() {
        tracing::info!("{name} gets the values as they are, not scaled to the ±1 that audio programs expect");
    }
    Flattened::around(name, tracks, |track| match format {
        Format::Wav => {
            let original = header.and_then(|header| header.downcast_ref::<wav::Header>());
            Ok(Box::new(WavSink::create(output, track, sample_type, original)?))
        }
        Format::Raw => Ok(Box::new(RawSink::new(output, sample_type))),
        _ => Ok(Box::new(TableWriter::create(output, delimiter, track, None)?)),
    })
}
