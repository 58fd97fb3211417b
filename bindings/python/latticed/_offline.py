"""Whole recordings, as `latticed filter --offline` treats them."""

import json
import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arrays import Floats, recordings, shaped_like, time_first


def remove_hum(x: ArrayLike, rate: float, *, axis: int = -1, **keys: object) -> Floats:
    """Returns `x`, sampled at `rate` Hz, without its mains hum. Warns if there is none to find.

    `keys` are those of a `hum` stage, such as `mains=60`; `channels` and `reference` count from 1. The channels,
    along the last of the other axes, share one estimate of the mains. Any further axes are separate recordings.
    """
    return _run_stage("hum", keys, x, rate, axis)


def derivative(x: ArrayLike, rate: float, *, axis: int = -1, **keys: object) -> Floats:
    """Returns the derivative of `x`, sampled at `rate` Hz, in its units per second and with no delay.

    By default it tunes itself to the noise in each channel. `keys` are those of a `derivative` stage, such as
    `nth=2`, `wrap=360`, or `passband=30, stopband=60` for a fixed filter; `channels` counts from 1.
    """
    return _run_stage("derivative", {"passband": "auto", **keys}, x, rate, axis)


def _run_stage(kind: str, keys: Mapping[str, object], x: ArrayLike, rate: float, axis: int) -> Floats:
    lines = [f"{json.dumps(key)} = {_toml(key, value)}" for key, value in keys.items() if value is not None]
    spec = "\n".join(["[[stage]]", f'kind = "{kind}"', *lines])
    samples = time_first(x, axis)
    inputs = recordings(samples, axis)
    outputs, mains_hz, messages = zip(*_core.process_offline(spec, rate, inputs[0].shape[1], inputs))
    notes = list(dict.fromkeys(message for listed in messages for message in listed))
    if kind == "hum" and None in mains_hz:
        where = f" in {mains_hz.count(None)} of {len(inputs)} recordings" if len(inputs) > 1 else ""
        notes.append(f"no mains hum was found{where}, so none was removed")
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return shaped_like(samples, outputs[0] if len(outputs) == 1 else np.stack(outputs, axis=1), axis)


def _toml(key: str, value: object) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bool | str):
        return json.dumps(value)
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, list | tuple | range):
        return f"[{', '.join(_toml(key, item) for item in value)}]"
    raise ValueError(f"`{key}` must be a number, a string or a list, not {type(value).__name__}")
