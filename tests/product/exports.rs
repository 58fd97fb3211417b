//! Tables as labs' programs export them: their structure, their time, and what in them is no signal.

use crate::support::*;

const PRELUDE: &str = r#"
import io, os, re, subprocess, numpy as np, pandas
NOTCH = 'kind = "notch"\nfrequencies = [50]\nbandwidth = 4'
UNITY = 'kind = "gain"\nfactor = 1'
SLOPE = 'kind = "derivative"\nmethod = "allpass"\npassband = 10'
rng = np.random.default_rng(1)

def run(stage, text, *flags, to="out.csv", code=0):
    """Returns the output and the log."""
    open("spec.toml", "w").write(f"[[stage]]\n{stage}\n")
    open("in.csv", "w", newline="").write(text)
    done = subprocess.run([os.environ["LATTICED"], "filter", "-c", "spec.toml", *flags, "in.csv", to], capture_output=True, text=True)
    assert done.returncode == code, done.stderr
    return open(to, newline="", errors="replace").read() if code == 0 else "", done.stderr

def hum(rate, count):
    return 5 + 100 * np.sin(2 * np.pi * 50 * np.arange(count) / rate + 1) + 0.01 * rng.normal(size=count)

def column(text, index, delimiter=","):
    rows = [line.split(delimiter) for line in text.splitlines() if re.match(r",?-?\d", line)]
    return np.array([float(row[index]) for row in rows if index < len(row) and row[index].strip()])

