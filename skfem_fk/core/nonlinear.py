"""The terms that depend on u, or that make L depend on t, and their derivatives by u."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
from scipy import sparse

from ..checks.machine import TINY
from ..checks.types import Coefficients, Load, Values

# Relative. Newton's method forgives a secant, but rounding in a stiff term drowns its slow modes.
DIFFERENCE = 1e-7

Places: TypeAlias = tuple[np.ndarray, np.ndarray]  # the rows and the columns of a matrix's entries


def increments(u: np.ndarray, sizes: np.ndarray, way: np.ndarray | None = None) -> np.ndarray:
    """Return the steps of difference quotients at `u`, whose components have these `sizes`.

    They lead away from zero, so that u keeps its sign; or else the `way` that u is moving, which
    tells the side of a kink.
    """
    lengths = DIFFERENCE * (np.abs(u) + sizes) + TINY**0.5
    return np.copysign(lengths, (u if way is None else np.where(np.abs(u) > lengths, way, u)).real)


@dataclass(frozen=True)
class PointwiseTerm:
    """A reaction. The `function` takes and returns values at the points, in so many `rows`."""

    function: Callable[[Values, float], Values]
    rows: int

    def __call__(self, values: Values, t: float) -> Values:
        return self.function(values, t)

    def slopes(
        self, values: Values, t: float, sizes: np.ndarray, way: Values | None = None
    ) -> np.ndarray:
        """Return the derivative of each row by each row, (rows, rows, cells, points)."""
        u = values.reshape(self.rows, -1, values.shape[-1])
        steps = increments(u, sizes[:, None, None], None if way is None else way.reshape(u.shape))
        moved = u + np.eye(self.rows)[:, :, None, None] * steps
        rates = np.array([self.function(each, t) for each in (u, *moved)])
        slopes = (rates[1:] - rates[0]).swapaxes(0, 1) / ((u + steps) - u)
        return np.where(np.isfinite(slopes), slopes, 0)


class Remainder(Protocol):
    """Terms in u and t that are not pointwise. With them, −K u becomes load(u, t) − stiffness u."""

    name: str  # of the arguments behind it
    stiffness: sparse.csr_matrix

    def load(self, u: Coefficients, t: float) -> Load:
        """It may hold NaN."""

    def signal(self, u: Coefficients, t: float) -> Load:
        """Return something that depends on t as the `load` does, but may be cheaper."""

    @property
    def places(self) -> Places:
        """Those of the Jacobian's entries. Repeats add up, and any beyond the matrix are void."""

    @property
    def evaluations(self) -> int:
        """How many of the `load` a Jacobian costs."""

    def jacobian(
        self, u: Coefficients, t: float, sizes: np.ndarray, way: Coefficients | None
    ) -> np.ndarray:
        """Return the entries of that of the `load`, given the size of each unknown's component."""

    def cell_slopes(
        self, u: Coefficients, t: float, sizes: np.ndarray, way: Coefficients | None
    ) -> np.ndarray | None:
        """Return the slopes of a user's forms, as if of a reaction that is constant in a cell.

        It is None without forms, or if a component is no scalar.
        """

    def check(self, u: Coefficients, t: float) -> None:
        """Raise a ValueError if the coefficients are not valid at this state."""

    def watch(self, u: Coefficients, t: float) -> None:
        """Warn if the scheme is unstable at a state that has been accepted."""
