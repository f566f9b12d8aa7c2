"""The forward equation for a density, derived from the backward system.

Let s = z + κ, let φ be the symbol of the memory, L* the adjoint of L, and f the source. The density
g and its mobile part m have the transforms

    ĝ = φ(s) / s · m̂,    (φ(s) − L*) m̂ = g₀ + f̂.

At t = 0, m may be infinite. So the stepping methods advance its integral w, which is defined by
w' + κ₀ w = m with a constant κ₀:

    D w − L* w = e^(−κ₀ t) g₀ + F,    F' + κ₀ F = f,
    g = D w − (κ − κ₀) q,             q' + κ q = D w.

Here D is the memory's derivative, and w, F and q start from 0.

If L depends on t, a force acts when a path jumps and not while it waits: ∂g/∂t = L*(t) m − κ g + f
(Henry, Langlands and Straka, Phys. Rev. Lett. 105, 170602). Then L* w is replaced by the R with
R' + κ₀ R = L*(t) m. A reaction r(g) is added to the source f.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..checks import ranks
from ..checks.types import Coefficients, Load
from ..core.evolution import Calculus, SteppedVariable, StepTerms
from ..core.system import System
from ..core.terms import Term, one
from ..linalg import Projector
from ..memories.properties import is_linear, mobile_share
from ..memories.varying import MemoryField, by_point


class DensityVariable(SteppedVariable):
    """The stepped variable w of a forward problem whose solution is the density g.

    w is a time integral of the mobile part m; the module's docstring has the equations.
    """

    kind = 1

    @cached_property
    def initial(self) -> Coefficients:
        return 0 * self.evolution.initial

    def initial_history(self) -> np.ndarray:
        return self.to_history(self.initial)

    def limits_at_start(self) -> tuple[Coefficients, Coefficients]:
        return self.initial, self.evolution.initial

    def inertia(self, rate: float) -> float:
        return rate

    def load(self, calculus: Calculus, forcing: np.ndarray) -> np.ndarray:
        decay = calculus.modes(np.exp(-self.base(calculus) * calculus.stage_times))
        start = np.outer(decay, self._start)
        return start + self._injected(calculus, forcing) if self.evolution.forcing else start

    def terms(self, calculus: Calculus) -> StepTerms | None:
        return self.step_terms(calculus) if self.evolution.has_terms_in_u else None

    def step_terms(self, calculus: Calculus) -> StepTerms:
        """Return the terms of the remainder and the reaction, integrated in time like a source."""
        evolution, base, times = self.evolution, self.base(calculus), calculus.stage_times

        def loads(unknown: np.ndarray) -> np.ndarray:
            total = np.zeros(unknown.shape)
            if remainder := evolution.remainder:
                mobile = calculus.stages(calculus.derivative(base, unknown))
                moved = calculus.modes(np.array(list(map(remainder.load, mobile, times))))
                total = total + calculus.integral("R", base, moved, None)
            if evolution.reaction:
                values = calculus.stages(self.density(calculus, unknown))
                values = values if self.is_at_points else self.matrices.sample(values)
                made = calculus.modes(evolution.reaction_loads(values, times))
                total = total + calculus.integral("reaction", base, made, None)
            return total

        def states(unknown: np.ndarray) -> np.ndarray:
            return self.from_history(calculus.stages(self.density(calculus, unknown)))

        gains = calculus.response(calculus.kappa)
        gains = gains * (calculus.weight if gains.ndim > 1 else calculus.weight.ravel())
        return StepTerms(loads, states, gains, np.abs(calculus.weight).max())

    def guess(self, calculus: Calculus, unknown: Coefficients, wanted: np.ndarray) -> np.ndarray:
        resting = np.tile(unknown, (len(wanted), 1))
        lacking = calculus.modes(wanted) - self.solution(calculus, calculus.modes(resting))
        return resting + calculus.stages(self._unknown_for(calculus, lacking))

    def _unknown_for(self, calculus: Calculus, change: np.ndarray) -> np.ndarray:
        """Return roughly the change in the unknown's modes for a `change` in the solution's."""
        return self.from_history(self.to_history(change) / calculus.weight)

    def density(self, calculus: Calculus, unknown: np.ndarray) -> np.ndarray:
        """Return the modes of the density g, in the form in which the history is stored."""
        derivative = calculus.weight * self.to_history(unknown) - calculus.past
        q = calculus.integral("q", self.kappa, derivative, self._first_derivative)
        return derivative - (self.kappa - self.base(calculus)) * q

    def solution(self, calculus: Calculus, unknown: np.ndarray) -> np.ndarray:
        return self.from_history(self.density(calculus, unknown))

    def cancelled(self, size: Callable, unknown: Coefficients, t: float, span: float) -> float:
        start = size(self.evolution.initial) * np.exp(-self.least_loss(t))
        return np.maximum(start, size(unknown) * np.max(self.memory.symbol(1 / span)))

    def least_loss(self, t: float) -> float:
        """Return roughly the integral from 0 to t of the least real part of κ."""
        return np.real(self.kappa).min() * t

    def _injected(self, calculus: Calculus, load: np.ndarray) -> np.ndarray:
        """Return the modes of the integrated source F, where F' + κ₀ F = `load`.

        The data may be infinite at t = 0, so the first step takes them at its end instead.
        """
        return calculus.integral("F", self.base(calculus), load, load[0])

    @cached_property
    def _first_derivative(self) -> np.ndarray:
        """The memory's derivative of the unknown at t = 0, in the form of the history.

        That derivative is the initial density g₀.
        """
        return self.to_history(self.evolution.initial)

    def base(self, calculus: Calculus) -> complex:
        """Return the constant κ₀ in w' + κ₀ w = m, chosen so that the source decays with g."""
        return max(calculus.kappa.real.min(), 0.0) if self.is_at_points else self.kappa

    @cached_property
    def _start(self) -> Load:
        """The load of the initial density g₀."""
        return self.evolution.mass.apply(1.0, self.evolution.initial)


