"""The law of a quantity that accumulates along a path."""

from .functional import PathFunctional
from .local_time import LocalTime
from .sampler import sample_paths

__all__ = ["LocalTime", "PathFunctional", "sample_paths"]
