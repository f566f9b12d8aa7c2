"""The terms that depend on u, or that make L depend on t, and their Jacobians."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
from scipy import sparse

from ..checks.machine import TINY
from ..checks.types import Coefficients, Load, Values

# The relative step of a difference quotient. Newton's method tolerates the error of a secant, but
# with a smaller step the rounding errors of a stiff term would drown its slow modes.
DIFFERENCE = 1e-7

Places: TypeAlias = tuple[np.ndarray, np.ndarray]  # the rows and the columns of a matrix's entries


def increments(u: np.ndarray, sizes: np.ndarray, way: np.ndarray | None = None) -> np.ndarray:
    """Return the steps for difference quotients at `u`, whose components have these `sizes`.

    A step leads away from zero, so that u keeps its sign. If `way` is given and u is not near zero,
    the step has the sign of `way`: the direction in which u moves selects the side of a kink.
    """
    lengths = DIFFERENCE * (np.abs(u) + sizes) + TINY**0.5
    return np.copysign(lengths, (u if way is None else np.where(np.abs(u) > lengths, way, u)).real)


@dataclass(frozen=True)
class PointwiseTerm:
    """A reaction r(u, t), whose `function` takes and returns values at the quadrature points.

    `rows` is the number of values that u has at each point.
    """

    function: Callable[[Values, float], Values]
    rows: int

    def __call__(self, values: Values, t: float) -> Values:
        return self.function(values, t)

    def slopes(
        self, values: Values, t: float, sizes: np.ndarray, way: Values | None = None
    ) -> np.ndarray:
        """Return the Jacobian ∂r_i/∂u_j at each point, as (rows, rows, cells, points).

        It is found by difference quotients; see `increments` for `sizes` and `way`. A slope that is
        not finite is replaced by 0.
        """
        u = values.reshape(self.rows, -1, values.shape[-1])
        steps = increments(u, sizes[:, None, None], None if way is None else way.reshape(u.shape))
        moved = u + np.eye(self.rows)[:, :, None, None] * steps
        rates = np.array([self.function(each, t) for each in (u, *moved)])
        slopes = (rates[1:] - rates[0]).swapaxes(0, 1) / ((u + steps) - u)
        return np.where(np.isfinite(slopes), slopes, 0)


class Remainder(Protocol):
    """The terms that depend on u or t and are not pointwise, such as a diffusivity D(u).

    With them, −K u in the equation becomes load(u, t) − stiffness u.
    """

    name: str  # the user's arguments that cause these terms, for messages
    stiffness: sparse.csr_matrix

    def load(self, u: Coefficients, t: float) -> Load:
        """Return the load of these terms at the state `u` and the time `t`; it may hold NaN."""

    def signal(self, u: Coefficients, t: float) -> Load:
        """Return a vector that changes with t whenever `load` does, but may cost less."""

    @property
    def places(self) -> Places:
        """The rows and the columns of the entries that `jacobian` returns.

        Entries at the same place add up, and those outside the matrix are ignored.
        """

    @property
    def evaluations(self) -> int:
        """The cost of one Jacobian, as a number of evaluations of `load`."""

    def jacobian(
        self, u: Coefficients, t: float, sizes: np.ndarray, way: Coefficients | None
    ) -> np.ndarray:
        """Return the entries of the Jacobian of `load` with respect to u, at the `places`.

        `sizes` has the size of each unknown's component, and `way` is the direction in which u
        moves.
        """

    def cell_slopes(
        self, u: Coefficients, t: float, sizes: np.ndarray, way: Coefficients | None
    ) -> np.ndarray | None:
        """Return ∂r_i/∂u_j in each cell, with the user's forms seen as a reaction r(u).

        That reaction is constant in each cell. The result is None if there are no forms, or if a
        component is not a scalar.
        """

    def check(self, u: Coefficients, t: float) -> None:
        """Raise a ValueError if the coefficients are not valid at this state."""

    def watch(self, u: Coefficients, t: float) -> None:
        """Warn if the scheme is unstable at a state that has been accepted."""
