"""The installed package, against the command, scipy and MNE. `LATTICED` is the path of the command."""

import json
import os
import signal
import subprocess
import sys
import threading

import mne
import numpy as np
import pytest
from scipy import signal as scipy_signal

import latticed

RATE = 500
TIME = np.arange(20 * RATE) / RATE
CLEAN = np.random.default_rng(1).normal(size=(3, len(TIME))) * 0.1 + np.sin(2 * np.pi * 3 * TIME)
HUMMING = CLEAN + np.array([[1.0], [0.5], [2.0]]) * np.sin(2 * np.pi * 50.1 * TIME)
HUM = "[[stage]]\nkind = 'hum'\n"
NOTCH = "[[stage]]\nkind = 'notch'\nfundamental = 50\nharmonics = 3\n"
DERIVATIVE = "[[stage]]\nkind = 'derivative'\npassband = 30\nstopband = 90\nmethod = 'allpass'\n"


def rms(x):
    return np.sqrt(np.nanmean(np.square(x)))


@pytest.fixture
def command(tmp_path):
    def run(name, spec, *flags, x=None):
        (tmp_path / "spec.toml").write_text(spec)
        arguments = [os.environ["LATTICED"], name, "--rate", str(RATE), *flags]
        if spec:
            arguments += ["-c", tmp_path / "spec.toml"]
        if x is not None:
            arguments += ["--format", "f64le", "--channels", str(len(x))]
        given = None if x is None else x.T.tobytes()
        return subprocess.run(arguments, input=given, stdout=subprocess.PIPE, check=True).stdout

    return run


@pytest.mark.parametrize(
    ("function", "keys", "spec"),
    [
        (latticed.remove_hum, {}, HUM),
        (
            latticed.remove_hum,
            {"mains": np.float32(50), "channels": np.array([1, 3]), "reference": None},
            HUM + "mains = 50\nchannels = [1, 3]",
        ),
        (latticed.derivative, {}, "[[stage]]\nkind = 'derivative'\npassband = 'auto'"),
        (
            latticed.derivative,
            {"passband": 30, "stopband": 90, "method": "allpass", "append": True},
            DERIVATIVE + "append = true",
        ),
    ],
)
def test_offline_samples_equal_the_commands(command, function, keys, spec):
    x = HUMMING.copy()
    x[0, 4000:4010] = np.nan
    expected = np.frombuffer(command("filter", spec, "--offline", "-", "-", x=x)).reshape(len(TIME), -1).T
    y = function(x, RATE, **keys)
    np.testing.assert_array_equal(y, expected)
    np.testing.assert_array_equal(np.isnan(y[:3]), np.isnan(x))


def test_a_filter_keeps_its_state_between_blocks_and_equals_the_command(command):
    expected = np.frombuffer(command("filter", HUM + DERIVATIVE, "-", "-", x=HUMMING)).reshape(-1, 3).T
    live = latticed.Filter(HUM + DERIVATIVE, rate=RATE, channels=3)
    assert not live.locked and live.mains_hz is None
    blocks = np.split(HUMMING, [0, 1, 2, 2, 77, 5000], axis=1)
    np.testing.assert_array_equal(np.hstack([live.process(block) for block in blocks]), expected)
    assert live.locked and live.mains_hz == pytest.approx(50.1, abs=0.02)
    assert live.removed_rms == pytest.approx(np.array([1.0, 0.5, 2.0]) / np.sqrt(2), rel=0.1)
    live.reset()
    assert not live.locked


def test_mne_applies_it_to_raw_data_and_to_epochs():
    raw = mne.io.RawArray(HUMMING * 1e-5, mne.create_info(3, RATE, "eeg"))
    epochs = mne.make_fixed_length_epochs(raw, duration=10, preload=True)
    raw.apply_function(latticed.remove_hum, rate=raw.info["sfreq"], channel_wise=False)
    np.testing.assert_array_equal(raw.get_data(), latticed.remove_hum(HUMMING * 1e-5, RATE))
    assert rms(raw.get_data() * 1e5 - CLEAN) < 0.03
    epochs.apply_function(latticed.remove_hum, rate=RATE, channel_wise=False)
    np.testing.assert_array_equal(epochs.get_data()[1], latticed.remove_hum(HUMMING[:, 10 * RATE :] * 1e-5, RATE))


def test_the_derivative_tunes_itself():
    exact = 2 * np.pi * 3 * np.cos(2 * np.pi * 3 * TIME)
    assert rms(latticed.derivative(CLEAN, RATE) - exact) < 0.15 * rms(exact) < rms(np.gradient(CLEAN[0], TIME) - exact)


@pytest.mark.parametrize("dtype", ["i2", "u2", ">i4", "f2", "f4", ">f8", "longdouble"])
def test_any_real_dtype_and_layout_gives_the_same_samples(dtype):
    x = np.round(100 * HUMMING[:, :2000] + 1000)
    expected = latticed.remove_hum(x, RATE)
    typed = x.astype(dtype)
    typed.flags.writeable = False
    for layout in [typed, np.asfortranarray(typed), np.repeat(typed, 2, axis=1)[:, ::2], typed.tolist()]:
        np.testing.assert_array_equal(latticed.remove_hum(layout, RATE), expected)
    np.testing.assert_array_equal(latticed.remove_hum(typed.T, RATE, axis=0), expected.T)


