"""The simplified Newton method for the stages of one implicit step.

With one Jacobian J of the terms N in u for all stages, each iteration solves

    (shift M + K − J) u = load + N(v) − J v    at a guess v,

so that the stages decouple into modes (Hairer and Wanner, Solving Ordinary Differential Equations
II, section IV.8). Each component is measured against its own size, here as in the difference
quotients, so that no result depends on the units.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ....checks.machine import ROUNDING, TINY
from ....checks.types import Coefficients
from ....core.accuracy.noise import MARGIN, ROUGH, rounding_in, rounding_of_solver
from ....core.evolution import StepTerms
from ....core.goal import Goal
from ....core.norms import ComponentNorms
from ....core.system import System
from ..stages import Stages
from .corrections import Corrections
from .factorised import Factorised
from .growth import has_passed_barrier, is_outrun
from .iterated import Iterated
from .renewal import JacobianPolicy

_MOST_ITERATIONS = 60  # many, since L1 and L2 cannot shorten a step
_WORTH_WAITING = 12  # further iterations; more cost as much as a shorter step would
_LEAST_RATE = 0.1  # the first changes show the fast parts of an error, which hide the slow ones
_SLOW = 0.3  # a rate of convergence at which the changes may be rounding errors, or lead astray
_NEGLIGIBLE = 1e-3  # of the error allowed: with a new Jacobian, such a change needs no rate
_OUTGROWN = 1e3  # times its size: difference quotients for a smaller component were only rounding
_FAR_STEEPER = 10.0  # a slope that is so many times the true one holds a value back


class NoConvergence(Exception):
    """The step has no solution that Newton's method can find."""


class _Iterate(NamedTuple):
    """The `modes` of the unknown, the `states` that they give, and each component's size."""

    modes: np.ndarray
    states: np.ndarray
    sizes: np.ndarray


class _Progress:
    """Watches the changes of an iteration, and finds its `rate` of convergence."""

    def __init__(self, accuracy: float, rate: float) -> None:
        self.accuracy, self.rate, self.has_begun = accuracy, rate, False
        self.is_renewed = False
        self.last = np.inf  # the change before, in allowed errors
        self.noise: np.ndarray | None = None

    def restart(self) -> None:
        """Forget the rate, which was that of another Jacobian."""
        self.rate, self.has_begun, self.is_renewed = 1.0, False, True

    def iterations_left(
        self, changes: np.ndarray, sizes: np.ndarray, noise: Callable[[], np.ndarray]
    ) -> float:
        """Return how many more it takes. The `noise` is measured only if the iteration stalls."""
        change = self._relative(changes, sizes)
        if self.has_begun:
            self.rate = change / self.last
            if self.rate > _SLOW and self.noise is None:
                self.noise = noise()
                change = self._relative(changes, sizes)
        self.last, self.has_begun = change + TINY, True
        if (changes <= ROUNDING * sizes + (0 if self.noise is None else self.noise)).all():
            return 0.0
        if self.is_renewed and change <= _NEGLIGIBLE:
            return 0.0
        if not self.rate < 1:
            return np.inf
        excess = change * max(self.rate, _LEAST_RATE) / (1 - self.rate)
        return 0.0 if excess <= 1 else np.log(excess) / -np.log(max(self.rate, TINY))

    def _relative(self, changes: np.ndarray, sizes: np.ndarray) -> float:
        allowed = self.accuracy * sizes + (0 if self.noise is None else self.noise)
        return float((changes / (allowed + TINY)).max())


