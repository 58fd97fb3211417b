//! `latticed filter`: the daemon's computation, file to file.

mod batch;
mod log;
mod mode;
mod replace;
mod stages;

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use super::file_flags::{InputFlags, OutputFlags};
use super::progress::BatchProgress;
use super::report_file::ReportPath;
use crate::analysis::Survey;
use crate::dsp::Pipeline;
use crate::dsp::offline::OfflinePipeline;
use crate::failure::{Failure, Result};
use crate::formats::{self, InputOptions};
use crate::offline;
use crate::stream::{self, Output};
use crate::track::Track;
use mode::{FilterMode, Options};
use stages::{FileDesigner, Stages};

/// Filter files or a pipe: as the daemon would, or better with --offline
#[derive(clap::Args)]
#[command(
    override_usage = "latticed filter [OPTIONS] <-c SPEC|--hum|--derivative HZ> IN OUT\n       \
                      latticed filter [OPTIONS] <-c SPEC|--hum|--derivative HZ> IN... FOLDER/",
    after_help = "Example:\n  latticed filter --offline --hum in.wav out.wav\n  \
                  latticed filter --hum --derivative 30 --align night/*.edf velocity/"
)]
pub struct FilterArgs {
    /// IN and OUT, where - is a pipe; or any number of inputs and then a folder. Reads WAV, FLAC, MP3, AAC, Ogg
    /// Vorbis, AIFF, CAF, EDF, BDF, WFDB, text tables and raw samples
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    stages: Stages,
    /// Use the whole recording: the cleanest result, with nothing shifted in time. A pipe is read to its end first
    #[arg(long)]
    offline: bool,
    /// Take each channel's known delay out, so that it lines up with the input
    #[arg(long)]
    align: bool,
    /// Replace existing files without asking
    #[arg(short, long)]
    force: bool,
    #[command(flatten)]
    report: ReportPath,
    #[command(flatten)]
    input: InputFlags,
    #[command(flatten)]
    output: OutputFlags,
}

impl FilterArgs {
    pub fn run(self) -> Result<()> {
        if self.offline { self.run_as::<OfflinePipeline>() } else { self.run_as::<Pipeline>() }
    }

    fn run_as<P: FilterMode>(&self) -> Result<()> {
        let designer = self.stages.designer::<P>()?;
        stream::discard_unfinished_on_signal().map_err(|error| Failure::io("watch for signals", &error))?;
        match self.paths.as_slice() {
            [inputs @ .., folder] if !inputs.is_empty() && batch::is_folder(folder) => {
                if self.report.is_given() && inputs.len() > 1 {
                    return Err(Failure::usage("--report describes one recording: name one input"));
                }
                let jobs = batch::jobs(inputs, folder, self.output.to)?;
                replace::confirm(jobs.iter().map(|job| job.to.as_path()), self.force)?;
                stream::create_folder(folder)?;
                let progress = BatchProgress::new(jobs.len(), true);
                batch::run(&jobs, |job| self.filter_file(&designer, &job.from, &job.to, &progress))
            }
            [from, to] => {
                replace::confirm([to.as_path()], self.force)?;
                let onto_terminal = to == Path::new("-") && std::io::stdout().is_terminal();
                self.filter_file(&designer, from, to, &BatchProgress::new(1, !onto_terminal))
            }
            [_, _, .., last] => Err(Failure::usage(format!(
                "several inputs need a folder for their outputs, and {0} is none: write {0}/ to create it",
                last.display()
            ))),
            _ => Err(Failure::usage("name an output after the input: a file, a folder, or - for a pipe")),
        }
    }

    fn filter_file<P: FilterMode>(
        &self,
        designer: &FileDesigner<P>,
        from: &Path,
        to: &Path,
        progress: &BatchProgress,
    ) -> Result<()> {
        let mut share = progress.share();
        let is_replaced = from.canonicalize().is_ok_and(|from| to.canonicalize().is_ok_and(|to| from == to));
        let mut source = formats::open_source(from, &InputOptions { is_replaced, ..self.input.options() })?;
        let options = self.output.options().between(from, &*source, to)?;
        let mut routed = designer.route(source.tracks())?;
        let name = if from == Path::new("-") { "standard input".into() } else { from.to_string_lossy() };
        log::plan(&name, &routed, self.align);
        let tracks: Vec<Track> = routed.iter().map(|track| track.output.clone()).collect();
        let sink = formats::create_sink(to, Output::complete(to)?, &options, Some(&*source), &tracks)?;
        let sink = if is_replaced { replace::unless_clipped(sink, &name, &tracks) } else { sink };
        let report = self.report.create(&[from, to])?;
        let surveyed = source.tracks().iter().zip(&tracks).filter(|_| report.is_some());
        let mut surveys: Vec<Survey> =
            surveyed.map(|(input, output)| Survey::across(input, output)).collect();
        let how = Options { from, to, align: self.align, shows_input: report.is_some() };
        let summary = P::run(&mut *source, &mut routed, sink, &how, |step: offline::Step| {
            share.reach(step.progress);
            for ((survey, before), after) in surveys.iter_mut().zip(step.before).zip(step.after) {
                survey.push(before, Some(after));
            }
        })?;
        log::outcome(&name, &tracks, &summary);
        let findings: Vec<_> = surveys.into_iter().filter_map(Survey::finish).collect();
        report.map_or(Ok(()), |report| report.write(&name, &findings))
    }
}
