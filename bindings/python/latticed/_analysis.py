"""What hum a recording holds."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arrays import Floats, recordings, time_first


@dataclass(frozen=True, eq=False)
class Line:
    """A line in the spectrum.

    `harmonic` is which multiple of the mains it is, if any, and `hz` where it shows, which may be an alias.
    `heights_db` is its height over the spectrum around it in each channel: NaN in a flat channel, and for a line
    that is not the mains, in all but the channel where it is highest.
    """

    harmonic: int | None
    hz: float
    heights_db: Floats


@dataclass(frozen=True, eq=False)
class Analysis:
    """The nominal and the measured mains, both None where there is no hum, and the lines that stand out."""

    nominal_hz: float | None
    mains_hz: float | None
    harmonics: tuple[Line, ...]
    other_lines: tuple[Line, ...]


def analyze(x: ArrayLike, rate: float, *, axis: int = -1, mains: float | None = None) -> Analysis:
    """Finds the hum in one recording, sampled at `rate` Hz: at 50 or 60 Hz, or at `mains`."""
    frames, *others = recordings(time_first(x, axis), axis)
    if others:
        raise ValueError(f"analyze takes one recording, of channels and time, not the shape {np.shape(x)}")
    found = _core.analyze(frames, rate, mains)
    return Analysis(found["nominal_hz"], found["mains_hz"], _lines(found["harmonics"]), _lines(found["other_lines"]))


def _lines(found: list[tuple[int | None, float, list[float]]]) -> tuple[Line, ...]:
    return tuple(Line(harmonic, hz, np.array(heights_db)) for harmonic, hz, heights_db in found)
