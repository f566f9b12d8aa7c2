"""The simplified Newton method for the stages of one implicit step.

With one Jacobian J of the nonlinear term N for all stages, each iteration solves

    (shift M + K − J) u = load + N(v) − J v    at a guess v,

so that the stages decouple into modes (Hairer and Wanner, Solving Ordinary Differential Equations
II, section IV.8). `newton` is the iteration for any N, and `with_reaction` applies it to a
pointwise one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ..checks.types import Coefficients, Shift, Values
from ..linalg import Solver
from .system import System

_MOST_ITERATIONS = 60  # many, since L1 and L2 cannot shorten a step
_EVEN = 0.3  # of the shift: a slope that varies by less hardly slows the iteration as a constant
_DIFFERENCE = np.finfo(float).eps ** 0.5  # the relative step of a difference quotient


class NoConvergence(Exception):
    """The step has no solution that Newton's method can find."""


@dataclass
class Stages:
    """The linear part of a step: ((shift − slope) M + K) mode = load, for each mode.

    The values at `times` are combinations of the `modes`, which `solve` leaves behind. If `real`,
    one mode stands for each conjugate pair. `least_shift` is about the least real part of a shift.
    """

    solver: Solver
    times: np.ndarray
    shifts: np.ndarray
    loads: np.ndarray
    least_shift: float
    to_modes: np.ndarray
    from_modes: np.ndarray
    real: bool = False
    slope: Shift = 0.0
    modes: np.ndarray = field(init=False)

    def solve(self, accuracy: float, added: np.ndarray | None = None) -> np.ndarray:
        """Return the stages, with a load `added` to each."""
        loads = self.loads if added is None else self.loads + self.to_modes @ added
        # Errors in the modes can grow by this factor in the stages.
        accuracy /= (np.abs(self.from_modes) @ np.abs(self.to_modes.sum(axis=1))).max()
        self.modes = np.array(
            [
                self.solver.solve_linearised(s, self.slope, load, accuracy)
                for s, load in zip(self.shifts, loads)
            ]
        )
        return self._combine(self.modes)

    def without_stiffness(self, sources: Values) -> Values:
        """Return what `sources` would add to the stages, point by point, if there were no K."""
        modes = np.tensordot(self.to_modes, sources, 1)
        for mode, shift in zip(modes, self.shifts):
            mode *= 1 / (shift - self.slope)
        return self._combine(modes)

    def _combine(self, modes: np.ndarray) -> np.ndarray:
        stages = np.tensordot(self.from_modes, modes, 1)
        return stages.real.copy() if self.real else stages


def newton(
    iterates: Iterator[tuple[np.ndarray, float]],
    guess: np.ndarray,
    norm: Callable[[Coefficients], float],
    accuracy: float,
    patient: bool,
) -> np.ndarray:
    """Return the first of `iterates` that has a relative `accuracy`.

    Each is an array of stages, with a bound on its relative error; that is infinite if unknown.
    Unless `patient`, give up as soon as they diverge, since a shorter step is then cheaper.
    """
    before, last = guess, np.inf
    for stages, bound in islice(iterates, _MOST_ITERATIONS):
        change, size = (max(map(norm, each)) for each in (stages - before, stages))
        if not np.isfinite(change):
            break
        rate = change / last
        remaining = change * rate / (1 - rate) if 0 < rate < 1 / 2 else change
        if remaining <= accuracy * size or bound <= accuracy:
            return stages
        if rate > 1 and not patient:
            break
        before, last = stages, change
    raise NoConvergence("Newton's method diverged")


def with_reaction(
    system: System, linear: Stages, guess: np.ndarray, accuracy: float, patient: bool
) -> np.ndarray:
    """Return the stages of `system`, with the equation's reaction taken implicitly."""
    matrices, iterates = system.matrices, _iterates(system, linear, guess, accuracy)
    stages = newton(iterates, guess, matrices.norm, accuracy, patient)
    # A step longer than the reaction's growth time has roots that are not the solution.
    shift, slope, u = linear.least_shift, linear.slope.real, stages[-1]
    if np.max(slope) >= shift and u.any():
        load = matrices.mass(u / np.abs(u).max())
        response = linear.solver.solve_linearised(shift, slope, load, accuracy)
        if not np.vdot(load, response).real > 0:
            raise NoConvergence("the reaction grows faster than one step can follow")
    return stages


def _iterates(
    system: System, linear: Stages, guess: np.ndarray, accuracy: float
) -> Iterator[tuple[np.ndarray, float]]:
    """Linearise the reaction and solve, again and again.

    Without K, a Newton correction needs no solve. Since K only damps, that correction bounds the
    error, and it moves the next guess closer.
    """
    matrices, reaction, times = system.matrices, system.reaction, linear.times
    assert reaction is not None

    def react(values: Values) -> Values:
        return np.array(list(map(reaction, values, times)))

    values, middle = matrices.sample(guess), len(times) // 2
    rates = react(values)
    while np.isfinite(rates).all():
        slope = _slope(reaction, values[middle], times[middle], rates[middle])
        is_even = np.abs(slope - slope.mean()).max() < _EVEN * linear.least_shift
        # A constant is far cheaper to solve with, unless every shift is factorised.
        linear.slope = slope.mean() if is_even and not matrices.structure.is_small else slope
        remainder = rates - linear.slope * values
        stages = linear.solve(accuracy, matrices.load(remainder))
        before, values = values, matrices.sample(stages)
        rates = react(values)
        # Then K may do more than damp.
        if np.max(np.real(linear.slope)) >= linear.least_shift or matrices.has_own_mass:
            yield stages, np.inf
            continue
        correction = linear.without_stiffness(rates - linear.slope * values - remainder)
        largest = np.abs(correction).max()
        yield stages, largest / np.abs(values).max()
        contracts = largest < np.abs(values - before).max() / 2
        if contracts and np.isfinite(corrected := react(values + correction)).all():
            values, rates = values + correction, corrected
    raise NoConvergence("the reaction returned NaN or infinity")


def _slope(
    reaction: Callable[[Values, float], Values], u: Values, t: float, rate: Values
) -> Values:
    """Take a difference quotient, away from zero so that u keeps its sign."""
    step = _DIFFERENCE * (np.abs(u) + (np.abs(u).mean() or 1.0)) * np.where(u.real < 0, -1, 1)
    slope = (reaction(u + step, t) - rate) / step
    return np.where(np.isfinite(slope), slope, 0)
