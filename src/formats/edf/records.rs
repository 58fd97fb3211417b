//! Reads whole records, many at a time, or through a scratch file where one alone is too large for memory.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::FileExt;

use crate::failure::{Failure, Result};
use crate::stream::Input;

const READ_BYTES: u64 = 128 << 10;
/// Some programs put a whole recording into one record.
const MAX_IN_MEMORY_BYTES: u64 = 4 << 20;

pub struct Records {
    pub input: Input,
    record_bytes: u64,
    /// How many the header says there are.
    claimed: Option<u64>,
    /// How many have been the current one.
    count: u64,
    buffer: Vec<u8>,
    /// Where the current record ends in `buffer`.
    end: usize,
    scratch: Option<File>,
}

impl Records {
    /// Starts at the first record.
    pub fn open(input: Input, record_bytes: u64, claimed: Option<u64>) -> Result<Self> {
        let mut records =
            Self { input, record_bytes, claimed, count: 0, buffer: Vec::new(), end: 0, scratch: None };
        if records.input.remaining().is_some_and(|bytes| bytes < record_bytes)
            || records.load()? < record_bytes
        {
            let what = format!("it ends before its first record, of {record_bytes} bytes, is complete");
            return Err(records.input.bad(what));
        }
        records.count = 1;
        Ok(records)
    }

    /// The place of the current record, from 1.
    pub fn number(&self) -> u64 {
        self.count
    }

    /// Moves to the next record, or returns false after a warning of anything amiss with the file's end.
    pub fn advance(&mut self) -> Result<bool> {
        let (count, unread) = (self.count, (self.buffer.len() - self.end) as u64);
        let unread = if self.scratch.is_some() { 0 } else { unread };
        if self.claimed == Some(count) {
            self.input.leave_out_rest(unread)?;
            return Ok(false);
        }
        let next_bytes = if unread == 0 {
            self.load()?
        } else {
            self.end += self.record_bytes as usize;
            unread
        };
        let name = self.input.name();
        if next_bytes >= self.record_bytes {
            self.count += 1;
        } else if let Some(claimed) = self.claimed {
            tracing::warn!(
                "{name} is truncated: it holds {count} whole records of {claimed}, which are kept"
            );
        } else if next_bytes > 0 {
            tracing::warn!("{name} is truncated within a record: the {count} before it are kept");
        }
        Ok(next_bytes >= self.record_bytes)
    }

    /// Part of the current record.
    pub fn bytes(&mut self, offset: u64, count: usize) -> Result<&[u8]> {
        let Some(scratch) = &self.scratch else {
            return Ok(&self.buffer[self.end - (self.record_bytes - offset) as usize..][..count]);
        };
        self.buffer.resize(count, 0);
        scratch
            .read_exact_at(&mut self.buffer, offset)
            .map_err(|error| Failure::io("read a scratch file", &error))?;
        Ok(&self.buffer)
    }

    /// Reads the next records, of which the first becomes the current one, and returns how many bytes came.
    fn load(&mut self) -> Result<u64> {
        if self.record_bytes > MAX_IN_MEMORY_BYTES {
            let copied = tempfile::tempfile().and_then(|file| {
                std::io::copy(&mut (&mut self.input).take(self.record_bytes), self.scratch.insert(file))
            });
            let action = format!("copy a record of {} to the temporary folder", self.input.name());
            return copied.map_err(|error| Failure::io(action, &error));
        }
        self.input.read_up_to(READ_BYTES.next_multiple_of(self.record_bytes), &mut self.buffer)?;
        self.end = self.record_bytes as usize;
        Ok(self.buffer.len() as u64)
    }
}
