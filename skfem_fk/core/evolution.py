"""What a system is in time rather than in z: its start, its data and its nonlinear terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ..checks.types import Coefficients, Load, Shift, Values
from ..linalg import Differences, MassMap, Matrices
from ..memories.memory import Memory
from ..memories.varying import envelope
from ..signals.forcing import Forcing
from .terms import Datum


class Calculus(Protocol):
    """The rules of a method in one solve of a step, where D u is `weight` · u − `past`."""

    weight: Any  # a Shift
    past: np.ndarray

    def of(self, function: Callable) -> complex:
        """Return what stands for a scalar function of t."""

    def integral(self, name: str, rate: Shift, x: np.ndarray, start: Any) -> np.ndarray:
        """Return the y with y' + rate · y = x and y(0) = 0, where x(0) is `start`.

        If that is None, y is the one of which `derivative` would give exactly x.
        """

    def derivative(self, rate: complex, unknown: Coefficients) -> Coefficients:
        """Return u' + rate · u."""


@dataclass(frozen=True)
class Remainder:
    """Terms in u and t that are not pointwise. With them, −K u becomes load(u, t) − stiffness u."""

    name: str  # of the arguments behind it
    stiffness: sparse.csr_matrix
    load: Callable[[Coefficients, float], Load]  # it may hold NaN
    pattern: sparse.csr_matrix  # of the Jacobian of that load, and of a reaction's
    check: Callable[[Coefficients, float], None]  # raises a ValueError
    watch: Callable[[Coefficients, float], None]  # may warn of a new state

    @cached_property
    def differences(self) -> Differences:
        return Differences(self.pattern)


class SteppedVariable:
    """The unknown for which φ(∂_t + κ) is stepped, and how the solution follows from it.

    Here it is the solution itself. Its history lives where e^(−κt) can act on it: on the values at
    the quadrature points, or on the coefficients if κ is constant.
    """

    kind = 0  # tells the variables apart in a checkpoint

    def __init__(
        self, evolution: "Evolution", matrices: Matrices, memory: Memory, kappa: Any
    ) -> None:
        self.evolution, self.matrices, self.memory, self.kappa = evolution, matrices, memory, kappa
        self.is_at_points = isinstance(kappa, np.ndarray)

    @property
    def initial(self) -> Coefficients:
        return self.evolution.initial

    def limits_at_start(self) -> tuple[Coefficients, Coefficients]:
        """Return those of the system's unknown v and of its solution, or 0 if there may be none."""
        return self.evolution.initial, self.evolution.initial

    def inertia(self, rate: float) -> float:
        """Return the load that changes the solution by 1 within the time 1 / `rate`."""
        return envelope(self.memory).symbol(rate)

    def load(self, calculus: Calculus, forcing: Load) -> Load:
        """Return the right-hand side of a step, given the load of the `forcing`."""
        return forcing

    def residuals(
        self, calculi: Sequence[Calculus], residuals: Callable, modes: np.ndarray
    ) -> np.ndarray:
        """Return what the remainder adds to those, given the function from modes to its loads."""
        return residuals(modes)

    def solution(self, calculus: Calculus, unknown: Coefficients) -> Coefficients:
        return unknown

    def cancelled(self, size: Callable, unknown: Coefficients, t: float, span: float) -> float:
        """Return the `size` of terms that cancel in the solution, over a `span` of time up to t."""
        return 0.0

    @property
    def history_length(self) -> int:
        return self.matrices.points if self.is_at_points else self.matrices.size

    def to_history(self, u: Coefficients) -> np.ndarray:
        return self.matrices.sample(u) if self.is_at_points else u

    def initial_history(self) -> np.ndarray:
        return self.evolution.initial_values if self.is_at_points else self.initial

    def history_load(self, values: np.ndarray) -> Load:
        mass = self.evolution.mass
        return mass.load(values) if self.is_at_points else mass.apply(1.0, values)

    def from_history(self, values: np.ndarray) -> Coefficients:
        return self.matrices.project(values) if self.is_at_points else values


@dataclass(frozen=True)
class Evolution:
    """φ(∂_t + κ) `mass` u + K u = forcing(t) + reaction(u, t), from u(0) = `initial`.

    If a system has terms beyond those, `obstacle` names the argument that brought them. Only the
    methods that work from the three sums can then solve it.
    """

    mass: MassMap
    initial: Coefficients
    initial_values: Values  # at the points; they need not be those of the projection `initial`
    forcing: Forcing
    reaction: Callable[[Values, float], Values] | None = None
    remainder: Remainder | None = None
    variable: type[SteppedVariable] = SteppedVariable
    obstacle: str = ""

    @property
    def start(self) -> Datum:
        """The mass of the initial value."""
        return Datum(self.mass.apply(1.0, self.initial), self.initial_values, self.mass)

    @property
    def needs_newton(self) -> bool:
        return bool(self.reaction or self.remainder)

    def residual(self, u: Coefficients, t: float) -> Load:
        """With a remainder, the equation is φ(∂_t + κ) `mass` u = forcing(t) + residual(u, t)."""
        assert self.remainder
        return self.nonlinear_load(u, t) - self.remainder.stiffness @ u

    def jacobian(self, u: Coefficients, t: float) -> sparse.csr_matrix:
        """Return that of the `residual`."""
        assert self.remainder
        slopes = self.remainder.differences.jacobian(lambda v: self.nonlinear_load(v, t), u)
        return slopes - self.remainder.stiffness

    def nonlinear_load(self, u: Coefficients, t: float) -> Load:
        """Return the load of the reaction and of the remainder."""
        quadrature = self.mass.quadrature
        load = self.remainder.load(u, t) if self.remainder else np.zeros(len(u))
        if self.reaction:
            load = load + quadrature.load(self.reaction(quadrature.sample(u), t))
        return load
