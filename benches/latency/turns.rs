//! How long latticed holds a JACK graph in each cycle, beside a client that only copies.

use std::time::Duration;

use rustix::thread::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};

use crate::chain::{CHANNELS, Chain, Timing};
use crate::copier::{self, Copier};
use crate::rig::Scratch;
use crate::support::{print_header, print_row};

/// With ports that connect to nothing by themselves.
fn spec(bandwidth_hz: f64) -> String {
    let end = format!("kind = 'device'\nhost = 'jack'\nchannels = {CHANNELS}\nconnect = []\n");
    let stage = format!("kind = 'notch'\nfundamental = 50\nharmonics = 8\nbandwidth = {bandwidth_hz}\n");
    format!("[input]\n{end}[output]\n{end}[[stage]]\n{stage}")
}

/// Keeps `work` and all that it starts on one core. Waking an idle one can take longer than a callback.
fn on_one_core(work: impl FnOnce()) {
    let (all, mut one) = (sched_getaffinity(None).expect("a set of cores"), CpuSet::new());
    one.set(sched_getcpu());
    sched_setaffinity(None, &one).expect("a core of that set");
    work();
    sched_setaffinity(None, &all).expect("the same set");
}

fn time_copier(chain: &Chain, length: Duration) -> Timing {
    let _copier = Copier::start(&chain.server);
    chain.time(copier::NAME, length, || {})
}

pub fn callback() {
    const LENGTH: Duration = Duration::from_secs(8);
    print_header(
        "A turn in a JACK graph, 64 channels x 8 notches: per cent of the period (a client that only copies)",
        &[&["Frames"], &Timing::COLUMNS[..], &["Mean `load` in `status`"]].concat(),
    );
    on_one_core(|| {
        for period_frames in [32, 64, 128, 256, 512, 1024] {
            let (scratch, chain) = (Scratch::new(), Chain::start(period_frames));
            let copying = time_copier(&chain, LENGTH).cells(chain.period());
            let daemon = chain.server.daemon(&scratch, &spec(1.0));
            let ours = chain.time("latticed", LENGTH, || {});
            assert_eq!(ours.silent_cycles, 0, "latticed was silent, so its time says nothing");
            let cells = std::iter::zip(ours.cells(chain.period()), copying);
            let cells = cells.map(|(ours, copying)| format!("{ours} ({copying})"));
            let load = 100.0 * daemon.status()["load"]["mean"].as_f64().expect("a running daemon");
            print_row(
                &[vec![period_frames.to_string()], cells.collect(), vec![format!("{load:.2}")]].concat(),
            );
        }
    });
}

pub fn soak() {
    const LENGTH: Duration = Duration::from_secs(600);
    print_header(
        "Ten minutes on JACK, 64 channels x 8 notches at 256 frames: times in per cent of the period",
        &[&["Client", "Reloads", "Xruns", "Silent cycles"], &Timing::COLUMNS[..]].concat(),
    );
    on_one_core(|| {
        let (scratch, chain) = (Scratch::new(), Chain::start(256));
        let print = |client: &str, reloads: String, timing: Timing| {
            let counts = [client.into(), reloads, timing.xruns.to_string(), timing.silent_cycles.to_string()];
            print_row(&[counts, timing.cells(chain.period())].concat());
        };
        let daemon = chain.server.daemon(&scratch, &spec(1.0));
        let (mut bandwidths_hz, mut resident_kib) = ([2.0, 1.0].into_iter().cycle(), Vec::new());
        let ours = chain.time("latticed", LENGTH, || {
            resident_kib.push(daemon.resident_kib());
            scratch.write("spec.toml", spec(bandwidths_hz.next().expect("a cycle")));
        });
        print("latticed", daemon.status()["reloads"].to_string(), ours);
        daemon.stop().succeeds();
        print("Only copies", "-".into(), time_copier(&chain, LENGTH));
        let [early, late] = [60, resident_kib.len() - 1].map(|second| resident_kib[second] as f64 * 1024e-6);
        println!("\nlatticed held {early:.1} MB after a minute, and {late:.1} MB at the end.");
    });
}
