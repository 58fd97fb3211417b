//! Where a sink's bytes go.

use std::fs::File;
use std::io::{self, IsTerminal, Seek, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::path::Path;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::OFlags;

use super::atomic_file::AtomicFile;
use crate::failure::{Failure, Result};

/// Writes that end on multiples of this take the kernel a third less time, as it can cache them in large pages.
const ALIGNMENT_BYTES: usize = 128 << 10;

/// A file, a pipe, or standard output for the path `-`. What others can see of it is never held back.
pub struct Output {
    file: File,
    name: String,
    /// Where in the file our bytes begin, if it is one in which we can go back.
    start: Option<u64>,
    written: u64,
    atomic: Option<AtomicFile>,
    /// The end of an atomic file, which waits for an aligned write.
    held: Vec<u8>,
}

impl Output {
    /// A file that appears under its name only at [`Output::commit`], so that a failure destroys nothing.
    pub fn complete(path: &Path) -> Result<Self> {
        if path == Path::new("-") || path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
            return Self::direct(path);
        }
        let name = path.display().to_string();
        let (file, atomic) =
            AtomicFile::create(path).map_err(|error| Failure::io(format_args!("create {name}"), &error))?;
        Ok(Self { file, name, start: Some(0), written: 0, atomic: Some(atomic), held: Vec::new() })
    }

    /// Written in place as it comes, so that a live recording survives a crash.
    pub fn direct(path: &Path) -> Result<Self> {
        let stdout = path == Path::new("-");
        let name = if stdout { "standard output".to_owned() } else { path.display().to_string() };
        let file = if stdout {
            io::stdout().as_fd().try_clone_to_owned().map(File::from)
        } else {
            File::create(path)
        };
        let file = file.map_err(|error| Failure::io(format_args!("create {name}"), &error))?;
        Ok(Self::from_file(file, name))
    }

    /// As [`Output::direct`], into a file or pipe that is already open.
    pub fn from_file(mut file: File, name: String) -> Self {
        let seekable = file.metadata().is_ok_and(|metadata| metadata.is_file())
            && rustix::fs::fcntl_getfl(&file).is_ok_and(|flags| !flags.contains(OFlags::APPEND));
        let start = file.stream_position().ok().filter(|_| seekable);
        Self { file, name, start, written: 0, atomic: None, held: Vec::new() }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether [`Output::patch`] can go back.
    pub fn is_seekable(&self) -> bool {
        self.start.is_some()
    }

    /// Whether others see what is written before [`Output::commit`].
    pub fn is_direct(&self) -> bool {
        self.atomic.is_none()
    }

    pub fn is_terminal(&self) -> bool {
        self.file.is_terminal()
    }

    /// `rate_hz` for a format that holds only whole rates, with a warning if that changes it.
    pub fn whole_rate(&self, rate_hz: f64) -> u32 {
        let whole = rate_hz.round().max(1.0);
        if (whole / rate_hz - 1.0).abs() > 1e-9 {
            tracing::warn!("{} holds only whole rates, so it says {whole} Hz for {rate_hz:.4} Hz", self.name);
        }
        whole as u32
    }

    /// A nameless file for work in progress: beside the output if it can be, since `/tmp` may be memory.
    pub fn scratch(&self) -> Result<File> {
        let file = self
            .atomic
            .as_ref()
            .map_or_else(tempfile::tempfile, |atomic| tempfile::tempfile_in(atomic.folder()));
        file.map_err(|error| Failure::io(format_args!("create a scratch file for {}", self.name), &error))
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        if self.is_direct() {
            return self.write_now(bytes);
        }
        self.held.extend_from_slice(bytes);
        self.release(self.held.len() - self.held.len() % ALIGNMENT_BYTES)
    }

    /// Overwrites earlier bytes, such as a length in a header.
    pub fn patch(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.release(self.held.len())?;
        self.file.write_all_at(bytes, self.start.unwrap_or(0) + offset).map_err(|error| self.failure(&error))
    }

    pub fn commit(mut self) -> Result<()> {
        self.release(self.held.len())?;
        self.atomic.take().map_or(Ok(()), |atomic| atomic.publish(&self.file)).map_err(|e| self.failure(&e))
    }

    fn release(&mut self, count: usize) -> Result<()> {
        write_waiting(&mut self.file, &self.held[..count]).map_err(|error| self.failure(&error))?;
        self.held.drain(..count);
        Ok(())
    }

    /// A file takes all of `bytes` or none, so that a full disk leaves it with whole frames or rows.
    fn write_now(&mut self, bytes: &[u8]) -> Result<()> {
        if let Err(error) = write_waiting(&mut self.file, bytes) {
            if let Some(start) = self.start {
                self.file.set_len(start + self.written).ok();
            }
            return Err(self.failure(&error));
        }
        self.written += bytes.len() as u64;
        Ok(())
    }

    fn failure(&self, error: &io::Error) -> Failure {
        Failure::io(format_args!("write {}", self.name), error)
    }
}

/// Writes everything, even to a pipe that its other user has made non-blocking.
fn write_waiting(file: &mut File, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        match file.write(bytes) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(count) => bytes = &bytes[count..],
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                rustix::io::retry_on_intr(|| poll(&mut [PollFd::new(file, PollFlags::OUT)], None))?;
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// Makes a folder and any above it.
pub fn create_folder(path: &Path) -> Result<()> {
    std::fs::create_dir_all(path)
        .map_err(|error| Failure::io(format_args!("create {}", path.display()), &error))
}

/// Writes a whole file, which appears only when complete. The path `-` is standard output.
pub fn write_file(path: &Path, content: &[u8]) -> Result<()> {
    let mut output = Output::complete(path)?;
    output.write(content)?;
    output.commit()
}
