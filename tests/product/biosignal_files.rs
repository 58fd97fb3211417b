//! EDF, BDF and WFDB, against pyedflib and wfdb.

use crate::support::*;

const PRELUDE: &str = r#"
import os, subprocess, numpy as np, pyedflib
from pyedflib import highlevel
from scipy.io import wavfile
NOTCH = 'kind = "notch"\nfrequencies = [50]\nbandwidth = 4'
UNITY = open("unity.toml").read().removeprefix("[[stage]]\n")

def run(stage, *arguments, code=0, stdin=None):
    open("spec.toml", "w").write(f"[[stage]]\n{stage}\n")
    command = [os.environ["LATTICED"], "filter", "-c", "spec.toml", *arguments]
    done = subprocess.run(command, capture_output=True, input=stdin)
    assert done.returncode == code, done.stderr.decode()
    return done.stdout if arguments[-1] == "-" else done.stderr.decode()

def content(name):
    return open(name, "rb").read()

def tone(hz, rate, seconds=10):
    return np.sin(2 * np.pi * hz * np.arange(seconds * rate) / rate)

def make(name, signals, limit=200):
    """`signals` maps a label to ten seconds of samples."""
    top = 2**23 if name.endswith("bdf") else 2**15
    headers = []
    for label, samples in signals.items():
        low, high = (-top, top - 1) if label == "Status" else (-limit, limit)
        headers.append(highlevel.make_signal_header(label, "uV", len(samples) / 10, low, high, -top, top - 1, "cup"))
    header = highlevel.make_header(patientcode="P7")
    header["annotations"] = [[1.5, 0.25, "eyes closed"], [8, -1, "blink"]]
    assert highlevel.write_edf(name, list(signals.values()), headers, header)

def step(header):
    return (header["physical_max"] - header["physical_min"]) / (header["digital_max"] - header["digital_min"])

read = highlevel.read_edf
EEG, EMG = 20 * tone(7, 250), 30 * tone(11, 1000)
NIGHT = {"Fz": EEG + 90 * tone(50, 250), "SpO2": np.arange(90.0, 100), "EMG": EMG + 90 * tone(50, 1000)}
NIGHT["Status"] = np.where(np.arange(2500) % 100 == 3, 5.0, 0.0)
"#;

fn check(script: &str) {
    let scratch = Scratch::new();
    scratch.write("unity.toml", UNITY);
    scratch.python(&format!("{PRELUDE}{script}"));
}

#[test]
fn each_signal_is_filtered_at_its_own_rate_and_all_else_is_kept() {
    check(
        r#"
for kind in ("edf", "bdf"):
    make(f"in.{kind}", NIGHT)
    log = run(NOTCH, f"in.{kind}", f"out.{kind}")
    assert "passing through Status" in log and "skips the channels at 1 Hz" in log and "annotations" in log, log
    (before, *old), (after, *new) = read(f"in.{kind}"), read(f"out.{kind}")
    assert [header["prefilter"] for header in new[0]] == ["N:50Hz", "", "N:50Hz", ""] and len(new[1]["annotations"]) == 2
    assert content(f"in.{kind}")[:1536] == content(f"out.{kind}")[:1536].replace(b"N:50Hz", b" " * 6)
    assert abs(after[0] - EEG)[500:].max() < 0.5 and abs(after[2] - EMG)[2000:].max() < 0.7
    assert (after[1] == before[1]).all() and (after[3] == before[3]).all()
    assert run(NOTCH, "-", "-", stdin=content(f"in.{kind}")) == content(f"out.{kind}")
run(NOTCH + '\nchannels = ["spo2"]', "in.edf", "out.edf", code=78)
"#,
    );
}

#[test]
fn a_range_is_widened_when_the_result_outgrows_it() {
    check(
        r#"
from scipy import signal
square = 200 * np.sign(tone(3, 250) + 1e-9)
make("in.edf", {"Fz": square})
assert "clipped" not in run('kind = "lowpass"\ncutoff = 30\norder = 4', "in.edf", "out.edf")
[after], [header], _ = read("out.edf")
sos = signal.butter(4, 30, fs=250, output="sos")
expected = signal.sosfilt(sos, square - 200) + 200
assert 220 < expected.max() <= header["physical_max"] < 1.001 * expected.max()
assert abs(after - expected).max() < 0.51 * step(header)
"#,
    );
}

