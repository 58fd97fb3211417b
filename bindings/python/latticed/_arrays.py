"""Between the user's arrays and the frames by channels that the core takes."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

MAX_CHANNELS = 4096
# An array with this many times more channels than samples is taken to be transposed.
TRANSPOSED_RATIO = 4


def time_first(x: ArrayLike, axis: int) -> Floats:
    """`x` as float64 with time along the first axis, and NaN where it is masked."""
    array = np.asanyarray(x)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"samples must be real numbers, not {array.dtype}")
    if array.ndim == 0:
        raise ValueError("samples must be an array, not a single number")
    # A wrong axis raises numpy's AxisError, which is a ValueError.
    return np.moveaxis(np.asarray(np.ma.filled(array.astype(np.float64, copy=False), np.nan)), axis, 0)


def contiguous(frames: Floats) -> Floats:
    return np.require(frames, requirements=["C", "ALIGNED"])


def recordings(samples: Floats, axis: int) -> list[Floats]:
    """Frames by channels for each recording of `samples`, whose time is first and whose channels are last."""
    length, channels = len(samples), samples.shape[-1] if samples.ndim > 1 else 1
    if samples.size == 0:
        raise ValueError("the array holds no samples")
    if channels > TRANSPOSED_RATIO * length or channels > max(length, MAX_CHANNELS):
        raise ValueError(
            f"with time along axis {axis} there are {channels} channels of {length} samples: "
            "if the array is transposed, set `axis`"
        )
    stacked = samples.reshape(length, -1, channels)
    return [contiguous(stacked[:, index]) for index in range(stacked.shape[1])]


def shaped_like(samples: Floats, frames: Floats, axis: int) -> Floats:
    """`frames`, which were made from `samples`, in the user's layout. Appended channels lengthen the channel axis."""
    if frames.size == samples.size and frames.shape[-1] == (samples.shape[-1] if samples.ndim > 1 else 1):
        frames = frames.reshape(samples.shape)
    else:
        frames = frames.reshape(len(samples), *samples.shape[1:-1], frames.shape[-1])
    return np.ascontiguousarray(np.moveaxis(frames, 0, axis))
