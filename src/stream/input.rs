//! Where a source's bytes come from.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::fd::AsFd;
use std::path::Path;

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::failure::{Failure, Result};

/// How long a live source waits for input before it lets its caller look around.
const PATIENCE: Timespec = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };
const PEEK_BYTES: usize = 4096;

/// A file, a pipe, or standard input for the path `-`, whose first bytes can be looked at before they are read.
pub struct Input {
    file: File,
    name: String,
    peeked: Vec<u8>,
    position: u64,
    length: Option<u64>,
    /// Whether the output is going to replace it, so that what is not read is lost.
    pub is_replaced: bool,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let stdin = path == Path::new("-");
        let name = if stdin { "standard input".to_owned() } else { path.display().to_string() };
        let open = || {
            let mut file =
                if stdin { io::stdin().as_fd().try_clone_to_owned()?.into() } else { File::open(path)? };
            let metadata = file.metadata()?;
            if metadata.is_dir() {
                return Err(io::ErrorKind::IsADirectory.into());
            }
            let start = if metadata.is_file() { Some(file.stream_position()?) } else { None };
            let length = start.map(|start| metadata.len().saturating_sub(start));
            Ok(Self { file, name, peeked: Vec::new(), position: 0, length, is_replaced: false })
        };
        open().map_err(|error| Failure::no_input(path, &error))
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The size of a file; `None` for a pipe.
    pub fn length(&self) -> Option<u64> {
        self.length
    }

    /// How many bytes have been read.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// How many bytes of a file are still to be read.
    pub fn remaining(&self) -> Option<u64> {
        self.length.map(|length| length.saturating_sub(self.position))
    }

    pub fn progress(&self) -> Option<f64> {
        self.length.map(|length| (self.position as f64 / length.max(1) as f64).min(1.0))
    }

    /// The next bytes, left unread: as many as it takes for `enough` to hold, or all that there are.
    pub fn peek(&mut self, enough: impl Fn(&[u8]) -> bool) -> Result<&[u8]> {
        let mut chunk = [0; PEEK_BYTES];
        while !enough(&self.peeked) {
            match read_waiting(&mut self.file, &mut chunk).map_err(|error| self.failure(&error))? {
                0 => break,
                count => self.peeked.extend_from_slice(&chunk[..count]),
            }
        }
        Ok(&self.peeked)
    }

    /// Whether `magic` comes next. It waits for no more of a pipe than it takes to tell.
    pub fn starts_with(&mut self, magic: &[u8]) -> Result<bool> {
        Ok(self.peek(|seen| seen.len() >= magic.len() || !magic.starts_with(seen))?.starts_with(magic))
    }

    /// Waits up to 100 ms for a read to be possible without blocking.
    pub fn has_arrived(&self) -> bool {
        self.length.is_some()
            || !self.peeked.is_empty()
            || !matches!(
                poll(&mut [PollFd::new(&self.file, PollFlags::IN)], Some(&PATIENCE)),
                Ok(0) | Err(rustix::io::Errno::INTR)
            )
    }

    /// Reads what has arrived, which is nothing only at the end.
    pub fn read_some(&mut self, buffer: &mut [u8]) -> Result<usize> {
        self.read(buffer).map_err(|error| self.failure(&error))
    }

    /// Replaces `bytes` with the next `count`, or fewer at the end. Memory grows only with what really comes,
    /// so `count` may be a header's claim.
    pub fn read_up_to(&mut self, count: u64, bytes: &mut Vec<u8>) -> Result<()> {
        bytes.clear();
        let read = self.take(count).read_to_end(bytes);
        read.map(drop).map_err(|error| self.failure(&error))
    }

    /// Passes over `count` bytes, and returns how many there were.
    pub fn skip(&mut self, count: u64) -> Result<u64> {
        let skipped = io::copy(&mut self.take(count), &mut io::sink());
        skipped.map_err(|error| self.failure(&error))
    }

    /// Passes over what follows the end that a header states, of which `buffered` bytes have been read.
    pub fn leave_out_rest(&mut self, buffered: u64) -> Result<()> {
        let stray = buffered + self.skip(u64::MAX)?;
        let what = format!("holds {stray} bytes more than its header says");
        if stray > 0 && self.is_replaced {
            return Err(
                self.bad(format_args!("it {what}, which would be lost: give the output another name"))
            );
        } else if stray > 0 {
            tracing::warn!("{} {what}, which are left out", self.name);
        }
        Ok(())
    }

    /// Says what is wrong with the content.
    pub fn bad(&self, what: impl std::fmt::Display) -> Failure {
        Failure::bad_data(format!("{}: {what}", self.name))
    }

    fn failure(&self, error: &io::Error) -> Failure {
        Failure::io(format_args!("read {}", self.name), error)
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = if self.peeked.is_empty() {
            read_waiting(&mut self.file, buffer)?
        } else {
            let count = self.peeked.as_slice().read(buffer)?;
            self.peeked.drain(..count);
            count
        };
        self.position += count as u64;
        Ok(count)
    }
}

/// A blocking read, even of a pipe that its other user has made non-blocking.
fn read_waiting(file: &mut File, buffer: &mut [u8]) -> io::Result<usize> {
    loop {
        match file.read(buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                rustix::io::retry_on_intr(|| poll(&mut [PollFd::new(file, PollFlags::IN)], None))?;
            }
            done => return done,
        }
    }
}
