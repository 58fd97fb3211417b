//! A file that gets its name only when it is complete.
//!
//! Where the file system allows, it has no name at all until then, so that not even SIGKILL leaves it behind.
//! Elsewhere (NFS, FAT) it has a hidden one.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustix::fs::{Access, AtFlags, CWD, Mode, OFlags};
use signal_hook::consts::{SIGINT, SIGTERM};

/// Before the umask.
const NEW_FILE_MODE: u32 = 0o666;

/// The hidden names now in use.
static HIDDEN: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

pub struct AtomicFile {
    target: PathBuf,
    hidden: Option<PathBuf>,
}

impl AtomicFile {
    pub fn create(path: &Path) -> io::Result<(File, Self)> {
        // Through a symbolic link, replace the file and keep the link.
        let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let mut atomic = Self { target, hidden: None };
        let file = atomic.create_nameless().or_else(|_| atomic.create_hidden())?;
        if let Ok(existing) = atomic.target.metadata() {
            // A rename would not respect a read-only file.
            rustix::fs::access(&atomic.target, Access::WRITE_OK)?;
            // FAT has no permissions to keep.
            file.set_permissions(existing.permissions()).ok();
        }
        Ok((file, atomic))
    }

    pub fn folder(&self) -> &Path {
        self.target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
    }

    /// Gives `file` its name, in one step.
    pub fn publish(self, file: &File) -> io::Result<()> {
        if self.target.exists() {
            // The old content goes only once the new is on the disk.
            file.sync_data()?;
        }
        let _no_signal_meanwhile = hidden_names();
        if let Some(hidden) = &self.hidden {
            return std::fs::rename(hidden, &self.target);
        }
        let link =
            |name: &Path| Ok(rustix::fs::linkat(CWD, handle(file), CWD, name, AtFlags::SYMLINK_FOLLOW)?);
        builder().make_in(self.folder(), link)?.persist(&self.target).map_err(|error| error.error)
    }

    fn create_nameless(&self) -> io::Result<File> {
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        let file = rustix::fs::open(self.folder(), flags, Mode::from_raw_mode(NEW_FILE_MODE))?.into();
        handle(&file).metadata()?;
        Ok(file)
    }

    fn create_hidden(&mut self) -> io::Result<File> {
        let mut names = hidden_names();
        // Opened here, so that an error does not speak of the hidden name.
        let open = |name: &Path| File::options().write(true).create_new(true).mode(NEW_FILE_MODE).open(name);
        let (file, name) = builder().make_in(self.folder(), open)?.keep()?;
        names.push(name.clone());
        self.hidden = Some(name);
        Ok(file)
    }
}

impl Drop for AtomicFile {
    fn drop(&mut self) {
        if let Some(hidden) = &self.hidden {
            std::fs::remove_file(hidden).ok();
            hidden_names().retain(|name| name != hidden);
        }
    }
}

/// From now on, SIGINT and SIGTERM remove every unfinished file before they end the process.
pub fn discard_unfinished_on_signal() -> io::Result<()> {
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM])?;
    let watch = move || {
        if let Some(signal) = signals.forever().next() {
            let names = hidden_names();
            for name in names.iter() {
                std::fs::remove_file(name).ok();
            }
            signal_hook::low_level::emulate_default_handler(signal).ok();
        }
    };
    std::thread::Builder::new().name("signals".into()).spawn(watch).map(drop)
}

fn hidden_names() -> MutexGuard<'static, Vec<PathBuf>> {
    HIDDEN.lock().unwrap_or_else(PoisonError::into_inner)
}

fn builder() -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(".latticed-").suffix(".part");
    builder
}

/// The path by which a nameless file can be linked.
fn handle(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hidden_file_is_published_or_leaves_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let names = || folder.path().read_dir().unwrap().map(|e| e.unwrap().file_name()).collect::<Vec<_>>();
        let start = || {
            let mut atomic = AtomicFile { target: folder.path().join("out"), hidden: None };
            (atomic.create_hidden().unwrap(), atomic)
        };
        drop(start());
        assert!(names().is_empty());
        let (file, atomic) = start();
        atomic.publish(&file).unwrap();
        assert_eq!(names(), ["out"]);
    }
}
