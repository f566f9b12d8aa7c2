"""The simplified Newton method for the stages of one implicit step.

With one Jacobian J of the nonlinear term N for all stages, each iteration solves

    (shift M + K − J) u = load + N(v) − J v    at a guess v,

so that the stages decouple into modes (Hairer and Wanner, Solving Ordinary Differential Equations
II, section IV.8). If N is a reaction, J is a field and the system's own solver applies. Any
other N has a sparse J, which is `Linearised`.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np

from ...checks.machine import ROUNDING
from ...checks.types import Coefficients, Values
from ...core.evolution import Calculus
from ...core.system import System
from .linearised import Linearised
from .stages import Stages

_MOST_ITERATIONS = 60  # many, since L1 and L2 cannot shorten a step
_EVEN = 0.3  # of the shift: a slope that varies by less hardly slows the iteration as a constant
_SLOW = 0.3  # a rate of convergence at which a new Jacobian pays; twice that, a shorter step
_KEPT_SHARE = 0.1  # of the accuracy: with a kept Jacobian, every step ends near its limit
_NOISE = 1e-8  # relative: a change that a new Jacobian does not shrink is rounding if it is smaller
_SEED = 1e-12  # relative: a smaller change over a step is rounding
_DIFFERENCE = np.finfo(float).eps ** 0.5  # the relative step of a difference quotient

_Iterates = Iterator[tuple[np.ndarray, bool]]  # the stages, and whether they have converged


class NoConvergence(Exception):
    """The step has no solution that Newton's method can find."""


class Newton:
    """Solves the steps of one run. Unless `patient`, it leaves a hard one to be shortened."""

    def __init__(self, system: System, patient: bool) -> None:
        self.system, self.patient, self.linearised = system, patient, Linearised(system)
        self.subject = (
            f"the term with {system.evolution.remainder.name}"
            if system.evolution.remainder
            else "the reaction"
        )

    def solve(
        self, linear: Stages, calculi: Sequence[Calculus], guess: np.ndarray, accuracy: float
    ) -> np.ndarray:
        """Return the stages to a relative `accuracy`, and leave their modes in `linear`."""
        system = self.system
        if system.evolution.remainder:
            iterates = self._with_jacobian(linear, calculi, guess, _KEPT_SHARE * accuracy)
        else:
            iterates = self._with_slope(linear, guess, accuracy)
        converged = (each for each, is_done in islice(iterates, _MOST_ITERATIONS) if is_done)
        if (stages := next(converged, None)) is None:
            self.linearised.jacobian = None
            self._check(guess, linear.times)  # for a better reason
            raise NoConvergence("Newton's method diverged")
        # A step longer than the growth time of a term has roots that are not the solution.
        shift, slope, u = linear.least_shift, linear.slope.real, stages[-1]
        outruns = (
            bool(system.evolution.remainder) and self._growth(linear, u - guess[0], u) >= shift
        )
        if np.max(slope) >= shift and u.any():
            load = system.mass.apply(1.0, u / np.abs(u).max())
            response = linear.solve_mode(shift, slope, load, accuracy)
            outruns = not np.vdot(load, response).real > 0
        if outruns:
            raise NoConvergence(f"{self.subject} grows faster than one step can follow")
        return stages

    def solve_fixed_step(
        self, linear: Stages, calculi: Sequence[Calculus], guess: Coefficients, accuracy: float
    ) -> Coefficients:
        """Return the state after a step with one stage, which cannot be shortened."""
        if not self.system.evolution.needs_newton:
            return linear.solve_mode(linear.shifts[0], 0.0, linear.loads[0], accuracy)
        try:
            return self.solve(linear, calculi, guess[None], accuracy)[0]
        except NoConvergence as cause:
            advice = "" if self.system.evolution.obstacle else "; method=None finds out which"
            raise RuntimeError(
                f"T{self.subject[1:]} does not converge at t = {linear.times[0]:.6g}: {cause}. "
                f"Either the solution blows up there, or it needs more steps{advice}."
            ) from None

    def _growth(self, linear: Stages, change: Coefficients, u: Coefficients) -> float:
        """Return the λ for which J acts on the `change` of a step as λ M does, unless it is noise.

        The change shows a small seed on a large unstable state, which u itself would hide.
        """
        matrices, shifts = self.system.matrices, linear.shifts
        if self.system.stepping.kind or not matrices.norm(change) > _SEED * matrices.norm(u):
            return -np.inf
        change = change / np.abs(change).max()
        loads = np.tile(self.system.mass.apply(1.0, change), (len(shifts), 1))
        responses = self.linearised.solve(linear, loads, 0 * loads) @ loads[0].conj()
        shifts = shifts.real.reshape(len(shifts), -1).min(axis=1)
        return (shifts - (np.vdot(loads[0], change) / responses).real).max()

    def _with_slope(self, linear: Stages, stages: np.ndarray, accuracy: float) -> _Iterates:
        last = np.inf
        for new, bound in _iterates(self.system, linear, stages, accuracy):
            change, size, rate = self._progress(stages, new, last)
            if not np.isfinite(change):
                return
            yield new, change * min(_left(rate), 1) <= accuracy * size or bound <= accuracy
            if rate > 1 and not self.patient:
                return
            stages, last = new, change

    def _with_jacobian(
        self, linear: Stages, calculi: Sequence[Calculus], stages: np.ndarray, accuracy: float
    ) -> _Iterates:
        """Keep the Jacobian while it converges well. A small change alone proves nothing then."""
        linearised, times, middle = self.linearised, linear.times, len(linear.times) // 2
        modes, last, is_renewed = linear.to_modes @ stages, np.inf, False
        while True:
            if is_fresh := linearised.jacobian is None:
                linearised.renew(stages[middle], times[middle])
                is_renewed = True
            if not np.isfinite(loads := self._loads(linear, calculi, modes)).all():
                self._check(stages, times)
                raise NoConvergence(f"{self.subject} returned NaN or infinity")
            try:
                linear.modes = linearised.solve(linear, loads, modes)
            except RuntimeError:  # SuperLU met a zero pivot
                return
            new = linear.combine(linear.modes)
            change, size, rate = self._progress(stages, new, last)
            noise = _NOISE if is_renewed and rate > _SLOW else ROUNDING
            has_converged = change <= noise * size or change * _left(rate) <= accuracy * size
            if has_converged:
                self._check(new, times)
                # The integrals that it keeps must be those of the result.
                if self.system.stepping.kind:
                    self._loads(linear, calculi, linear.modes)
            yield new, has_converged
            if not rate <= _SLOW and (self.patient or not is_renewed):
                linearised.jacobian = None
                if not is_fresh:  # this iterate may lead to another root
                    continue
            elif not rate <= 2 * _SLOW:
                return
            stages, modes, last = new, linear.modes, change

    def _progress(self, old: np.ndarray, new: np.ndarray, last: float) -> tuple[float, ...]:
        """Return the change, the size of the stages and the rate of convergence."""
        change, size = (max(map(self.system.matrices.norm, each)) for each in (new - old, new))
        return change, size, change / last

    def _loads(self, linear: Stages, calculi: Sequence[Calculus], modes: np.ndarray) -> np.ndarray:
        def residuals(modes: np.ndarray) -> np.ndarray:
            stages = linear.combine(modes)
            return linear.to_modes @ list(map(self.system.evolution.residual, stages, linear.times))

        return linear.loads + self.system.stepping.residuals(calculi, residuals, modes)

    def _check(self, stages: np.ndarray, times: np.ndarray) -> None:
        try:
            if self.system.evolution.remainder:
                list(map(self.system.evolution.remainder.check, stages, times))
        except ValueError as error:
            raise NoConvergence(str(error).rstrip(".")) from None