class MobileVariable(DensityVariable):
    """The stepped variable w of a forward problem whose solution is the mobile part m.

    The state that is recorded at t = 0 is still the initial density g₀.
    """

    kind = 2
    inertia = SteppedVariable.inertia

    def limits_at_start(self) -> tuple[Coefficients, Coefficients]:
        share = np.nan_to_num(by_point(mobile_share, self.memory))
        return self.initial, self.matrices.project(share * self.evolution.initial_values)

    def solution(self, calculus: Calculus, unknown: np.ndarray) -> np.ndarray:
        return calculus.derivative(self.base(calculus), unknown)

    def _unknown_for(self, calculus: Calculus, change: np.ndarray) -> np.ndarray:
        return calculus.response(self.base(calculus))[:, None] * change

    def cancelled(self, size: Callable, unknown: Coefficients, t: float, span: float) -> float:
        return size(unknown) / span

    def _injected(self, calculus: Calculus, load: np.ndarray) -> np.ndarray:
        """Return the modes of the integrated source F, whose discrete derivative gives `load`.

        With any other rule, m would miss its Dirichlet values, which spoils the flux at that wall.
        """
        return calculus.integral("F", self.base(calculus), load, None)


def run_forward(backward: System, mobile: bool) -> System:
    """Return the forward system for the density, or for its `mobile` part, given a backward one.

    The backward solution is û = after · T⁻¹ (before · M u₀), with the left side T and two scalar
    factors. So the forward system has the transpose of T, and the two factors swapped.
    """
    system = backward.transposed()
    start = system.evolution.start
    before = backward.right[0].factor
    after = backward.output[0].factor if backward.output else one
    # Without memory φ(s) / s is a constant: it commutes with the solve, but multiplies the data.
    has_data = system.forcing or system.evolution.has_terms_in_u
    # A memory that varies may look like normal diffusion on the cells of one MPI rank.
    is_plain = is_linear(system.memory) and not (
        ranks.has_communicator() and isinstance(system.memory, MemoryField)
    )
    if not mobile and is_plain and (system.least_symbol(1.0) == 1 or not has_data):
        return replace(system, right=(Term(before, start),))
    output = Term(before, Projector(system.matrices.quadrature)), *backward.output[1:]
    return replace(
        system.in_time(variable=MobileVariable if mobile else DensityVariable),
        right=(Term(after, start),),
        output=() if mobile else output,
    )
