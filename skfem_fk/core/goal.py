"""The one measure of error: in time, in space, and at an exit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..checks.types import Coefficients
from ..linalg import Matrices

FINEST_TOL = 1e-11  # that every time method meets

_ZERO = 1e-4  # of the values nearby: a smaller probed value is a zero, and has no digits of its own
_LARGEST_ERROR = 1e100  # keeps a relative error finite


@dataclass(frozen=True)
class Goal:
    """A state is accurate enough if its error is at most ``atol + tol · size``.

    Both are measured in the L² norm of `matrices`, or by the largest of the values that `probe`
    reads. `floor` is atol / tol, in the units of u: a smaller state counts as that large.
    """

    matrices: Matrices
    tol: float
    floor: float = 0.0
    probe: sparse.csr_matrix | None = None
    rounding: float = 0.0  # the relative error that rounding in K causes, whatever the method

    @property
    def atol(self) -> float:
        return self.floor * self.tol

    @property
    def stats(self) -> dict[str, float]:
        return {"tol": self.tol, "atol": self.atol} if self.floor else {"tol": self.tol}

    @cached_property
    def least_norm(self) -> float:
        """The L² norm of the `floor`."""
        return self.floor * float(np.sqrt(self.matrices.quadrature.dx.sum()))

    @property
    def least_size(self) -> float:
        return self.least_norm if self.probe is None else self.floor

    def read(self, u: Coefficients) -> np.ndarray:
        """Return the probed values, or else all coefficients."""
        return u if self.probe is None else self.probe @ u

    def near(self, u: Coefficients) -> np.ndarray:
        """Return the coefficients of the probe's cells, or all of them, along the last axis."""
        return u if self.probe is None else u[..., self._nearby]

    def size(self, u: Coefficients, offset: float = 0.0) -> float:
        """Measure a state, or a difference of two, with a constant `offset` added."""
        whole = u + offset * self.matrices.quadrature.constant if offset else u
        if self.probe is None:
            return self.matrices.norm(whole)
        largest = float(np.abs(self.probe @ u + offset).max(initial=0.0))
        return max(largest, _ZERO * self.size_near(whole))

    def size_near(self, u: Coefficients) -> float:
        """Measure it over the cells of the probe, so that no zero crossing counts."""
        if self.probe is None:
            return self.matrices.norm(u)
        return float(np.abs(self.near(u)).max(initial=0.0))

    def sizes(self, rows: np.ndarray) -> np.ndarray:
        """Return the `size` of many states at once; they lie along the last axis."""
        if self.probe is None:
            return self.matrices.norms(rows)
        values = rows.reshape(-1, rows.shape[-1]) @ self.probe.T
        largest = np.abs(values).max(axis=1, initial=0.0).reshape(rows.shape[:-1])
        return np.maximum(largest, _ZERO * self.sizes_near(rows))

    def sizes_near(self, rows: np.ndarray) -> np.ndarray:
        if self.probe is None:
            return self.matrices.norms(rows)
        return np.abs(self.near(rows)).max(axis=-1, initial=0.0)

    def shares(self, rows: np.ndarray) -> np.ndarray:
        """Return how small each reading is beside its state; a solver must be that much finer."""
        if self.probe is None:
            return np.ones(len(rows))
        largest, seen = np.abs(rows).max(axis=1), self.sizes(rows)
        return np.divide(seen, largest, out=np.ones(len(rows)), where=(seen > 0) & (seen < largest))

    def relative(self, gap: Any, size: Any, units: Any = 1.0) -> Any:
        """Return the error that is held against `tol`, for a `gap` in a state of this `size`.

        Both may be arrays, and may be given in other `units` than those of u.
        """
        with np.errstate(all="ignore"):
            scale = np.asarray(size + (self.least_size / units if self.floor else 0.0))
            errors = np.minimum(gap / scale, _LARGEST_ERROR)
            return np.where((scale > 0) & (size < np.inf), errors, np.greater(gap, 0))[()]

    def error(self, rival: Coefficients, u: Coefficients) -> float:
        """Return the error that is held against `tol`, if `u` is as far off as from `rival`."""
        return self.relative(self.size(rival - u), self.size(u))

    @cached_property
    def _nearby(self) -> np.ndarray:
        assert self.probe is not None
        return np.flatnonzero(np.bincount(self.probe.indices))
