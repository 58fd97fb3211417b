//! Several outputs at once, recordings that spare each other, and EDF that is written as it comes.

use std::io::Read;

use rustix::fs::{CWD, FileType, Mode, mknodat};
use rustix::process::Signal;

use crate::support::*;

const GENERATOR: &str = "[input]\nkind = 'generator'\nrate = 8000\nchannels = 1\n";

fn pipe_input(channels: usize) -> String {
    format!("[input]\nkind = 'pipe'\nformat = 'f64le'\nrate = 250\nchannels = {channels}\n")
}

fn output(kind: &str, path: &str) -> String {
    format!("[[output]]\nkind = '{kind}'\npath = '{path}'\n")
}

fn make_fifo(scratch: &Scratch, name: &str) {
    mknodat(CWD, scratch.path(name), FileType::Fifo, Mode::RUSR | Mode::WUSR, 0).unwrap();
}

#[test]
fn a_full_an_unread_and_a_blocked_output_leave_the_others_whole() {
    let scratch = Scratch::new();
    ["unread", "blocked"].iter().for_each(|name| make_fifo(&scratch, name));
    let _never_read = std::fs::File::options().read(true).write(true).open(scratch.path("blocked")).unwrap();
    let paths =
        [("pipe", "-"), ("file", "take.raw"), ("pipe", "/dev/full"), ("pipe", "unread"), ("pipe", "blocked")];
    let mut daemon =
        Daemon::start(&scratch, &(pipe_input(1) + &paths.map(|(kind, path)| output(kind, path)).concat()));
    let samples: Vec<f64> = (0..100_000).map(f64::from).collect();
    assert!(daemon.filter(&samples) == samples);
    let states = ["running", "running", "failed", "waiting", "blocked"];
    let status = daemon
        .await_status("the states", |status| (0..5).all(|n| status["outputs"][n]["state"] == states[n]));
    assert!(
        status["outputs"][4]["dropped_frames"].as_u64() > Some(0)
            && status["outputs"][1]["dropped_frames"] == 0
    );
    assert!(scratch.run(&["status"]).stdout.contains("pipe /dev/full, failed"));

    let mut late_reader =
        std::fs::File::options().read(true).write(true).open(scratch.path("unread")).unwrap();
    daemon.await_log("unread is back");
    let mut bytes = [0; 8];
    daemon.filter(&[1e5]);
    late_reader.read_exact(&mut bytes).unwrap();
    assert_eq!(f64::from_le_bytes(bytes), 1e5);
    daemon.stop().exits(74, &["No space left"]);
    let recorded = std::fs::read(scratch.path("take.raw")).unwrap();
    assert!(
        recorded
            .as_chunks()
            .0
            .iter()
            .map(|&bytes| f64::from_le_bytes(bytes))
            .eq((0..=100_000).map(f64::from))
    );
}

#[test]
fn a_reload_adds_and_removes_a_recording_and_the_stream_loses_no_frame() {
    let scratch = Scratch::new();
    let streaming = pipe_input(1) + &output("pipe", "-") + UNITY;
    let mut daemon = Daemon::start(&scratch, &streaming);
    for (value, spec) in [(1.0, streaming.clone() + &output("file", "take.wav")), (2.0, streaming)] {
        scratch.write("spec.toml", spec);
        scratch.run(&["reload"]).succeeds();
        assert_eq!(daemon.filter(&[value; 1000]), [value; 1000]);
    }
    assert_eq!(
        scratch.python("import scipy.io.wavfile as w; x = w.read('take.wav')[1]; print(len(x), x.max())"),
        "1000 1.0\n"
    );
    daemon.stop().succeeds();
}

#[test]
fn a_mistyped_folder_among_several_outputs_ends_the_run_at_once() {
    let scratch = Scratch::new();
    scratch.write(
        "spec.toml",
        format!("{GENERATOR}[[output]]\nkind = 'none'\n{}", output("file", "absent/take.wav")),
    );
    scratch.run(&["run", "-c", "spec.toml"]).exits(74, &["absent/take.wav"]);
}

#[test]
fn status_says_when_the_input_is_silent_or_the_output_is_blocked() {
    let scratch = Scratch::new();
    let mut daemon = Daemon::start(&scratch, &piped_ends(1000.0, 1));
    let status = daemon.await_status("the stall", |status| status["state"] == "stalled");
    assert_eq!(status["waiting_for"], "the input sends no frames");
    daemon.filter(&[0.0]);
    daemon.await_log("frames flow again");
    drop(daemon);
    let daemon = Daemon::start(&scratch, &format!("{GENERATOR}realtime = false\n[output]\nkind = 'pipe'"));
    daemon.await_status("the stall", |status| status["waiting_for"] == "standard output takes no frames");
}

