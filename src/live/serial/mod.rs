//! A board that prints a line of numbers for each sample.

mod lines;
mod port;
mod rate;
mod source;
mod survey;

pub use port::list_ports;
pub use source::open;
