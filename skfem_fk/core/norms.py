"""Measure each species or component of a state on its own, since their units may differ."""

from functools import cached_property

import numpy as np

from ..checks import ranks
from ..checks.machine import TINY
from ..linalg import Matrices, Solver

# If a component is smaller than this fraction of the state, it pays to set up the solver again in
# other units.
_LEAST_SHARE = 1e-3
_LEAST_UNIT = 1e-100  # the smallest relative unit; it keeps a rescaled matrix in range


class Grouping:
    """A division of an array's entries into `count` groups, by their `labels`.

    The groups have the labels 0 to `count` − 1. An entry with the label `count` is in no group.
    """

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
        """Return the value of each entry's group, given `values` by group along the last axis.

        An entry that is in no group gets the value of the last group.
        """
        return values.take(self.labels, axis=-1, mode="clip")


class ComponentNorms(Grouping):
    """The unknowns of some `matrices`, grouped by component, with the norm of each group.

    Lagrange multipliers belong to no component. The values of u at the quadrature points come in
    rows, and `of_rows` gives the component of each row.
    """

    def __init__(self, matrices: Matrices, labels: np.ndarray, of_rows: np.ndarray) -> None:
        super().__init__(labels, int(of_rows.max()) + 1)
        self.matrices, self.of_rows = matrices, of_rows

    @classmethod
    def of_whole(cls, matrices: Matrices, rows: int = 1) -> "ComponentNorms":
        """Return the grouping in which all unknowns form one component."""
        labels = np.zeros(matrices.size, int)
        labels[matrices.multipliers] = 1
        return cls(matrices, labels, np.zeros(rows, int))

    def norms(self, states: np.ndarray) -> np.ndarray:
        """Return the L² norm of each component of each of `states`, as (..., components)."""
        scales = self.largest(states) + TINY  # the squares themselves may be out of range
        with np.errstate(invalid="ignore", over="ignore"):
            columns = (states / self.spread(scales)).reshape(-1, states.shape[-1]).T
            products = (columns.conj() * self.matrices.mass(columns)).real.T
        squares = np.abs(self.reduced(np.add, products)).reshape(scales.shape)
        return np.where(scales < np.inf, scales * np.sqrt(squares), np.inf)

    @staticmethod
    def is_lopsided(sizes: np.ndarray) -> bool:
        """Whether one of these component `sizes` is so small that `share_in` may rescale it."""
        return bool(((sizes > 0) & (sizes < _LEAST_SHARE * np.hypot.reduce(sizes))).any())

    def share_in(self, solver: Solver, sizes: np.ndarray) -> np.ndarray:
        """Return the factor by which `solver` must be more accurate, to resolve every component.

        For each row of component `sizes`, that is the smallest non-zero size divided by the size of
        the whole state. If this would cost too many digits, the solver is first rescaled to other
        units.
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
        """The L² norm of the constant function 1, in each component."""
        volumes = self.matrices.quadrature.dx.reshape(len(self.of_rows), -1).sum(axis=1)
        return np.sqrt(ranks.total(np.bincount(self.of_rows, volumes)))


def usable_scales(sizes: np.ndarray) -> np.ndarray:
    """Return the `sizes` of components, made fit to divide by.

    A size that is zero or not finite is replaced by the smallest of the others, or else by 1.
    """
    is_known = (sizes > TINY) & (sizes < np.inf)
    return np.where(is_known, sizes, sizes[is_known].min() if is_known.any() else 1.0)
