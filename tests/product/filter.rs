//! `filter` as a command: its ends, its log, signals, `--align` and folders.

use std::f64::consts::TAU;
use std::io::{Read, Write};
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};

use crate::support::*;

const NOTCH: &str = "[[stage]]\nkind = \"notch\"\nfundamental = 50\nharmonics = 3\nbandwidth = 4\n";
const RAW: [&str; 7] = ["filter", "-c", "notch.toml", "--rate", "1000", "--channels", "2"];

/// With `notch.toml`, and in `in.wav` 4 s of a tone at 10 Hz under hum.
fn humming() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("notch.toml", NOTCH);
    write_wav(&scratch.path("in.wav"), 1000, 1, &sines(&[(10.0, 0.25), (50.0, 0.5)], 1000.0, 4000));
    scratch
}

#[track_caller]
fn assert_cleaned(scratch: &Scratch, name: &str) {
    let (_, samples) = read_wav(&scratch.path(name));
    assert_eq!(samples.len(), 4000);
    assert!(db(amplitude(&samples[2000..], 50.0, 1000.0) / 0.5) < -80.0);
    assert!(db(amplitude(&samples[2000..], 10.0, 1000.0) / 0.25).abs() < 0.1);
}

fn names(scratch: &Scratch, folder: &str) -> Vec<String> {
    let entries = scratch.path(folder).read_dir().unwrap();
    let mut names: Vec<String> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn the_output_may_be_the_input_and_keeps_its_permissions_and_links() {
    use std::os::unix::fs::PermissionsExt;
    let scratch = humming();
    std::fs::set_permissions(scratch.path("in.wav"), PermissionsExt::from_mode(0o640)).unwrap();
    std::os::unix::fs::symlink("in.wav", scratch.path("link.wav")).unwrap();
    scratch.run(&["filter", "-c", "notch.toml", "in.wav", "link.wav"]).succeeds();
    assert_cleaned(&scratch, "in.wav");
    assert_eq!(scratch.path("in.wav").metadata().unwrap().permissions().mode() & 0o777, 0o640);
    assert_eq!(names(&scratch, "."), ["in.wav", "link.wav", "notch.toml"]);
}

#[test]
fn a_failure_or_a_signal_leaves_the_old_output_and_nothing_else() {
    let scratch = humming();
    scratch.write("out.raw", "precious");
    scratch.run(&["filter", "--derivative", "900", "in.wav", "out.raw"]).exits(78, &["passband"]);
    for signal in [Signal::INT, Signal::TERM, Signal::KILL] {
        let mut child = scratch
            .command(&RAW)
            .args(["-", "out.raw"])
            .stdin(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        // More than a pipe holds, so that the output has been begun when this returns.
        let mut stdin = child.stdin.take().unwrap();
        stdin.write_all(&vec![0; 1 << 20]).unwrap();
        kill_process(Pid::from_child(&child), signal).unwrap();
        assert_eq!(
            std::os::unix::process::ExitStatusExt::signal(&child.wait().unwrap()),
            Some(signal.as_raw())
        );
    }
    assert_eq!(std::fs::read(scratch.path("out.raw")).unwrap(), b"precious");
    assert_eq!(names(&scratch, "."), ["in.wav", "notch.toml", "out.raw"]);
}

#[test]
fn a_pipe_passes_each_frame_on_as_it_arrives_however_it_is_cut() {
    let scratch = humming();
    let mut command = scratch.command(&RAW);
    command
        .args(["--format", "s24le", "-", "-"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let (mut stdin, mut stdout) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
    let frame = [0x60, 0xea, 0, 0xa0, 0x15, 0xff];
    stdin.write_all(&frame[..4]).unwrap();
    for _ in 0..20 {
        stdin.write_all(&[&frame[4..], &frame[..4]].concat()).unwrap();
        let mut answer = [0; 6];
        stdout.read_exact(&mut answer).unwrap();
        assert_eq!(answer, frame, "a constant ±60,000 stays constant");
    }
    drop(stdin);
    Ran::from(child.wait_with_output().unwrap()).exits(0, &["last 4 bytes"]);
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    let scratch = humming();
    let mut command = scratch.command(&RAW);
    let mut child =
        command.args(["-q", "/dev/zero", "-"]).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 100]).unwrap();
    assert_eq!(Ran::from(child.wait_with_output().unwrap()).succeeds().stderr, "");
}

#[test]
fn gaps_and_clipping_are_counted_and_a_gap_stays_one() {
    let scratch = humming();
    let mut frames = vec![1.5; 200];
    (frames[20], frames[40]) = (f64::NAN, f64::INFINITY);
    write_wav(&scratch.path("gaps.wav"), 1000, 2, &frames);
    scratch.run(&["filter", "-c", "notch.toml", "gaps.wav", "out.wav"]).exits(0, &["2 samples were missing"]);
    for (index, sample) in read_wav(&scratch.path("out.wav")).1.into_iter().enumerate() {
        assert!(
            if index == 20 || index == 40 { sample.is_nan() } else { sample == 1.5 },
            "{index}: {sample}"
        );
    }
    let narrowed =
        scratch.run(&["filter", "-c", "notch.toml", "--sample-type", "s16", "gaps.wav", "out.wav"]);
    narrowed.exits(0, &["198 samples were clipped"]);
}

#[test]
fn the_log_warns_of_dropped_notches_and_of_hum_never_found() {
    let scratch = humming();
    write_wav(&scratch.path("noise.wav"), 250, 1, &noise(1, 2500));
    scratch.run(&["filter", "-c", "notch.toml", "noise.wav", "out.wav"]).exits(0, &["WARN", "150 Hz"]);
    scratch.run(&["filter", "--hum", "noise.wav", "out.wav"]).exits(0, &["never locked"]);
    assert!(!scratch.run(&["filter", "--hum", "in.wav", "out.wav"]).succeeds().stderr.contains("WARN"));
}

#[test]
fn misuse_gets_its_exit_code_and_the_way_out() {
    let scratch = humming();
    scratch.write("empty.wav", "");
    scratch.write("page.wav", "<html>");
    scratch.write("samples.bin", [1; 64]);
    let cases: [(&[&str], i32, &str); 12] = [
        (&["absent.wav", "out.wav"], 66, "absent.wav"),
        (&[".", "out.wav"], 66, "directory"),
        (&["empty.wav", "out.wav"], 65, "empty"),
        (&["page.wav", "out.wav"], 65, "not WAV"),
        (&["samples.bin", "out.wav"], 65, "--format"),
        (&["--format", "s16le", "samples.bin", "out.wav"], 2, "--rate and --channels"),
        (&["--format", "s16le", "in.wav", "out.raw"], 2, "--sample-type"),
        (&["--channels", "2", "in.wav", "out.wav"], 2, "not 2"),
        (&["in.wav", "out.mp3"], 2, "use .wav"),
        (&["in.wav", "absent/out.wav"], 74, "absent/out.wav"),
        (&["in.wav", "/dev/full"], 74, "No space"),
        (&["in.wav", "page.wav", "empty.wav"], 2, "folder"),
    ];
    for (arguments, code, word) in cases {
        scratch.run(&[&["filter", "--hum"], arguments].concat()).exits(code, &[word]);
    }
    assert_eq!(names(&scratch, "."), ["empty.wav", "in.wav", "notch.toml", "page.wav", "samples.bin"]);
}

#[test]
fn a_terminal_gets_a_progress_bar_and_a_log_file_none() {
    let scratch = humming();
    let script = "import os, pty, sys\nos.environ['TERM'] = 'xterm'\n\
                  pty.spawn([os.environ['LATTICED'], 'filter', '--hum', 'in.wav', 'out.wav'])";
    assert!(scratch.python(script).contains("100%"));
    assert!(!scratch.run(&["filter", "--hum", "in.wav", "out.wav"]).succeeds().stderr.contains('%'));
}

#[test]
fn hum_then_derivative_aligned_is_the_true_slope() {
    let scratch = humming();
    let ran = scratch.run(&["filter", "--hum", "--derivative", "30", "--align", "in.wav", "out.wav"]);
    ran.exits(0, &["samples (", " ms) is taken out"]);
    let (_, slope) = read_wav(&scratch.path("out.wav"));
    let peak = 0.25 * TAU * 10.0;
    assert_eq!(slope.len(), 4000);
    for (n, value) in slope.iter().enumerate().take(3900).skip(2000) {
        assert!((value - peak * (TAU * 10.0 * n as f64 / 1000.0).cos()).abs() < 0.06 * peak, "{n}: {value}");
    }
}

#[test]
fn align_moves_each_channel_by_its_own_fractional_delay_up_to_the_last_frame() {
    let scratch = Scratch::new();
    let lowpass =
        |channel, hz| format!("[[stage]]\nkind = \"lowpass\"\ncutoff = {hz}\nchannels = {channel}\n");
    scratch.write("two.toml", lowpass(1, 37) + &lowpass(2, 110));
    // A ramp passes a lowpass unchanged but for its delay, and spans several blocks.
    let mut frames = interleave(&vec![(0..30_000).map(f64::from).collect(); 3]);
    frames[3 * 500 + 1] = f64::NAN;
    write_wav(&scratch.path("in.wav"), 1000, 3, &frames);
    scratch
        .run(&["filter", "-c", "two.toml", "--align", "--sample-type", "f64", "in.wav", "out.raw"])
        .succeeds();
    let bytes = std::fs::read(scratch.path("out.raw")).unwrap();
    let output: Vec<f64> = bytes.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect();
    assert_eq!(channel(&output, 2, 3), channel(&frames, 2, 3));
    assert_eq!((0..output.len()).filter(|&i| output[i].is_nan()).collect::<Vec<_>>(), [3 * 500 + 1]);
    for (index, (after, before)) in output.iter().zip(&frames).enumerate().skip(3 * 1000) {
        assert!((after - before).abs() < 1e-4, "{index}: {after} for {before}");
    }
    for length in [0, 1, 5] {
        write_wav(&scratch.path("in.wav"), 1000, 3, &vec![0.5; 3 * length]);
        scratch.run(&["filter", "-c", "two.toml", "--align", "in.wav", "out.wav"]).succeeds();
        assert_eq!(read_wav(&scratch.path("out.wav")).1, vec![0.5; 3 * length]);
    }
}

#[test]
fn many_files_go_into_a_folder_and_a_bad_one_stops_no_other() {
    let scratch = humming();
    scratch.write("bad.wav", "RIFF");
    scratch.shell("cp in.wav a.wav && cp in.wav b.wav");
    let ran = scratch.run(&["filter", "-c", "notch.toml", "a.wav", "bad.wav", "b.wav", "in.wav", "new/out/"]);
    ran.exits(65, &["bad.wav", "1 of 4 files failed"]);
    assert_eq!(names(&scratch, "new/out"), ["a.wav", "b.wav", "in.wav"]);
    for name in names(&scratch, "new/out") {
        assert_cleaned(&scratch, &format!("new/out/{name}"));
    }
    scratch.run(&["filter", "-c", "notch.toml", "--to", "edf", "a.wav", "new"]).succeeds();
    scratch.run(&["filter", "--hum", "a.wav", "new/out/a.wav", "new"]).exits(2, &["both become new/a.wav"]);
    assert_eq!(names(&scratch, "new"), ["a.edf", "out"]);
}

#[test]
fn a_notch_takes_the_hum_out_of_real_speech_and_real_mains() {
    let scratch = Scratch::new();
    for (name, mains_hz, least_db) in [("speech_hum.wav", 60.0, 15.0), ("mains_ref.wav", 50.0, 25.0)] {
        let Some(path) = recording(name) else { return };
        scratch.write("spec.toml", NOTCH.replace("50", &mains_hz.to_string()));
        scratch.run(&["filter", "-c", "spec.toml", &path, "out.wav"]).succeeds();
        let ((format, before), (kept, after)) = (read_wav(path.as_ref()), read_wav(&scratch.path("out.wav")));
        assert_eq!((kept, after.len()), (format, before.len()));
        let rate = format.sample_rate as usize;
        let line = |samples: &[f64]| amplitude(&samples[rate..7 * rate], mains_hz, rate as f64);
        assert!(db(line(&before) / line(&after)) > least_db, "{name}");
    }
}

#[test]
fn every_recording_goes_through_hum_into_every_format_without_a_flag() {
    let Some(folder) = recording("") else { return };
    let scratch = Scratch::new();
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let paths: Vec<_> = paths.filter(|path| path.is_file() && !path.ends_with("README.md")).collect();
    for to in [&["same/"][..], &["--to=wav", "wav/"], &["--to=csv", "csv/"], &["--to=edf", "edf/"]] {
        Ran::from(scratch.command(&["filter", "--hum"]).args(&paths).args(to).output().unwrap()).succeeds();
    }
    scratch.python(
        r#"
import glob, pandas, pyedflib
from scipy.io import wavfile
assert len(glob.glob("same/*")) == len(glob.glob("edf/*")) >= 12
for path in glob.glob("edf/*"):
    edf, (rate, wav) = pyedflib.EdfReader(path), wavfile.read(path.replace("edf", "wav"))
    assert len(pandas.read_csv(path.replace("edf", "csv"), usecols=[0])) == len(wav), path
    assert 0 <= edf.getNSamples()[0] - len(wav) < rate, path
    assert round(edf.getSampleFrequency(0)) == rate, path
"#,
    );
}