#[test]
fn an_appended_derivative_gets_its_own_label_unit_and_full_resolution() {
    check(
        r#"
make("in.edf", {"EOG horizontal L": 100 * tone(2, 250), "Status": NIGHT["Status"], "EMG": EMG})
run('kind = "derivative"\npassband = 30\nstopband = 60\nappend = true', "--align", "in.edf", "out.edf")
(before, old, about), (after, new, kept) = read("in.edf"), read("out.edf")
assert new[:3] == old and kept == about and all((a == b).all() for a, b in zip(before, after))
described = [(h["label"], h["dimension"], h["sample_frequency"], h["transducer"]) for h in new[3:]]
assert described == [("EOG horiz~l L_d1", "uV/s", 250, "cup"), ("EMG_d1", "uV/s", 1000, "cup")], described
slope = 100 * 4 * np.pi * np.cos(4 * np.pi * np.arange(2500) / 250)
assert abs(after[3] - slope)[100:].max() < 0.02 * slope.max()
assert step(new[3]) < 1.001 * np.ptp(after[3]) / 65535
"#,
    );
}

#[test]
fn edf_and_bdf_convert_with_their_annotations_and_triggers() {
    check(
        r#"
flags = np.where(np.arange(2500) > 900, 0x1C0000, 0x010000)
for source, target, status in (("edf", "bdf", 0), ("bdf", "edf", flags)):
    make(f"in.{source}", NIGHT | {"Status": NIGHT["Status"] + status})
    run(UNITY, f"in.{source}", f"out.{target}")
    (before, _, about), (after, new, kept) = read(f"in.{source}"), read(f"out.{target}")
    assert kept == about and content(f"out.{target}")[192:197] == target.upper().encode() + b"+C"
    assert all(abs(after[i] - before[i]).max() < 0.51 * step(new[i]) for i in range(3))
    assert (after[3] == NIGHT["Status"]).all()
"#,
    );
}

#[test]
fn filters_start_again_after_a_break_and_a_table_shows_its_time() {
    check(
        r#"
make("in.edf", {"Fz": np.repeat([100.0, -100.0], 1250), "Slow": np.zeros(10)})
broken = content("in.edf").replace(b"EDF+C", b"EDF+D")
for second in range(5, 10):
    broken = broken.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 60), 1)
    at = broken.index(b"+%d\x14\x14" % (second + 60)) + 20
    broken = broken[:at] + broken[at + 1 :]
open("broken.edf", "wb").write(broken)
for flags in ([], ["--align"]):
    assert "2 parts" in run('kind = "lowpass"\ncutoff = 20', *flags, "broken.edf", "out.edf")
    assert content("out.edf").replace(b"LP:20Hz", b" " * 7) == broken
run(NOTCH, "in.edf", "out.edf")
assert abs(read("out.edf")[0][0][1250:] + 100).max() > 5, "without the break, the step rings"
run(NOTCH, "broken.edf", "out.csv")
times = np.loadtxt("out.csv", delimiter=",", skiprows=1)[:, 0]
assert np.allclose(times, np.arange(2500) / 250 + np.repeat([0, 60], 1250))
"#,
    );
}

#[test]
fn a_wrong_count_or_a_cut_record_keeps_every_whole_record() {
    check(
        r#"
make("in.edf", NIGHT)
whole = content("in.edf")
run(NOTCH, "in.edf", "whole.edf")
for count, cut, warned in ((b"-1", 0, False), (b"-1", 7, True), (b"10", 7, True), (b"99999999", 0, True)):
    damaged = whole[:236] + count.ljust(8) + whole[244 : len(whole) - cut]
    open("odd.edf", "wb").write(damaged)
    for log in (run(NOTCH, "odd.edf", "out.edf"), run(NOTCH, "-", "out.edf", stdin=damaged)):
        assert ("truncated" in log) == warned, log
        assert (read("out.edf")[0][0] == read("whole.edf")[0][0][: 2250 if cut else 2500]).all()
for damaged, words in ((whole[:700], "within its header"), (whole[:1600], "first record"),
                       (whole.replace(b"-200    ", b"low     ", 1), "signal 1 (Fz), a physical limit is `low`")):
    assert words in run(NOTCH, "-", "never.edf", stdin=damaged, code=65)
"#,
    );
}

