//! One progress bar for all files, drawn only on a terminal.

use std::io::{self, Write};
use std::sync::OnceLock;

use indicatif::{ProgressBar, ProgressStyle};

const STEPS_PER_FILE: u64 = 1000;

static SHOWN: OnceLock<ProgressBar> = OnceLock::new();

pub struct BatchProgress(ProgressBar);

/// Standard error, with the bar kept below what is written.
pub struct AboveBar;

/// One file's part of the bar, which counts as done when it is dropped.
pub struct FileProgress<'a> {
    bar: &'a ProgressBar,
    steps: u64,
}

impl BatchProgress {
    /// Hidden under `--quiet`, or unless `wanted`.
    pub fn new(files: usize, wanted: bool) -> Self {
        if !wanted || !tracing::enabled!(tracing::Level::INFO) {
            return Self(ProgressBar::hidden());
        }
        let style = ProgressStyle::with_template("{wide_bar} {percent:>3}%, {eta} left ");
        let bar = ProgressBar::new(files as u64 * STEPS_PER_FILE);
        Self(bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar())))
    }

    pub fn share(&self) -> FileProgress<'_> {
        FileProgress { bar: &self.0, steps: 0 }
    }
}

impl FileProgress<'_> {
    /// A pipe has no `fraction`, and so draws nothing.
    pub fn reach(&mut self, fraction: Option<f64>) {
        let steps = (fraction.unwrap_or(0.0) * STEPS_PER_FILE as f64) as u64;
        if steps > self.steps {
            SHOWN.get_or_init(|| self.bar.clone());
            self.bar.inc(steps - self.steps);
            self.steps = steps;
        }
    }
}

impl Drop for FileProgress<'_> {
    fn drop(&mut self) {
        self.reach(Some(1.0));
    }
}

impl Drop for BatchProgress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}

impl Write for AboveBar {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let write = || io::stderr().write(bytes);
        SHOWN.get().map_or_else(write, |bar| bar.suspend(write))
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}
