//! `latticed analyze`: what hum a recording holds, and a spec for it.

use std::path::PathBuf;

use super::analyze_motion::Motion;
use super::file_flags::InputFlags;
use super::options::parse_rate_hz;
use super::progress::BatchProgress;
use crate::analysis::{Findings, Survey};
use crate::failure::{Failure, Result};
use crate::formats;
use crate::report::analysis;
use crate::stream::{self, Block};

/// Find the hum in a recording and propose a spec
#[derive(clap::Args)]
#[command(after_help = "Example:\n  latticed analyze eeg.edf --report eeg.html")]
pub struct AnalyzeArgs {
    /// The recording; `-` is a pipe
    #[arg(value_name = "IN")]
    path: PathBuf,
    /// Look for this mains frequency, such as 16.7 or 400, instead of 50 and 60 Hz
    #[arg(long, value_name = "HZ", value_parser = parse_rate_hz)]
    mains: Option<f64>,
    /// Find each channel's noise and bandwidth instead, and propose a fixed derivative
    #[arg(long, conflicts_with_all = ["mains", "report"])]
    derivative: bool,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
    /// Print only the proposed spec
    #[arg(long, conflicts_with = "json")]
    spec: bool,
    #[command(flatten)]
    report: super::report_file::ReportPath,
    #[command(flatten)]
    input: InputFlags,
}

impl AnalyzeArgs {
    pub fn run(self) -> Result<()> {
        let mut source = formats::open_source(&self.path, &self.input.options())?;
        if self.derivative {
            let motion = Motion::measure(&mut *source)?;
            return super::print(&match (self.json, self.spec) {
                (true, _) => motion.to_json(),
                (_, true) => motion.proposed_spec(),
                _ => motion.describe(),
            });
        }
        stream::discard_unfinished_on_signal().map_err(|error| Failure::io("watch for signals", &error))?;
        let report = self.report.create(&[&self.path])?;
        let mut surveys: Vec<Survey> =
            source.tracks().iter().map(|track| Survey::new(track, self.mains, report.is_some())).collect();
        let mut block = Block::default();
        let progress = BatchProgress::new(1, true);
        let mut share = progress.share();
        while source.read(&mut block)? {
            share.reach(source.progress());
            surveys.iter_mut().zip(&block.tracks).for_each(|(survey, frames)| survey.push(frames, None));
        }
        drop(share);
        drop(progress);
        let findings: Vec<Findings> = surveys.into_iter().filter_map(Survey::finish).collect();
        if findings.is_empty() {
            return Err(Failure::bad_data(format!("{} holds no signal to look at", self.path.display())));
        }
        if let Some(report) = report {
            report.write(&self.path.to_string_lossy(), &findings)?;
        }
        super::print(&match (self.json, self.spec) {
            (true, _) => analysis::to_json(&findings),
            (_, true) => analysis::proposed_spec(&findings),
            _ => analysis::describe(&findings),
        })
    }
}
