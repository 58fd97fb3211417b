#!/usr/bin/env python3
"""Scores the live `hum` stage: `hum.py generated`, `hum.py speed`, or `hum.py RECORDING...`. It prints Markdown.

Run it from the project's root, after a release build; LATTICED names another binary. A recording is any file that
latticed can turn into WAV, or an .npz with `rate` and `x` (frames by channels).
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal
from scipy.io import wavfile

Samples = NDArray[np.float64]

BINARY = os.environ.get("LATTICED", "target/release/latticed")
FOLDER = tempfile.TemporaryDirectory()
INPUT, OUTPUT, SPEC = (str(Path(FOLDER.name) / name) for name in ("in.wav", "out.wav", "spec.toml"))
SEEDS = 4


def cpu_seconds(*command: str) -> float:
    start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    Path(OUTPUT).unlink(missing_ok=True)
    subprocess.run(command, check=True, capture_output=True)
    return float(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - start)


def read_output() -> tuple[int, Samples]:
    rate, frames = wavfile.read(OUTPUT)
    return rate, frames.reshape(len(frames), -1).astype(np.float64)


def cleaned(rate: int, frames: Samples) -> Samples:
    wavfile.write(INPUT, rate, frames)
    cpu_seconds(BINARY, "filter", "--hum", INPUT, OUTPUT)
    return read_output()[1]


def notched(rate: int, frames: Samples, lines_hz: list[float], width_hz: Callable[[float], float]) -> Samples:
    sections = [np.concatenate(signal.iirnotch(hz, hz / width_hz(hz), rate)) for hz in lines_hz]
    return np.asarray(signal.sosfilt(sections, frames - frames[0], axis=0) + frames[0])


def decibels(ratio: float) -> float:
    return float(10 * np.log10(max(ratio, 1e-30)))


def print_row(*cells: object) -> None:
    print("|", " | ".join(f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def scenes(seed: int) -> Iterator[tuple[str, int, list[float], Samples, Samples]]:
    """Yield a name, a rate, the nominal lines, a signal and its hum."""
    rng = np.random.default_rng(seed)

    def slow(rate: int, seconds: float, columns: int = 1) -> Samples:
        rough = ndimage.gaussian_filter1d(rng.standard_normal((3000, columns)), 100 * seconds, axis=0, mode="wrap")
        smooth = signal.resample(rough, 30 * rate, axis=0)
        return np.asarray(smooth / np.sqrt(np.mean(smooth**2)))

    def background(rate: int, channels: int) -> Samples:
        sources = signal.lfilter([0.2], [1, -np.exp(-40 / rate)], rng.standard_normal((30 * rate, channels)), axis=0)
        mixed = sources @ (np.eye(channels) + rng.random((channels, channels)))
        return np.asarray(mixed / mixed.std(axis=0))

    def grid(rate: int) -> Samples:
        return np.asarray(2 * np.pi * np.cumsum(50 + 0.015 * slow(rate, 3), axis=0) / rate)

    def series(phase: Samples, harmonics: range, channels: int = 1) -> Samples:
        lags, gains = rng.normal(0, 0.3, channels), rng.uniform(1, 4, channels)
        return np.asarray(gains * sum(np.cos(k * phase + lags + k * k) / k for k in harmonics))

    five, two = range(1, 6), range(1, 3)
    lines = [50.0 * k for k in five]
    yield "A wandering grid", 1000, lines, background(1000, 1), series(grid(1000), five)
    swell = np.exp(0.3 * slow(1000, 1))
    yield "Hum that swells", 1000, lines, background(1000, 1), swell * series(grid(1000), five)
    phase = grid(1000)
    apart = sum(np.exp(0.2 * slow(1000, 0.7)) * np.cos(k * phase + 0.2 * slow(1000, 0.7)) * 3 / k for k in five)
    yield "Harmonics that move apart", 1000, lines, background(1000, 1), np.asarray(apart)
    lost = np.cumsum(rng.random((7500, 1)) < 0.002, axis=0) * 2 * np.pi / 5
    yield "A sample lost every 2 s, 8 channels", 250, lines[:2], background(250, 8), series(grid(250) + lost, two, 8)
    phase = grid(250)
    cables = sum(np.exp(0.4 * slow(250, 0.12)) * series(phase, two, 32) for _ in range(2))
    yield "Two swinging cables, 32 channels", 250, lines[:2], background(250, 32), np.asarray(cables)
    bursts = background(16000, 1) * (0.01 + np.maximum(slow(16000, 0.1), 0))
    even, phase = range(2, 121, 2), grid(16000)
    buzz = sum(0.01 * np.cos(k * phase) for k in even)
    yield "Buzz to 6 kHz under bursts", 16000, [50.0 * k for k in even], bursts, np.asarray(buzz)


def generated() -> None:
    """Print the hum's power over that of the output's error, from 2 s on."""
    scores: dict[str, list[list[float]]] = {}
    for seed in range(SEEDS):
        for name, rate, lines, clean, hum in scenes(seed):
            tries = [notched(rate, clean + hum, lines, lambda hz: hz / 30), cleaned(rate, clean + hum)]
            tries += [notched(rate, clean + hum, lines, np.poly1d([width])) for width in (0.25, 0.5, 1, 2, 4, 8, 16, 32)]
            usual, ours, *fixed = (
                decibels(np.sum(hum[2 * rate :] ** 2) / np.sum((output - clean)[2 * rate :] ** 2)) for output in tries
            )
            scores.setdefault(name, []).append([usual, max(fixed), ours])
    print("| Hum | Notches of Q = 30 | Best fixed notches | `hum` | `hum`, worst |\n|---|--:|--:|--:|--:|")
    for name, rows in scores.items():
        print_row(name, *map(float, np.mean(rows, axis=0)), min(row[2] for row in rows))


def score_recording(name: str, rate: int, frames: Samples) -> None:
    wavfile.write(INPUT, rate, frames)
    analysis = json.loads(subprocess.run([BINARY, "analyze", "--json", INPUT], check=True, capture_output=True).stdout)
    track, output = analysis["tracks"][0], cleaned(rate, frames)
    lines = [harmonic["hz"] for harmonic in track["harmonics"] if 6 < harmonic["hz"] < rate / 2 - 1]
    if not lines:
        change = np.sum((output - frames) ** 2) / np.sum((frames - frames.mean(axis=0)) ** 2)
        return print_row(name, "no lines", "", "", "", decibels(change) if change else "none")

    def spectrum(samples: Samples) -> Samples:
        return np.asarray(signal.welch(samples[rate:], rate, nperseg=2 * rate, axis=0, detrend="linear")[1])

    before = spectrum(frames)
    distances = np.abs(np.arange(len(before))[:, None] / 2 - lines)

    def heights(power: Samples) -> Samples:
        floors = [np.median(before[(distance > 3) & (distance < 8)], axis=0) for distance in distances.T]
        return np.asarray(np.divide([power[distance <= 1].mean(axis=0) for distance in distances.T], floors))

    usual = notched(rate, frames, lines, lambda hz: hz / 30)
    clear = (distances.min(axis=1) > 3) & (np.arange(len(before)) > 2)
    peaks = [decibels(np.nanmax(heights(power))) for power in (before, spectrum(usual), spectrum(output))]
    harms = [decibels(spectrum(after - frames)[clear].sum() / before[clear].sum()) for after in (usual, output)]
    print_row(name, *peaks, *harms)


def recordings(paths: list[str]) -> None:
    print("| Recording | Line, input | Line, Q = 30 | Line, `hum` | Change, Q = 30 | Change, `hum` |")
    print("|---|--:|--:|--:|--:|--:|")
    Path(SPEC).write_text('[[stage]]\nkind = "gain"\ndb = 0\n')
    for path in map(Path, paths):
        if path.suffix == ".npz":
            arrays = np.load(path)
            score_recording(path.stem, int(arrays["rate"]), arrays["x"].astype(np.float64))
        else:
            cpu_seconds(BINARY, "filter", "-c", SPEC, "--sample-type", "f64", str(path), OUTPUT)
            score_recording(path.stem, *read_output())


def speed() -> None:
    """Print the CPU seconds of `filter --hum`, file to file, beside sox's process and MNE's call on an array."""
    print("| Input | latticed, s | Peer | Peer, s | Ratio |\n|---|--:|---|--:|--:|")
    for rate, channels, harmonics, seconds in ((48000, 2, 40, 120), (1000, 64, 9, 120)):
        phase = 2 * np.pi * 50.02 * np.arange(rate * seconds) / rate
        hum = sum(0.1 / k * np.cos(k * phase + k * k) for k in range(1, harmonics + 1))
        frames = np.asarray(hum)[:, None] + 0.02 * np.random.default_rng(1).standard_normal((len(phase), channels))
        wavfile.write(INPUT, rate, frames.astype(np.float32))
        lines, rows, ours, theirs = 50.0 * np.arange(1, harmonics + 1), frames.T.copy(), [], []
        for _ in range(3):
            ours.append(cpu_seconds(BINARY, "filter", "--hum", INPUT, OUTPUT))
            if channels == 2:
                theirs.append(cpu_seconds("sox", INPUT, OUTPUT, *" ".join(f"bandreject {hz} 1h" for hz in lines).split()))
            else:
                start = time.process_time()
                mne.filter.notch_filter(rows, rate, lines, verbose=False)
                theirs.append(time.process_time() - start)
        name, peer = f"{channels} x {seconds} s at {rate} Hz, {harmonics} harmonics", "sox" if channels == 2 else "MNE"
        print_row(name, f"{min(ours):.3f}", peer, f"{min(theirs):.3f}", min(theirs) / min(ours))


if __name__ == "__main__":
    tables = {"generated": generated, "speed": speed}
    if all(argument in tables for argument in sys.argv[1:]):
        for table in sys.argv[1:] or tables:
            tables[table]()
    else:
        recordings(sys.argv[1:])