def test_one_channel_keeps_its_shape_and_a_mask_is_a_gap():
    x = np.ma.masked_array(HUMMING[0], mask=np.arange(len(TIME)) == 700)
    for y in [latticed.remove_hum(x, RATE), latticed.Filter(NOTCH, RATE).process(x)]:
        np.testing.assert_array_equal(np.isnan(y), x.mask)
    assert latticed.Filter(DERIVATIVE + "append = true", RATE).process(x).shape == (2, len(TIME))


def test_scipy_runs_the_design_as_latticed_does(command):
    design = latticed.design(NOTCH + DERIVATIVE, RATE)
    x = np.concatenate([[0.0], HUMMING[0]])
    ours = latticed.Filter(NOTCH + DERIVATIVE, RATE).process(x)
    assert rms(scipy_signal.sosfilt(design.sos, x) - ours) < 1e-8 * rms(ours)
    exported = json.loads(command("design", NOTCH + DERIVATIVE, "--format", "json"))
    assert [stage.achieved for stage in design.stages] == [stage["achieved"] for stage in exported["stages"]]
    assert design.delay_samples == exported["delay_samples"]


def test_analyze_finds_what_the_command_finds(command):
    x = HUMMING + np.array([[0.0], [0.3], [0.0]]) * np.sin(2 * np.pi * 83 * TIME)
    found = latticed.analyze(x, RATE)
    assert found.nominal_hz == 50 and found.mains_hz == pytest.approx(50.1, abs=0.02)
    (track,) = json.loads(command("analyze", "", "--json", "-", x=x))["tracks"]
    assert list(found.harmonics[0].heights_db) == [channel["heights_db"][0] for channel in track["channels"]]
    assert (round(found.other_lines[-1].hz), np.nanargmax(found.other_lines[-1].heights_db)) == (83, 1)
    assert latticed.analyze(CLEAN, RATE).mains_hz is None


def test_a_recording_without_hum_is_returned_with_a_warning():
    with pytest.warns(UserWarning, match="no mains hum"):
        np.testing.assert_array_equal(latticed.remove_hum(CLEAN, RATE), CLEAN)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: latticed.remove_hum(HUMMING.T, RATE), "transposed"),
        (lambda: latticed.derivative(HUMMING[:, :100].T, RATE), "transposed"),
        (lambda: latticed.Filter(HUM, RATE, 3).process(HUMMING.T), "transposed"),
        (lambda: latticed.Filter(HUM, RATE, 2).process(HUMMING), "has 2 channels"),
        (lambda: latticed.Filter(HUM, RATE, -1), "-1 channels"),
        (lambda: latticed.Filter(HUM + "mians = 50", RATE), "spec:3: unknown key"),
        (lambda: latticed.remove_hum(HUMMING, RATE, mians=50), "did you mean `mains`"),
        (lambda: latticed.remove_hum(HUMMING, RATE, mains=float("nan")), "finite"),
        (lambda: latticed.remove_hum(HUMMING, RATE, mains={}), "`mains` must be"),
        (lambda: latticed.remove_hum(HUMMING, RATE, channels=0), "from 1"),
        (lambda: latticed.remove_hum(HUMMING, RATE, axis=2), "axis 2"),
        (lambda: latticed.remove_hum(HUMMING, 0), "sample rate"),
        (lambda: latticed.remove_hum(HUMMING * 1j, RATE), "real numbers"),
        (lambda: latticed.remove_hum([], RATE), "no samples"),
        (lambda: latticed.remove_hum(1.0, RATE), "single number"),
        (lambda: latticed.derivative(HUMMING, RATE, passband=400), "passband"),
        (lambda: latticed.analyze(HUMMING, RATE, mains=0), "`mains` is 0"),
        (lambda: latticed.analyze([HUMMING, HUMMING], RATE), "one recording"),
        (lambda: latticed.design(HUM, RATE).sos, "adapts"),
    ],
)
def test_bad_input_raises_a_value_error_with_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize("name", ["process_offline", "process"])
def test_the_gil_is_released_and_ctrl_c_is_answered(name):
    """A second thread can only run, and send the signal, once the core has released the GIL."""
    x = np.tile(HUMMING, 300)
    live = latticed.Filter(HUM, RATE, 3)
    in_core, events = threading.Event(), []

    def watch(_frame, event, function):
        if event.startswith("c_") and function.__name__ == name:
            events.append(event)
            in_core.set()

    sender = threading.Thread(target=lambda: in_core.wait(60) and os.kill(os.getpid(), signal.SIGINT))
    handler, interval = signal.signal(signal.SIGINT, signal.default_int_handler), sys.getswitchinterval()
    sys.setswitchinterval(1000)
    sender.start()
    sys.setprofile(watch)
    try:
        with pytest.raises(KeyboardInterrupt):
            live.process(x) if name == "process" else latticed.remove_hum(x, RATE)
    finally:
        sys.setprofile(None)
        sys.setswitchinterval(interval)
        signal.signal(signal.SIGINT, handler)
        sender.join()
    assert events == ["c_call", "c_exception"]
