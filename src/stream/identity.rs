//! Tells one file from another, whatever their names.

use std::fs::{File, Metadata};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FileIdentity {
    device: u64,
    inode: u64,
}

impl From<&Metadata> for FileIdentity {
    fn from(file: &Metadata) -> Self {
        Self { device: file.dev(), inode: file.ino() }
    }
}

impl FileIdentity {
    /// `None` unless `path` leads to a regular file. The path `-` stands for `standard`.
    pub fn of_regular(path: &Path, standard: impl AsFd) -> Option<Self> {
        let file = match path == Path::new("-") {
            true => File::from(standard.as_fd().try_clone_to_owned().ok()?).metadata(),
            false => path.metadata(),
        };
        file.ok().filter(Metadata::is_file).as_ref().map(Self::from)
    }
}
