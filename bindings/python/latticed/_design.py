"""Designed filters, for use elsewhere."""

import warnings
from dataclasses import dataclass

import numpy as np

from . import _core
from ._arrays import Floats


@dataclass(frozen=True, eq=False)
class Stage:
    """One designed stage. The keys of `achieved` are those of `latticed design --format json`."""

    kind: str
    method: str
    sos: Floats
    delay_samples: float
    achieved: dict[str, float]


@dataclass(frozen=True, eq=False)
class Design:
    """The stages of a spec at one sample rate."""

    stages: tuple[Stage, ...]

    @property
    def sos(self) -> Floats:
        """Every stage in series, as `scipy.signal.sosfilt` takes them."""
        for stage in self.stages:
            if len(stage.sos) == 0:
                raise ValueError(f"the {stage.kind} stage adapts, so it has no sections: run it with latticed.Filter")
        return np.concatenate([stage.sos for stage in self.stages] or [np.array([[1.0, 0, 0, 1, 0, 0]])])

    @property
    def delay_samples(self) -> float:
        return sum((stage.delay_samples for stage in self.stages), 0.0)


def design(spec: str, rate: float) -> Design:
    """Designs and verifies the stages of `spec`, which is TOML text, at `rate` Hz."""
    stages, messages = _core.design(spec, rate)
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return Design(
        tuple(
            Stage(
                kind=stage["kind"],
                method=stage["method"],
                sos=np.array(stage["sos"], dtype=np.float64).reshape(-1, 6),
                delay_samples=stage["delay_samples"],
                achieved=dict(stage["achieved"]),
            )
            for stage in stages
        )
    )
