"""The forward equation, as a transformation of the backward one.

With s = z + κ, the density g and its mobile part m have the transforms

    ĝ = φ(s) / s · m̂,    (φ(s) − L*) m̂ = g₀ + f̂.

At the start m may be infinite. So steps are taken for w, where w' + κ₀ w = m with a constant κ₀:

    D w − L* w = e^(−κ₀ t) g₀ + F,    F' + κ₀ F = f,
    g = D w − (κ − κ₀) q,             q' + κ q = D w.

Here D is the memory's derivative, and w, F and q start from 0.

If L depends on t, a force acts when a path jumps and not while it waits: ∂g/∂t = L*(t) m − κ g + f
(Henry, Langlands and Straka, Phys. Rev. Lett. 105, 170602). Then L* w becomes the R with
R' + κ₀ R = L*(t) m.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..checks.types import Coefficients, Load, Shift
from .memories import is_linear
from .system import Calculus, System


class Density(System):
    """The equation for g. Its matrices are transposed, and its memory acts after the solve."""

    kind = 1

    def factors(self, s: Shift) -> tuple[Shift, ...]:
        symbol, (moved, *rest) = self.memory.symbol(s), self.waits(s) or (1.0,)
        return symbol, moved, symbol / s, *rest

    def inertia(self, rate: float) -> float:
        return rate

    def stepped(self) -> System:
        return replace(self, initial=0 * self.initial, initial_values=None)

    def step_load(self, calculus: Calculus, load: Load) -> Load:
        start = calculus.of(lambda t: np.exp(-self._base * t)) * self._start
        return start + self._injected(calculus, load) if self.forcing else start

    def step_residuals(
        self, calculi: Sequence[Calculus], residuals: Callable, modes: np.ndarray
    ) -> np.ndarray:
        loads = residuals(np.array([c.derivative(self._base, w) for c, w in zip(calculi, modes)]))
        return np.array([c.integral("R", self._base, r, None) for c, r in zip(calculi, loads)])

    def step_result(self, calculus: Calculus, unknown: Coefficients) -> Coefficients:
        derivative = calculus.weight * self.to_history(unknown) - calculus.past
        q = calculus.integral("q", self.kappa, derivative, self._first_derivative)
        return self.from_history(derivative - (self.kappa - self._base) * q)

    def cancelled(self, size: Callable, unknown: Coefficients, t: float, span: float) -> float:
        start = size(self.initial) * np.exp(-np.real(self.kappa).min() * t)
        return max(start, size(unknown) * np.max(self.memory.symbol(1 / span)))

    def _injected(self, calculus: Calculus, load: Load) -> Load:
        """Return F. Data may be infinite at t = 0, so the first step takes them at its end."""
        return calculus.integral("F", self._base, load, load)

    @cached_property
    def _first_derivative(self) -> np.ndarray:
        return self.to_history(self.initial)

    @cached_property
    def _base(self) -> complex:
        """κ₀, which makes the source decay along with g."""
        return max(self.kappa.real.min(), 0.0) if self.kappa_varies else self.kappa

    @cached_property
    def _start(self) -> Load:
        return self.matrices.mass(self.initial)


class Mobile(Density):
    """The equation for m. At t = 0 its state is g₀ all the same."""

    kind = 2
    inertia = System.inertia

    def factors(self, s: Shift) -> tuple[Shift, ...]:
        return super().factors(s)[:2]

    def whole(self) -> System:
        return Density(**vars(self))

    def step_result(self, calculus: Calculus, unknown: Coefficients) -> Coefficients:
        return calculus.derivative(self._base, unknown)

    def cancelled(self, size: Callable, unknown: Coefficients, t: float, span: float) -> float:
        return size(unknown) / span

    def _injected(self, calculus: Calculus, load: Load) -> Load:
        """With any other rule m would miss its Dirichlet values, which spoils the flux there."""
        return calculus.integral("F", self._base, load, None)


def adjoint(system: System, mobile: bool) -> System:
    """Return the forward equation that belongs to a backward one, for g or its `mobile` part."""
    matrices, memory = system.matrices.adjoint(), system.memory
    reset = system.reset.transposed() if system.reset else None
    transposed = replace(system, matrices=matrices, solver=matrices.solver(), reset=reset)
    # Without memory φ(s) / s is a constant: it commutes with the solve, but multiplies the data.
    if (
        not mobile
        and is_linear(memory)
        and (system.least_symbol(1.0) == 1 or not (system.forcing or system.remainder))
    ):
        return transposed
    return (Mobile if mobile else Density)(**vars(transposed))