#[test]
fn no_live_recording_overwrites_another_through_a_link_or_from_a_second_daemon() {
    let scratch = Scratch::new();
    let first = scratch.write("first.raw", "the first take");
    std::os::unix::fs::symlink(&first, scratch.path("take.raw")).unwrap();
    // Its file stays empty, so only the lock protects it.
    let waiting = Daemon::start(&scratch, &(pipe_input(1) + &output("file", "take.raw")));
    assert_eq!(waiting.status()["outputs"][0]["name"], "take-2.raw");
    scratch.write("second.toml", format!("{GENERATOR}seconds = 0.1\n{}", output("file", "take.raw")));
    scratch.run(&["run", "-c", "second.toml", "--name", "second"]).exits(0, &["take-3.raw"]);
    let length = |name| scratch.path(name).metadata().unwrap().len();
    assert_eq!(["first.raw", "take-2.raw", "take-3.raw"].map(length), [14, 0, 3200]);
}

/// A sine in volts that grows a thousandfold, whole numbers, and a gap of 1.5 s that spans three records.
const SIGNAL: &str = "import numpy as np, pyedflib, mne, os, time, datetime
n = np.arange(2630)
x = np.c_[1e-6 * 10 ** (n / 850) * np.sin(n / 4), n * 20]
x[950:1325] = np.nan
def check(name, frames, bits):
    with pyedflib.EdfReader(name) as edf:
        read = np.array([edf.readSignal(0), edf.readSignal(1)]).T
        onsets, durations, texts = edf.readAnnotations()
        start = edf.getStartdatetime().timestamp()
    raw = (mne.io.read_raw_edf if bits == 16 else mne.io.read_raw_bdf)(name, preload=True, verbose='error')
    assert len(read) == raw.n_times == frames and raw.info['sfreq'] == 250, (len(read), raw.n_times)
    good = np.flatnonzero(np.isfinite(x[:frames, 0]))
    for got in read, raw.get_data().T:
        assert np.abs(got[good, 0] - x[good, 0]).max() < 8 * np.abs(x[good, 0]).max() / 2 ** bits
        assert np.allclose(got[good, 1], x[good, 1], rtol=0, atol=1e-6)
    for marks in (onsets, durations, texts), (raw.annotations.onset, raw.annotations.duration, raw.annotations.description):
        assert np.allclose([marks[0][0], marks[1][0]], [3.8, 1.5], atol=1e-4) and marks[2][0] == 'BAD_gap', marks
    assert os.path.getmtime('spec.toml') - 13 < start < time.time(), start
";

#[test]
fn edf_and_bdf_open_whole_after_a_kill_and_after_a_stop() {
    for (signal, frames) in [(Signal::KILL, 2500), (Signal::TERM, 2750)] {
        let scratch = Scratch::new();
        scratch.python(&format!("{SIGNAL}x.tofile('sent.raw')"));
        let sent = std::fs::read(scratch.path("sent.raw")).unwrap();
        let sent: Vec<f64> = sent.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect();
        let outputs = output("file", "take.edf") + &output("file", "take.bdf") + &output("pipe", "-");
        let mut daemon = Daemon::start(&scratch, &(pipe_input(2) + &outputs));
        daemon.filter(&sent);
        let records = |name| std::fs::read(scratch.path(name)).unwrap()[236..244].to_vec();
        eventually("ten records", || {
            (["take.edf", "take.bdf"].map(records) == [b"10      "; 2]).then_some(())
        });
        daemon.signal(signal);
        daemon.ended();
        scratch.python(&format!("{SIGNAL}check('take.edf', {frames}, 16); check('take.bdf', {frames}, 24)"));
    }
}

#[test]
fn a_full_disk_ends_the_run_at_once_and_leaves_an_edf_that_opens() {
    let scratch = Scratch::new();
    scratch.write("spec.toml", pipe_input(2) + &output("file", "take.edf"));
    scratch.python(&format!("{SIGNAL}x.tofile('sent.raw')"));
    // A limit on the size of files fails a write part of the way through, as a full disk does.
    let script = "trap '' XFSZ; ulimit -f 12; export LATTICED_RUNTIME_DIR=.
                  \"$LATTICED\" run -c spec.toml < <(cat sent.raw) 2>&1 || echo exit $?";
    assert!(scratch.shell(script).stdout.contains("exit 74"));
    scratch.python(&format!("{SIGNAL}check('take.edf', 1750, 16)"));
}
