"""An equation on one basis, which is all that a time method sees."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ..checks.machine import ROUNDING
from ..checks.types import Coefficients, Load, Shift, Values
from ..linalg import Differences, Matrices, Solver
from .age import Age
from .contact import Contact
from .forcing import Forcing
from .memories import Memory
from .reset import Reset
from .varying import MemoryField, envelope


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


@dataclass(frozen=True)
class System:
    """φ(∂_t + κ) M u + K u = forcing(t) + reaction(u, t), from `initial`.

    In the Laplace domain its matrix is T(z) = φ(z + κ) M + K. All solves of a run go through
    `solver`, which counts them. If the memory varies in space, κ is given at the points too.
    """

    matrices: Matrices
    solver: Solver
    memory: Memory
    kappa: Any  # a Shift, used as an array
    initial: Coefficients
    forcing: Forcing = field(default_factory=Forcing)
    reaction: Callable[[Values, float], Values] | None = None
    potential: Values | None = None  # U, whose integral along a path is A
    exit_load: Load | None = None  # that of u = 1 on the wall at which paths are counted
    initial_values: Values | None = None  # if they differ from those of the projection `initial`
    rounding: float = 0.0  # the relative error that rounding in K causes by the last time
    remainder: Remainder | None = None
    reset: Reset | None = None  # only a transform knows this and the age; steps do not
    age: Age | None = None
    contact: Contact | None = None  # if A is a local time; U is then 0

    kind = 0  # tells its transformations apart in a checkpoint

    def __post_init__(self) -> None:
        if isinstance(self.memory, MemoryField) and not self.kappa_varies:
            object.__setattr__(self, "kappa", np.full(self.memory.values.shape, self.kappa))

    @property
    def kappa_varies(self) -> bool:
        return isinstance(self.kappa, np.ndarray)

    @property
    def has_real_operator(self) -> bool:
        return self.matrices.is_real and not np.iscomplexobj(self.kappa)

    @property
    def needs_newton(self) -> bool:
        return bool(self.reaction or self.remainder)

    def residual(self, u: Coefficients, t: float) -> Load:
        """With a remainder, the equation is φ(∂_t + κ) M u = forcing(t) + residual(u, t)."""
        assert self.remainder
        return self._nonlinear(u, t) - self.remainder.stiffness @ u

    def jacobian(self, u: Coefficients, t: float) -> sparse.csr_matrix:
        """Return that of the `residual`."""
        assert self.remainder
        slopes = self.remainder.differences.jacobian(lambda v: self._nonlinear(v, t), u)
        return slopes - self.remainder.stiffness

    def _nonlinear(self, u: Coefficients, t: float) -> Load:
        assert self.remainder
        matrices, load = self.matrices, self.remainder.load(u, t)
        return load + matrices.load(self.reaction(matrices.sample(u), t)) if self.reaction else load

    @property
    def reset_rate(self) -> float:
        return self.reset.rate if self.reset else 0.0

    @property
    def starts_from_one(self) -> bool:
        return bool(np.abs(self.start_values() - 1).max() <= ROUNDING)

    def factors(self, s: Shift) -> tuple[Shift, ...]:
        """Return φ at s = z + κ, and the factors in û = after · T⁻¹ (before · M u₀) + rest · u₀.

        They come in the order before, after, rest. Those at the end that do nothing are left out.
        """
        symbol = self.memory.symbol(s)
        return symbol, symbol / s, *self.waits(s)

    def waits(self, s: Shift) -> tuple[Any, ...]:
        return self.age.waits(s) if self.age else ()

    def whole(self) -> "System":
        """Return the system of all paths, if this one counts only those that are mobile."""
        return self

    def touching(self, p: complex) -> "System":
        """Return the same with paths weighed by exp(−p ℓ), if there is a local time ℓ."""
        if self.contact is None or not p:
            return self
        matrices = self.contact.added(self.matrices, p)
        return replace(self, matrices=matrices, solver=matrices.solver())

    def least_symbol(self, s: complex) -> Any:
        """Return φ(s) where it is least."""
        return envelope(self.memory).symbol(s)

    def inertia(self, rate: float) -> float:
        """Return the load that changes the solution by 1 within the time 1 / `rate`."""
        return self.least_symbol(rate)

    # Steps may be taken for another unknown than the solution, which `forward` makes use of.

    def stepped(self) -> "System":
        """Return the same with the initial value of that unknown."""
        return self

    def step_load(self, calculus: Calculus, load: Load) -> Load:
        """Return its right-hand side, given the `load` of the forcing."""
        return load

    def step_residuals(
        self, calculi: Sequence[Calculus], residuals: Callable, modes: np.ndarray
    ) -> np.ndarray:
        """Return what the remainder adds to those, given the function from modes to its loads."""
        return residuals(modes)

    def step_result(self, calculus: Calculus, unknown: Coefficients) -> Coefficients:
        return unknown

    def cancelled(self, size: Callable, unknown: Coefficients, t: float, span: float) -> float:
        """Return the `size` of terms that cancel in that result, over a `span` of time up to t."""
        return 0.0

    def start_values(self) -> Values:
        """Return u₀ at the points, where a varying κ multiplies it."""
        if self.initial_values is None:
            return self.matrices.sample(self.initial)
        return self.initial_values

    # A history lives where e^(−κt) can act on it: on values, or on coefficients if κ is constant.

    @property
    def history_length(self) -> int:
        return self.matrices.points if self.kappa_varies else self.matrices.size

    def to_history(self, u: Coefficients) -> np.ndarray:
        return self.matrices.sample(u) if self.kappa_varies else u

    def initial_history(self) -> np.ndarray:
        return self.start_values() if self.kappa_varies else self.initial

    def history_load(self, values: np.ndarray) -> Load:
        return self.matrices.stored(values) if self.kappa_varies else self.matrices.mass(values)

    def from_history(self, values: np.ndarray) -> Coefficients:
        return self.matrices.project(values) if self.kappa_varies else values
