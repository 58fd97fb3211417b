#!/usr/bin/env python3
"""Sets `filter --offline --hum` beside MNE's `notch_filter` and meegkit's `dss_line`, on 64 channels at 1 kHz.

Run it from the project's root, after a release build; LATTICED names another binary. It prints a Markdown table.
A score is the hum's power over that of the output's error, so hum left and harm done both lower it.
"""

import contextlib
import io
import os
import subprocess
from collections.abc import Callable

import mne
import numpy as np
from meegkit import dss
from numpy.typing import NDArray

Samples = NDArray[np.float64]

BINARY = os.environ.get("LATTICED", "target/release/latticed")
RATE_HZ, CHANNELS, SECONDS, MAINS_HZ = 1000, 64, 60, 50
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


def latticed(samples: Samples) -> Samples:
    shape = ["--format", "f64le", "--rate", str(RATE_HZ), "--channels", str(CHANNELS)]
    command = [BINARY, "filter", "-q", "--offline", "--hum", *shape, "-", "-"]
    output = subprocess.run(command, input=samples.tobytes(), stdout=subprocess.PIPE, check=True).stdout
    return np.frombuffer(output).reshape(samples.shape)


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
    hums = {kind: hum(rng, kind) for kind in ("steady", "swelling", "spliced")}
    tools = {
        "latticed `--offline`": latticed,
        "MNE `notch_filter`": notch_filter("fir"),
        "MNE `spectrum_fit`": notch_filter("spectrum_fit"),
        "meegkit `dss_line`": zapline,
    }
    print("| |" + "".join(f" {kind.capitalize()} (dB) |" for kind in hums) + " CPU (s) |\n|---|---|---|---|---|")
    for name, remove in tools.items():
        scores, seconds = "", 0.0
        for mains in hums.values():
            noisy = clean + mains
            start = sum(os.times()[:4])
            output = remove(noisy)
            seconds += sum(os.times()[:4]) - start
            scores += f" {10 * np.log10(np.sum(mains**2) / np.sum((output - clean) ** 2)):.1f} |"
        print(f"| {name} |{scores} {seconds / len(hums):.2f} |", flush=True)


if __name__ == "__main__":
    main()
