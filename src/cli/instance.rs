//! The flags that say which daemon is meant.

use std::path::PathBuf;

use crate::daemon::control::{ControlClient, Instance};
use crate::failure::Result;

#[derive(clap::Args)]
pub struct InstanceFlags {
    /// The daemon's name, where several run side by side
    #[arg(short, long, value_parser = Instance::parse_name)]
    name: Option<String>,
    /// The path of the control socket, in place of a name
    #[arg(long, value_name = "PATH", conflicts_with = "name")]
    socket: Option<PathBuf>,
}

impl InstanceFlags {
    pub fn instance(self) -> Instance {
        self.socket.map(Instance::At).or(self.name.map(Instance::Named)).unwrap_or(Instance::Unnamed)
    }

    pub fn client(self) -> Result<ControlClient> {
        ControlClient::find(&self.instance())
    }
}
