//! The daemon: threads, reload, recovery, the control socket and systemd.
//!
//! The supervisor, on the main thread, owns all state and never waits for anything but the next [`Event`]. Whatever
//! may be slow (opening a device, designing, talking to a client) runs on a thread of its own and reports back.

mod connections;
pub mod control;
mod designer;
mod engine;
mod event;
mod meters;
mod metrics;
mod reload;
mod reporter;
mod session;
mod signals;
pub mod status;
mod strays;
mod supervisor;
mod systemd;
mod watch;

use std::net::SocketAddr;
use std::path::Path;

use crate::failure::Result;
use crate::formats::read_spec;
use control::Instance;
use event::Event;
use status::Status;
use supervisor::Supervisor;

/// Runs until the input ends, a signal comes, or something fails that trying again cannot mend.
pub fn run(spec_path: &Path, instance: &Instance, metrics: Option<SocketAddr>) -> Result<()> {
    let (sender, events) = crossbeam_channel::unbounded();
    signals::forward(sender.clone())?;
    // Before the first reading, so that no save is missed.
    watch::start(spec_path, sender.clone());
    let spec = read_spec(spec_path)?;
    let socket = control::serve(instance, sender.clone())?;
    if let Some(address) = metrics {
        metrics::serve(address, sender.clone())?;
    }
    let status = Status::new(socket.as_ref().map(control::Socket::path), spec_path, &spec);
    Supervisor::new(spec_path, spec, status, sender).run(&events)
}
