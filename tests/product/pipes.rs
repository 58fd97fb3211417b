//! `run` between inputs and outputs that have no audio callback: pipes, files and the generator.

use std::io::Write;
use std::process::{Command, Stdio};

use crate::support::*;

const NOTCH: &str = "[[stage]]\nkind = 'notch'\nfrequencies = [50]\n";
const RUN: [&str; 3] = ["run", "-c", "spec.toml"];

fn file_ends(input: &str, output: &str) -> String {
    format!("[input]\nkind = 'file'\npath = '{input}'\n[output]\nkind = 'file'\npath = '{output}'\n")
}

#[test]
fn a_pipe_passes_on_each_frame_as_it_arrives_and_stops_while_idle() {
    let scratch = Scratch::new();
    let spec = piped_ends(1000.0, 2) + NOTCH;
    let mut daemon = Daemon::start(&scratch, &spec);
    let input = noise(1, 40);
    let output: Vec<f64> = input.chunks(2).flat_map(|frame| daemon.filter(frame)).collect();
    assert_eq!(output, process(&mut pipeline(&spec, 1000.0, 2), &input));
    daemon.stop().succeeds();
}

#[test]
fn a_pipe_cut_anywhere_loses_no_frame_and_keeps_or_changes_its_format() {
    let input: Vec<i16> = (0..300_000).map(|n| (n * 7) as i16).collect();
    let bytes: Vec<u8> = input.iter().copied().flat_map(i16::to_le_bytes).collect();
    let floats: Vec<u8> =
        input.iter().flat_map(|&sample| (f32::from(sample) / 32_768.0).to_le_bytes()).collect();
    for (key, expected) in [("", &bytes), ("format = 'f32le'", &floats)] {
        let scratch = Scratch::new();
        let input = "[input]\nkind = 'pipe'\nformat = 's16le'\nrate = 8000\nchannels = 3\n";
        scratch.write("spec.toml", format!("{input}[output]\nkind = 'pipe'\n{key}"));
        let mut child = scratch
            .command(&RUN)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let (mut stdin, bytes) = (child.stdin.take().unwrap(), bytes.clone());
        std::thread::spawn(move || bytes.chunks(1001).try_for_each(|piece| stdin.write_all(piece)));
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success() && output.stdout == *expected, "{key}");
    }
}

#[test]
fn file_to_file_gives_what_filter_gives() {
    let scratch = Scratch::new();
    write_wav(&scratch.path("in.wav"), 8000, 2, &noise(2, 100_000));
    scratch.write("spec.toml", file_ends("in.wav", "run.wav") + NOTCH);
    scratch.run(&RUN).succeeds();
    scratch.run(&["filter", "-c", "spec.toml", "in.wav", "filter.wav"]).succeeds();
    assert!(read_wav(&scratch.path("run.wav")) == read_wav(&scratch.path("filter.wav")));
}

#[test]
fn a_run_that_cannot_work_overwrites_nothing() {
    let scratch = Scratch::new();
    write_wav(&scratch.path("in.wav"), 8000, 1, &noise(3, 1000));
    std::fs::hard_link(scratch.path("in.wav"), scratch.path("link.wav")).unwrap();
    let before = std::fs::read(scratch.path("in.wav")).unwrap();
    let from_jack = "[input]\nkind = 'device'\nhost = 'jack'\n[output]\nkind = 'file'\npath = 'in.wav'";
    let cases = [
        (file_ends("in.wav", "./in.wav"), 78, "is the input file"),
        (file_ends("in.wav", "link.wav"), 78, "is the input file"),
        (file_ends("absent.wav", "in.wav"), 66, "absent.wav"),
        (file_ends("in.wav", "out.mp3"), 78, "no .mp3"),
        (from_jack.to_owned(), if cfg!(feature = "audio") { 69 } else { 78 }, ""),
    ];
    for (spec, code, words) in cases {
        scratch.write("spec.toml", spec);
        scratch.run(&RUN).exits(code, &[words]);
        assert!(
            std::fs::read(scratch.path("in.wav")).unwrap() == before && !scratch.path("out.mp3").exists()
        );
    }
}

#[test]
fn a_full_disk_is_an_error_and_what_was_written_stays_readable() {
    let scratch = Scratch::new();
    let input = "[input]\nkind = 'generator'\nrealtime = false\nchannels = 3\n";
    scratch.write("spec.toml", format!("{input}[output]\nkind = 'file'\npath = 'disk/take.wav'"));
    let script = "mkdir disk && mount -t tmpfs -o size=1m none disk && \"$0\" run -c spec.toml; code=$?; \
                  cp disk/take.wav .; exit $code";
    let plain = scratch.command(&[]);
    let mut confined = Command::new("unshare");
    confined.args(["--map-root-user", "--mount", "sh", "-c", script]).arg(plain.get_program());
    confined
        .current_dir(scratch.path(""))
        .envs(plain.get_envs().filter_map(|(name, value)| Some((name, value?))));
    Ran::from(confined.output().unwrap()).exits(74, &["take.wav", "No space left"]);
    let (format, samples) = read_wav(&scratch.path("take.wav"));
    assert!(format.channels == 3 && samples.len() > 200_000, "{} samples", samples.len());
}

#[test]
fn a_closed_pipe_ends_the_run_quietly_and_a_full_one_does_not_hold_up_a_stop() {
    let scratch = Scratch::new();
    let daemon =
        Daemon::start(&scratch, "[input]\nkind = 'generator'\nrealtime = false\n[output]\nkind = 'pipe'");
    daemon.await_status("frames", |status| status["frames"].as_u64() > Some(0));
    daemon.stop().succeeds();
    let mut child =
        scratch.command(&RUN).arg("--quiet").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop(child.stdout.take());
    assert_eq!(Ran::from(child.wait_with_output().unwrap()).succeeds().stderr, "");
}

#[test]
fn a_reload_that_returns_to_a_finished_recording_starts_another_file() {
    let scratch = Scratch::new();
    let spec = |output| format!("[input]\nkind = 'generator'\nrate = 8000\n[output]\n{output}");
    let (recording, muted) = (spec("kind = 'file'\npath = 'take.wav'"), spec("kind = 'none'"));
    let daemon = Daemon::start(&scratch, &recording);
    let reload = |spec: &str| {
        let frames = daemon.status()["frames"].as_u64();
        daemon.await_status("frames", |status| status["frames"].as_u64() > frames);
        scratch.write("spec.toml", spec);
        scratch.run(&["reload"]).succeeds();
    };
    reload(&muted);
    let first = read_wav(&scratch.path("take.wav"));
    reload(&recording);
    reload(&muted);
    assert!(!first.1.is_empty() && first == read_wav(&scratch.path("take.wav")));
    assert!(!read_wav(&scratch.path("take-2.wav")).1.is_empty());
}

#[test]
fn a_run_says_once_that_it_has_found_no_hum() {
    let scratch = Scratch::new();
    for (harmonics, warnings) in [(0, 1), (3, 0)] {
        let input = format!(
            "kind = 'generator'\nrate = 1000\nseconds = 30\nrealtime = false\nharmonics = {harmonics}"
        );
        scratch.write(
            "spec.toml",
            format!("[input]\n{input}\n[output]\nkind = 'none'\n[[stage]]\nkind = 'hum'"),
        );
        let log = scratch.run(&["run", "-c", "spec.toml"]).succeeds().stderr;
        assert_eq!(log.matches("found no mains hum").count(), warnings, "{log}");
    }
}
