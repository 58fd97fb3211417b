//! The flags that describe an input file or pipe, and how the output is to differ from it.

use clap::ValueEnum;
use clap::builder::PossibleValue;
use encoding_rs::Encoding;

use super::options::parse_rate_hz;
use crate::formats::{self, InputOptions, OutputOptions, TableOptions};
use crate::spec::RawFormat;
use crate::stream::{Format, SampleType};
use crate::track::MAX_CHANNELS;

#[derive(clap::Args)]
#[command(next_help_heading = "Input")]
pub struct InputFlags {
    /// The sample rate, where the input does not say it or says it wrongly
    #[arg(long = "rate", value_name = "HZ", value_parser = parse_rate_hz)]
    rate_hz: Option<f64>,
    /// The number of channels of raw samples
    #[arg(long, value_name = "COUNT", value_parser = parse_channels)]
    channels: Option<usize>,
    /// The input is raw samples of this type [default for raw samples: f32le]
    #[arg(long, ignore_case = true)]
    format: Option<RawFormat>,
    #[command(flatten)]
    table: TableFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Text tables (found from the content unless given)")]
struct TableFlags {
    /// What stands between cells: comma, semicolon, tab, space or bar
    #[arg(long, value_name = "NAME", value_parser = formats::parse_delimiter)]
    delimiter: Option<u8>,
    /// The decimal mark: point or comma
    #[arg(long, value_name = "NAME", value_parser = formats::parse_decimal_mark)]
    decimal: Option<u8>,
    /// How many lines stand above the first row of samples
    #[arg(long, value_name = "COUNT")]
    header_lines: Option<usize>,
    /// The encoding of a table that has no byte-order mark, such as windows-1251
    #[arg(long, value_name = "NAME", value_parser = formats::parse_encoding)]
    encoding: Option<&'static Encoding>,
    /// Take a row that cannot be read as a gap, and pass it on unchanged
    #[arg(long)]
    skip_bad_rows: bool,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub struct OutputFlags {
    /// The output's format [default: by its extension, else the input's]
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    pub to: Option<Format>,
    /// The type of WAV, FLAC or raw samples [default: the input's; f64 from biosignal formats]
    #[arg(long, value_name = "TYPE", ignore_case = true)]
    sample_type: Option<SampleType>,
}

impl InputFlags {
    pub fn options(&self) -> InputOptions {
        let TableFlags { delimiter, decimal, header_lines, encoding, skip_bad_rows } = self.table;
        InputOptions {
            rate_hz: self.rate_hz,
            channels: self.channels,
            format: self.format,
            table: TableOptions { delimiter, decimal, header_lines, encoding, skip_bad_rows },
            ..InputOptions::default()
        }
    }
}

impl OutputFlags {
    pub fn options(&self) -> OutputOptions {
        OutputOptions { to: self.to, sample_type: self.sample_type }
    }
}

fn parse_channels(text: &str) -> Result<usize, String> {
    let count = text.parse().ok().filter(|count| (1..=MAX_CHANNELS).contains(count));
    count.ok_or_else(|| {
        format!("expected a count from 1 to {MAX_CHANNELS}; a spec's `channels` chooses among them")
    })
}

/// `--to` takes the formats that can be written.
impl ValueEnum for Format {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Wav, Self::Flac, Self::Raw, Self::Csv, Self::Tsv, Self::Txt, Self::Edf, Self::Bdf]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(self.extension()))
    }
}

impl ValueEnum for SampleType {
    fn value_variants<'a>() -> &'a [Self] {
        &Self::ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(match self {
            Self::U8 => PossibleValue::new("u8"),
            Self::S16 => PossibleValue::new("s16").alias("s16le"),
            Self::S24 => PossibleValue::new("s24").alias("s24le"),
            Self::S32 => PossibleValue::new("s32").alias("s32le"),
            Self::F32 => PossibleValue::new("f32").alias("f32le"),
            Self::F64 => PossibleValue::new("f64").alias("f64le"),
        })
    }
}

impl ValueEnum for RawFormat {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::F32le, Self::F64le, Self::S16le, Self::S24le, Self::S32le]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Self::NAMES.iter().find(|(_, format)| format == self).map(|&(name, _)| PossibleValue::new(name))
    }
}
