//! latticed beside the processor's limit and its peers. Prints the tables of `docs/performance.md`.
//!
//! `cargo bench --bench compare` prints them all, and `cargo bench --bench compare -- grid` one. It needs sox,
//! ffmpeg, CamillaDSP 5, and a `python3` with scipy and pandas.

mod crates;
mod files;
mod kernels;
mod limit;
mod request;
mod streams;
#[path = "../support/mod.rs"]
mod support;
mod turns;
mod worker;
mod workload;

/// `memory` must run while this process is small, since a child inherits its peak.
const TABLES: [(&str, fn()); 9] = [
    ("kernels", kernels::headline),
    ("grid", kernels::grid),
    ("derivative", kernels::derivative),
    ("wav", files::wav),
    ("csv", files::csv),
    ("memory", files::memory),
    ("blocks", streams::blocks),
    ("hum", streams::hum),
    ("awkward", streams::awkward),
];

fn main() {
    if let Ok(name) = std::env::var(worker::NAME_VARIABLE) {
        return worker::serve(&name);
    }
    let wanted: Vec<_> = TABLES.iter().filter(|(name, _)| support::wanted(name)).collect();
    if wanted.is_empty() {
        eprintln!("no such table here: there are {}", TABLES.map(|(name, _)| name).join(", "));
    }
    wanted.iter().for_each(|(_, print)| print());
}
