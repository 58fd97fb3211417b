//! How long an impulse takes through latticed, heard by one recorder at its input and its output.

use std::time::Duration;

use crate::RATE_HZ;
use crate::rig::{
    Daemon, HUM_NOTCHES, JACK_ENDS, JackServer, PipeWire, Recording, Scratch, eventually, impulses,
    sink_to_sink_ends,
};
use crate::support::{print_header, print_row};

const IMPULSES: usize = 5;
/// Longer than any delay, so that an impulse is not taken for the next.
const SPACING_FRAMES: usize = RATE_HZ as usize / 2;
/// For the ring between two streams to reach its target.
const SETTLING: Duration = Duration::from_secs(3);

pub fn print() {
    print_header(
        "From input to output through notches, in frames at 48 kHz",
        &["Server", "`host`", "Period", "Median", "Longest", "In `status`"],
    );
    for period in [32, 256, 1024] {
        let (scratch, server) = (Scratch::new(), JackServer::start(RATE_HZ, period));
        let probe = server.probe(&impulses(SPACING_FRAMES));
        let daemon = server.daemon(&scratch, &format!("{JACK_ENDS}{HUM_NOTCHES}"));
        measure(["JACK", "jack"], &daemon, |frames| probe.record(frames));
    }
    for host in ["pipewire", "pulseaudio"] {
        for period in [256, 1024] {
            let scratch = Scratch::new();
            let server = PipeWire::start(&scratch);
            let devices = sink_to_sink_ends(host).replace("kind", &format!("period = {period}\nkind"));
            let daemon = Daemon::start(&scratch, &format!("{devices}{HUM_NOTCHES}"));
            let _player = server.play(&impulses(SPACING_FRAMES));
            std::thread::sleep(SETTLING);
            measure(["PipeWire", host], &daemon, |frames| server.record(frames));
        }
    }
}

fn measure([server, host]: [&str; 2], daemon: &Daemon, record: impl Fn(usize) -> Recording) {
    let delay = |()| eventually("an impulse", || record(2 * SPACING_FRAMES).delay_frames());
    let mut delays = [(); IMPULSES].map(delay);
    delays.sort();
    let status = daemon.status();
    print_row(&[
        server.into(),
        format!("`{host}`"),
        status["period_frames"].to_string(),
        delays[IMPULSES / 2].to_string(),
        delays[IMPULSES - 1].to_string(),
        format!("{:.0}", status["latency"]["buffer_frames"].as_f64().expect("a running daemon")),
    ]);
}
