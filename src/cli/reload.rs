//! `latticed reload`

use super::instance::InstanceFlags;
use crate::failure::Result;

/// Make a running daemon read its spec again, and wait until that is in force or refused
#[derive(clap::Args)]
#[command(after_help = "Example:\n  latticed reload --name studio")]
pub struct ReloadArgs {
    #[command(flatten)]
    daemon: InstanceFlags,
}

impl ReloadArgs {
    pub fn run(self) -> Result<()> {
        self.daemon.client()?.reload()
    }
}