#[test]
fn a_record_too_large_for_memory_gives_the_same_samples() {
    check(
        r#"
counts = np.random.default_rng(1).integers(-9000, 9000, (2, 1_100_000), dtype=np.int16)
def field(width, *values):
    return b"".join(str(value).encode().ljust(width) for value in values)
def write(name, records):
    head = field(8, 0) + field(160, "") + b"01.01.0000.00.00" + field(8, 768) + field(44, "")
    head += field(8, records, 1100 // records) + field(4, 2) + field(16, "A", "B") + field(88, "", "")
    head += field(8, -32768, -32768, 32767, 32767) * 2 + field(80, "", "")
    head += field(8, *[1_100_000 // records] * 2) + field(32, "", "")
    open(name, "wb").write(head + counts.reshape(2, records, -1).transpose(1, 0, 2).tobytes())
write("one.edf", 1), write("many.edf", 1100)
run(NOTCH + "\nchannels = 2", "one.edf", "many.edf", "out/")
one, many = read("out/one.edf")[0], read("out/many.edf")[0]
assert (one == many).all() and (one[0] == counts[0]).all() and (one[1] != counts[1]).any()
"#,
    );
}

#[test]
fn several_rates_become_one_in_a_table_or_wav() {
    check(
        r#"
make("in.edf", NIGHT | {"Odd": 50 * tone(1, 30)})
expected = np.array([x[np.arange(10_000) * len(x) // 10_000] for x in read("in.edf")[0]]).T
log = run(UNITY, "in.edf", "out.wav") + run(UNITY, "in.edf", "out.csv")
assert "repeat their samples" in log and "cannot hold the annotations" in log, log
rate, samples = wavfile.read("out.wav")
assert rate == 1000 and samples.dtype == np.float64 and np.allclose(samples, expected, atol=1e-9)
assert open("out.csv").readline() == "time_s,Fz,SpO2,EMG,Status,Odd\n"
assert np.allclose(np.loadtxt("out.csv", delimiter=",", skiprows=1)[:, 1:], expected, atol=1e-6)
"#,
    );
}

#[test]
fn a_table_becomes_edf_at_any_rate_and_length_with_its_gaps_marked() {
    check(
        r#"
for rate, length, padding in ((250, 1009, 0), (250.33, 3000, 0), (256, 1023, 1), (44100, 5000, 292)):
    volts, events = 1.5 + 1e-4 * np.sin(np.arange(length) / 9), np.arange(length) % 50 == 0
    rows = [f"{n / rate},{volts[n]},{'70000' if events[n] else ''}" for n in range(length)]
    rows[101:103] = [f"{n / rate},," for n in (101, 102)]
    open("in.csv", "w").write("\n".join(["time,EMG,marker", *rows]))
    run(UNITY, "--rate", str(rate), "in.csv", "out.bdf")
    (emg, marker), headers, about = read("out.bdf")
    assert abs(headers[0]["sample_frequency"] / rate - 1) < 1e-6 and len(emg) == length + padding, len(emg)
    volts[101:103] = volts[100]
    assert abs(emg[:length] - volts).max() < 1e-10 and (marker[:length] == 70000 * events).all()
    gaps = [(101, 2), (length, padding)][: 1 + bool(padding)]
    assert [(round(a * rate), round(b * rate), c) for a, b, c in about["annotations"]] == [(*g, "BAD_gap") for g in gaps]
assert "says 250 Hz for 250.33" in run(UNITY, "--rate", "250.33", "in.csv", "out.wav")
"#,
    );
}

#[test]
fn real_edf_and_bdf_keep_all_but_their_signals() {
    let Some(folder) = recording("") else { return };
    check(&format!(
        r#"
for name in ("eeg_plus.edf", "eeg_plain.edf", "eeg_status.bdf"):
    path = {folder:?} + name
    run(NOTCH, path, name), run(NOTCH, path, "exact.wav")
    (before, old, about), (after, new, kept) = read(path), read(name)
    assert kept == about and new[-1] == old[-1] and (after[-1] == before[-1]).all(), name
    for signal, exact, header, was in zip(after[:-1], wavfile.read("exact.wav")[1].T, new, old):
        assert abs(signal - exact).max() < 0.51 * step(header) and step(header) < 1.5 * step(was), header
"#
    ));
}

#[test]
fn wfdb_samples_equal_those_of_the_wfdb_package() {
    let real: Vec<String> = recording("100.hea").into_iter().collect();
    check(&format!(
        r#"
import wfdb
rng = np.random.default_rng(1)
for name, formats in (("words", ["16"] * 2), ("pairs", ["212"] * 3), ("mixed", ["212", "16"])):
    n = len(formats)
    counts = rng.integers(-2047, 2048, (30_001, n))
    counts[7, 0] = -2048 if formats[0] == "212" else -32768
    wfdb.wrsamp(name, 360, ["mV"] * n, list("ABC"[:n]), d_signal=counts, fmt=formats, adc_gain=[200.5] * n, baseline=[-12] * n)
for path in ["words", "pairs.dat", "mixed.hea", *{real:?}]:
    assert "checksum" not in run(UNITY + "\nchannels = 2", path, "out.wav")
    expected, (rate, samples) = wfdb.rdrecord(path.removesuffix(".hea").removesuffix(".dat")).p_signal, wavfile.read("out.wav")
    assert rate == 360 and np.array_equal(samples[:, 0], expected[:, 0], equal_nan=True), path
    assert np.allclose(samples, expected, rtol=0, atol=1e-12, equal_nan=True), path

fast, slow = rng.integers(-999, 999, 4000), rng.integers(-999, 999, 1000)
wfdb.wrsamp("two", 100, ["mV", "mmHg"], ["ECG", "ABP"], e_d_signal=[fast, slow], samps_per_frame=[4, 1],
            fmt=["16"] * 2, adc_gain=[1, 1], baseline=[0, 0])
run(UNITY, "two.hea", "two.dat", "out/")
signals, headers, _ = read("out/two.edf")
assert [(h["label"], h["dimension"], h["sample_frequency"]) for h in headers] == [("ECG", "mV", 400), ("ABP", "mmHg", 100)]
assert (signals[0] == fast).all() and (signals[1] == slow).all()

assert "use .wav, .edf" in run(UNITY, "words.dat", "words.dat", code=2)
data = content("words.dat")
for damaged, words in ((data[:-5], "holds 29999 frames of 30001"), (b"??" + data[2:], "checksum of A")):
    open("words.dat", "wb").write(damaged)
    assert words in run(UNITY, "words", "out.wav")
os.remove("words.dat")
assert "words.dat" in run(UNITY, "words", "out.wav", code=66)
open("other.hea", "w").write("other 1 360\nother.dat 312\n")
assert "line 2: WFDB has no format 312" in run(UNITY, "other", "out.wav", code=65)
"#
    ));
}

#[test]
fn every_wfdb_format_with_skew_equals_the_wfdb_package() {
    check(
        r#"
import wfdb
rng = np.random.default_rng(1)
def assert_equal(name):
    log = run(UNITY, name, "out.wav")
    expected = wfdb.rdrecord(name).p_signal
    assert np.allclose(wavfile.read("out.wav")[1], expected, rtol=1e-12, atol=0, equal_nan=True), name
    assert "checksum" not in log and "truncated" not in log and np.isfinite(expected).mean() > 0.5, log

# Any bytes are valid samples, and the package writes only some of the formats.
for fmt in (8, 16, 24, 32, 61, 80, 160, 212, 310, 311):
    data = rng.integers(0, 256, 160_000, dtype=np.uint8)
    data[9::4] &= 0x3F if fmt == 311 else 0xFF
    data.tofile("r.dat")
    for length, skew in ((12_001, 0), (12_002, 5)):
        lines = [f"r.dat {fmt}{mark}+6 100(3)/mV 12 0 {first} 0 0 s{first}" for first, mark in enumerate(("", f":{skew}", ""))]
        if fmt != 8 or not skew:
            open("r.hea", "w").write("\n".join([f"r 3 500 {length}", *lines, ""]))
            assert_equal("r")
for bits in (8, 16, 24):
    counts = rng.integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (20_001, 2))
    wfdb.wrsamp("f", 500, ["mV"] * 2, ["A", "B"], d_signal=counts, fmt=[str(500 + bits)] * 2, adc_gain=[7.5] * 2, baseline=[3] * 2)
    assert_equal("f")

def segment(name, names, length, gain):
    counts, n = rng.integers(-999, 999, (length, len(names))), len(names)
    wfdb.wrsamp(name, 125, ["mV"] * n, names, d_signal=counts, fmt=["16"] * n, adc_gain=[gain] * n, baseline=[1] * n)
segment("s1", ["II", "V"], 700, 10), segment("s2", ["II", "V"], 900, 20), segment("s3", ["V"], 300, 30)
open("fixed.hea", "w").write("fixed/3 2 125 2300\ns1 700\ns2 900\ns1 700\n")
open("layout.hea", "w").write("layout 2 125 0\n~ 0 10/mV 16 0 0 0 0 V\n~ 0 10/mV 16 0 0 0 0 II\n")
open("varied.hea", "w").write("varied/5 2 125 1950\nlayout 0\ns1 700\n~ 50\ns3 300\ns2 900\n")
assert_equal("fixed"), assert_equal("varied")
"#,
    );
}

#[test]
fn the_start_and_annotations_of_a_wfdb_record_reach_an_edf_file() {
    check(
        r#"
import datetime, mne, wfdb
start = datetime.datetime(2019, 7, 4, 13, 5, 9, 250_000)
wfdb.wrsamp("r", 250, ["mV"], ["II"], p_signal=EEG[:, None], fmt=["16"], base_datetime=start)
places, symbols, notes = np.array([0, 30, 31, 2400]), ["+", "N", "V", "~"], ["(AFIB", "", "", "odd"]
wfdb.wrann("r", "atr", 2 * places, symbols, aux_note=notes, chan=np.array([0, 0, 1, 1]), fs=500)
run(NOTCH, "r", "out.edf")
edf = pyedflib.EdfReader("out.edf")
assert edf.getStartdatetime().replace(microsecond=0) == start.replace(microsecond=0) and edf.starttime_subsecond == 2_500_000
annotations = mne.io.read_raw_edf("out.edf").annotations
assert np.allclose(annotations.onset, places / 250) and list(annotations.description) == ["+ (AFIB", "N", "V", "~ odd"]
assert "cannot hold the annotations" in run(NOTCH, "r", "out.csv")
"#,
    );
}

#[test]
fn a_new_take_or_a_boundary_annotation_is_a_break_at_its_very_sample() {
    check(
        r#"
def assert_breaks(name, first):
    for log in (run(NOTCH, name, "out.wav"), run(NOTCH, "-", "out.wav", stdin=content(name))):
        assert "has 2 parts" in log and abs(wavfile.read("out.wav")[1][:, 0] - levels(first)).max() < 0.01, log
levels = lambda first: np.where(np.arange(2500) < first, 100.0, -100.0)
for first in (1250, 1303):
    new_take = (np.arange(2500) < 250) | (np.arange(2500) >= first) & (np.arange(2500) < first + 250)
    make("in.bdf", {"A1": levels(first), "Status": 0x100000 + 0x10000 * new_take + NIGHT["Status"] * (np.arange(2500) < 999)})
    assert_breaks("in.bdf", first)
    headers = [highlevel.make_signal_header(label, sample_frequency=rate) for label, rate in (("Fz", 250), ("Slow", 2))]
    texts = [[first / 250, 0, "BAD boundary"], [first / 250, 0, "EDGE boundary"], [2, 0, "near the boundary"]]
    highlevel.write_edf("in.edf", [levels(first), np.zeros(20)], headers, {"annotations": texts})
    assert_breaks("in.edf", first)
"#,
    );
}

#[test]
fn mne_finds_the_same_events_and_reads_what_was_done() {
    check(
        r#"
import mne
codes = {"stAtUs": NIGHT["Status"], "Code": np.roll(NIGHT["Status"], 20), "Photic": 100.0 * (np.arange(2500) % 50 < 25)}
signals = {"Fz": NIGHT["Fz"], **codes, "Ticks": np.arange(2500.0) % 128}
headers = [highlevel.make_signal_header(label, "", 250, -32768, 32767, prefiler="HP:0.1Hz LP:70Hz") for label in signals]
highlevel.write_edf("in.edf", list(signals.values()), headers)
log = run('kind = "highpass"\ncutoff = 2\n[[stage]]\n' + NOTCH, "in.edf", "out.edf")
assert "filtering Fz at" in log and (read("in.edf")[0][1:] == read("out.edf")[0][1:]).all(), log
for label in codes:
    before, after = (mne.find_events(mne.io.read_raw_edf(name, stim_channel=label), label) for name in ("in.edf", "out.edf"))
    assert len(before) >= 25 and np.array_equal(before, after), label
assert read("out.edf")[1][0]["prefilter"] == "HP:0.1Hz LP:70Hz HP:2Hz N:50Hz"
info = mne.io.read_raw_edf("out.edf", include=["Fz"]).info
assert (info["highpass"], info["lowpass"]) == (2, 70)
"#,
    );
}

#[test]
fn an_output_too_coarse_for_its_signal_draws_a_warning() {
    check(
        r#"
def write(samples):
    np.savetxt("in.csv", np.c_[np.arange(2500) / 250, samples], delimiter=",", header="time,Cz", comments="")
write(np.where(np.arange(2500) == 700, 5e6, EEG))
assert "write BDF" in run(UNITY, "in.csv", "out.edf") and "WARN" not in run(UNITY, "in.csv", "out.bdf")
write(EEG * 1e-6)
assert "WARN" not in run(UNITY, "in.csv", "out.edf")
assert "from Cz on, span under 16 steps" in run(UNITY, "--sample-type", "s16", "in.csv", "out.wav")
"#,
    );
}
