//! Finds a file for a recording, such that no other recording is lost.

use std::fs::{File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use crate::failure::{Failure, Result};
use crate::stream::FileIdentity;

/// The files that this run has written.
#[derive(Default)]
pub struct Recordings(Vec<FileIdentity>);

impl Recordings {
    /// An empty file that is locked for as long as it is open: `take.wav`, or if that holds a recording, the first
    /// free one of `take-2.wav`, `take-3.wav`, ...
    ///
    /// What an earlier run left counts too if the input `is_live`: it cannot be made again, and a service restarts.
    pub fn create(&mut self, path: &Path, is_live: bool) -> Result<(File, PathBuf)> {
        let (mut name, mut number) = (path.to_owned(), 1);
        loop {
            let claimed = self.claim(&name, !is_live && number == 1);
            let claimed =
                claimed.map_err(|error| Failure::io(format_args!("create {}", name.display()), &error))?;
            if let Some(file) = claimed {
                if number > 1 {
                    tracing::warn!(
                        "{} holds a recording, so this one goes to {}",
                        path.display(),
                        name.display()
                    );
                }
                return Ok((file, name));
            }
            number += 1;
            let mut stem = path.file_stem().unwrap_or_default().to_owned();
            stem.push(format!("-{number}"));
            name = path.with_file_name(stem).with_added_extension(path.extension().unwrap_or_default());
        }
    }

    fn claim(&mut self, path: &Path, may_replace: bool) -> io::Result<Option<File>> {
        let is_taken = |file: &std::fs::Metadata| {
            !file.is_file() || self.0.contains(&file.into()) || (file.len() > 0 && !may_replace)
        };
        // Before opening too, since a finished recording may have been made read-only.
        if path.metadata().is_ok_and(|file| is_taken(&file)) {
            return Ok(None);
        }
        let file = File::options().read(true).write(true).create(true).truncate(false).open(path)?;
        // Where a file system has no locks, the length must do.
        if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) || is_taken(&file.metadata()?) {
            return Ok(None);
        }
        file.set_len(0)?;
        self.0.push((&file.metadata()?).into());
        Ok(Some(file))
    }
}
