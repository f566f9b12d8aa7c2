"""The size of each species or component of a state, so that none is measured in another's units."""

from functools import cached_property

import numpy as np

from ..checks import ranks
from ..checks.machine import TINY
from ..linalg import Matrices, Solver

_LEAST_SHARE = 1e-3  # of a component in a state, below which other units pay for a new solver
_LEAST_UNIT = 1e-100  # keeps the entries of a rescaled matrix in range


class Grouping:
    """Entries with `labels` from 0 to `count` − 1. One with the label `count` is in no group."""

    def __init__(self, labels: np.ndarray, count: int) -> None:
        self.labels, self.count = labels, count
        order = np.argsort(labels, kind="stable")[: np.count_nonzero(labels < count)]
        self.order = slice(len(order)) if (order == np.arange(len(order))).all() else order
        self.present, self.starts = np.unique(labels[order], return_index=True)

    def reduced(self, operation: np.ufunc, array: np.ndarray) -> np.ndarray:
        """Reduce the entries of each group along the last axis; an empty group gives 0."""
        found = operation.reduceat(array[..., self.order], self.starts, axis=-1)
        if len(self.present) == self.count:
            return found
        every = np.zeros((*array.shape[:-1], self.count), found.dtype)
        every[..., self.present] = found
        return every

    def largest(self, array: np.ndarray) -> np.ndarray:
        """Return the largest absolute value in each group."""
        return self.reduced(np.maximum, np.abs(array))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Give each entry the value of its group, or that of the last if it has none."""
        return values.take(self.labels, axis=-1, mode="clip")


class ComponentNorms(Grouping):
    """Groups the unknowns of some `matrices` by component. Multipliers belong to none.

    The values at the quadrature points come in rows, and `of_rows` is the component of each row.
    """

    def __init__(self, matrices: Matrices, labels: np.ndarray, of_rows: np.ndarray) -> None:
        super().__init__(labels, int(of_rows.max()) + 1)
        self.matrices, self.of_rows = matrices, of_rows

    @classmethod
    def of_whole(cls, matrices: Matrices, rows: int = 1) -> "ComponentNorms":
        """Return those that take all unknowns for one component."""
        labels = np.zeros(matrices.size, int)
        labels[matrices.multipliers] = 1
        return cls(matrices, labels, np.zeros(rows, int))

    def norms(self, states: np.ndarray) -> np.ndarray:
        """Return the L² norm of each component, in place of the last axis."""
        scales = self.largest(states) + TINY  # the squares themselves may be out of range
        with np.errstate(invalid="ignore", over="ignore"):
            columns = (states / self.spread(scales)).reshape(-1, states.shape[-1]).T
            products = (columns.conj() * self.matrices.mass(columns)).real.T
        squares = np.abs(self.reduced(np.add, products)).reshape(scales.shape)
        return np.where(scales < np.inf, scales * np.sqrt(squares), np.inf)

    @staticmethod
    def is_lopsided(sizes: np.ndarray) -> bool:
        """Whether some component is so small that `share_in` may change the units for it."""
        return bool(((sizes > 0) & (sizes < _LEAST_SHARE * np.hypot.reduce(sizes))).any())

    def share_in(self, solver: Solver, sizes: np.ndarray) -> np.ndarray:
        """Return by how much finer a `solver` must be, to resolve components of these `sizes`.

        That is the size of the least component over that of the state, for each row of `sizes`.
        Where that would take too many digits, the solver is given other units.
        """

        def shares() -> np.ndarray:
            seen = sizes / solver.units[0] if solver.units else sizes
            least = seen.min(axis=-1, where=seen > 0, initial=np.inf)
            return np.fmin(least / np.maximum(np.hypot.reduce(seen, axis=-1), TINY), 1)

        if self.count == 1 or solver.matrices.structure.is_small:  # a factorisation is exact
            return np.ones(sizes.shape[:-1])
        if shares().max() < _LEAST_SHARE:
            scales = usable_scales(sizes.reshape(-1, self.count).max(axis=0))
            units = 2.0 ** np.round(np.log2(np.maximum(scales / scales.max(), _LEAST_UNIT)))
            if not solver.units or not np.array_equal(units, solver.units[0]):
                solver.rescale(units, self.labels, self.of_rows)
        return shares()

    @cached_property
    def of_one(self) -> np.ndarray:
        """The norms of the function 1."""
        volumes = self.matrices.quadrature.dx.reshape(len(self.of_rows), -1).sum(axis=1)
        return np.sqrt(ranks.total(np.bincount(self.of_rows, volumes)))


def usable_scales(sizes: np.ndarray) -> np.ndarray:
    """Return the sizes of some components, with the least of the others in place of a zero."""
    is_known = (sizes > TINY) & (sizes < np.inf)
    return np.where(is_known, sizes, sizes[is_known].min() if is_known.any() else 1.0)
