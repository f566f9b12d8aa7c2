"""The method `CQ`: convolution quadrature for the terms of a `System`.

In the Laplace domain, a system's left side, right side and output are sums of factors f(z) times
operators or data. Each factor becomes a convolution in time, with its own weights.

With data that set in abruptly at t = 0, BDF2 would be only of first order. So their value at the
first step is raised by half of their value at t = 0 (Jin, Lazarov and Zhou, SIAM J. Sci. Comput.
38, 2016). The solution sets in abruptly too, and the history stores it with the same correction.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ....checks.arguments import whole_number
from ....checks.limits import require_finite, require_memory
from ....checks.machine import ROUNDING
from ....checks.types import Coefficients, Load
from ....core.evolution import StepTerms
from ....core.goal import Goal
from ....core.run import Stats, Stepping, widened
from ....core.snapshots import Snapshot, taken
from ....core.system import System
from ....core.terms import Datum, Term
from ....linalg import MassMap, Summands, real_if_possible
from ..fixed_grids import landmarks_of, warn_if_steps_are_long, warn_of_missed_pulses
from ..newton.iteration import Newton
from ..stages import Stages
from .weights import Circle, LagSum

_ACCURACY = 1e-11  # the relative accuracy of the solves; the order 2 adds up their errors twice


@dataclass(frozen=True)
class CQ:
    """Convolution quadrature on a uniform grid, which steps any memory and any `terms`.

    It keeps every step, so its memory grows with their number, and its work with the square. The
    first few steps are far less accurate than the later ones.

    Parameters
    ----------
    steps
        The number of steps up to the last output time.
    order
        1 for the weights of the backward Euler method; 2 for those of BDF2, with a corrected first
        step. That order holds at any fixed time, for rough data too.

    Examples
    --------
    >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1)))
    >>> problem = fk.Problem(space, alpha=2, velocity=1, reaction=lambda u, x, t: -u)
    >>> fk.solve(problem, np.pi / 2, fk.CQ(steps=200)).probe([0.5]).round(3)  # sin t
    array([[1.]])
    """

    steps: int
    order: int = 2

    def __post_init__(self) -> None:
        whole_number("steps", self.steps, least=1)
        if whole_number("order", self.order, least=1) > 2:
            raise ValueError(f"order must be 1 or 2, not {self.order}; no higher BDF is A-stable.")

    def start(self, system: System, times: np.ndarray, goal: Goal) -> "Convolving":
        return Convolving(system, times, goal, self.steps, self.order)


class Convolving(Stepping):
    """The run of `CQ`.

    `history` holds the coefficients of the system's unknown v at each step so far. If κ or a weight
    varies, `sampled` also holds its values at the quadrature points.
    """

    def __init__(
        self, system: System, times: np.ndarray, goal: Goal, steps: int, order: int
    ) -> None:
        matrices, terms = system.matrices, (*system.left[1:], *system.right, *system.output)
        varies = system.kappa_varies or any(np.ndim(term.weight) for term in terms)
        width = matrices.size + varies * (1 + len(terms)) * matrices.points
        require_memory((steps + 1) * width, "CQ keeps every step. Take fewer, or coarsen the mesh.")
        super().__init__(times, system.initial, matrices.workspace)
        self.system, self.order, self.n = system, order, 0
        self.grid = np.linspace(0, times[-1] or 1.0, steps + 1)
        circle = Circle(system, steps, self.grid[1], order)
        self.sums = {term: LagSum(circle.weights(term)) for term in terms}
        self.history = np.zeros((steps + 1, matrices.size))
        self.sampled = np.zeros((varies * (steps + 1), *matrices.quadrature.dx.shape))
        self.t, self.u = 0.0, system.initial
        self.previous, self.unknown = self.u, system.stepping.limits_at_start()[0]
        self.newton = Newton(system, goal, patient=True)
        self.decay: Any = 1.0  # exp(−∫ κ dt), if κ depends on t

        turning = np.abs(np.imag(system.kappa)).max()
        self.has_warned = warn_if_steps_are_long(self.grid[1], turning, "max |Im kappa|")
        if not system.forcing:  # the solution then falls at this rate, or faster
            warn_if_steps_are_long(self.grid[1], np.min(np.real(system.kappa)), "min kappa")
        for record in system.evolution.records:
            warn_of_missed_pulses(record, self.grid)

    def stats(self) -> Stats:
        path, counts = self.system.matrices.path, self.system.solver.counts
        return {"method": "CQ", "path": path, "steps": self.n, **counts}

    def landmarks(self) -> np.ndarray:
        return landmarks_of(self.grid)

    def snapshot(self) -> Snapshot:
        own = {"history": self.history[: self.n + 1], "previous": self.previous}
        return super().snapshot() | own | {"unknown": self.unknown}

    def restore(self, state: Snapshot) -> None:
        super().restore(state)
        size, steps = len(self.u), round(self.t / self.grid[1])
        self.previous, self.unknown = (taken(state, name, size) for name in ("previous", "unknown"))
        for self.n, v in enumerate(taken(state, "history", steps + 1, size)):
            self._fade()
            self._keep(v)

    def _step(self) -> None:
        system, self.n = self.system, self.n + 1
        self.t = t = float(self.grid[self.n])
        self._fade()
        load = system.forcing(t) if system.forcing else np.zeros(system.matrices.size)
        load = load + self._known(system.right) - self._known(system.left[1:])
        leading = [(self.sums[term].weights[0], each) for term, each in system.operators[1:]]
        is_corrected = self.n == 1 and self.order == 2
        # Half the starting values of the unknown and of the solution, for the first step.
        halves = (
            [each / 2 for each in system.stepping.limits_at_start()] if is_corrected else [0, 0]
        )
        if is_corrected:
            load = load + self._correction(leading) / 2

        shift = sum(weight for weight, each in leading if isinstance(each, MassMap))
        others = [pair for pair in leading if not isinstance(pair[1], MassMap)]
        linear = Stages.single(system, t, shift, load, others)
        earlier = self._known(system.output)

        def solution(unknown: Coefficients) -> Coefficients:
            v = unknown + halves[0]
            parts = [term.times(self.sums[term].weights[0], v) for term in system.output]
            return sum(parts or [v]) + earlier - halves[1]

        terms = self._terms(linear.times, solution)
        self.unknown = self.newton.solve_fixed_step(linear, terms, self.unknown, self.u, _ACCURACY)
        self._keep(require_finite(self.unknown, t) + halves[0])
        self.previous, self.u = self.u, solution(self.unknown)
        if system.evolution.remainder:
            system.evolution.remainder.watch(self.u, t)

    def _terms(self, times: np.ndarray, solution: Callable) -> StepTerms | None:
        """Return the terms in u for Newton's method, or None if there are none.

        The operator L acts on the unknown. A reaction acts on the solution, which the function
        `solution` computes from the unknown.
        """
        system, evolution = self.system, self.system.evolution
        if not evolution.has_terms_in_u:
            return None
        if not system.output:
            return StepTerms(partial(evolution.nonlinear_loads, times=times), np.asarray)

        def loads(modes: np.ndarray) -> np.ndarray:
            return self._nonlinear_load(modes[0], solution(modes[0]), times[0])[None]

        gains = self.sums[system.output[0]].weights[:1]
        return StepTerms(loads, lambda modes: solution(modes[0])[None], gains)

    def _nonlinear_load(self, unknown: Coefficients, u: Coefficients, t: float) -> Load:
        """Return the load vector of the reaction at `u`, plus that of the `Remainder`.

        The remainder is the part of the operator that depends on u or t. It acts on the `unknown`.
        """
        evolution, matrices = self.system.evolution, self.system.matrices
        load = evolution.remainder.load(unknown, t) if evolution.remainder else np.zeros(len(u))
        if not evolution.reaction:
            return load
        return load + matrices.load(evolution.reaction(matrices.sample(u), t))

    def _fade(self) -> None:
        """Let the whole history decay over the current step, by a κ that depends on t."""
        if (varying := self.system.evolution.kappa) and self.n:
            kappa = real_if_possible(varying.mean(*self.grid[self.n - 1 : self.n + 1]))
            step = self.grid[1]
            self.has_warned = self.has_warned or warn_if_steps_are_long(
                step, np.abs(kappa).max(), "max |kappa|"
            )
            factor = np.exp(-step * kappa)
            self.sampled, self.decay = widened(self.sampled, factor), self.decay * factor
            self.sampled[: self.n] *= factor

    def _known(self, terms: Sequence[Term]) -> Any:
        """Return the sum of some `terms` at this step, from the data and the earlier steps only."""
        total = 0.0
        for term in terms:
            earlier, operand = self.sums[term], term.operand
            if isinstance(operand, Datum):
                total = total + operand.times(earlier.weights[self.n] * self.decay)
            elif earlier.is_at_points or self.system.evolution.kappa:
                total = total + operand.load(earlier(self.sampled, self.n))
            else:
                total = total + operand.apply(1.0, earlier(self.history, self.n))
        return total

    def _correction(self, leading: Summands) -> Load:
        """Return the residual of the equation at t = 0, half of which corrects the first step.

        `leading` holds the pairs (weight, operator) that add to K in the step's matrix.
        """
        system, evolution = self.system, self.system.evolution
        start, u = system.stepping.limits_at_start()[0], system.initial
        stiffened = (
            evolution.remainder.stiffness @ start
            if evolution.remainder
            else system.matrices.apply_stiffness(start)
        )

        def data(t: float) -> Load:
            load = system.forcing(t) if system.forcing else 0.0
            return load + self._nonlinear_load(start, u, t) - stiffened

        inertia = sum(each.apply(weight, start) for weight, each in leading)
        return _just_after_start(data, self.grid[1]) - inertia - system.matrices.constraints @ start

    def _keep(self, v: Coefficients) -> None:
        """Store `v` in the history, as the unknown at the current step."""
        self.history, self.sampled = widened(self.history, v), widened(self.sampled, v)
        self.history[self.n] = v
        if len(self.sampled):
            self.sampled[self.n] = self.system.matrices.sample(v)

    def _interpolate(self, t: float) -> tuple[np.ndarray, None]:
        share = (self.t - t) / self.grid[1]
        return self.u + share * (self.previous - self.u), None


def _just_after_start(data: Callable[[float], Load], step: float) -> Load:
    """Return the limit of `data` at t = 0, or their value after one `step` if they have none."""
    with suppress(ValueError, ArithmeticError):
        if np.isfinite(data(0.0)).all():
            return data(ROUNDING * step)
    return data(step)