class Newton:
    """Solves the steps of one run. Unless `patient`, it leaves a hard one to be shortened."""

    def __init__(self, system: System, goal: Goal, patient: bool) -> None:
        self.system, self.evolution, self.goal = system, system.evolution, goal
        self.components, self.patient = goal.components, patient
        self.corrections = _corrections(system, self.components)
        self.jacobians = JacobianPolicy(self.evolution, self.components, self.corrections)
        name = self.evolution.varying
        self.subject = "the reaction" if name == "reaction" else f"the term with {name}"
        self.rate = 0.0  # of convergence, in the last solve
        self.slopes_at_end: np.ndarray | None = None  # the local ones, where that solve ended

    def solve(
        self,
        linear: Stages,
        terms: StepTerms | None,
        guess: np.ndarray,
        accuracy: float,
        is_close: bool = False,
    ) -> None:
        """Find the modes of a step to a relative `accuracy`, and leave them in `linear`.

        The `guess` holds stages. It `is_close` if it is what the last solve found for this step.
        """
        if terms is None:
            linear.modes = self._solved(linear, linear.loads, 0 * linear.loads, guess[-1], accuracy)
            return
        linear.gains = terms.gains
        try:
            self.result = self._iterate(linear, terms, linear.to_modes @ guess, accuracy, is_close)
        except NoConvergence:
            self.jacobians.forget()
            raise
        linear.modes = self.result.modes
        if terms.gains is not None:  # the integrals that it keeps must be those of the result
            terms.loads(linear.modes)

    def require_valid(self, linear: Stages, start: Coefficients) -> None:
        """Raise unless the last solve, from the state `start`, ended where a solution can be."""
        if not self.evolution.has_terms_in_u:
            return
        u, slopes = self.result.states[-1], self.slopes_at_end
        self._check(u, linear.times[-1])
        if is_outrun(self.corrections, linear, slopes, start, u, self.result.sizes):
            self.jacobians.forget()
            raise NoConvergence(f"{self.subject} grows faster than one step can follow")
        if self.system.stepping.kind < 2 and has_passed_barrier(self.corrections, linear, start, u):
            raise NoConvergence(
                "u jumps across zero, near which the reaction would have stopped it"
            )

    def solve_fixed_step(
        self,
        linear: Stages,
        terms: StepTerms | None,
        guess: Coefficients,
        start: Coefficients,
        accuracy: float,
    ) -> Coefficients:
        """Return the unknown after one stage from the solution `start`; it cannot be shortened."""
        try:
            self.solve(linear, terms, guess[None], accuracy)
            self.require_valid(linear, start)
        except NoConvergence as cause:
            advice = "" if self.evolution.obstacle else "; method=None finds out which"
            raise RuntimeError(
                f"T{self.subject[1:]} does not converge at t = {linear.times[0]:.6g}: {cause}. "
                f"Either the solution blows up there, or it needs more steps{advice}."
            ) from None
        return linear.modes[0]

    def noise(self, linear: Stages, u: Coefficients) -> Coefficients:
        """Return a multiple of what rounding in the equations of a step leaves in a state `u`."""
        corrections, inertia = self.corrections, linear.inertia(linear.shifts[-1])

        def defects(rows: np.ndarray) -> np.ndarray:
            loads = self.evolution.nonlinear_loads(rows, linear.times[[-1] * len(rows)])
            masses = [sum(each.apply(factor, v) for factor, each in inertia) for v in rows]
            return loads - corrections.stiffen(rows) - masses

        load = np.nan_to_num(rounding_in(defects, u), posinf=0, neginf=0)
        noise = np.abs(corrections.response(linear, load, ROUGH))
        if not self.evolution.varying:  # then no further iteration corrects a solve
            noise += rounding_of_solver(self.system, [(1.0, self.system.stiffness), *inertia], u)
        return MARGIN * linear.amplification**0.5 * noise

    def _iterate(
        self, linear: Stages, terms: StepTerms, modes: np.ndarray, accuracy: float, is_close: bool
    ) -> _Iterate:
        jacobians, old = self.jacobians, self._iterate_of(terms, modes)
        is_fresh = not is_close and jacobians.prepare(linear, old.states, old.sizes)
        progress, renewals = _Progress(accuracy, self.rate if is_close else 1.0), 0
        may_outgrow = np.ones(self.components.count, bool)
        for iteration in range(_MOST_ITERATIONS):
            new = self._iterate_of(terms, self._corrected(linear, terms, old, accuracy))
            changes = self.components.largest(new.states - old.states).max(axis=0)
            if not np.isfinite(changes).all():
                break
            if (has_grown := may_outgrow & (new.sizes > _OUTGROWN * jacobians.sizes)).any():
                may_outgrow &= ~has_grown  # from next to nothing: the guess did not show its size
                jacobians.renew(linear, old.states, new.sizes)
                progress.restart()
                is_fresh = True
                continue

            has_rate = progress.has_begun
            left = progress.iterations_left(
                changes, new.sizes, partial(self._noise_in, linear, terms, new)
            )
            is_held = not left and self._is_held_back(linear, old, new, accuracy)
            if not left and not is_held:
                self.rate = min(progress.rate, _SLOW)
                jacobians.wasted += len(linear.times) * max(iteration - 1, 0)
                return new

            is_slow = has_rate and left > jacobians.iterations(linear)
            if (is_held or is_slow) and (self.patient or renewals < 1 + is_held):
                # What an old Jacobian gives at a slow rate may lead to another root.
                stage = -1 if is_held else len(linear.times) // 2
                way = new.states[stage] - old.states[stage]
                old = new if is_fresh or progress.rate <= _SLOW else old
                jacobians.renew(linear, old.states, old.sizes, stage, way)
                progress.restart()
                is_fresh, renewals = True, renewals + 1
            elif is_held or (is_slow and left > _WORTH_WAITING):
                break
            else:
                old, is_fresh = new, False
        self._check(old.states[-1], linear.times[-1])  # for a better reason
        raise NoConvergence("Newton's method diverged")

    def _noise_in(self, linear: Stages, terms: StepTerms, iterate: _Iterate) -> np.ndarray:
        """Return the change of each component that rounding alone can explain."""
        largest = self.components.largest
        magnified = linear.amplification * terms.magnification * largest(iterate.modes).max(axis=0)
        return largest(self.noise(linear, iterate.states[-1])) + np.finfo(float).eps * magnified

    def _iterate_of(self, terms: StepTerms, modes: np.ndarray) -> _Iterate:
        states = terms.states(modes)
        return _Iterate(
            modes, states, self.components.largest(states).max(axis=0) + self.goal.floors
        )

    def _corrected(
        self, linear: Stages, terms: StepTerms, old: _Iterate, accuracy: float
    ) -> np.ndarray:
        if not np.isfinite(loads := linear.loads + terms.loads(old.modes)).all():
            list(map(self._check, old.states, linear.times))
            raise NoConvergence(f"{self.subject} returned NaN or infinity")
        try:
            return self._solved(linear, loads, old.modes, old.states[-1], accuracy)
        except RuntimeError:  # SuperLU met a zero pivot
            return np.nan * old.modes

    def _solved(
        self,
        linear: Stages,
        loads: np.ndarray,
        guesses: np.ndarray,
        u: Coefficients,
        accuracy: float,
    ) -> np.ndarray:
        """Solve the linear systems, so that each component of a state like `u` is resolved."""
        components, solver = self.components, self.corrections.iterating_solver()
        if solver and components.count > 1:
            sizes = components.norms(u) + self.goal.least_norms
            if components.is_lopsided(sizes):
                sizes = sizes + components.norms(self.noise(linear, u)) / accuracy
            accuracy *= components.share_in(solver, sizes)
        return self.corrections.solve(linear, loads, guesses, accuracy)

    def _is_held_back(self, linear: Stages, old: _Iterate, new: _Iterate, accuracy: float) -> bool:
        """Return whether the last change is small only because the slopes were far too steep.

        That happens where a stiff term is switched off within a step, as a penalty is.
        """
        if (used := self.corrections.jacobian.local) is None:
            return False
        u, way = new.states[-1], new.states[-1] - old.states[-1]
        at_end = self.slopes_at_end = self.jacobians.slopes(u, linear.times[-1], new.sizes, way)[1]
        steep, true = (linear.least_rate + np.abs(each.diagonal()) for each in (used, at_end))
        if not (is_softer := steep > _FAR_STEEPER * true).any():
            return False
        changes = self.system.matrices.sample(way).reshape(used.shape[1:])
        hidden = (np.abs(np.moveaxis(changes, 0, -1)) * is_softer * steep / true).max(axis=(0, 1))
        return bool((hidden > accuracy * new.sizes[self.components.of_rows]).any())

    def _check(self, u: Coefficients, t: float) -> None:
        try:
            if self.evolution.remainder:
                self.evolution.remainder.check(u, float(t))
        except ValueError as error:
            raise NoConvergence(str(error).rstrip(".")) from None


def _corrections(system: System, components: ComponentNorms) -> Corrections:
    """Choose how the linear systems are solved."""
    is_plain = len(system.left) == 2 and not system.has_own_mass and not system.evolution.obstacle
    structure, evolution = system.matrices.structure, system.evolution
    couples = len(components.of_rows) > 1 and evolution.reaction is not None
    if not evolution.varying:
        iterates = True  # the system's own solver knows best
    elif evolution.remainder or couples:
        has_gains = couples and (system.stepping.kind or system.output)
        iterates = is_plain and not (structure.is_small or structure.is_slim or has_gains)
    else:
        is_fast = structure.stiffness.has_inverse and not system.kappa_varies
        iterates = (is_fast or not structure.is_small) and not system.has_own_mass
    return (Iterated if iterates else Factorised)(system, components)
