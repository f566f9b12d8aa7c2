"""The Laplace transforms in time of the moments of A, and of the first-passage density."""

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
    """Return the user's order of a moment, after checking that it is from 0 to 12."""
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
        """Return the rows to invert, given the transforms of all moments up to the order."""
        return found[-1]


def _distance_from_cut(at: At) -> np.ndarray:
    """Return the distance from each node to the branch cut, which runs leftwards.

    The cut is taken to start at the contour's centre, where the moments have their poles.
    """
    return np.where(at.nodes.real > 0, np.abs(at.nodes), np.abs(at.nodes.imag))


class PassageTransform(Transform):
    """The transform û of the first-passage density, given the `system` of that exit.

    A constant in û affects only t = 0, but its rounding errors affect all times. Long after most
    paths have left, û is nearly the probability h of the exit, so û − h is inverted in its place.
    `duration` is about the mean Brownian time until the exit.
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
        """Return the transform û − h for late `times`, and û itself for early ones.

        h is the probability of the exit.
        """
        rate = (times[0] * times[-1]) ** -0.5 + self.system.kappa
        if np.mean(self.system.memory.symbol(rate)) * self.duration < 1:
            return self
        early = copy(self)
        early.system = self.early
        return early
