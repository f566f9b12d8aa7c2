"""The simplified Newton method for the stages of one implicit step.

Let N be the terms that depend on u, and J one Jacobian of N that serves all stages. With the mass
matrix M, the stiffness matrix K and the step's right-hand side (its load), each iteration solves

    (shift M + K − J) u = load + N(v) − J v    at a guess v.

Since J is shared, the stages decouple into modes, each with its own shift (Hairer and Wanner,
Solving Ordinary Differential Equations II, section IV.8). Each component of u, such as a species,
is measured relative to its own size, here and in the difference quotients, so that no result
depends on the units.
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

_MOST_ITERATIONS = 60  # iterations of one solve; many, since L1 and L2 cannot shorten a step
_WORTH_WAITING = 12  # the most further iterations to wait for; more cost as much as a shorter step
# The number of new Jacobians after which a solve that is not `patient` gets no further one.
_MOST_RENEWALS_IF_SLOW, _MOST_RENEWALS_IF_HELD_BACK = 1, 2
# The least rate of convergence that is assumed. The first changes show only the parts of an error
# that converge fast, which hide the slow ones.
_LEAST_RATE = 0.1
# A rate of convergence above which the changes may be rounding errors, or lead to another root.
_SLOW = 0.3
# After a new Jacobian, a change below this share of the allowed error counts as converged, whatever
# the rate.
_NEGLIGIBLE = 1e-3
# If a component grows by this factor, the difference quotients for its old size were only rounding.
_OUTGROWN = 1e3
_FAR_STEEPER = 10.0  # a slope that is this many times the true one holds a value back


class NoConvergence(Exception):
    """Raised if Newton's method finds no valid solution of a step. The message gives the cause."""


class _Iterate(NamedTuple):
    """One iterate of Newton's method.

    It holds the `modes` of the unknown, the `states` that they give at the stages, and the `sizes`
    of the components: the largest absolute value of each, plus its floor from the `Goal`.
    """

    modes: np.ndarray
    states: np.ndarray
    sizes: np.ndarray


class _Progress:
    """Measures the `rate` of convergence, which is the ratio of two successive changes."""

    def __init__(self, accuracy: float, rate: float) -> None:
        self.accuracy, self.rate = accuracy, rate
        self.has_begun = self.is_renewed = False
        self.last = np.inf  # the previous change, divided by the error allowed
        self.noise: np.ndarray | None = None

    def restart(self) -> None:
        """Forget the rate of convergence, because the Jacobian has been replaced."""
        self.rate, self.has_begun, self.is_renewed = 1.0, False, True

    def iterations_left(
        self, changes: np.ndarray, sizes: np.ndarray, noise: Callable[[], np.ndarray]
    ) -> float:
        """Record the latest `changes`, and return an estimate of the iterations still needed.

        The result is 0 if the iteration has converged, and infinite if it does not contract.
        `changes` and `sizes` have one entry for each component. `noise` returns the changes that
        rounding alone can explain, and is called only if the iteration stalls.
        """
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
        # The changes still to come add up like a geometric series.
        excess = change * max(self.rate, _LEAST_RATE) / (1 - self.rate)
        return 0.0 if excess <= 1 else np.log(excess) / -np.log(max(self.rate, TINY))

    def _relative(self, changes: np.ndarray, sizes: np.ndarray) -> float:
        """Return the largest ratio of a component's change to the error that is allowed in it."""
        allowed = self.accuracy * sizes + (0 if self.noise is None else self.noise)
        return float((changes / (allowed + TINY)).max())


class _Renewals:
    """Replaces the Jacobian in the course of one solve, and counts how often.

    The Jacobian `is_fresh` if it was taken at the iterate that is being corrected.
    `Newton._iterate` lists the rules that call for a new one.
    """

    def __init__(
        self,
        jacobians: JacobianPolicy,
        linear: Stages,
        progress: _Progress,
        patient: bool,
        is_fresh: bool,
    ) -> None:
        self.jacobians, self.linear, self.progress = jacobians, linear, progress
        self.patient, self.is_fresh = patient, is_fresh
        self.count = 0  # the calls of `renew_at`
        self.may_outgrow = np.ones(jacobians.components.count, bool)

    def outgrown_components(self, new: _Iterate) -> np.ndarray:
        """Return a mask of the components that are far larger than the Jacobian assumed.

        That happens to a component that starts from next to nothing, so that the guess did not
        show its size. Each component causes at most one such renewal in a solve.
        """
        return self.may_outgrow & (new.sizes > _OUTGROWN * self.jacobians.sizes)

    def renew_outgrown(self, old: _Iterate, new: _Iterate) -> None:
        """Take the Jacobian at `old`, with difference quotients that suit the sizes of `new`."""
        self.may_outgrow &= ~self.outgrown_components(new)
        self.jacobians.renew(self.linear, old.states, new.sizes)
        self.progress.restart()
        self.is_fresh = True

    def are_fewer_than(self, limit: int) -> bool:
        """Return whether `limit` allows another `renew_at`. A `patient` solve has no limit."""
        return self.patient or self.count < limit

    def renew_at(self, old: _Iterate, new: _Iterate, stage: int) -> _Iterate:
        """Take the Jacobian at a `stage` of `new` or `old`, and return that iterate to go on from.

        The `new` iterate is dropped if a stale Jacobian gave it at a slow rate of convergence,
        because it may then lead to another root.
        """
        direction = new.states[stage] - old.states[stage]
        kept = new if self.is_fresh or self.progress.rate <= _SLOW else old
        self.jacobians.renew(self.linear, kept.states, kept.sizes, stage, direction)
        self.progress.restart()
        self.is_fresh = True
        self.count += 1
        return kept


