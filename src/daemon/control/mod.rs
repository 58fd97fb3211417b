//! The control socket. A client sends one line of JSON and gets one back, followed by any samples that it asked for.

mod address;
mod client;
mod messages;
mod server;
mod socket;

pub use address::Instance;
pub use client::{ControlClient, Recent};
pub use server::serve;
pub use socket::Socket;
