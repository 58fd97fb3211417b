"""Usage: scenarios.py BINARY SCENARIO, in a scratch folder. Each function is one test of `lsl.rs`."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import lab
import numpy as np
import pyedflib
import pylsl

HUM = 'kind = "hum"'
DOUBLE = 'kind = "gain"\nfactor = 2'
DERIVATIVE = 'kind = "derivative"\nmethod = "allpass"\npassband = 30\nstopband = 60'


def spec(stage, source='type = "eeg"', sink='kind = "lsl"'):
    return f'[input]\nkind = "lsl"\n{source}\n[output]\n{sink}\n[[stage]]\n{stage}\n'


def running(text):
    return lab.Latticed(BINARY, Path.cwd(), text)


def refused(text, code, words):
    Path("refused.toml").write_text(text)
    command = [BINARY, "run", "-c", "refused.toml"]
    ran = subprocess.run(
        command, capture_output=True, text=True, timeout=lab.PATIENCE_S, check=False
    )
    assert ran.returncode == code and words in ran.stderr, ran


def desc(info):
    return ElementTree.fromstring(info.as_xml()).find("desc")


def amplitude(samples, hz):
    return (
        2
        * np.abs(np.exp(-2j * np.pi * hz * np.arange(len(samples)) / 1000) @ samples)
        / len(samples)
    )


def send_in_real_time(outlet, frames):
    stamps = pylsl.local_clock() + np.arange(len(frames)) / 1000
    for start in range(0, len(frames), 10):
        time.sleep(max(0, stamps[start] - pylsl.local_clock()))
        outlet.push_chunk(
            frames[start : start + 10].tolist(), stamps[start : start + 10].tolist()
        )
    return stamps


def eeg():
    labels = [f"E{number}" for number in range(63)] + ["Aux"]
    t = np.arange(4000)[:, None] / 1000
    frames = 20 * np.sin(2 * np.pi * 10 * t) + 100 * np.sin(
        2 * np.pi * 50 * t + np.arange(64)
    )
    frames = (frames + np.random.default_rng(1).normal(500, 1, frames.shape)).astype(
        np.float32
    )
    frames[:, 63] = np.arange(4000)
    frames[1000, 5] = np.nan
    outlet = lab.sender(labels)
    with running(spec(HUM)):
        inlet = lab.receiver("Amp-latticed")
        info = inlet.info(lab.PATIENCE_S)
        assert (info.type(), info.nominal_srate(), info.channel_format()) == (
            "EEG",
            1000,
            pylsl.cf_float32,
        )
        for part in ["channels", "acquisition"]:
            ours, theirs = (
                ElementTree.tostring(desc(i).find(part)).strip()
                for i in (info, outlet.get_info())
            )
            assert ours == theirs
        for is_restarted in [False, True]:
            if is_restarted:
                del outlet
                # Meanwhile the only stream of the type that the spec asks for is latticed's own.
                time.sleep(3)
                outlet = lab.sender(labels)
            assert outlet.wait_for_consumers(lab.PATIENCE_S)
            sent_stamps = send_in_real_time(outlet, frames)
            received, stamps = lab.receive(inlet, len(frames))
            assert np.array_equal(stamps, sent_stamps) and np.array_equal(
                received[:, 63], frames[:, 63]
            )
            assert np.array_equal(np.isnan(received), np.isnan(frames))
            assert amplitude(received[2000:, :63], 50).max() < 1
            assert np.allclose(amplitude(received[2000:, :63], 10), 20, rtol=0.02)


def derivative():
    outlet = lab.sender(["Fp1"], form="double64")
    t = 100 + np.arange(2000) / 1000
    for append in [False, True]:
        with running(
            spec(
                f"{DERIVATIVE}\nappend = {str(append).lower()}",
                sink='kind = "lsl"\nname = "V"',
            )
        ):
            inlet = lab.receiver("V")
            channels = desc(inlet.info(lab.PATIENCE_S)).find("channels")
            outlet.push_chunk(np.sin(2 * np.pi * 2 * t)[:, None].tolist(), t.tolist())
            received, stamps = lab.receive(inlet, len(t))
        described = [
            [channel.findtext(key) for key in ["label", "unit", "location/X"]]
            for channel in channels
        ]
        if append:
            assert described == [
                ["Fp1", "microvolts", "0"],
                ["Fp1_d1", "microvolts/s", "0"],
            ]
            assert np.array_equal(stamps, t) and np.array_equal(
                received[:, 0], np.sin(2 * np.pi * 2 * t)
            )
            stamps -= float(channels[1].findtext("delay"))
        else:
            assert described == [["Fp1", "microvolts/s", "0"]]
        assert (t - stamps).min() > 0.005
        assert np.allclose(
            received[1000:, -1] / (4 * np.pi),
            np.cos(2 * np.pi * 2 * stamps[1000:]),
            atol=0.025,
        )


def reopening():
    outlet = lab.sender(["a"], form="double64")
    with running(spec(DOUBLE)):
        inlet = lab.receiver("Amp-latticed")
        outlet.push_sample([0])
        assert lab.receive(inlet, 1)[0].tolist() == [[0]]
        Path("spec.toml").write_text(spec(DOUBLE, 'type = "mistyped"'))
        reload = subprocess.Popen([BINARY, "reload"])
        count = 0
        while reload.poll() is None:
            count += 1
            outlet.push_sample([count])
            time.sleep(0.01)
        assert reload.returncode == 69
        received = lab.receive(inlet, count)[0][:, 0]
        assert np.array_equal(received, 2 * np.arange(1, count + 1))


def choice():
    outlets = [
        lab.sender(["a"], name='Ann\'s "cap"', form="int16"),
        lab.sender(["a", "b"], name="Other", source_id="amp-2"),
        lab.sender(["a"], name="Events", rate=0, source_id="amp-2"),
        lab.sender(["a"], name="Words", form="string", source_id="amp-3"),
    ]
    listing = subprocess.check_output([BINARY, "devices"], text=True)
    assert all(
        word in listing
        for word in ['name = "Other"', 'source_id = "amp-2"', "irregular"]
    ), listing
    refused(spec(DOUBLE), 69, 'several LSL streams with type "eeg"')
    refused(spec(DOUBLE, 'name = "Events"'), 78, "has no regular rate")
    refused(spec(DOUBLE, 'name = "Words"'), 78, "holds text")
    refused(spec(DOUBLE, 'name = "Nobody"'), 69, 'no LSL stream with name "Nobody"')
    for outlet, source in zip(
        outlets, ["name = '''Ann's \"cap\"'''", 'source_id = "amp-2"']
    ):
        with running(spec(DOUBLE, source, 'kind = "lsl"\nname = "Chosen"')):
            inlet = lab.receiver("Chosen")
            outlet.push_sample([30_000] * outlet.channel_count)
            assert lab.receive(inlet, 1)[0].tolist() == [
                [60_000] * outlet.channel_count
            ]


def remote_sender():
    outlet = lab.sender(["a"])
    while sys.stdin.readline():
        outlet.push_sample([1])


def remote():
    """A time namespace gives the sender another clock, and stopping it is like pulling its cable."""
    command = [
        "unshare",
        "--time",
        "--monotonic",
        "5000",
        sys.executable,
        "-B",
        __file__,
        BINARY,
        "remote_sender",
    ]
    sender = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0)
    try:
        with running(spec(DOUBLE, "wait = true")):
            inlet = lab.receiver("Amp-latticed")
            before = pylsl.local_clock()
            sender.stdin.write(b"\n")
            assert (
                before - 0.1 < lab.receive(inlet, 1)[1][0] < pylsl.local_clock() + 0.1
            )
            sender.send_signal(signal.SIGSTOP)
            outlet = lab.sender(["a"])
            assert outlet.wait_for_consumers(lab.PATIENCE_S)
            outlet.push_sample([2])
            assert lab.receive(inlet, 1)[0].tolist() == [[4]]
    finally:
        sender.kill()


def files():
    Path("in.csv").write_text(
        "time,C3\n" + "".join(f"{n / 100},{n}\n" for n in range(6000))
    )
    with running(
        spec(DOUBLE).replace('"lsl"\ntype = "eeg"', '"file"\npath = "in.csv"')
    ):
        inlet = lab.receiver("latticed")
        assert inlet.info(lab.PATIENCE_S).get_channel_labels() == ["time", "C3"]
        received, stamps = lab.receive(inlet, 50)
        assert np.allclose(np.diff(received, axis=0), [0.01, 2]) and np.allclose(
            np.diff(stamps), 0.01
        )
        assert stamps[-1] <= pylsl.local_clock()
    outlet = lab.sender(["C3", "Aux"])
    with running(spec(DOUBLE, sink='kind = "file"\npath = "out.csv"')):
        assert outlet.wait_for_consumers(lab.PATIENCE_S)
        outlet.push_chunk([[1, 5], [2, 6]], [10.5, 10.501])
        deadline = time.monotonic() + lab.PATIENCE_S
        while (
            not Path("out.csv").exists() or Path("out.csv").read_text().count("\n") < 3
        ):
            assert time.monotonic() < deadline
            time.sleep(0.05)
    assert Path("out.csv").read_text() == "time_s,C3,Aux\n10.5,2,5\n10.501,4,6\n"


def await_status(holds):
    deadline = time.monotonic() + lab.PATIENCE_S
    while True:
        ran = subprocess.run(
            [BINARY, "status", "--json"], capture_output=True, check=False
        )
        if ran.returncode == 0 and holds(status := json.loads(ran.stdout)):
            return status
        assert time.monotonic() < deadline, ran
        time.sleep(0.05)


def losses():
    """Streams and records at once. A receiver gets the samples that were sent, and the file keeps their times."""
    t = np.arange(12_000) / 1000
    kept = (np.random.default_rng(1).random(len(t)) > 0.005) | (t < 0.1) | (t > 11.9)
    kept &= (t < 3) | (t >= 5.5)
    frames = np.c_[100 * np.sin(2 * np.pi * 50 * t), np.arange(len(t))]
    outlet = lab.sender(["C3", "Aux"])
    outputs = '[[output]]\nkind = "lsl"\n[[output]]\nkind = "file"\npath = "take.edf"\n'
    notch = 'kind = "notch"\nfrequencies = [50]\nbandwidth = 2'
    with running(f'[input]\nkind = "lsl"\n{outputs}[[stage]]\n{notch}'):
        inlet = lab.receiver("Amp-latticed")
        outlet.push_chunk(frames[kept].tolist(), (100 + t[kept]).tolist())
        received, stamps = lab.receive(inlet, kept.sum())
        assert (
            await_status(lambda status: status["frames"] == len(t))["missing_frames"]
            == (~kept).sum()
        )
    assert np.array_equal(stamps, 100 + t[kept]) and np.array_equal(
        received[:, 1], frames[kept, 1]
    )
    assert np.abs(received[-3000:, 0]).max() < 1
    with pyedflib.EdfReader("take.edf") as edf:
        assert edf.getPhysicalDimension(0) == "uV"
        assert np.array_equal(edf.readSignal(1)[kept], frames[kept, 1])
        onsets, durations, _ = edf.readAnnotations()
    assert np.allclose(
        [onsets[durations.argmax()], durations.max()], [3, 2.5], atol=0.02
    )


def one_source():
    for source_id in ["amp-1", ""]:
        outlet = lab.sender(["a"], source_id=source_id)
        with running(spec(DOUBLE, sink='kind = "none"')) as process:
            assert outlet.wait_for_consumers(lab.PATIENCE_S)
            await_status(lambda status: status["rate_hz"])
            process.send_signal(signal.SIGSTOP)
            outlet.push_chunk([[1]] * 4000)
            # The frames must have left the sender, which drops what it has not sent.
            while queued_bytes() < 4000 * 5:
                time.sleep(0.05)
            del outlet
            other = lab.sender(["a"], name="Other", source_id="amp-2")
            process.send_signal(signal.SIGCONT)
            status = await_status(
                lambda status: "no LSL stream" in (status["waiting_for"] or "")
            )
            assert status["frames"] == 4000 and not other.have_consumers(), status
            outlet = lab.sender(["a"], source_id=source_id)
            assert outlet.wait_for_consumers(lab.PATIENCE_S)
        del outlet, other


def queued_bytes():
    """What waits to be read in the TCP sockets of this network namespace."""
    rows = Path("/proc/net/tcp").read_text().splitlines()[1:]
    return sum(int(row.split()[4].split(":")[1], 16) for row in rows)


def generated():
    source = 'kind = "generator"\nrate = 1000\ntone = 10'
    with running(spec(DOUBLE).replace('kind = "lsl"\ntype = "eeg"', source)):
        steps = np.diff(lab.receive(lab.receiver("latticed"), 3000)[1])
    assert steps.min() > 0.00099 and np.median(steps) < 0.00101


def republished():
    outlet = lab.sender(["a"], form="double64")
    sink = 'kind = "lsl"\nunit_exponents = true'
    with running(spec(DOUBLE, sink=sink)):
        inlet = lab.receiver("Amp-latticed", recover=True)
        outlet.push_chunk([[0]] * 100, (100 + np.arange(100) / 1000).tolist())
        lab.receive(inlet, 100)
        Path("spec.toml").write_text(spec(DERIVATIVE, sink=sink))
        subprocess.run([BINARY, "reload"], check=True)
        outlet.push_chunk([[0]] * 500, (100.1 + np.arange(500) / 1000).tolist())
        assert np.diff(lab.receive(inlet, 500)[1]).min() > 0
        channel = desc(lab.receiver("Amp-latticed").info(lab.PATIENCE_S)).find(
            "channels/channel"
        )
        assert [channel.findtext(key) for key in ["unit", "unit_name"]] == [
            "-6",
            "microvolts/s",
        ]


if __name__ == "__main__":
    lab.isolate()
    lab.configure(Path.cwd())
    BINARY = sys.argv[1]
    globals()[sys.argv[2]]()
