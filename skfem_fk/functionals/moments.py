"""The transforms of the moments of A, and of the density of the time of absorption."""

from collections.abc import Iterator
from copy import copy
from functools import partial

import numpy as np

from ..checks.arguments import whole_number
from ..checks.threads import slices
from ..core.resolve import MOST_VALUES
from ..core.series import moment_transforms
from ..core.system import System
from ..core.terms import At
from ..equation.exit import around
from ..linalg import FINEST_SOLVE, LEAST_SHIFT, ROUGH_SOLVE, Solved
from ..temporal.laplace.transform import Transform

_HIGHEST_MOMENT = 12  # each order is a pole of the transform, and costs digits


def moment_order(given: int) -> int:
    if (order := whole_number("order", given, least=0)) > _HIGHEST_MOMENT:
        raise ValueError(f"order must be at most {_HIGHEST_MOMENT}; use cdf for the tails.")
    return order


class MomentTransform(Transform):
    """The transform of E[A^order], given the `system` of the survival probability."""

    def __init__(self, order: int, system: System, decay: float) -> None:
        super().__init__(system, decay)
        self.pole_order, self.initial = order, system.initial * (order == 0)

    def solve(self, nodes: np.ndarray, accuracies: np.ndarray) -> Iterator[Solved]:
        order = self.pole_order
        for part in slices(len(nodes), MOST_VALUES // self.matrices.size // (order + 1)):
            task = nodes[part], accuracies[part], order, _distance_from_cut, self.centre
            yield Solved(
                np.arange(len(nodes))[part], self.wanted(moment_transforms(self.system, *task))
            )

    def wanted(self, found: list[np.ndarray]) -> np.ndarray:
        """Return this transform, given those of all moments up to the order."""
        return found[-1]


def _distance_from_cut(at: At) -> np.ndarray:
    """Take the cut to start at the contour's centre, where the moments have their poles."""
    return np.where(at.nodes.real > 0, np.abs(at.nodes), np.abs(at.nodes.imag))


class PassageTransform(Transform):
    """The transform û of the density of absorption, given the `system` of that exit.

    A constant in û belongs to t = 0 alone, but not so its rounding errors. Long after most paths
    have left, û is nearly the probability h of that exit, and û − h is inverted in its place.
    """

    def __init__(self, system: System, decay: float) -> None:
        super().__init__(system, decay)
        self.early, self.duration = self.system.without_waiting(), 0.0
        chance, offset = 0 * system.initial, 1.0
        for term in system.right:  # there is none if every exit counts
            matrices, solve = self.matrices, partial(system.solver.solve, LEAST_SHIFT)
            chance, offset = solve(term.times(1.0, chance), FINEST_SOLVE), 0.0
            times = solve(matrices.mass(chance), ROUGH_SOLVE)
            self.duration = matrices.norm(times) / matrices.norm(chance)
        self.system = around(self.system, chance, offset)

    def for_times(self, times: np.ndarray) -> "PassageTransform":
        rate = (times[0] * times[-1]) ** -0.5 + self.system.kappa
        if np.mean(self.system.memory.symbol(rate)) * self.duration < 1:
            return self
        early = copy(self)
        early.system = self.early
        return early
