"""`Goal`: the measure of error that is shared by time methods, mesh refinement and exits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..checks import ranks
from ..checks.types import Coefficients
from ..linalg import Matrices
from .norms import ComponentNorms, Grouping

FINEST_TOL = 1e-11  # the smallest tolerance that every time method meets

# A probed value below this fraction of the values nearby counts as a zero of u, which cannot have a
# relative accuracy of its own.
_ZERO = 1e-4
_LARGEST_ERROR = 1e100  # the cap that keeps a relative error finite


@dataclass(frozen=True)
class Goal:
    """What is read from a state, and how accurate that must be.

    A state is accurate enough if its error is at most ``atol + tol · size``. The error and the size
    are measured in the L² norm of `matrices`; or, with a `probe`, by the largest of the values that
    this matrix reads. `floor` is atol / tol, in the units of u, and is added to every size. The
    same test applies to each component that `split` tells apart, and `floor` may have an entry for
    each.
    """

    matrices: Matrices
    tol: float
    floor: Any = 0.0
    probe: sparse.csr_matrix | None = None
    rounding: float = 0.0  # the relative error that rounding in K causes, whatever the method
    split: ComponentNorms | None = None

    @property
    def atol(self) -> Any:
        """The absolute tolerance: a number, or a list with one for each component."""
        return np.multiply(self.floor, self.tol).tolist()

    @property
    def stats(self) -> dict[str, Any]:
        return {"tol": self.tol, "atol": self.atol} if np.any(self.floor) else {"tol": self.tol}

    @cached_property
    def components(self) -> ComponentNorms:
        """The grouping of the unknowns by component; without `split`, there is one group."""
        return self.split or ComponentNorms.of_whole(self.matrices)

    @cached_property
    def floors(self) -> np.ndarray:
        """The `floor`, atol / tol, of each component."""
        return self.floor + np.zeros(self.components.count)

    @cached_property
    def least_norms(self) -> np.ndarray:
        """The L² norm of each component of the constant state atol / tol (the `floor`)."""
        return self.floors * self.components.of_one

    @cached_property
    def least_size(self) -> float:
        """The `size` of the constant state atol / tol, which is added to every state's size."""
        return float(np.hypot.reduce(self.least_norms) if self.probe is None else self.floors.max())

    @cached_property
    def is_split(self) -> bool:
        """Whether each component is measured on its own.

        That is not so if a row of the probe mixes components, since only their sum is then read.
        """
        if self.components.count == 1 or self.probe is None:
            return self.components.count > 1
        rows, columns = self.probe.nonzero()
        return np.array_equal(self._readings.labels[rows], self.components.labels[columns])

    @property
    def least_sizes(self) -> np.ndarray:
        """The `component_sizes` of the constant state atol / tol (the `floor`)."""
        if not self.is_split:
            return np.array([self.least_size])
        return self.least_norms if self.probe is None else self.floors

    def read(self, u: Coefficients) -> np.ndarray:
        """Return the values that the probe reads from `u`; without a probe, `u` itself."""
        return u if self.probe is None else ranks.total(self.probe @ u)

    def near(self, u: Coefficients) -> np.ndarray:
        """Return the coefficients of `u` that the probe uses; without a probe, all of them.

        The coefficients lie along the last axis.
        """
        return u if self.probe is None else u[..., self._nearby]

    def size(self, u: Coefficients, offset: float = 0.0) -> float:
        """Return the size of u + `offset`: its L² norm, or its largest probed value.

        `u` is a state or a difference of two states, and `offset` is a constant.
        """
        whole = u + offset * self.matrices.quadrature.constant if offset else u
        if self.probe is None:
            return self.matrices.norm(whole)
        largest = float(np.abs(self.read(u) + offset).max(initial=0.0))
        return max(largest, _ZERO * self.size_near(whole))

    def size_near(self, u: Coefficients) -> float:
        """Return the largest coefficient of `u` that the probe uses, or else the L² norm.

        Unlike `size`, this is not small where u passes through zero at the probe.
        """
        if self.probe is None:
            return self.matrices.norm(u)
        return float(self.sizes_near(u))

    def sizes(self, rows: np.ndarray) -> np.ndarray:
        """Return the `size` of many states, whose coefficients lie along the last axis."""
        if self.probe is None:
            return self.matrices.norms(rows)
        values = ranks.total(rows.reshape(-1, rows.shape[-1]) @ self.probe.T)
        largest = np.abs(values).max(axis=1, initial=0.0).reshape(rows.shape[:-1])
        return np.maximum(largest, _ZERO * self.sizes_near(rows))

    def sizes_near(self, rows: np.ndarray) -> np.ndarray:
        """Return the `size_near` of many states, whose coefficients lie along the last axis."""
        if self.probe is None:
            return self.matrices.norms(rows)
        return ranks.largest(np.abs(self.near(rows)).max(axis=-1, initial=0.0))

    def component_sizes(self, rows: np.ndarray) -> np.ndarray:
        """Return the L² norm, or largest probed value, of each component of each state.

        `rows` holds coefficients along its last axis, and the result is (..., components). Unless
        the goal `is_split`, the whole state counts as one component.
        """
        if not self.is_split:
            return self.sizes(rows)[..., None]
        if self.probe is None:
            return self.components.norms(rows)
        values = (rows.reshape(-1, rows.shape[-1]) @ self.probe.T).reshape(*rows.shape[:-1], -1)
        return np.maximum(self._readings.largest(values), _ZERO * self.component_sizes_near(rows))

    def component_sizes_near(self, rows: np.ndarray) -> np.ndarray:
        """Return the `size_near` of each component of each state, as (..., components)."""
        if not self.is_split:
            return self.sizes_near(rows)[..., None]
        if self.probe is None:
            return self.components.norms(rows)
        nearby = Grouping(self.components.labels[self._nearby], self.components.count)
        return nearby.largest(self.near(rows))

    def shares(self, rows: np.ndarray) -> np.ndarray:
        """Return the probed size of each state in `rows`, divided by its largest coefficient.

        A linear solver must be more accurate by that factor. It is at most 1, and is 1 without a
        probe.
        """
        if self.probe is None:
            return np.ones(len(rows))
        largest, seen = ranks.largest(np.abs(rows).max(axis=1)), self.sizes(rows)
        return np.divide(seen, largest, out=np.ones(len(rows)), where=(seen > 0) & (seen < largest))

    def relative(self, gap: Any, size: Any, units: Any = 1.0) -> Any:
        """Return gap / (size + least_size), the relative error that is compared with `tol`.

        `least_size` is the size of the constant atol / tol. `gap` is the size of the error, and
        `size` is the size of the state. Both may be arrays, and both are given in multiples of
        `units`.
        """
        with np.errstate(all="ignore"):
            scale = np.asarray(size + (self.least_size / units if self.least_size else 0.0))
            return _ratio(gap, scale, size)

    def errors(
        self, gaps: np.ndarray, states: np.ndarray, noise: Any = 0.0, units: Any = 1.0
    ) -> Any:
        """Return the relative error of each of `states`, whose error estimates are `gaps`.

        It is the larger of the error of the whole state and the error of its worst component. Each
        component is allowed an extra error of its `noise`, in the measure of `component_sizes`.
        """
        whole = self.relative(self.sizes(gaps), self.sizes(states), units)
        if not self.is_split:
            return whole
        sizes = self.component_sizes(states)
        with np.errstate(all="ignore"):
            own = _ratio(self.component_sizes(gaps), self.scales(sizes, noise, units), sizes)
        return np.maximum(whole, own.max(axis=-1))

    def scales(self, sizes: np.ndarray, noise: Any, units: Any = 1.0) -> np.ndarray:
        """Return what `tol` multiplies in each component, given its size and rounding `noise`."""
        return sizes + self.least_sizes / np.expand_dims(units, -1) + noise / self.tol

    def error(self, other: Coefficients, u: Coefficients) -> float:
        """Return the relative error of `u`, estimated by its distance from a second solution."""
        return self.relative(self.size(other - u), self.size(u))

    @cached_property
    def _nearby(self) -> np.ndarray:
        """The indices of the coefficients that the probe uses."""
        assert self.probe is not None
        return np.flatnonzero(np.bincount(self.probe.indices))

    @cached_property
    def _readings(self) -> Grouping:
        """The rows of the probe, grouped by the component that each reads."""
        assert self.probe is not None
        labels, (rows, columns) = np.zeros(self.probe.shape[0], int), self.probe.nonzero()
        labels[rows] = self.components.labels[columns]
        return Grouping(labels, self.components.count)


def _ratio(gap: Any, scale: Any, size: Any) -> Any:
    """Return gap / scale; where the scale is 0 or `size` is not finite, 1 if gap > 0, else 0."""
    errors = np.minimum(gap / scale, _LARGEST_ERROR)
    return np.where((scale > 0) & (size < np.inf), errors, np.greater(gap, 0))[()]
