"""Compare answers of two degrees on one mesh, in the measure of the richer one's goal."""

from functools import cached_property

import numpy as np

from ...checks.types import Coefficients, Load
from ...job import Answer
from .modes import Modes


class ErrorMeasure:
    """Measures errors on the space of the richer answer `fine`, relative to its states.

    Attributes
    ----------
    probe
        The matrix that reads a state, or None for the L² norm.
    points, cells
        The points that `probe` reads, and their cells; `cells` is None unless it reads points.
    sizes
        The size of each state of `fine`.
    """

    def __init__(self, fine: Answer, modes: Modes) -> None:
        self.fine, self.modes, self.goal, self.probe = fine, modes, fine.goal, fine.goal.probe
        self.cells: np.ndarray | None = None
        if fine.job.points is not None:
            self.cells, X = fine.space.locator.find_inside(fine.job.points)
            self.points = fine.space.basis.mapping.F(X[:, :, None], self.cells)[:, :, 0]
        self.sizes = [self.goal.size(u) for u in fine.states]

    @cached_property
    def density(self) -> Coefficients:
        """The function against which a probe that reads no points integrates."""
        assert self.probe is not None
        return self.goal.matrices.quadrature.solve_mass(self.probe.toarray().sum(axis=0))

    def distances(self, first: Answer, second: Answer) -> np.ndarray:
        """Return the relative distance between two answers, for each state."""
        if first.estimates and second.estimates and self.fine.estimates:
            gaps = np.abs(first.estimates.values - second.estimates.values)
            return np.full(len(self.sizes), (gaps / self.fine.estimates.scales).max(initial=0.0))
        each = range(len(self.sizes))
        return np.array(
            [self.relative(self.goal.size(self.gap(first, second, n)), n) for n in each]
        )

    def gap(self, first: Answer, second: Answer, n: int) -> Coefficients:
        """Return state `n` of `first` minus state `n` of `second`, on the higher-degree space."""
        return self._state(first, n) - self._state(second, n)

    def relative(self, gap: float, n: int) -> float:
        """Return the size `gap` of an error, relative to state `n` of the richer answer."""
        return self.goal.relative(gap, self.sizes[n])

    def load(self, gap: Coefficients) -> Load:
        """Return the load of a dual problem: the linear functional that reads errors like `gap`."""
        if self.probe is None:
            return self.goal.matrices.mass(gap).conj()
        return (self.probe.T @ self.goal.read(gap)).conj()

    def _state(self, answer: Answer, n: int) -> Coefficients:
        """Return state `n` of an `answer`, as coefficients on the higher-degree space."""
        return answer.states[n] if answer is self.fine else self.modes.embedded(answer.states[n])
