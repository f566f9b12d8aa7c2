"""The seam: what a time method knows of a space, and the equation stated on one."""

from collections import Counter
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ..checks.types import Coefficients, Family, Load, Shift, Values
from .memories import Memory

_LARGEST_RATIO = 1e300  # keeps a relative distance finite
_ZERO = 1e-4  # of the values nearby: a smaller probed value is a zero, and has no digits of its own


class Solver(Protocol):
    counts: Counter[str]

    def solve(self, shift: Shift, load: Load, accuracy: float) -> Coefficients:
        """Solve (shift M + K) u = load."""

    def combine(self, family: Family) -> Generator[float, None, np.ndarray | None]:
        """Yield the progress, and return the sums of `family`; None if `solve` is better."""


class Spectrum(Protocol):
    """Bounds on the eigenvalues of M⁻¹ K; all zero if they are real and not negative."""

    @property
    def growth(self) -> float: ...
    @property
    def spin(self) -> float: ...
    @property
    def spread(self) -> float: ...
    def contains(self, eigenvalues: np.ndarray) -> np.ndarray: ...


class Space(Protocol):
    """Coefficients have length `size`; values belong to the `points` quadrature points."""

    size: int
    points: int
    path: str
    is_real: bool

    @property
    def workspace(self) -> int: ...  # doubles that its solvers keep
    @property
    def is_closed(self) -> bool: ...  # K annihilates constants
    def sample(self, u: Coefficients) -> Values: ...
    def load(self, values: Values) -> Load: ...
    def project(self, values: Values) -> Coefficients: ...
    def mass(self, u: Coefficients) -> Load: ...
    def norm(self, u: Coefficients) -> float: ...
    def solver(self) -> Solver: ...
    def spectrum(self) -> Spectrum: ...
    def rounding_error(self, shift: float, counts: Counter[str]) -> float: ...


@dataclass(frozen=True)
class Equation:
    """D u + K u = forcing(t) + reaction(u, t), as one run sees it.

    If `forward`, `space` is already the adjoint. All solves of the run go through `solver`, which
    counts them.
    """

    space: Space
    solver: Solver
    memory: Memory
    kappa: Any  # a Shift, used as an array
    initial: Coefficients
    forcing: Callable[[float], Load] | None = None
    steady: bool = True  # the forcing is constant
    reaction: Callable[[Values, float], Values] | None = None
    forward: bool = False
    probe: sparse.csr_matrix | None = None  # gives the values for which a tolerance holds
    rounding: float = 0.0  # the relative error that rounding in K causes by the last time

    @property
    def kappa_varies(self) -> bool:
        return isinstance(self.kappa, np.ndarray)

    @property
    def has_real_operator(self) -> bool:
        return self.space.is_real and not np.iscomplexobj(self.kappa)

    def observed(self, u: Coefficients) -> np.ndarray:
        """Return the numbers that a tolerance refers to: the probed values, or all coefficients."""
        return u if self.probe is None else self.probe @ u

    def share_observed(self, u: Coefficients) -> float:
        """Return how small those are beside all of `u`; a solver must be that much more exact."""
        if self.probe is None:
            return 1.0
        largest, seen = np.abs(u).max(), self.size_of(u)
        return float(seen / largest) if 0 < seen < largest < np.inf else 1.0

    def size_of(self, u: Coefficients) -> float:
        """Return what a tolerance refers to: the L² norm, or the largest probed value."""
        if self.probe is None:
            return self.space.norm(u)
        return max(float(np.abs(self.probe @ u).max(initial=0.0)), _ZERO * self.size_near(u))

    def size_near(self, u: Coefficients) -> float:
        """Return the same, but over the cells of the probe, so that no zero crossing counts."""
        if self.probe is None:
            return self.space.norm(u)
        return float(np.abs(self.near(u)).max(initial=0.0))

    def near(self, u: Coefficients) -> np.ndarray:
        """Return the coefficients of the probe's cells, or all of them, along the last axis."""
        return u if self.probe is None else u[..., self.probe.indices]

    def distance(self, coarse: Coefficients, fine: Coefficients) -> float:
        """Return the size of the difference, relative to that of `fine`."""
        gap, size = self.size_of(coarse - fine), self.size_of(fine)
        return min(gap / size, _LARGEST_RATIO) if 0 < size < np.inf else float(gap > 0)

    # A history lives where e^(−κt) can act on it: on values, or on coefficients if κ is constant.

    @property
    def history_length(self) -> int:
        return self.space.points if self.kappa_varies else self.space.size

    def to_history(self, u: Coefficients) -> np.ndarray:
        return self.space.sample(u) if self.kappa_varies else u

    def history_load(self, values: np.ndarray) -> Load:
        return self.space.load(values) if self.kappa_varies else self.space.mass(values)

    def from_history(self, values: np.ndarray) -> Coefficients:
        return self.space.project(values) if self.kappa_varies else values