def _left(rate: float) -> float:
    """Return the error over the last change, if the `rate` of convergence tells it."""
    return rate / (1 - rate) if 0 < rate < 1 / 2 else np.inf


def _iterates(
    system: System, linear: Stages, guess: np.ndarray, accuracy: float
) -> Iterator[tuple[np.ndarray, float]]:
    """Linearise the reaction and solve, again and again.

    Without K, a Newton correction needs no solve. Since K only damps, that correction bounds the
    error, and it moves the next guess closer.
    """
    matrices, reaction, times = system.matrices, system.evolution.reaction, linear.times
    assert reaction is not None

    def react(values: Values) -> Values:
        return np.array(list(map(reaction, values, times)))

    # A constant slope takes more iterations, which pays unless every shift is factorised anyway.
    is_fast = matrices.structure.stiffness.has_inverse and linear.shifts.ndim == 1
    prefers_constant = is_fast or not matrices.structure.is_small
    values, middle = matrices.sample(guess), len(times) // 2
    rates = react(values)
    while np.isfinite(rates).all():
        slope = _slope(reaction, values[middle], times[middle], rates[middle])
        is_even = np.abs(slope - slope.mean()).max() < _EVEN * linear.least_shift
        linear.slope = slope.mean() if is_even and prefers_constant else slope
        remainder = rates - linear.slope * values
        stages = linear.solve(accuracy, matrices.load(remainder))
        before, values = values, matrices.sample(stages)
        rates = react(values)
        # Then K may do more than damp.
        if np.max(np.real(linear.slope)) >= linear.least_shift or not linear.is_plain:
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
