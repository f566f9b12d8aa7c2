"""The seam: what a time method knows of a space, and the equation stated on one."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from .memories import Memory


class Solver(Protocol):
    counts: Counter[str]

    def solve(self, shift: Any, load: np.ndarray, accuracy: float) -> np.ndarray:
        """Solve (shift M + K) u = load, for a shift that is a number or values."""


class Spectrum(Protocol):
    """Bounds on the eigenvalues of M⁻¹ K; all zero if they are real and not negative."""

    @property
    def growth(self) -> float: ...
    @property
    def spin(self) -> float: ...
    def contains(self, eigenvalues: np.ndarray) -> np.ndarray: ...


class Space(Protocol):
    """Coefficients have length `size`; values belong to the `points` quadrature points."""

    size: int
    points: int
    workspace: int  # doubles that a solver keeps
    path: str
    is_real: bool

    @property
    def is_closed(self) -> bool: ...  # K annihilates constants
    def sample(self, u: np.ndarray) -> np.ndarray: ...
    def load(self, values: np.ndarray) -> np.ndarray: ...
    def project(self, values: np.ndarray) -> np.ndarray: ...
    def mass(self, u: np.ndarray) -> np.ndarray: ...
    def norm(self, u: np.ndarray) -> float: ...
    def solver(self, typical_shift: float) -> Solver: ...
    def spectrum(self) -> Spectrum: ...
    def rounding_error(self, shift: float) -> float: ...


@dataclass(frozen=True)
class Equation:
    """D u + K u = forcing(t) + reaction(u, t). If `forward`, `space` is already the adjoint."""

    space: Space
    memory: Memory
    kappa: Any  # a number, or values
    initial: np.ndarray
    forcing: Callable[[float], np.ndarray] | None = None  # a load vector
    steady: bool = True  # the forcing is constant
    reaction: Callable[[np.ndarray, float], np.ndarray] | None = None  # values to values
    forward: bool = False

    @property
    def kappa_varies(self) -> bool:
        return isinstance(self.kappa, np.ndarray)

    @property
    def has_real_operator(self) -> bool:
        return self.space.is_real and not np.iscomplexobj(self.kappa)

    # A history lives where e^(−κt) can act on it: on values, or on coefficients if κ is constant.

    @property
    def history_length(self) -> int:
        return self.space.points if self.kappa_varies else self.space.size

    def to_history(self, u: np.ndarray) -> np.ndarray:
        return self.space.sample(u) if self.kappa_varies else u

    def history_load(self, values: np.ndarray) -> np.ndarray:
        return self.space.load(values) if self.kappa_varies else self.space.mass(values)

    def from_history(self, values: np.ndarray) -> np.ndarray:
        return self.space.project(values) if self.kappa_varies else values

    @property
    def base_rate(self) -> Any:
        """The constant κ₀ of `for_stepping`."""
        return max(self.kappa.real.min(), 0.0) if self.kappa_varies else self.kappa

    def for_stepping(self) -> "Equation":
        """Return the equation that a stepping method solves in place of this one.

        A density is g = D w − (κ − κ₀) q, where D w − L* w = e^(−κ₀ t) g₀ with w(0) = 0, and
        q' + κ q = D w with q(0) = 0. Unlike g, the function w solves a backward equation.
        """
        if not self.forward:
            return self
        load, rate = self.space.mass(self.initial), self.base_rate
        return replace(self, initial=0 * self.initial, forcing=lambda t: np.exp(-rate * t) * load)
