"""Removes mains hum from audio and biosignals, and differentiates them.

Time runs along `axis`, by default the last. Any real dtype and layout is taken, and float64 is returned. NaN is a
gap: it stays NaN, and harms no other sample.
"""

from importlib.metadata import version

from ._analysis import Analysis, Line, analyze
from ._design import Design, Stage, design
from ._filter import Filter
from ._offline import derivative, remove_hum

__all__ = ["Analysis", "Design", "Filter", "Line", "Stage", "analyze", "derivative", "design", "remove_hum"]
__version__ = version("latticed")
