//! `latticed bypass`

use super::instance::InstanceFlags;
use crate::failure::Result;

/// Fade a running daemon to its unfiltered input, or back
#[derive(clap::Args)]
#[command(after_help = "Example:\n  latticed bypass on")]
pub struct BypassArgs {
    setting: BypassSetting,
    #[command(flatten)]
    daemon: InstanceFlags,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum BypassSetting {
    /// Pass the input as it is
    On,
    /// Filter again
    Off,
}

impl BypassArgs {
    pub fn run(self) -> Result<()> {
        self.daemon.client()?.bypass(self.setting == BypassSetting::On)
    }
}
