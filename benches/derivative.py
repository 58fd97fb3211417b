#!/usr/bin/env python3
"""Sets `--derivative auto` beside PyNumDiff's own choice of parameters, on that package's test signals.

Run it from the project's root, after a release build; LATTICED names another binary. It prints Markdown tables.
With --suggest, PyNumDiff's `suggest_method` also chooses the method, which takes minutes for each signal.
"""

import os
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import pynumdiff
from numpy.typing import NDArray
from pynumdiff.optimize import optimize, suggest_method
from pynumdiff.utils import simulate

Samples = NDArray[np.float64]

BINARY = os.environ.get("LATTICED", "target/release/latticed")
STEP_SECONDS = 0.01
NOISE_RMS = 0.1
# PyNumDiff must be told the signal's band. This is the one that its own tests use.
BANDLIMIT_HZ = 3
SIGNALS = ["sine", "triangle", "pop_dyn", "linear_autonomous", "pi_cruise_control", "lorenz_x"]


def cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def latticed(samples: Samples, *flags: str, rate_hz: float = 1 / STEP_SECONDS) -> Samples:
    shape = ["--format", "f64le", "--rate", str(rate_hz), "--channels", str(samples.size // len(samples))]
    command = [BINARY, "filter", "-q", "--derivative", "auto", *flags, *shape, "-", "-"]
    return np.frombuffer(subprocess.run(command, input=samples.tobytes(), stdout=subprocess.PIPE, check=True).stdout)


def optimised(name: str) -> Callable[[Samples], Samples]:
    def differentiate(samples: Samples) -> Samples:
        method = getattr(pynumdiff, name)
        parameters, _ = optimize(method, samples, STEP_SECONDS, bandlimit=BANDLIMIT_HZ, parallel=False)
        return np.asarray(method(samples, STEP_SECONDS, **parameters)[1])

    return differentiate


def suggested(samples: Samples) -> Samples:
    method, parameters = suggest_method(samples, STEP_SECONDS, bandlimit=BANDLIMIT_HZ)
    return np.asarray(method(samples, STEP_SECONDS, **parameters)[1])


def compare(name: str, differentiate: Callable[[Samples], Samples]) -> None:
    errors, seconds = [], 0.0
    for signal in SIGNALS:
        noisy, _, truth = getattr(simulate, signal)(dt=STEP_SECONDS, noise_parameters=(0, NOISE_RMS))
        started = cpu_seconds()
        estimate = differentiate(noisy)
        seconds += cpu_seconds() - started
        errors.append(f"{np.sqrt(np.mean((estimate - truth) ** 2)):.3f}")
    print(f"| {name} | {' | '.join(errors)} | {seconds / len(SIGNALS):.3f} |", flush=True)


def load() -> None:
    """The share of a core that 64 channels at 1 kHz take."""
    for name, seconds, flags in [("live", 60, []), ("offline", 30, ["--offline"])]:
        noise = np.random.default_rng(1).standard_normal((2, seconds * 1000, 64))
        motion = noise[0].cumsum(axis=0).cumsum(axis=0) / 1000 + noise[1]
        started = cpu_seconds()
        latticed(motion, *flags, rate_hz=1000)
        print(f"64 channels at 1 kHz, {name}: {100 * (cpu_seconds() - started) / seconds:.2f} % of a core")


def main() -> None:
    warnings.simplefilter("ignore")
    print(f"| RMS error | {' | '.join(SIGNALS)} | CPU seconds |\n|---|{'--:|' * (len(SIGNALS) + 1)}")
    compare("latticed --offline", lambda samples: latticed(samples, "--offline"))
    for name in ["butterdiff", "splinediff"]:
        compare(f"PyNumDiff {name}", optimised(name))
    if "--suggest" in sys.argv:
        compare("PyNumDiff suggest_method", suggested)
    print()
    load()


if __name__ == "__main__":
    main()