class Newton:
    """Solves the implicit steps of one run.

    A `patient` solver renews its Jacobian as often as needed, for methods that cannot shorten a
    step. Otherwise it gives up early on a hard step, so that the caller can try a shorter one.
    """

    def __init__(self, system: System, goal: Goal, patient: bool) -> None:
        self.system, self.evolution, self.goal = system, system.evolution, goal
        self.components, self.patient = goal.components, patient
        self.corrections = _corrections(system, self.components)
        self.jacobians = JacobianPolicy(self.evolution, self.components, self.corrections)
        name = self.evolution.varying
        self.subject = "the reaction" if name == "reaction" else f"the term with {name}"
        self.rate = 0.0  # the rate of convergence of the last solve
        self.slopes_at_end: np.ndarray | None = None  # the local slopes where the last solve ended

    def solve(
        self,
        linear: Stages,
        terms: StepTerms | None,
        guess: np.ndarray,
        accuracy: float,
        is_close: bool = False,
    ) -> None:
        """Solve a step to a relative `accuracy`, and store the result in `linear.modes`.

        `terms` is the nonlinear part of the step, or None if there is none. `guess` has a row for
        each stage. `is_close` says that the guess is what the last solve found for this same step,
        so that the Jacobian and the rate of that solve still apply. A failure raises
        `NoConvergence`.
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
        if terms.gains is not None:
            # Each evaluation stores integrals in the step's calculus, so evaluate the result last.
            terms.loads(linear.modes)

    def require_valid(self, linear: Stages, start: Coefficients) -> None:
        """Raise `NoConvergence` if the last solve, from the state `start`, found a spurious root.

        The root is spurious if a coefficient is invalid there, or if a test in `growth.py` fails.
        """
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
        """Return the unknown after a step with one stage, from the solution `start`.

        The step cannot be shortened, so a failure raises a `RuntimeError` for the user.
        """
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
        """Return, with a margin, the error that a step's rounding leaves in each entry of `u`."""
        corrections, inertia = self.corrections, linear.inertia(linear.shifts[-1])

        def defects(rows: np.ndarray) -> np.ndarray:
            loads = self.evolution.nonlinear_loads(rows, linear.times[[-1] * len(rows)])
            masses = [sum(each.apply(factor, v) for factor, each in inertia) for v in rows]
            return loads - corrections.apply_stiffness(rows) - masses

        load = np.nan_to_num(rounding_in(defects, u), posinf=0, neginf=0)
        noise = np.abs(corrections.response(linear, load, ROUGH))
        if not self.evolution.varying:  # then no further iteration corrects a solve
            noise += rounding_of_solver(self.system, [(1.0, self.system.stiffness), *inertia], u)
        return MARGIN * linear.amplification**0.5 * noise

    def _iterate(
        self, linear: Stages, terms: StepTerms, modes: np.ndarray, accuracy: float, is_close: bool
    ) -> _Iterate:
        """Iterate from the decoupled stages `modes`, and return the converged iterate.

        Three rules call for a new Jacobian on the way:

        - Outgrown: a component has become far larger than the difference quotients assumed. The
          iteration is repeated with a Jacobian for the new sizes.
        - Held back: the iteration seems to have converged, but only because the slopes are far too
          steep. The new Jacobian is taken at the last stage.
        - Slow: the iterations that are left would cost more than a solve with a new Jacobian. That
          is taken at the middle stage.

        Unless the solver is `patient`, the last two rules apply only a few times. After that, an
        iteration that is held back or very slow raises `NoConvergence`, as one that diverges does.
        """
        old = self._iterate_of(terms, modes)
        is_fresh = not is_close and self.jacobians.prepare(linear, old.states, old.sizes)
        progress = _Progress(accuracy, self.rate if is_close else 1.0)
        renewals = _Renewals(self.jacobians, linear, progress, self.patient, is_fresh)
        for iteration in range(_MOST_ITERATIONS):
            new = self._iterate_of(terms, self._corrected(linear, terms, old, accuracy))
            changes = self.components.largest(new.states - old.states).max(axis=0)
            if not np.isfinite(changes).all():
                break
            if renewals.outgrown_components(new).any():
                renewals.renew_outgrown(old, new)
                continue

            has_rate = progress.has_begun  # it takes two changes to measure a rate
            left = progress.iterations_left(
                changes, new.sizes, partial(self._noise_in, linear, terms, new)
            )
            seems_converged = not left
            is_held_back = seems_converged and self._is_held_back(linear, old, new, accuracy)
            if seems_converged and not is_held_back:
                self.rate = min(progress.rate, _SLOW)
                self.jacobians.wasted += len(linear.times) * max(iteration - 1, 0)
                return new

            is_slow = has_rate and left > self.jacobians.iterations(linear)
            if is_held_back and renewals.are_fewer_than(_MOST_RENEWALS_IF_HELD_BACK):
                old = renewals.renew_at(old, new, stage=-1)
            elif is_slow and renewals.are_fewer_than(_MOST_RENEWALS_IF_SLOW):
                old = renewals.renew_at(old, new, stage=len(linear.times) // 2)
            elif is_held_back or (is_slow and left > _WORTH_WAITING):
                break
            else:
                old, renewals.is_fresh = new, False
        self._check(old.states[-1], linear.times[-1])  # may raise with a more specific cause
        raise NoConvergence("Newton's method diverged")

    def _noise_in(self, linear: Stages, terms: StepTerms, iterate: _Iterate) -> np.ndarray:
        """Return the change of each component that rounding alone can explain."""
        largest = self.components.largest
        magnified = linear.amplification * terms.magnification * largest(iterate.modes).max(axis=0)
        return largest(self.noise(linear, iterate.states[-1])) + np.finfo(float).eps * magnified

    def _iterate_of(self, terms: StepTerms, modes: np.ndarray) -> _Iterate:
        """Return the decoupled stages `modes` with their stage values and component sizes."""
        states = terms.states(modes)
        return _Iterate(
            modes, states, self.components.largest(states).max(axis=0) + self.goal.floors
        )

    def _corrected(
        self, linear: Stages, terms: StepTerms, old: _Iterate, accuracy: float
    ) -> np.ndarray:
        """Return the next Newton iterate after `old`, shaped (decoupled stages, unknowns).

        The decoupled stages are the combinations of a step's stage values in which its equations
        separate. The result is NaN if a matrix is singular. `NoConvergence` is raised if the
        right-hand sides are not finite.
        """
        if not np.isfinite(loads := linear.loads + terms.loads(old.modes)).all():
            for u, t in zip(old.states, linear.times):
                self._check(u, t)  # may raise with a more specific cause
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
        """Return the u with (shift M + K − J) u = load − J guess, for each decoupled stage.

        J is the Jacobian. An iterative solver gets a finer accuracy, so that it resolves even the
        smallest component of a state like the argument `u`.
        """
        components, solver = self.components, self.corrections.iterating_solver()
        if solver and components.count > 1:
            sizes = components.norms(u) + self.goal.least_norms
            if components.is_lopsided(sizes):
                sizes = sizes + components.norms(self.noise(linear, u)) / accuracy
            accuracy *= components.share_in(solver, sizes)
        return self.corrections.solve(linear, loads, guesses, accuracy)

    def _is_held_back(self, linear: Stages, old: _Iterate, new: _Iterate, accuracy: float) -> bool:
        """Return whether the last change is small only because the slopes were far too steep.

        That happens where a stiff term, such as a penalty, is switched off within a step. The true
        slopes at the end of the step are stored in `slopes_at_end`.
        """
        if (used := self.corrections.jacobian.local) is None:
            return False
        u, change = new.states[-1], new.states[-1] - old.states[-1]
        _, at_end = self.jacobians.slopes(u, linear.times[-1], new.sizes, change)
        self.slopes_at_end = at_end
        steep, true = (linear.least_rate + np.abs(each.diagonal()) for each in (used, at_end))
        if not (is_softer := steep > _FAR_STEEPER * true).any():
            return False
        changes = self.system.matrices.sample(change).reshape(used.shape[1:])
        # With the true slopes, the change would have been larger by the factor steep / true.
        hidden = (np.abs(np.moveaxis(changes, 0, -1)) * is_softer * steep / true).max(axis=(0, 1))
        return bool((hidden > accuracy * new.sizes[self.components.of_rows]).any())

    def _check(self, u: Coefficients, t: float) -> None:
        """Raise `NoConvergence` if the part of the operator that depends on u or t rejects `u`."""
        try:
            if self.evolution.remainder:
                self.evolution.remainder.check(u, float(t))
        except ValueError as error:
            raise NoConvergence(str(error).rstrip(".")) from None


def _corrections(system: System, components: ComponentNorms) -> Corrections:
    """Return the solver for Newton's linear systems that suits `system`: iterated or factorised."""
    is_plain = len(system.left) == 2 and not system.has_own_mass and not system.evolution.obstacle
    structure, evolution = system.matrices.structure, system.evolution
    couples = len(components.of_rows) > 1 and evolution.reaction is not None
    if not evolution.varying:
        iterates = True  # the step is linear, and the system's solver chooses its own way
    elif evolution.remainder or couples:
        has_gains = couples and (system.stepping.kind or system.output)
        iterates = is_plain and not (structure.is_small or structure.is_slim or has_gains)
    else:
        is_fast = structure.stiffness.has_inverse and not system.kappa_varies
        iterates = (is_fast or not structure.is_small) and not system.has_own_mass
    return (Iterated if iterates else Factorised)(system, components)
