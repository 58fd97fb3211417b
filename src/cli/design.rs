//! `latticed design`: exports, compares and plots the filters of a spec.

use std::path::{Path, PathBuf};

use super::options::{SpecPath, parse_rate_hz};
use crate::failure::{Failure, Result};
use crate::formats::read_spec;
use crate::plan::{self, StageFilter};
use crate::report::chart;
use crate::report::design::{CELL_PIXELS, COLUMNS, Comparison, c_header, json, plot, summary};
use crate::spec::Spec;
use crate::stream::write_file;

/// Design the filters of a spec, to export, compare or plot them
#[derive(clap::Args)]
#[command(after_help = "Example:\n  latticed design -c hum.toml --rate 48000 --format json --plot hum.svg")]
pub struct DesignArgs {
    #[command(flatten)]
    spec: SpecPath,
    /// The sample rate [default: that of the spec's input]
    #[arg(long, value_name = "HZ", value_parser = parse_rate_hz)]
    rate: Option<f64>,
    /// What to print
    #[arg(long, value_enum, default_value_t = ExportFormat::Table, ignore_case = true)]
    format: ExportFormat,
    /// Set every applicable method side by side, for notch and derivative stages
    #[arg(long)]
    compare: bool,
    /// Also draw magnitude, a close-up, group delay, poles and zeros, as .svg or .png
    #[arg(long, value_name = "FILE", value_parser = parse_picture)]
    plot: Option<Picture>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum ExportFormat {
    /// Asked beside achieved
    Table,
    /// Sections as scipy takes them, lattice coefficients and figures
    Json,
    /// A C header of the sections
    C,
}

#[derive(Clone)]
struct Picture {
    path: PathBuf,
    is_png: bool,
}

fn parse_picture(text: &str) -> std::result::Result<Picture, &'static str> {
    let ends_in =
        |wanted| Path::new(text).extension().is_some_and(|found| found.eq_ignore_ascii_case(wanted));
    let picture = Picture { path: text.into(), is_png: ends_in("png") };
    (picture.is_png || ends_in("svg")).then_some(picture).ok_or("the name must end in .svg or .png")
}

impl DesignArgs {
    pub fn run(self) -> Result<()> {
        if self.compare && self.format == ExportFormat::C {
            return Err(Failure::usage(
                "a C header holds one design: use --compare with --format table or json",
            ));
        }
        let spec = read_spec(&self.spec.resolve()?)?;
        // Coefficients for a guessed rate would look right and be wrong.
        let rate_hz = self.rate.or(spec.input.rate_hz()).ok_or_else(|| {
            Failure::usage("the spec states no sample rate: give one with --rate, such as --rate 48000")
        })?;
        if self.compare {
            return self.compare(&spec, rate_hz);
        }
        let design = plan::Design::new(&spec, rate_hz)?;
        log_warnings(&design);
        if self.format != ExportFormat::Table
            && design.stages.iter().any(|stage| matches!(stage.filter, StageFilter::Hum(_)))
        {
            tracing::warn!(
                "a hum stage adapts, so it exports no sections: a notch stage is its fixed counterpart"
            );
        }
        let tunes_itself =
            |stage: &plan::DesignedStage| matches!(stage.filter, StageFilter::SelfTuningDerivative { .. });
        if self.format != ExportFormat::Table && design.stages.iter().any(tunes_itself) {
            tracing::warn!(
                "`passband = \"auto\"` adapts, so it exports no sections: `latticed analyze --derivative` proposes a fixed stage"
            );
        }
        if let Some(picture) = &self.plot {
            picture.draw(&design)?;
        }
        super::print(&match self.format {
            ExportFormat::Table => format!("At {rate_hz} Hz:\n{}", summary(&design)),
            ExportFormat::Json => json::design(&design),
            ExportFormat::C => c_header(&design),
        })
    }

    fn compare(&self, spec: &Spec, rate_hz: f64) -> Result<()> {
        let comparison = Comparison::new(spec, rate_hz);
        super::print(&match self.format {
            ExportFormat::Json => json::comparison(&comparison),
            _ => format!("At {rate_hz} Hz:\n{comparison}"),
        })?;
        comparison.check()?;
        self.plot.as_ref().map_or(Ok(()), |picture| picture.draw(&plan::Design::new(spec, rate_hz)?))
    }
}

impl Picture {
    fn draw(&self, design: &plan::Design) -> Result<()> {
        let charts = plot(design).ok_or_else(|| {
            Failure::usage(
                "nothing to plot: only notch, highpass, lowpass and fixed derivative stages have a curve. \
                 To see what an adaptive stage does to a recording, use `latticed filter --report`",
            )
        })?;
        let picture = if self.is_png {
            chart::png(&charts, COLUMNS, CELL_PIXELS)?
        } else {
            chart::svg(&charts, COLUMNS, CELL_PIXELS).into_bytes()
        };
        write_file(&self.path, &picture)
    }
}

pub(super) fn log_warnings(design: &plan::Design) {
    for (number, stage) in (1..).zip(&design.stages) {
        stage.warnings.iter().for_each(|warning| tracing::warn!("stage {number}: {warning}"));
    }
}
