"""L on one basis, which is all that the layers above see of a space."""

from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from skfem import CellBasis

from ..checks.types import Coefficients, Load, Name, Values
from ..fields.delta import Delta, point_load
from ..fields.expression import Expression
from ..fields.roughness import warn_unresolved
from ..geometry.location import Locator
from ..geometry.points import Points
from ..linalg import Matrices, Quadrature
from ..temporal.forcing import Forcing, Varying
from ..temporal.system import System
from .generator import Generator
from .scheme.wall_loads import WallLoads
from .tables import quadrature_of


class Discretisation:
    """The `matrices` of the `free` unknowns of a basis; None stands for all of them.

    By itself it is that of an `Operator`, which knows nothing beyond its matrix. All integrals are
    in the measure w dx, whose weights are ``matrices.quadrature.dx``.
    """

    generator: Generator | None = None
    periodic: tuple[int, ...] = ()  # the axes
    wall_loads: WallLoads | None = None  # None if all wall data are zero

    def __init__(
        self, basis: CellBasis, matrices: Matrices, free: np.ndarray | None = None
    ) -> None:
        self.basis, self.matrices, self.free = basis, matrices, free

    @cached_property
    def points(self) -> Points:
        return Points(self.basis)

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.basis, self.periodic)

    @property
    def weight(self) -> Expression:
        """w, which can be read anywhere in the cells."""
        return Expression("weight", 1, self.basis)

    @cached_property
    def whole(self) -> Quadrature:
        """The quadrature of all unknowns; at an exit, the fixed ones are not zero."""
        return self.matrices.quadrature if self.free is None else quadrature_of(self.basis)

    def values(self, field: Expression, t: float = 0.0) -> Values:
        """Return a field at the quadrature points."""
        return np.broadcast_to(field.at(self.points, t), self.basis.dx.shape)

    def load(self, field: Expression, t: float = 0.0) -> Load:
        """Return the integrals of a field or a `Delta` against the free basis functions."""
        if not isinstance(field.given, Delta):
            return self.matrices.load(self.values(field, t))
        load = point_load(field.name, field.given, self.locator)
        return load if self.free is None else load[self.free]

    def forcing(self, source: Expression | None) -> Forcing:
        """Return that of a `source` and of the wall data."""
        total = self.wall_loads.forcing() if self.wall_loads else Forcing()
        if source is None:
            return total
        part = Varying(partial(source.everywhere, self.points), self.matrices.load)
        if isinstance(source.given, Delta):
            part = Varying(partial(self.load, source), np.copy)
        return total + Forcing.of(part, source.takes_time, source.record)

    def probe(self, points: ArrayLike) -> sparse.csr_matrix:
        """Return the matrix from the free unknowns to the values at a user's `points`."""
        cells, X = self.locator.find_inside(points)
        if not len(cells):
            raise ValueError("points is empty. Give at least one point, shaped (dim, m).")
        matrix = self.locator.interpolation(cells, X)
        return matrix if self.free is None else matrix[:, self.free]

    def expand(self, u: Coefficients) -> Coefficients:
        """Put the fixed zeros back, along the last axis."""
        if self.free is None:
            return u
        whole = np.zeros((*u.shape[:-1], self.basis.N), u.dtype)
        whole[..., self.free] = u
        return whole

    def warn_unresolved(self, data: list[Expression], durations: dict[float, float]) -> None:
        """Warn of those `data`, and of the space's own functions, that vary too fast for it."""
        for field in data:
            if field.holds_function:
                warn_unresolved(field, self.points, self.weight, durations)

    def warn_of_growth(self, system: System, end: float) -> None:
        """Warn if a drift is so poorly resolved that κ makes u grow by the time `end`."""

    def exit_load(self, wall: Name | None) -> Load | None:
        """Return the load of u = 1 on the absorbing part of a named wall, or of all walls.

        For all walls it is None if paths may also be lost elsewhere.
        """
        if wall is not None:
            raise _only_a_matrix()
        return None

    def flux(self, wall: Name, times: np.ndarray, states: np.ndarray, forward: bool) -> np.ndarray:
        """Return what leaves through a named `wall`; of a `forward` density, drift included."""
        raise _only_a_matrix()

    def gradient(self, u: Coefficients, t: float | None) -> np.ndarray:
        """Return the coefficients of each component, (dim, basis.N)."""
        raise ValueError("gradient=True needs an LDG space; pass your own through fields=.")


def _only_a_matrix() -> TypeError:
    return TypeError(
        "space must be an LDG to tell what leaves through its walls; an Operator has only a matrix."
    )
