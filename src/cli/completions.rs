//! `latticed completions`: a shell's completion script.

use clap::CommandFactory;

use crate::failure::Result;

/// Print the completion script for a shell
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  latticed completions bash > ~/.local/share/bash-completion/completions/latticed"
)]
pub struct CompletionsArgs {
    /// The shell
    shell: clap_complete::Shell,
}

impl CompletionsArgs {
    pub fn run(self) -> Result<()> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut super::Arguments::command(), "latticed", &mut script);
        super::print(&String::from_utf8_lossy(&script))
    }
}
