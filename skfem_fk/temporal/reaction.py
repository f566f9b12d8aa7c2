"""Newton's method for the stages of one implicit step.

With one slope r′ of the reaction for all stages, each iteration solves

    (shift − r′) M u + K u = load + M g,    with the remainder g = r(v) − r′ v at a guess v,

so that the stages still decouple (Hairer and Wanner, Solving Ordinary Differential Equations II,
section IV.8). Without K, the same system can be solved point by point, at almost no cost. Since K
only damps, that bounds the error which is left; and scaled by the damping that the last solve
showed, it gives a far better next guess than u itself.
"""

from typing import Protocol

import numpy as np

from ..checks.types import Coefficients, Shift
from .system import System

_EVEN_SLOPE = 0.05  # of the shift: a slope that varies less is as good as its mean
_LARGE = 2000  # unknowns from which a shift that varies costs several times more
_SAFE_MARGIN = 0.1  # of the shift: if the slope leaves less, K may do more than damp
_SWEEPS = 2  # point by point; more gain nothing, as the damping is only a mean
_SLOW, _DIVERGING = 0.5, 2.0  # contractions from which nothing is predicted, and nothing hoped
_GRACE = 3  # iterations that may go astray
_DIFFERENCE = 1e-7  # about the root of the rounding error
_SMALL = 1e-3  # of the largest value: the step of the difference is not scaled down below that
_SIGN_ONLY = 1e-4  # accuracy of a solve that only has to show a sign


class NoConvergence(Exception):
    """The step has no solution that Newton's method can find."""


class Stages(Protocol):
    """The linear system of one step. Arrays have one row for each of `times`."""

    @property
    def times(self) -> np.ndarray: ...
    @property
    def shift(self) -> float: ...  # about the least real part of its shifts

    def solve(self, slope: Shift, loads: np.ndarray, accuracy: float) -> np.ndarray:
        """Return the stages, with `slope` taken off the shifts and `loads` added to the step's."""

    def respond(self, slope: Shift, sources: np.ndarray) -> np.ndarray:
        """Return what `sources` would add to the stages' values if there were no K."""


def settle(
    system: System, stages_system: Stages, guess: np.ndarray, accuracy: float, iterations: int
) -> np.ndarray:
    """Return the coefficients of the stages, with the reaction taken implicitly."""
    matrices, newton = system.matrices, _Newton(system, stages_system, guess)
    stages, previous = guess, np.inf
    for iteration in range(iterations):
        loads = matrices.load(newton.linearise())
        stages, before = stages_system.solve(newton.slope, loads, accuracy), stages
        change, size = (max(map(matrices.norm, each)) for each in (stages - before, stages))
        contraction, previous = change / previous, change
        if change == np.inf or (iteration > _GRACE and contraction > _DIVERGING):
            break
        remaining = change * (contraction / (1 - contraction) if 0 < contraction < _SLOW else 1)
        if remaining <= accuracy * size or newton.take(stages) <= accuracy:
            _require_stable_branch(system, newton.margin, stages[-1])
            return stages
        newton.predict()
    raise NoConvergence("Newton's method diverged")


class _Newton:
    """The part of the iteration that works point by point."""

    def __init__(self, system: System, stages_system: Stages, guess: np.ndarray) -> None:
        assert system.reaction is not None
        self.matrices, self.reaction, self.stages_system = (
            system.matrices,
            system.reaction,
            stages_system,
        )
        self.pull: np.ndarray | None = None  # where the stages would move without K
        self.damping = 1.0
        self.values = self.matrices.sample(guess)
        self._guess(self.values)

    def linearise(self) -> np.ndarray:
        """Set the `slope` at the guess, and return the remainder."""
        if not np.isfinite(self.rates).all():
            raise NoConvergence("the reaction returned NaN or infinity")
        self.slope = self._slope()
        self.margin = (self.stages_system.shift - np.asarray(self.slope).real)[()]
        self.remainder = self.rates - self.slope * self.guess
        return self.remainder

    def take(self, stages: np.ndarray) -> float:
        """Note the result of a solve, and return a bound on its relative error."""
        self.values, before = self.matrices.sample(stages), self.values
        if self.pull is not None and (unit := np.abs(self.pull).max()):
            expected, moved = self.pull / unit, (self.values - before) / unit
            self.damping = np.clip(
                (np.vdot(expected, moved) / np.vdot(expected, expected)).real, 0, 1
            )
        self._guess(self.values)
        if self.margin.min() < _SAFE_MARGIN * self.stages_system.shift:
            self.pull = None
            return np.inf
        self.pull = self._pull()
        return np.abs(self.pull).max() / np.abs(self.values).max()

    def predict(self) -> None:
        """Move the guess to where the next solve is expected to end."""
        if self.pull is None:
            return
        for sweep in range(_SWEEPS):
            self.pull = self._pull() if sweep else self.pull
            self._guess(self.values + self.damping * self.pull)
        if not np.isfinite(self.rates).all():  # it has left the reaction's domain
            self.pull = None
            self._guess(self.values)

    def _guess(self, values: np.ndarray) -> None:
        self.guess = values
        self.rates = np.array(list(map(self.reaction, values, self.stages_system.times)))

    def _pull(self) -> np.ndarray:
        neglected = self.rates - self.slope * self.guess - self.remainder
        return self.stages_system.respond(self.slope, neglected)

    def _slope(self) -> Shift:
        """Differentiate at the middle stage, away from zero so that u keeps its sign."""
        middle = len(self.guess) // 2
        u, t = self.guess[middle], self.stages_system.times[middle]
        floor = _SMALL * np.abs(u).max() or 1.0
        step = _DIFFERENCE * (np.abs(u) + floor) * np.where(u.real < 0, -1, 1)
        slope = (self.reaction(u + step, t) - self.rates[middle]) / step
        slope = np.where(np.isfinite(slope), slope, 0)
        # A constant shift is much cheaper on a large space. But its solver spreads rounding errors
        # into the tail of a front, where a growing reaction magnifies them.
        mean, is_delicate = slope.mean(), self.matrices.size < _LARGE and slope.real.max() > 0
        is_even = np.abs(slope - mean).max() < _EVEN_SLOPE * self.stages_system.shift
        return mean if is_even and not is_delicate else slope


def _require_stable_branch(system: System, margin: Shift, u: Coefficients) -> None:
    """A step longer than the reaction's growth time has roots that are not the solution."""
    if np.min(margin) <= 0 and u.any():
        load = system.matrices.mass(u / np.abs(u).max())
        if not np.vdot(load, system.solver.solve(margin, load, _SIGN_ONLY)).real > 0:
            raise NoConvergence("the reaction grows faster than one step can follow")
