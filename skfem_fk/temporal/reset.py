"""Resetting: at a rate r, a path starts afresh from a density ρ.

Let a be the transform of the paths that have not been reset, which has κ + r for κ, and b the same
from the initial value 1. All later paths add a multiple of b, by the renewal equation

    û = a + r b ∫ ρ û,    so that    ∫ ρ û = ∫ ρ a / (1 − r ∫ ρ b).

Forward, ρ and 1 change places.
"""

from dataclasses import dataclass

import numpy as np

from ..checks.types import Load, Values


@dataclass(frozen=True)
class Reset:
    """`reader` is the load of ρ, and `feed` that of 1, which has the `values` at the points."""

    rate: float
    reader: Load
    feed: Load
    values: Values | None

    def transposed(self) -> "Reset":
        return Reset(self.rate, self.feed, self.reader, None)

    def escape(self, again: np.ndarray) -> np.ndarray:
        """Return 1 − r ∫ ρ b. At z = κ = 0 it is the chance of an exit before the next reset."""
        return 1 - self.rate * (again @ self.reader)

    def multiple(self, first: np.ndarray, again: np.ndarray, offset: float = 0.0) -> np.ndarray:
        """Return r ∫ ρ û with a last axis of 1, for a = `first` + `offset` and b = `again`."""
        return (self.rate * (first @ self.reader + offset) / self.escape(again))[..., None]
