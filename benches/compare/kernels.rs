//! `Pipeline::process` beside libraries that run the same filter on samples in memory.

use crate::limit::{instruction_sets, section_ns};
use crate::support::{print_header, print_row};
use crate::turns::{Case, Worker, time_in_turns};
use crate::workload::{AUDIO_RATE_HZ, Filter};

const PEERS: [&str; 3] = ["sosfilt", "biquad", "idsp"];

fn start(ours: &[&'static str], peers: &[&'static str]) -> Vec<Worker> {
    ours.iter().chain(peers).map(|name| Worker::start(name)).collect()
}

pub fn headline() {
    let (eight, forty) = (Filter::notches(8, AUDIO_RATE_HZ), Filter::notches(40, AUDIO_RATE_HZ));
    // Blocks long enough that Python's cost for a call does not count.
    let cases = [(&eight, 64, 4096), (&forty, 2, 65_536), (&eight, 1, 65_536)]
        .map(|(filter, channels, frames)| Case { filter, channels, frames });
    let mut workers = start(instruction_sets(), &PEERS);
    let mut limit = f64::INFINITY;
    let times = time_in_turns(&mut workers, &cases, 60, || limit = limit.min(section_ns()));

    let titles = cases.map(|case| format!("{} x {}", case.channels, case.filter.sos.len()));
    print_header(
        "Notches: ns per section and sample (share of the limit, speed over `sosfilt`)",
        &[&["Channels x notches".into()], &titles[..]].concat(),
    );
    print_row(&[vec!["The FMA limit".into()], vec![format!("{limit:.3}"); cases.len()]].concat());
    let sosfilt = instruction_sets().len();
    for (index, Worker { name, .. }) in workers.iter().enumerate() {
        let label = if index < sosfilt { format!("latticed, {name}") } else { format!("`{name}`") };
        let cells = times.iter().map(|times| {
            let ns = times[index];
            format!("{ns:.3} ({:.0} %, {:.1}x)", 100.0 * limit / ns, times[sosfilt] / ns)
        });
        print_row(&[vec![label], cells.collect()].concat());
    }
}

pub fn grid() {
    const CHANNELS: [usize; 9] = [1, 2, 3, 7, 8, 9, 64, 67, 384];
    let filters = [1, 2, 3, 8, 13, 40, 128].map(|count| Filter::notches(count, AUDIO_RATE_HZ));
    let titles = filters.each_ref().map(|filter| filter.sos.len().to_string());
    let mut workers = start(&instruction_sets()[..1], &PEERS);
    for frames in [32, 255, 4096] {
        let row = |channels| filters.each_ref().map(|filter| Case { filter, channels, frames });
        let rounds = if frames < 4096 { 9 } else { 4 };
        let times = time_in_turns(&mut workers, CHANNELS.map(row).as_flattened(), rounds, || {});
        print_header(
            &format!("Blocks of {frames} frames: ns per section and sample (speed over the fastest peer)"),
            &[&["Channels \\ notches".into()], &titles[..]].concat(),
        );
        for (channels, times) in CHANNELS.iter().zip(times.chunks(filters.len())) {
            let cells = times.iter().map(|times| {
                let fastest_peer = times[1..].iter().copied().fold(f64::INFINITY, f64::min);
                format!("{:.2} ({:.1}x)", times[0], fastest_peer / times[0])
            });
            print_row(&[vec![channels.to_string()], cells.collect()].concat());
        }
    }
}

pub fn derivative() {
    const METHODS: [(&str, &str); 4] = [
        ("allpass", "passband = 30\nstopband = 60"),
        ("constrained", "passband = 30\nstopband = 60"),
        ("least-squares", "passband = 30\nstopband = 60"),
        ("constrained", "passband = 100\nmax_error = 0.05"),
    ];
    let filters = METHODS.map(|(method, keys)| {
        Filter::new(format!("[[stage]]\nkind = \"derivative\"\nmethod = \"{method}\"\n{keys}\n"), 250)
    });
    let cases = filters.each_ref().map(|filter| Case { filter, channels: 64, frames: 1024 });
    let times = time_in_turns(&mut start(&instruction_sets()[..1], &PEERS[..1]), &cases, 40, || {});
    print_header(
        "Derivatives of 64 channels at 250 Hz: ns per section and sample",
        &["Method", "Keys", "Sections", "latticed", "`sosfilt`", "Speed"],
    );
    for (((method, keys), filter), times) in METHODS.iter().zip(&filters).zip(times) {
        print_row(&[
            method.to_string(),
            format!("`{}`", keys.replace('\n', "`, `")),
            filter.sos.len().to_string(),
            format!("{:.3}", times[0]),
            format!("{:.3}", times[1]),
            format!("{:.1}x", times[1] / times[0]),
        ]);
    }
}
