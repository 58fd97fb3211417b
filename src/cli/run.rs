//! `latticed run`

use std::net::{Ipv4Addr, SocketAddr};

use super::instance::InstanceFlags;
use super::options::SpecPath;
use crate::failure::Result;

/// Run the daemon: filter from the spec's input to its output, and follow changes to the spec
#[derive(clap::Args)]
#[command(after_help = "Example:\n  latticed run -c config/hum-50.toml")]
pub struct RunArgs {
    #[command(flatten)]
    spec: SpecPath,
    #[command(flatten)]
    daemon: InstanceFlags,
    /// Serve Prometheus metrics on this port, on loopback unless an address is given
    #[arg(long, value_name = "[ADDRESS:]PORT", env = "LATTICED_METRICS", value_parser = listen_address)]
    metrics: Option<SocketAddr>,
}

impl RunArgs {
    pub fn run(self) -> Result<()> {
        crate::daemon::run(&self.spec.resolve()?, &self.daemon.instance(), self.metrics)
    }
}

fn listen_address(text: &str) -> std::result::Result<SocketAddr, &'static str> {
    match text.strip_prefix("localhost:").or(text.strip_prefix(':')).unwrap_or(text).parse::<u16>() {
        Ok(port) => Ok((Ipv4Addr::LOCALHOST, port).into()),
        Err(_) => text.parse().map_err(|_| "expected a port such as 9850, or an IP address and port"),
    }
}
