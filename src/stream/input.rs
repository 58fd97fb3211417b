//! Where a source's bytes come from.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::failure::{Failure, Result};

/// How long a live source waits for input before it returns to its caller.
const POLL_TIMEOUT: Timespec = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };
const PEEK_BYTES: usize = 4096;

/// A file, a pipe, or standard input for the path `-`, whose first bytes can be looked at before they are read.
pub struct Input {
    bytes: Bytes,
    name: String,
    peeked: Vec<u8>,
    position: u64,
    length: Option<u64>,
    /// Whether the output is going to replace it, so that what is not read is lost.
    pub is_replaced: bool,
}

enum Bytes {
    /// Read by position, so that previews can share it. The input begins at `start`, and `next` is still unread.
    File {
        file: Arc<File>,
        start: u64,
        next: u64,
    },
    Pipe(File),
    Ended,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let stdin = path == Path::new("-");
        let name = if stdin { "standard input".to_owned() } else { path.display().to_string() };
        let file =
            if stdin { io::stdin().as_fd().try_clone_to_owned().map(File::from) } else { File::open(path) };
        file.and_then(|file| Self::from_file(file, name)).map_err(|error| Failure::no_input(path, &error))
    }

    fn from_file(mut file: File, name: String) -> io::Result<Self> {
        let metadata = file.metadata()?;
        if metadata.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        let (bytes, length) = if metadata.is_file() {
            let start = file.stream_position()?;
            let length = metadata.len().saturating_sub(start);
            (Bytes::File { file: Arc::new(file), start, next: start }, Some(length))
        } else {
            (Bytes::Pipe(file), None)
        };
        Ok(Self { bytes, name, peeked: Vec::new(), position: 0, length, is_replaced: false })
    }

    /// A second reader, which leaves this one where it is: of a whole file, or of what has been peeked in a pipe.
    pub fn preview(&self) -> Self {
        let (bytes, peeked) = match &self.bytes {
            Bytes::File { file, start, .. } => {
                (Bytes::File { file: file.clone(), start: *start, next: *start }, Vec::new())
            }
            _ => (Bytes::Ended, self.peeked.clone()),
        };
        Self { bytes, name: self.name.clone(), peeked, position: 0, length: self.length, is_replaced: false }
    }

    /// The same bytes in a file: a pipe is read to its end into a temporary one.
    pub fn into_seekable(mut self) -> Result<Self> {
        if self.length.is_some() {
            return Ok(self);
        }
        let copied = tempfile::tempfile().and_then(|mut file| {
            io::copy(&mut self, &mut file)?;
            file.rewind()?;
            Self::from_file(file, self.name.clone())
        });
        copied
            .map_err(|error| Failure::io(format_args!("copy {} to the temporary folder", self.name), &error))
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
            match self.bytes.read(&mut chunk).map_err(|error| self.failure(&error))? {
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
        let Bytes::Pipe(pipe) = &self.bytes else { return true };
        !self.peeked.is_empty()
            || !matches!(
                poll(&mut [PollFd::new(pipe, PollFlags::IN)], Some(&POLL_TIMEOUT)),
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
            self.bytes.read(buffer)?
        } else {
            let count = self.peeked.as_slice().read(buffer)?;
            self.peeked.drain(..count);
            count
        };
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Input {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        let (Bytes::File { start, next, .. }, Some(length)) = (&mut self.bytes, self.length) else {
            return Err(io::ErrorKind::NotSeekable.into());
        };
        let position = match target {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
            SeekFrom::End(offset) => length.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?.min(length);
        *next = *start + self.position;
        self.peeked.clear();
        Ok(self.position)
    }
}

impl Read for Bytes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::File { file, next, .. } => {
                file.read_at(buffer, *next).inspect(|&count| *next += count as u64)
            }
            Self::Pipe(pipe) => read_waiting(pipe, buffer),
            Self::Ended => Ok(0),
        }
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
