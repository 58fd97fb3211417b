from typing import TypedDict

from ._arrays import Floats

class Pipeline:
    delay_samples: float
    warnings: list[str]
    def __init__(self, spec: str, rate: float, channels: int) -> None: ...
    def process(self, frames: Floats) -> Floats: ...
    def reset(self) -> None: ...
    def mains_hz(self) -> float | None: ...
    def removed_rms(self) -> list[float]: ...

class _Stage(TypedDict):
    kind: str
    method: str
    sos: list[list[float]]
    delay_samples: float
    achieved: list[tuple[str, float]]

class _Analysis(TypedDict):
    nominal_hz: float | None
    mains_hz: float | None
    harmonics: list[tuple[int | None, float, list[float]]]
    other_lines: list[tuple[int | None, float, list[float]]]

def analyze(frames: Floats, rate: float, mains: float | None) -> _Analysis: ...
def design(spec: str, rate: float) -> tuple[list[_Stage], list[str]]: ...
def process_offline(
    spec: str, rate: float, channels: int, recordings: list[Floats]
) -> list[tuple[Floats, float | None, list[str]]]: ...
