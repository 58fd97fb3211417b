//! The `--report` flag of `analyze`, `filter` and `demo`.

use std::path::{Path, PathBuf};

use crate::analysis::Findings;
use crate::failure::{Failure, Result};
use crate::report::analysis::html_page;
use crate::stream::Output;

#[derive(clap::Args)]
pub struct ReportPath {
    /// Write a page with spectra, waveforms and the mains frequency, before and after
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

pub struct ReportFile(Output);

impl ReportPath {
    pub fn is_given(&self) -> bool {
        self.report.is_some()
    }

    /// Opens the file before the work starts, so that a bad path fails at once. It must be none of `recordings`.
    pub fn create(&self, recordings: &[&Path]) -> Result<Option<ReportFile>> {
        let Some(path) = &self.report else { return Ok(None) };
        let is_html = path
            .extension()
            .is_some_and(|end| ["html", "htm"].iter().any(|html| end.eq_ignore_ascii_case(html)));
        // A forgotten name would otherwise make the flag swallow a recording's, and overwrite it.
        if !is_html || recordings.contains(&path.as_path()) {
            return Err(Failure::usage(format!(
                "--report {}: give it a name of its own that ends in .html",
                path.display()
            )));
        }
        Ok(Some(ReportFile(Output::complete(path)?)))
    }
}

impl ReportFile {
    pub fn write(mut self, title: &str, tracks: &[Findings]) -> Result<()> {
        self.0.write(html_page(title, tracks).as_bytes())?;
        self.0.commit()
    }
}
