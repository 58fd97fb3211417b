//! Slips on the command line: a format that is not read, a name that misleads, a recording about to be replaced.

use crate::support::*;

fn with_audio() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("unity.toml", UNITY);
    scratch.shell("sox -R -r 8000 -n -b 16 a.wav synth 1 sine 300 vol 0.5 && sox a.wav b.wav vol 0.5");
    scratch
}

#[test]
fn a_format_that_is_not_read_is_named_with_what_to_do() {
    let scratch = with_audio();
    scratch.python(
        r#"
import gzip, random, zipfile, mne, numpy, scipy.io
mne.io.RawArray(numpy.zeros((1, 99)), mne.create_info(1, 100)).save("a_raw.fif")
scipy.io.savemat("a.set", {"EEG": [1.0]})
numpy.save("a.npy", numpy.zeros(99))
zipfile.ZipFile("a.xlsx", "w").writestr("xl/workbook.xml", "")
open("packed.csv", "wb").write(gzip.compress(b"1,2\n" * 99))
open("a.txt", "w").write("Brain Vision Data Exchange Header File Version 1.0\n[Channel Infos]\nCh1=E0,,0.1\nCh2=E1,,0.1\n")
open("a.gdf", "wb").write(b"GDF 2.20" + bytes(500))
open("streams", "wb").write(b"XDF:\1\x3a\1\0")
open("a.eeg", "wb").write(bytes(range(16)) * 99)
open("a.bin", "wb").write(random.Random(1).randbytes(9999))
"#,
    );
    scratch.shell("ffmpeg -v error -i a.wav a.opus && mv a.opus a.ogg");
    let cases = [
        ("a_raw.fif", "FIF", "MNE"),
        ("a.set", "EEGLAB", "EDF"),
        ("a.npy", "NumPy", "CSV"),
        ("a.xlsx", "Excel", "CSV"),
        ("packed.csv", "gzip", "unpack"),
        ("a.txt", "BrainVision", "EDF"),
        ("a.gdf", "GDF", "EDF"),
        ("streams", "XDF", "pyxdf"),
        ("a.eeg", "BrainVision", "EDF"),
        ("a.bin", "compressed", "export"),
        ("a.ogg", "Opus", "ffmpeg"),
    ];
    for (name, format, advice) in cases {
        let ran =
            scratch.run(&["filter", "--hum", "--rate", "500", name, "out.csv"]).exits(65, &[format, advice]);
        assert!(!ran.stderr.contains("--format"), "{}", ran.stderr);
    }
    let raw = ["filter", "--hum", "--format=s16le", "--rate=500", "--channels=1"];
    scratch.run(&[&raw[..], &["packed.csv", "out.raw"]].concat()).exits(65, &["gzip"]);
    scratch.run(&[&raw[..], &["a.eeg", "out.eeg"]].concat()).succeeds();
}

#[test]
fn no_format_is_written_under_the_extension_of_another() {
    let scratch = with_audio();
    let copy = |arguments: &[&str]| scratch.run(&[&["filter", "-c", "unity.toml"], arguments].concat());
    for output in
        [&["out.vhdr"][..], &["out.ogg"], &["out.wav.gz"], &["--to=wav", "out.mp3"], &["--to=edf", "out.bdf"]]
    {
        copy(&[&["a.wav"], output].concat()).exits(2, &["cannot write out."]);
    }
    scratch.shell("cp a.wav misnamed.flac && ffmpeg -v error -i a.wav a.mp3");
    copy(&["misnamed.flac", "out.flac"]).succeeds();
    copy(&["a.mp3", "folder/"]).succeeds();
    scratch.shell("flac -s -t out.flac && test $(soxi -t folder/a.wav) = wav");
    copy(&["a.mp3", "a.mp3"]).exits(2, &["no .mp3 files"]);
}

#[test]
fn on_a_terminal_a_file_is_replaced_only_with_consent() {
    with_audio().python(
        r#"
import os, pty, shutil, subprocess
def is_replaced(answer, *arguments, has_terminal=True):
    shutil.copy("b.wav", "folder/a.wav")
    ours, theirs = pty.openpty()
    os.write(ours, answer)
    command = [os.environ["LATTICED"], "filter", "-q", "-c", "unity.toml", *arguments]
    code = subprocess.run(command, stdin=theirs, stderr=theirs if has_terminal else subprocess.DEVNULL, timeout=60).returncode
    replaced = open("folder/a.wav", "rb").read() != open("b.wav", "rb").read()
    assert code == (0 if replaced else 2)
    return replaced
os.mkdir("folder")
for output in ("folder/a.wav", "folder/"):
    assert not any(is_replaced(answer, "a.wav", output) for answer in (b"n\n", b"\n", b"\4"))
    assert is_replaced(b"y\n", "a.wav", output) and is_replaced(b"", "--force", "a.wav", output)
    assert is_replaced(b"", "a.wav", output, has_terminal=False)
"#,
    );
}

#[test]
fn a_result_that_is_mostly_clipped_does_not_replace_its_input() {
    let scratch = with_audio();
    scratch.write("loud.toml", "[[stage]]\nkind = \"gain\"\nfactor = 100\n");
    let original = std::fs::read(scratch.path("a.wav")).unwrap();
    scratch.run(&["filter", "-c", "loud.toml", "a.wav", "./a.wav"]).exits(65, &["left as it was", "clipped"]);
    assert_eq!(std::fs::read(scratch.path("a.wav")).unwrap(), original);
    scratch.run(&["filter", "-c", "loud.toml", "a.wav", "b.wav"]).exits(0, &["clipped"]);
}
