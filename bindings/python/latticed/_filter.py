"""The causal filter, for blocks as they arrive."""

import threading
import warnings

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arrays import MAX_CHANNELS, Floats, contiguous, shaped_like, time_first


class Filter:
    """The stages of `spec`, which is TOML text, running on `channels` channels at `rate` Hz.

    It gives the samples of `latticed filter` and of the daemon, however the input is cut into blocks.
    """

    def __init__(self, spec: str, rate: float, channels: int = 1) -> None:
        if not 1 <= channels <= MAX_CHANNELS:
            raise ValueError(f"{channels} channels: there must be 1 to {MAX_CHANNELS}")
        self._pipeline = _core.Pipeline(spec, rate, channels)
        self._channels = channels
        # `process` releases the GIL, and another thread may be showing the lock on the mains.
        self._mutex = threading.Lock()
        self.delay_samples: float = self._pipeline.delay_samples
        """The delay of a channel that passes through every stage."""
        for warning in self._pipeline.warnings:
            warnings.warn(warning, stacklevel=2)

    def process(self, block: ArrayLike, axis: int = -1) -> Floats:
        """Filters the next samples, of any number: channels by time, or time alone for one channel."""
        samples = time_first(block, axis)
        frames = samples[:, np.newaxis] if samples.ndim == 1 else samples
        if frames.shape[1:] != (self._channels,):
            hint = ": if it is transposed, set `axis`" if len(samples) == self._channels else ""
            raise ValueError(
                f"the filter has {self._channels} channels, but the block has the shape {np.shape(block)} "
                f"with time along axis {axis}{hint}"
            )
        with self._mutex:
            return shaped_like(samples, self._pipeline.process(contiguous(frames)), axis)

    def reset(self) -> None:
        """Forgets all input so far, as at a break in a recording."""
        with self._mutex:
            self._pipeline.reset()

    @property
    def locked(self) -> bool:
        """Whether a `hum` stage is following the mains."""
        return self.mains_hz is not None

    @property
    def mains_hz(self) -> float | None:
        """The frequency of the mains, while locked."""
        with self._mutex:
            return self._pipeline.mains_hz()

    @property
    def removed_rms(self) -> Floats:
        """The RMS of the hum now being removed from each channel; NaN where no `hum` stage has it."""
        with self._mutex:
            return np.array(self._pipeline.removed_rms())
