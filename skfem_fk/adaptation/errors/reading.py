"""How an error is measured: in the L² norm, at points, or on values that a task derives."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...checks.types import Coefficients, Load
from ..stage import Solved
from .modes import Modes

_LARGEST = 1e100  # keeps a relative error finite
_ZERO = 1e-6  # of the values nearby: a smaller one is a zero crossing, as it is for `tol`


class Reading:
    """Measures on the space of `fine`, relative to its states.

    Attributes
    ----------
    probe
        The matrix that reads a state, or None for the L² norm.
    points, cells
        Where it does so; `cells` is None unless it reads points.
    sizes
        Of the states.
    """

    def __init__(self, fine: Solved, modes: Modes, points: ArrayLike | None) -> None:
        self.fine, self.modes, self.matrices = fine, modes, fine.space.matrices
        self.probe = None if fine.answer.probe is None else sparse.csr_matrix(fine.answer.probe)
        self.cells: np.ndarray | None = None
        if points is not None:
            locator = fine.space.locator
            self.cells, X = locator.find_inside(points)
            self.points = fine.space.basis.mapping.F(X[:, :, None], self.cells)[:, :, 0]
            self.probe = locator.interpolation(self.cells, X)
        self.sizes = [max(self._size(u), self._floor(u)) for u in fine.answer.states]

    @cached_property
    def density(self) -> Coefficients:
        """The function against which a probe that reads no points integrates."""
        rows = self.probe.toarray() if self.probe is not None else np.zeros((1, self.matrices.size))
        return self.matrices.quadrature.solve_mass(rows.sum(axis=0))

    def distances(self, first: Solved, second: Solved) -> np.ndarray:
        """Return the relative distance for each state."""
        if first.answer.values is not None and second.answer.values is not None:
            gaps = np.abs(first.answer.values - second.answer.values) / self.fine.answer.scale
            return np.full(len(self.sizes), gaps.max(initial=0.0))
        each = range(len(self.sizes))
        return np.array([self.relative(self._size(self.gap(first, second, n)), n) for n in each])

    def gap(self, first: Solved, second: Solved, n: int) -> Coefficients:
        return self._state(first, n) - self._state(second, n)

    def relative(self, gap: float, n: int) -> float:
        return min(gap / self.sizes[n], _LARGEST) if self.sizes[n] else float(gap > 0)

    def load(self, gap: Coefficients) -> Load:
        """Return the linear functional that reads errors like `gap`."""
        load = self.matrices.mass(gap) if self.probe is None else self.probe.T @ (self.probe @ gap)
        return load.conj()

    def _size(self, u: Coefficients) -> float:
        if self.probe is None:
            return self.matrices.norm(u)
        return float(np.abs(self.probe @ u).max(initial=0.0))

    def _floor(self, u: Coefficients) -> float:
        if self.probe is None or self.cells is None:
            return 0.0
        return _ZERO * float(np.abs(u[self.probe.indices]).max(initial=0.0))

    def _state(self, solved: Solved, n: int) -> Coefficients:
        u = solved.answer.states[n]
        return u if solved is self.fine else self.modes.embedded(u)
