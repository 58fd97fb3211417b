//! `latticed man`: the manual pages.

use std::path::PathBuf;

use clap::CommandFactory;

use crate::failure::{Failure, Result};

/// Write a man page for each command into a folder
#[derive(clap::Args)]
#[command(after_help = "Example:\n  latticed man ~/.local/share/man/man1")]
pub struct ManArgs {
    /// The folder, which is made if need be
    folder: PathBuf,
}

impl ManArgs {
    pub fn run(self) -> Result<()> {
        crate::stream::create_folder(&self.folder)?;
        clap_mangen::generate_to(super::Arguments::command(), &self.folder)
            .map_err(|error| Failure::io(format_args!("write in {}", self.folder.display()), &error))
    }
}
