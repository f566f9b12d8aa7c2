"""Newton's method for the stages of one implicit step.

With the slope r′ of the reaction taken at one stage for all, each iteration solves

    (shift − r′) M u + K u = load + M (r(u_old) − r′ u_old),

so that the stages still decouple (Hairer and Wanner, Solving Ordinary Differential Equations II,
section IV.8). The slope is a difference quotient, point by point.
"""

from collections.abc import Callable

import numpy as np

from ..checks.types import Coefficients, Shift, Values
from .equation import Equation

_EVEN_SLOPE = 0.05  # of the shift: a slope that varies less is as good as its mean
_SLOW, _DIVERGING = 0.5, 2.0  # contractions from which nothing is predicted, and nothing hoped
_GRACE = 3  # iterations that may go astray
_DIFFERENCE = 1e-7  # about the root of the rounding error
_SMALL = 1e-3  # of the largest value: the step of the difference is not scaled down below that
_SIGN_ONLY = 1e-4  # accuracy of a solve that only has to show a sign


class NoConvergence(Exception):
    """The step has no solution that Newton's method can find."""


def settle(
    equation: Equation,
    linear: Callable[[Shift, np.ndarray, float], np.ndarray],
    guess: np.ndarray,
    times: np.ndarray,
    shift: float,
    accuracy: float,
    iterations: int,
) -> np.ndarray:
    """Return the coefficients at `times`, one row each, with the reaction taken implicitly.

    ``linear(slope, loads, accuracy)`` solves the step with `slope` taken off its shift and `loads`
    added to its right-hand sides. `shift` is the size of that shift.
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
        if np.abs(slope - slope.mean()).max() < _EVEN_SLOPE * shift:
            slope = slope.mean()  # a constant shift is much cheaper
        loads = np.array([space.load(each) for each in rates - slope * values])
        stages, before = linear(slope, loads, accuracy), stages
        change = max(map(space.norm, stages - before))
        if change == np.inf:
            break
        contraction = change / previous
        remaining = change * (contraction / (1 - contraction) if 0 < contraction < _SLOW else 1)
        if remaining <= accuracy * max(map(space.norm, stages)):
            _require_stable_branch(equation, shift - np.real(slope), stages[-1])
            return stages
        if iteration > _GRACE and contraction > _DIVERGING:
            break
        previous = change
    raise NoConvergence("Newton's method diverged")


def _slope(
    reaction: Callable[[Values, float], Values], u: Values, t: float, rate: Values
) -> Values:
    """Differentiate point by point, away from zero so that u keeps its sign."""
    step = (
        _DIFFERENCE * (np.abs(u) + (_SMALL * np.abs(u).max() or 1.0)) * np.where(u.real < 0, -1, 1)
    )
    slope = (reaction(u + step, t) - rate) / step
    return np.where(np.isfinite(slope), slope, 0)


def _require_stable_branch(equation: Equation, margin: Shift, u: Coefficients) -> None:
    """A step longer than the reaction's growth time has roots that are not the solution."""
    if np.min(margin) <= 0 and u.any():
        load = equation.space.mass(u / np.abs(u).max())
        if not np.vdot(load, equation.solver.solve(margin, load, _SIGN_ONLY)).real > 0:
            raise NoConvergence("the reaction grows faster than one step can follow")
