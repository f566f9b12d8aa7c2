"""The atoms (point masses) of an aged law: a path that never moves from x has A = t U(x).

A Fourier series would smear them, so they are left out of the transform and added afterwards.
"""

import numpy as np

from ...core.goal import Goal
from ...core.system import System
from ...core.terms import At
from ...temporal.laplace.hyperbola import exact_rule

_MOST_LEVELS = 20  # a potential with more values is taken to vary continuously


def resting_paths(
    system: System, t: float, goal: Goal, from_points: bool
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the atoms of the paths that have not moved by `t`, as pairs (value of U, mass).

    Each mass has an entry for each start. The list is empty if the paths are drawn from a density
    over which U varies continuously.
    """
    potential, (_, lasting) = system.potential, system.output
    nodes, weights = exact_rule(t, t)
    chance = weights @ lasting.factor(At(nodes, 0.0, 0.0, system.memory))
    weight = chance.real * system.evolution.initial_values

    def read(values: np.ndarray) -> np.ndarray:
        return goal.read(system.matrices.project(values))

    if len(levels := np.unique(potential)) <= _MOST_LEVELS:
        return [(level, read(weight * (potential == level))) for level in levels]
    # A Delta as the start has one value of U too, unless it lies on a jump.
    level = read(potential)
    is_sharp = np.abs(read(potential**2) - level**2).max() <= (goal.tol * np.ptp(potential)) ** 2
    return [(level, read(weight))] if from_points or is_sharp else []
