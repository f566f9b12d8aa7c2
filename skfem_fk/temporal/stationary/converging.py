"""The base class of the stationary runs, whose only error is that of the linear solver."""

from collections.abc import Iterator

import numpy as np

from ...checks.types import Coefficients
from ...core.accuracy.noise import linear_noise
from ...core.goal import Goal
from ...core.run import Run, Stats
from ...core.system import System
from ...linalg import FINEST_SOLVE

_GAIN = 1e-2  # the ratio of a solve's tolerance to that of the previous solve, which it checks


class Converging(Run):
    """A run that solves for each state ever more accurately, until two results in a row agree."""

    method = "Steady"  # its name in the stats

    def __init__(self, system: System, times: np.ndarray, goal: Goal) -> None:
        super().__init__(times, system.initial, system.matrices.workspace)
        self.system, self.goal, self.errors = system, goal, np.full(len(times), np.inf)
        self.doubt = 0.0  # a relative error that no solve can reduce
        self.noise: np.ndarray | None = None  # each component's rounding error, if goal.is_split

    def solve(self, chosen: np.ndarray, accuracy: float) -> np.ndarray:
        """Return the states with the indices `chosen`, as rows, to a relative `accuracy`."""
        raise NotImplementedError

    @property
    def is_exact(self) -> bool:
        """Whether a second solve would only repeat the first."""
        return False

    def work(self) -> Iterator[float]:
        goal, accuracy = self.goal, self.goal.tol / 3
        chosen = np.arange(len(self.times))  # the states that have not converged yet
        states = self.solve(chosen, accuracy)
        gaps, share = np.zeros_like(states), 1.0
        if goal.is_split and not self.offset:
            every, rate = np.vstack([self.system.initial, states]), 1 / self.times.max()
            self.noise = linear_noise(self.system, goal, every, rate)
        while len(chosen):
            yield 1 - len(chosen) / (2 * len(states))
            accuracy = FINEST_SOLVE if self.is_exact else max(_GAIN * accuracy, FINEST_SOLVE)
            if self.noise is not None:
                scales = goal.scales(goal.component_sizes_near(states[chosen]), self.noise)
                share = goal.components.share_in(self.system.solver, scales).min()
            needed = max(share * accuracy, FINEST_SOLVE)
            finer = states[chosen] if self.is_exact else self.solve(chosen, needed)
            states[chosen], gaps[chosen] = finer, finer - states[chosen]
            self.errors[chosen] = list(map(self.error, states[chosen], gaps[chosen]))
            chosen = chosen[(self.errors[chosen] > goal.tol) & (accuracy > FINEST_SOLVE)]
        self.record(states, gaps)
        yield 1.0

    def error(self, u: Coefficients, gap: Coefficients) -> float:
        """Return the relative error of `u`, given its difference `gap` from the previous solve."""
        if self.noise is not None:
            return min(self.goal.errors(gap, u, self.noise), 1.0)
        distance = self.goal.size(gap) + FINEST_SOLVE * self.offset
        return min(self.goal.relative(distance, self.goal.size(u, self.offset)), 1.0)

    def stats(self) -> Stats:
        stats = {"method": self.method, "path": self.system.matrices.path, "steps": 0}
        error = float(max(self.errors.max(), self.doubt, FINEST_SOLVE))
        return {**stats, **self.system.solver.counts, "error": error, **self.goal.stats}


def require_time_invariance(name: str, system: System) -> None:
    """Refuse a system that depends on u or t, and so has no Laplace transform.

    `name` is the feature that needs the transform, for the error message.
    """
    if cause := system.evolution.varying:
        raise ValueError(
            f"{name} needs a linear problem whose L and kappa do not depend on t, but {cause} "
            "depends on u or t. Give a linear reaction to with_form, or solve up to a late time."
        )
