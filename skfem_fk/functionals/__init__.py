"""The statistics of a quantity A that accumulates along a path: moments, laws and exits."""

from .functional import PathFunctional
from .local_time import LocalTime
from .sampler import sample_paths

__all__ = ["LocalTime", "PathFunctional", "sample_paths"]