def left(samples):
    """The most that is left of a hum of 100 in the second half."""
    return abs(samples[len(samples) // 2 :] - 5).max()

def cleaned(text, *flags):
    """Only the signals may change: at a gain of 1 the table comes back as it was."""
    assert run(UNITY, text, *flags)[0] == text
    out, log = run(NOTCH, text, *flags)
    assert len(out.splitlines()) == len(text.splitlines())
    return out, log
"#;

fn check(script: &str) {
    Scratch::new().python(&format!("{PRELUDE}{script}"));
}

#[test]
fn a_rate_is_read_from_an_interval_and_a_row_of_counts_is_no_sample() {
    check(
        r#"
x = hum(500, 2000)
tables = [
    ("a.acq\n2 msec/sample\nmin\tCH1\t\n\t2000\t\n", lambda n: f"{n / 30000:g}\t{x[n]:g}\t\n", "\t", 1, "CH1"),
    ("a.acq\n2 msec/sample\nCH1\tCH2\n2000\t2000\n", lambda n: f"{x[n]:g}\t{x[n]:g}\n", "\t", 1, "CH1, CH2"),
    ("Interval=\t0.002 s\nChannelTitle=\tECG\nRange=\t5.0 mV\n", lambda n: f"{n / 500:g}\t{x[n]:g}\n", "\t", 1, "ECG"),
    ("X,CH1,Start,Increment,\nSequence,Volt,-3.0e+00,2.0e-03\n", lambda n: f"{n},{x[n]:.4e},\n", ",", 1, "CH1"),
    ("Interval=\t2 ms\nChannelTitle=\tA\tB\nTopValue=\t5\t2\n", lambda n: f"{x[n]:g}\t{x[n]:g}\n", "\t", 1, "A, B"),
    ("Samples,2000,2000\nDelta_X,0.002,0.002\nX_Value,A,B\n", lambda n: f",{x[n]:g},{x[n]:g}\n", ",", 1, "A, B"),
    ("S_Timestamp,ECG\nms,mV\n", lambda n: f"{1612341000000 + 2 * n},{x[n]:g}\n", ",", 1, "ECG"),
    ("Events\n100\nSubject,Time\nS1,1.5\n\nDevices\n500\n,,EMG\nFrame,Sub Frame,Soleus\n,,V\n", lambda n: f"{n // 5 + 1},{n % 5},{x[n]:g}\n", ",", 2, "Soleus"),
]
for header, row, delimiter, index, names in tables:
    out, log = cleaned(header + "".join(map(row, range(2000))))
    assert out.startswith(header) and f"filtering {names} at 500 Hz" in log and "WARN" not in log, log
    assert left(column(out[len(header) :], index, delimiter)) < 0.1, header

watch = "Name,X\nAbtastrate,500 Hertz\n\nEinheit,µV\n\n" + "".join(f"{value:.3f}\n".replace(".", ",") for value in x)
assert left(column(cleaned(watch)[0].replace(",", "."), 0)) < 0.1
"#,
    );
}

#[test]
fn each_section_has_its_own_rate_and_none_is_lost_in_another_format() {
    check(
        r#"
def section(title, rate, names, count):
    rows = "".join(f"{n + 1},0" + f",{value:.3f}" * len(names) + "\r\n" for n, value in enumerate(hum(rate, count)))
    return f"{title}\r\n{rate}\r\nFrame,Sub Frame,{','.join(names)}\r\n{rows}\r\n"
text = section("Devices", 1000, ["Fz"], 3000) + section("Trajectories", 200, ["A", "B"], 600)
for flags in ([], ["--rate", "1000"]):
    out, log = cleaned(text, *flags)
    first, second = out.split("Trajectories")
    assert left(column(first, 2)) < 0.1 and left(column(second, 3)) < 0.1 and "A, B at 200 Hz" in log, log
assert "Frame,Sub Frame,A,B,A_d1,B_d1\r\n" in run(SLOPE + "\nappend = true", text)[0]

tabs = run(UNITY, text, to="out.tsv")[0]
assert [len(pandas.read_csv(io.StringIO(part), sep="\t")) for part in tabs.split("\n\n")] == [3000, 600]
assert "Fz at 1000 Hz" in (log := run(UNITY, tabs)[1]) and "A, B at 200 Hz" in log, log
run(UNITY, text, to="out.bdf")
import pyedflib
assert sorted(set(pyedflib.EdfReader("out.bdf").getNSamples())) == [600, 3000]

summary = "time,a\n" + "".join(f"{n / 250},{value:.3f}\n" for n, value in enumerate(hum(250, 500)))
assert "section at line 502 is not filtered" in cleaned(summary + "\nTotals\nmean,5.0,uV\nsd,70.7,uV\n")[1]
"#,
    );
}

#[test]
fn each_signal_may_have_its_own_time_column() {
    check(
        r#"
fast, slow = hum(2000 / 0.931, 6000), hum(17 / 0.0135, 3500)
def row(n, ended):
    return f"{n * 0.931 / 2000:.7f}, {fast[n]:.4f}" + (f", {n * 0.0135 / 17:.7f}, {slow[n]:.4f}" if n < 3500 else ended) + "\n"
for ended in (", , ", "", ", 0, 0"):
    text = "X [s], EMG 1, X [s], EMG 2\n" + "".join(row(n, ended) for n in range(6000))
    out, log = cleaned(text)
    assert left(column(out, 1)) < 0.1 and left(column(out, 3)[:3500]) < 0.1 and "WARN" not in log, log
    assert "EMG 2 at 1259.2" in run(UNITY, run(UNITY, text, to="out.tsv")[0])[1]
run(UNITY, text, to="out.edf")
import pyedflib
assert np.allclose(pyedflib.EdfReader("out.edf").getSampleFrequencies(), [2000 / 0.931, 17 / 0.0135], rtol=1e-5)
"#,
    );
}

#[test]
fn comments_and_events_take_no_time_and_a_placeholder_is_a_gap() {
    check(
        r#"
x = hum(250, 2000)
def table(names, row, odd):
    return names + "".join(odd(n, row(n)) if n % 300 == 299 else row(n) for n in range(2000))
clock = lambda n: f"2021-02-03 09:30:{n / 250:06.3f}"
timed = lambda n: f"{n / 250:.3f},{x[n]:.3f},{x[n]:.3f}\n"
tables = [
    table("time,a,b\n", timed, lambda n, row: row[:-1] + ",#* grip starts\n"),
    table("time,a,b\n", timed, lambda n, row: row[:-1] + " # grip\n"),
    table("time,a,b\n", timed, lambda n, row: row + "Subject moved\n"),
    table("time,a,b\n", timed, lambda n, row: row + f"MSG,{n},blink,left\nEFIX,{n},{n},1.5,2.5\n"),
    table("time,a,b\n", timed, lambda n, row: row + f"{n / 250 + 0.001:.3f},Stimulus on\n"),
    table("time,a,b\n", timed, lambda n, row: "!\n"),
    table("time,a,b\n", timed, lambda n, row: f"{n / 250:.3f},.,.\n"),
]
for short in ("\n", ",\n"):
    row = lambda n: f"{clock(n)},{x[n]:.3f},{x[n]:.3f}{short}"
    tables.append(table("TimeStamp,a,b,Elements\n", row, lambda n, row: row + f"{clock(n)},,,/muse/blink\n"))
for text in tables:
    out, log = cleaned(text)
    samples = np.array(re.findall(r"^[\d :.-]+,(-?\d[\d.e-]*),", out, re.M), float)
    assert len(samples) >= 1994 and left(samples) < 0.1 and "at 250 Hz" in log and "lost" not in log, (text[:99], log)
assert run(UNITY, tables[-1], to="out.tsv")[0].count("\t\t\t/muse/blink\n") == 6

out, log = cleaned(table("", lambda n: f"{x[n]:.3f}\r\n", lambda n, row: "!\r\n"), "--rate", "250")
assert left(column(out, 0)) < 0.1 and log.count("WARN") == 1 and "6 samples were missing" in log, log

damaged = table("time,a,b\n", timed, lambda n, row: f"{n / 250:.3f},1.5oops\n")
assert "line 301" in (log := run(NOTCH, damaged, code=65)[1]) and "--skip-bad-rows" in log
out, log = cleaned(damaged, "--skip-bad-rows")
assert left(column(out, 2)) < 0.1 and "6 line(s) that cannot be read" in log, log
"#,
    );
}

#[test]
fn labels_in_the_lines_name_the_channels() {
    check(
        r#"
x = hum(250, 2000)
for form in ("ecg:{0:.2f},emg:{0:.2f}\r\n", "ecg: {0:.2f}\temg: {0:.2f}\n", ">ecg:{0:.2f}\n>emg:{0:.2f}\n"):
    text = "Board ready\n" + "".join(form.format(value) for value in x)
    out, log = cleaned(text, "--rate", "250")
    assert "filtering ecg, emg at 250 Hz" in log and "WARN" not in log, log
    assert all(left(np.array(re.findall(name + r": ?([\d.e-]+)", out), float)) < 0.1 for name in ("ecg", "emg"))
    appended = run(SLOPE + "\nappend = true", text, "--rate", "250")[0]
    assert "ecg, emg, ecg_d1, emg_d1 at" in run(UNITY, appended, "--rate", "250")[1]
"#,
    );
}

#[test]
fn lost_rows_are_stepped_over_as_if_they_held_nan() {
    check(
        r#"
x, kept = hum(250, 6000), np.ones(6000, bool)
kept[3000::259] = kept[4000:4003] = False
for names, first in (("Sample Index", lambda n: n % 256), ("tick", lambda n: n), ("time", lambda n: f"{n / 250:.3f}")):
    lossy = f"{names},a\n" + "".join(f"{first(n)},{x[n]:.3f}\n" for n in np.flatnonzero(kept))
    whole = f"{names},a\n" + "".join(f"{first(n)},{f'{x[n]:.3f}' if kept[n] else 'NaN'}\n" for n in range(6000))
    out, log = cleaned(lossy, "--rate", "250")
    assert f"shows {(~kept).sum()} rows lost" in log and log.count("WARN") == 1 and left(column(out, 1)) < 0.1, log
    for stage, flags in ((NOTCH, []), (NOTCH, ["--offline"]), (SLOPE, ["--align"])):
        ours, expected = (run(stage, text, "--rate", "250", *flags)[0] for text in (lossy, whole))
        assert ours == re.sub(".*NaN\n", "", expected), (names, flags)
"#,
    );
}

#[test]
fn each_trial_or_block_is_filtered_as_if_it_were_alone() {
    check(
        r#"
trials = [hum(250, 250) + 1000 * level for level in range(4)]
timed = lambda x, start: "".join(f"{start + n / 250:.3f},{value:.3f}\n" for n, value in enumerate(x))
plain = lambda x: "".join(f"{value:.3f},{value:.3f}\n" for value in x)
alone = lambda table: np.concatenate([column(run(NOTCH, table(x))[0], 1) for x in trials])
one, two = alone(lambda x: "time,a\n" + timed(x, 0)), alone(lambda x: "% fs = 250\na,b\n" + plain(x))
tables = [
    "time,a\n" + "".join(timed(x, -0.2) for x in trials),
    "time,a\n" + "".join(timed(x, 9 * index) for index, x in enumerate(trials)),
    "".join("Interval=,0.004 s\n" + timed(x, 0) for x in trials),
    "".join("% fs = 250\na,b\n" + plain(x) for x in trials),
    "% fs = 250\nsample,a,trial\n" + "".join(f"{n},{v:.3f},{k}\n" for k, x in enumerate(trials) for n, v in enumerate(x)),
    "% fs = 250\n" + "".join("a,b\n" + plain(x) for x in trials),
]
for text in tables:
    out, log = cleaned(text)
    assert "has 4 parts" in log and (column(out, 1) == (two if "a,b" in text else one)).all(), log
    assert "has 4 parts" in run(UNITY, run(UNITY, text, to="out.tsv")[0])[1], text[:40]
run(UNITY, tables[0], to="out.edf")
import pyedflib
onsets, _, texts = pyedflib.EdfReader("out.edf").readAnnotations()
assert np.allclose(onsets, [1, 2, 3]) and set(texts) == {"BAD boundary"}
"#,
    );
}

#[test]
fn uneven_time_draws_a_warning_only_if_the_signal_follows_it() {
    check(
        r#"
even = np.arange(3000) / 100
table = lambda times, values: "time,position\n" + "".join(f"{t:.5f},{x:.5f}\n" for t, x in zip(times, values))
for times in (even + rng.uniform(-0.003, 0.003, 3000), np.cumsum(rng.uniform(0.007, 0.013, 3000))):
    assert "uneven steps" in run(SLOPE, table(times, np.sin(3 * times)))[1]
    out, log = run(SLOPE, table(times, 10 * even), "--rate", "100")
    assert "WARN" not in log and abs(column(out, 1)[100:] - 10).max() < 0.1, log

kept = np.r_[:1000, 1001:1500, 1504:2000, 2060:3000]
assert abs(column(run(SLOPE, table(even[kept], 10 * even[kept]))[0], 1)[100:] - 10).max() < 0.1
"#,
    );
}

#[test]
fn counters_clocks_flags_and_codes_pass_whatever_their_names() {
    check(
        r#"
x = hum(250, 60_000)
columns = {
    "Nr im Block": lambda n: n % 10,
    "uptime": lambda n: 4 * n + 77,
    "contact": lambda n: f"{n // 900 % 2}.0",
    "port": lambda n: 7 + n // 500 % 3 if n % 500 < 4 else 0,
    "late port": lambda n: 5 * (n == 59_000),
    "late signal": lambda n: f"{x[n] if n > 59_000 else n // 900 % 2:.3f}",
    "a": lambda n: f"{x[n]:.3f}",
}
text = ",".join(columns) + "\n" + "".join(",".join(str(cell(n)) for cell in columns.values()) + "\n" for n in range(60_000))
out, log = run(SLOPE, text, "--rate", "250")
assert "filtering late signal, a at" in log, log
assert [line.split(",")[:5] for line in out.splitlines()] == [line.split(",")[:5] for line in text.splitlines()]
"#,
    );
}
