"""The law of a quantity that accumulates along a path."""

from .functional import PathFunctional
from .sampler import sample_paths

__all__ = ["PathFunctional", "sample_paths"]
