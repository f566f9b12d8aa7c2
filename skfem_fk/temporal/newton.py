"""The simplified Newton method for the stages of one implicit step.

With one Jacobian J of the nonlinear term N for all stages, each iteration solves

    (shift M + K − J) u = load + N(v) − J v    at a guess v,

so that the stages decouple into modes (Hairer and Wanner, Solving Ordinary Differential Equations
II, section IV.8). If N is a reaction, J is a field and the system's own solver applies. Any
other N has a sparse J, which is `Linearised`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ..checks.machine import ROUNDING
from ..checks.types import Shift, Values
from ..linalg import Solver
from .linearised import Linearised
from .system import Calculus, System

_MOST_ITERATIONS = 60  # many, since L1 and L2 cannot shorten a step
_EVEN = 0.3  # of the shift: a slope that varies by less hardly slows the iteration as a constant
_SLOW = 0.3  # a rate of convergence at which a new Jacobian pays; twice that, a shorter step
_KEPT_SHARE = 0.1  # of the accuracy: with a kept Jacobian, every step ends near its limit
_NOISE = 1e-8  # relative: a change that a new Jacobian does not shrink is rounding if it is smaller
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
        return self.combine(self.modes)

    def without_stiffness(self, sources: Values) -> Values:
        """Return what `sources` would add to the stages, point by point, if there were no K."""
        modes = np.tensordot(self.to_modes, sources, 1)
        for mode, shift in zip(modes, self.shifts):
            mode *= 1 / (shift - self.slope)
        return self.combine(modes)

    def combine(self, modes: np.ndarray) -> np.ndarray:
        stages = np.tensordot(self.from_modes, modes, 1)
        return stages.real.copy() if self.real else stages


class Newton:
    """Solves the steps of one run. Unless `patient`, it leaves a hard one to be shortened."""

    def __init__(self, system: System, patient: bool) -> None:
        self.system, self.patient, self.linearised = system, patient, Linearised(system)

    def solve(
        self, linear: Stages, calculi: Sequence[Calculus], guess: np.ndarray, accuracy: float
    ) -> np.ndarray:
        """Return the stages to a relative `accuracy`, and leave their modes in `linear`."""
        system, matrices = self.system, self.system.matrices
        if system.remainder:
            iterates = self._iterates(linear, calculi, guess)
            stages = self._converged(iterates, guess, _KEPT_SHARE * accuracy)
            self._check(stages, linear.times)
            if system.kind:  # the integrals that it keeps must be those of the result
                self._loads(linear, calculi, linear.modes)
        else:
            stages = self._converged(_iterates(system, linear, guess, accuracy), guess, accuracy)
        # A step longer than the growth time of a term has roots that are not the solution.
        shift, slope, u = linear.least_shift, linear.slope.real, stages[-1]
        if (self.patient if system.remainder else np.max(slope) >= shift) and u.any():
            load = matrices.mass(u / np.abs(u).max())
            if system.remainder:
                response = self.linearised.solve(shift, load, 0 * u)
            else:
                response = linear.solver.solve_linearised(shift, slope, load, accuracy)
            if np.vdot(load, response).real < 0 or not np.isfinite(response).all():
                raise NoConvergence(f"{self.subject} grows faster than one step can follow")
        return stages

    @property
    def subject(self) -> str:
        remainder = self.system.remainder
        return f"the term with {remainder.name}" if remainder else "the reaction"

    def _converged(
        self, iterates: Iterator[tuple[np.ndarray, float]], guess: np.ndarray, accuracy: float
    ) -> np.ndarray:
        """Each iterate is an array of stages, with a bound on its relative error or infinity."""
        before, last, norms = guess, np.inf, self.system.matrices.norms
        for stages, bound in islice(iterates, _MOST_ITERATIONS):
            change, size = (norms(each).max() for each in (stages - before, stages))
            if not np.isfinite(change):
                break
            self.rate = rate = change / last
            remaining = change * rate / (1 - rate) if 0 < rate < 1 / 2 else change
            if self.system.remainder and not 0 < rate < 1 / 2 and change > ROUNDING * size:
                # An old Jacobian that is far too stiff makes small changes too.
                is_noise = self.is_renewed and rate > 0 and change < _NOISE * size
                remaining = 0.0 if is_noise else np.inf
            if remaining <= accuracy * size or bound <= accuracy:
                return stages
            if rate > 1 and not self.patient and not self.system.remainder:
                break
            before, last = stages, change
        raise NoConvergence("Newton's method diverged")

    def _iterates(
        self, linear: Stages, calculi: Sequence[Calculus], stages: np.ndarray
    ) -> Iterator[tuple[np.ndarray, float]]:
        """Solve with the kept Jacobian, and renew it if the iteration is slow."""
        linearised, times = self.linearised, linear.times
        middle, modes, self.rate = len(times) // 2, linear.to_modes @ stages, 0.0
        self.is_renewed = False
        for count in range(_MOST_ITERATIONS):
            if linearised.jacobian is None or self.rate > _SLOW:
                if self.is_renewed and not self.patient:
                    if self.rate > 2 * _SLOW:
                        break
                else:
                    linearised.renew(stages[middle], times[middle])
                    self.is_renewed = True
            loads = self._loads(linear, calculi, modes)
            if not np.isfinite(loads).all():
                self._check(stages, times)
                raise NoConvergence(f"{self.subject} returned NaN or infinity")
            linear.modes = modes = np.array(
                list(map(linearised.solve, linear.shifts, loads, modes))
            )
            stages = linear.combine(modes)
            first = first if count else stages
            yield stages, np.inf
        linearised.jacobian = None
        self._check(first, times)

    def _loads(self, linear: Stages, calculi: Sequence[Calculus], modes: np.ndarray) -> np.ndarray:
        def residuals(modes: np.ndarray) -> np.ndarray:
            return linear.to_modes @ list(
                map(self.system.residual, linear.combine(modes), linear.times)
            )

        return linear.loads + self.system.step_residuals(calculi, residuals, modes)

    def _check(self, stages: np.ndarray, times: np.ndarray) -> None:
        assert self.system.remainder
        try:
            list(map(self.system.remainder.check, stages, times))
        except ValueError as error:
            raise NoConvergence(str(error).rstrip(".")) from None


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
        linear.slope = slope.mean() if is_even else slope  # a constant is far cheaper to solve with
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
