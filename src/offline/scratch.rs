//! Room for a recording of any length: memory while it is small, and then a file that has no name.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use bytemuck::Pod;
use tempfile::SpooledTempFile;

use crate::dsp::offline::Store;
use crate::failure::{Cause, Failure};

const MEMORY_BYTES: usize = 8 << 20;

/// Where scratch files go.
pub struct ScratchFolder(PathBuf);

pub struct Scratch(SpooledTempFile);

impl ScratchFolder {
    /// `TMPDIR`, or else beside `output`. A pipe's go to /var/tmp, since /tmp is often memory.
    pub fn for_output(output: &Path) -> Self {
        let chosen = std::env::var_os("TMPDIR").filter(|folder| !folder.is_empty()).map(PathBuf::from);
        let is_file =
            output != Path::new("-") && output.symlink_metadata().map_or(true, |found| found.is_file());
        let beside = std::path::absolute(output)
            .ok()
            .filter(|_| is_file)
            .and_then(|path| Some(path.parent()?.to_owned()));
        let on_disk = Some(PathBuf::from("/var/tmp")).filter(|folder| folder.is_dir());
        Self(chosen.or(beside).or(on_disk).unwrap_or_else(std::env::temp_dir))
    }

    pub(super) fn create(&self) -> Scratch {
        Scratch(tempfile::spooled_tempfile_in(MEMORY_BYTES, &self.0))
    }

    pub(super) fn failure(&self, error: &io::Error) -> Failure {
        let folder = self.0.display();
        Failure::new(
            Cause::Io,
            format!("cannot keep a scratch file in {folder}: {error}: set TMPDIR to a folder with room"),
        )
    }
}

impl Scratch {
    pub fn rewind(&mut self) -> io::Result<()> {
        self.0.rewind()
    }

    /// Appends `values`, to be read by [`Self::take`] with the same length.
    pub fn put<T: Pod>(&mut self, values: &[T]) -> io::Result<()> {
        self.0.write_all(bytemuck::cast_slice(values))
    }

    /// Replaces the content of `values` with the next `length` of them.
    pub fn take<T: Pod>(&mut self, length: usize, values: &mut Vec<T>) -> io::Result<()> {
        values.resize(length, T::zeroed());
        self.0.read_exact(bytemuck::cast_slice_mut(values))
    }

    /// Appends `values` with their length.
    pub fn put_list<T: Pod>(&mut self, values: &[T]) -> io::Result<()> {
        self.put(&[values.len()])?;
        self.put(values)
    }

    pub fn take_list<T: Pod>(&mut self, values: &mut Vec<T>) -> io::Result<()> {
        let mut length = [0; size_of::<usize>()];
        self.0.read_exact(&mut length)?;
        self.take(usize::from_ne_bytes(length), values)
    }

    fn seek_sample(&mut self, index: usize) -> io::Result<u64> {
        self.0.seek(SeekFrom::Start(index as u64 * size_of::<f64>() as u64))
    }
}

impl Store for Scratch {
    fn read(&mut self, start: usize, samples: &mut [f64]) -> io::Result<()> {
        self.seek_sample(start)?;
        self.0.read_exact(bytemuck::cast_slice_mut(samples))
    }

    fn write(&mut self, start: usize, samples: &[f64]) -> io::Result<()> {
        self.seek_sample(start)?;
        self.put(samples)
    }
}
