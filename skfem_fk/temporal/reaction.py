"""Newton's method for the stages of one implicit step."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .equation import Equation, Solver


class NoConvergence(Exception):
    """The step has no solution that Newton's method can find."""


def settle(
    equation: Equation,
    solver: Solver,
    linear: Callable[[Any, np.ndarray], np.ndarray],
    guess: np.ndarray,
    times: np.ndarray,
    shift: float,
    accuracy: float,
    iterations: int,
) -> np.ndarray:
    """Return the coefficients at `times`, one row each, with the reaction taken implicitly.

    ``linear(slope, loads)`` solves the step with `slope` taken off its shift and `loads` added to
    its right-hand sides. `shift` is the size of that shift.
    """
    space, reaction = equation.space, equation.reaction
    assert reaction is not None
    stages, previous = guess, np.inf
    for iteration in range(iterations):
        values = np.array([space.sample(u) for u in stages])
        rates = np.array([reaction(u, t) for u, t in zip(values, times)])
        middle = len(times) // 2
        slope = _slope(reaction, values[middle], times[middle], rates[middle])
        if not np.isfinite(rates).all():
            raise NoConvergence("the reaction returned NaN or infinity")
        if np.abs(slope - slope.mean()).max() < 0.05 * shift:
            slope = slope.mean()  # nearly as good, and a constant shift is much cheaper
        loads = np.array([space.load(each) for each in rates - slope * values])
        stages, before = linear(slope, loads), stages
        change = max(map(space.norm, stages - before))
        if change == np.inf:
            break
        contraction = change / previous
        remaining = change * (contraction / (1 - contraction) if 0 < contraction < 0.5 else 1)
        if remaining <= accuracy * max(map(space.norm, stages)):
            _require_stable_branch(equation, solver, shift - np.real(slope), stages[-1])
            return stages
        if iteration > 3 and contraction > 2:
            break
        previous = change
    raise NoConvergence("Newton's method diverged")


def _slope(
    reaction: Callable[[np.ndarray, float], np.ndarray], u: np.ndarray, t: float, rate: np.ndarray
) -> np.ndarray:
    """Differentiate point by point, away from zero so that u keeps its sign."""
    step = 1e-7 * (np.abs(u) + (1e-3 * np.abs(u).max() or 1.0)) * np.where(u.real < 0, -1, 1)
    slope = (reaction(u + step, t) - rate) / step
    return np.where(np.isfinite(slope), slope, 0)


def _require_stable_branch(equation: Equation, solver: Solver, margin: Any, u: np.ndarray) -> None:
    """A step longer than the reaction's growth time has roots that are not the solution."""
    if np.min(margin) <= 0 and u.any():
        load = equation.space.mass(u / np.abs(u).max())
        if not np.vdot(load, solver.solve(margin, load, 1e-4)).real > 0:
            raise NoConvergence("the reaction grows faster than one step can follow")
