#!/usr/bin/env python3
"""Sets `filter --offline --hum` beside MNE's `notch_filter` and meegkit's `dss_line`, on 64 channels at 1 kHz.

Run it from the project's root, after a release build; LATTICED names another binary. It prints a Markdown table.
A score is the hum's power over that of the output's error, so hum left and harm done both lower it.
"""

import contextlib
import io
import os
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np
from meegkit import dss
from numpy.typing import NDArray
from scipy.io import wavfile

Samples = NDArray[np.float64]
# Returns the output and the CPU seconds that it took.
Tool = Callable[[Samples], tuple[Samples, float]]

BINARY = os.environ.get("LATTICED", "target/release/latticed")
RATE_HZ, CHANNELS, SECONDS, MAINS_HZ = 1000, 64, 60, 50
REPEATS = 2
AMPLITUDES = {1: 1.0, 2: 0.1, 3: 0.3, 5: 0.1}
LINES_HZ = [MAINS_HZ * harmonic for harmonic in AMPLITUDES]


def coloured(rng: np.random.Generator, columns: int, gain: Callable[[Samples], Samples]) -> Samples:
    """Noise of unit power whose spectrum has this gain at each frequency."""
    frames = RATE_HZ * SECONDS
    gains = gain(np.arange(frames // 2 + 1, dtype=float) / SECONDS)[:, None]
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal((frames, columns)), axis=0) * gains, axis=0)
    return np.asarray(noise / noise.std(0))


def hum(rng: np.random.Generator, kind: str) -> Samples:
    def slow(hz: float) -> Samples:
        return coloured(rng, 1, lambda f: 1 / (1 + (f / hz) ** 4))

    turns = np.cumsum(MAINS_HZ + 0.015 * slow(0.05), axis=0) / RATE_HZ
    if kind == "spliced":
        turns += np.repeat(rng.random(SECONDS // 2), 2 * RATE_HZ)[:, None]
    lags, gains = rng.normal(0, 0.3, CHANNELS), rng.lognormal(0, 0.5, CHANNELS)
    waves = sum(level * np.cos(2 * np.pi * k * turns + lags + k * k) for k, level in AMPLITUDES.items())
    return np.asarray(gains * waves * (np.exp(0.3 * slow(1)) if kind == "swelling" else 1))


def cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(remove: Callable[[Samples], Samples]) -> Tool:
    def run(samples: Samples) -> tuple[Samples, float]:
        own = samples.copy()
        start = cpu_seconds()
        return remove(own), cpu_seconds() - start

    return run


def latticed(samples: Samples) -> tuple[Samples, float]:
    """From file to file: its time includes reading and writing, which the others are spared."""
    with tempfile.TemporaryDirectory() as folder:
        source, sink = Path(folder, "in.wav"), Path(folder, "out.wav")
        wavfile.write(source, RATE_HZ, samples)
        start = cpu_seconds()
        subprocess.run([BINARY, "filter", "-q", "--offline", "--hum", source, sink], check=True)
        seconds = cpu_seconds() - start
        return wavfile.read(sink)[1], seconds


def notch_filter(method: str) -> Callable[[Samples], Samples]:
    return lambda x: mne.filter.notch_filter(x.T.copy(), RATE_HZ, LINES_HZ, method=method, verbose="error").T


def zapline(samples: Samples) -> Samples:
    with contextlib.redirect_stdout(io.StringIO()):
        return np.asarray(dss.dss_line(samples, MAINS_HZ, RATE_HZ, nremove=2)[0])


def main() -> None:
    rng = np.random.default_rng(1)
    sources = coloured(rng, CHANNELS, lambda f: (f + 1) ** -0.75)
    clean = sources @ (rng.standard_normal((CHANNELS, CHANNELS)) / np.arange(1, CHANNELS + 1)[:, None])
    clean += 0.1 * rng.standard_normal(clean.shape)
    clean -= clean.mean(0)  # ZapLine removes the mean, which is no fault
    hums = {kind: hum(rng, kind) for kind in ("steady", "swelling", "spliced")}
    tools = {
        "latticed `--offline`": latticed,
        "MNE `notch_filter`": timed(notch_filter("fir")),
        "MNE `spectrum_fit`": timed(notch_filter("spectrum_fit")),
        "meegkit `dss_line`": timed(zapline),
    }
    scores, seconds = dict.fromkeys(tools, ""), dict.fromkeys(tools, 0.0)
    # The tools take turns, so that they meet the same load on the machine.
    for mains in hums.values():
        for name, remove in tools.items():
            output, taken = min((remove(clean + mains) for _ in range(REPEATS)), key=lambda run: run[1])
            scores[name] += f" {10 * np.log10(np.sum(mains**2) / np.sum((output - clean) ** 2)):.1f} |"
            seconds[name] += taken / len(hums)
    print("| |" + "".join(f" {kind.capitalize()} (dB) |" for kind in hums) + " CPU (s) |\n|---|---|---|---|---|")
    for name in tools:
        print(f"| {name} |{scores[name]} {seconds[name]:.2f} |")


if __name__ == "__main__":
    main()
