//! Many files into one folder, on all cores.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::dsp::offline::parallel;
use crate::failure::{Failure, Result};
use crate::formats;
use crate::stream::Format;

pub struct Job {
    pub from: PathBuf,
    pub to: PathBuf,
}

/// Whether the last path on the command line is meant as a folder.
pub fn is_folder(path: &Path) -> bool {
    path != Path::new("-") && (path.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/"))
}

/// Each output takes its input's name, with another extension if it has another format.
pub fn jobs(inputs: &[PathBuf], folder: &Path, format: Option<Format>) -> Result<Vec<Job>> {
    let (mut jobs, mut seen, mut taken) = (Vec::new(), HashSet::new(), HashMap::new());
    for input in inputs {
        let from = formats::wfdb_header_of(input).unwrap_or_else(|| input.clone());
        let Some(name) = from.file_name().filter(|_| from != Path::new("-")) else {
            return Err(Failure::usage(format!(
                "`{}` has no name to give its output in a folder",
                from.display()
            )));
        };
        // A pattern such as `100.*` names one record three times.
        if !seen.insert(from.canonicalize().unwrap_or_else(|_| from.clone())) {
            continue;
        }
        let (named, mut to) = (Format::of_name(&from), folder.join(name));
        if let Some(format) =
            format.or(named.map(Format::default_output)).filter(|&format| Some(format) != named)
        {
            to.set_extension(format.extension());
        }
        if let Some(other) = taken.insert(to.clone(), from.clone()) {
            let [other, from, to] = [&other, &from, &to].map(|path| path.display());
            let message =
                format!("{other} and {from} would both become {to}: filter them into different folders");
            return Err(Failure::usage(message));
        }
        jobs.push(Job { from, to });
    }
    Ok(jobs)
}

/// A file that fails is logged and does not stop the others. The exit code is that of the first to be listed.
pub fn run(jobs: &[Job], work: impl Fn(&Job) -> Result<()> + Sync) -> Result<()> {
    let next = AtomicUsize::new(0);
    let workers = parallel::cores().min(jobs.len());
    let worker = || {
        parallel::share_cores(workers);
        let indices = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        let failures = indices.take_while(|&index| index < jobs.len()).filter_map(|index| {
            let failure = work(&jobs[index]).err()?;
            let name = jobs[index].from.display().to_string();
            let prefix = if failure.message.contains(&name) { String::new() } else { format!("{name}: ") };
            tracing::error!("{prefix}{failure}");
            Some((index, failure.cause))
        });
        failures.collect::<Vec<_>>()
    };
    let failures: Vec<_> = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..workers).map(|_| scope.spawn(worker)).collect();
        let ended = threads.into_iter().map(|thread| thread.join());
        ended.flat_map(|failures| failures.unwrap_or_else(|panic| std::panic::resume_unwind(panic))).collect()
    });
    match failures.iter().min_by_key(|(index, _)| index) {
        Some(&(_, cause)) => {
            Err(Failure::new(cause, format!("{} of {} files failed", failures.len(), jobs.len())))
        }
        None => Ok(()),
    }
}
