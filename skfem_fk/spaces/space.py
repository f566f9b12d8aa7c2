"""What `LDG` and `Operator` have in common, and all that the other layers see of either."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from skfem import CellBasis

from ..checks.arguments import numbers
from ..checks.types import Coefficients, Field, Load, Name, Values
from ..fields.delta import Delta, point_load
from ..fields.sampling import sample
from ..geometry.location import Locator
from ..geometry.points import Points
from ..linalg import Matrices, Quadrature
from ..temporal.goal import Goal
from ..temporal.memories import Memory
from .equilibrium import stationary_density
from .recipe import Recipe
from .scheme.exchange import Exchange
from .scheme.medium import Medium
from .scheme.stability import warn_of_growth
from .scheme.wall_loads import WallLoads
from .tables import quadrature_of
from .walls import Wall, require_one_wall


@dataclass(frozen=True)
class Scheme:
    """What an `LDG` has beyond its matrices."""

    exchange: Exchange
    recipe: Recipe
    make: Callable[..., "Space"]  # follows the recipe's arguments on a basis


@dataclass(frozen=True)
class Discretisation:
    """The interface of a space. Get it from `discretisation`.

    All integrals are in the measure w dx, whose weights are ``matrices.quadrature.dx``.
    """

    basis: CellBasis
    matrices: Matrices  # of the free unknowns; this is what the time methods see
    periodic: tuple[int, ...] = ()  # the axes
    free: np.ndarray | None = None  # None if all unknowns are
    scheme: Scheme | None = None  # None for an Operator

    # Fields and points

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.basis, self.periodic)

    def values(self, name: str, field: Field, t: float | None = None) -> Values:
        """Return a field at the quadrature points."""
        if isinstance(field, Delta):
            raise TypeError(
                f"{name} cannot be a Delta, which has no values; only initial, a constant source "
                "and start can. Give a narrow box, with its ends on facets."
            )
        return np.broadcast_to(sample(name, field, self._points, t), self.basis.dx.shape)

    def load(self, name: str, field: "Field | Delta", t: float | None = None) -> Load:
        """Return the integrals of a field or a `Delta` against the free basis functions."""
        if isinstance(field, Delta):
            return self.restrict(point_load(name, field, self.locator))
        return self.matrices.load(self.values(name, field, t))

    def project(self, name: str, field: "Field | Delta") -> Coefficients:
        """Return the free coefficients of its L² projection."""
        return self.matrices.quadrature.solve_mass(self.load(name, field))

    def probe(self, points: ArrayLike) -> sparse.csr_matrix:
        """Return the matrix from the free unknowns to the values at a user's `points`."""
        matrix = self.locator.interpolation(*self.locator.find_inside(points))
        return matrix if self.free is None else matrix[:, self.free]

    def goal(self, tol: float, points: ArrayLike | None = None) -> Goal:
        return Goal(self.matrices, tol, probe=None if points is None else self.probe(points))

    @cached_property
    def whole(self) -> Quadrature:
        """The quadrature of all unknowns; at an exit, the fixed ones are not zero."""
        return self.matrices.quadrature if self.free is None else quadrature_of(self.basis)

    def restrict(self, u: np.ndarray) -> np.ndarray:
        """Keep the free unknowns, along the last axis."""
        return u if self.free is None else u[..., self.free]

    def expand(self, u: Coefficients) -> Coefficients:
        """Put the fixed zeros back, along the last axis."""
        if self.free is None:
            return u
        whole = np.zeros((*u.shape[:-1], self.basis.N), u.dtype)
        whole[..., self.free] = u
        return whole

    @cached_property
    def _points(self) -> Points:
        return Points(self.basis)

    # Coefficients and walls

    @property
    def weight(self) -> Field:
        """w, as a field that can be sampled anywhere."""
        if self.scheme is None:
            return 1
        if (arguments := self.scheme.recipe.arguments) is None:
            return np.broadcast_to(self._medium.weight.values, self.basis.dx.shape)
        return arguments["weight"]

    @property
    def diffusivity(self) -> np.ndarray:
        """D, (dim, dim, cells or 1, points or 1)."""
        return self._medium.diffusivity

    @property
    def drift(self) -> np.ndarray:
        """b, (dim, cells or 1, points or 1)."""
        return self._medium.drift

    @property
    def walls(self) -> list[Wall]:
        return self._medium.walls

    @property
    def wall_loads(self) -> WallLoads | None:
        """None if all wall data are zero."""
        return None if self.scheme is None else self.scheme.exchange.loads

    @property
    def exchange(self) -> Exchange:
        if self.scheme is None:
            raise TypeError(
                "space must be an LDG to tell what leaves through its walls; an Operator has only "
                "a matrix."
            )
        return self.scheme.exchange

    def exit_load(self, wall: Name | None = None) -> Load:
        """Return the load of u = 1 on the absorbing part of a named wall, or on all walls."""
        load = self.exchange.exit_load(wall if wall is None else require_one_wall(wall))
        if not load.any():
            subject = "space has no absorbing wall" if wall is None else f"wall={wall!r} reflects"
            raise ValueError(
                f"{subject}, so no path leaves there. Give it dirichlet=0 or robin=, at a place "
                "where the weight does not vanish."
            )
        return load

    def warn_of_growth(self, kappa: Values, memory: Memory, end: float) -> None:
        """Warn if a drift is so poorly resolved that `kappa` makes u grow by the time `end`."""
        if self.scheme is not None and not self.scheme.recipe.terms:
            warn_of_growth(self.exchange.assembly, kappa, memory, end)

    @property
    def _medium(self) -> Medium:
        return self.exchange.assembly.medium

    # Other meshes

    @property
    def obstacle(self) -> str | None:
        """Name what keeps the space from following its recipe on another basis, if anything."""
        if self.scheme is None:
            return "an Operator, whose matrix belongs to one mesh (use LDG)"
        return self.scheme.recipe.obstacle


class Space:
    """A basis with the operator L on it. Its public attributes are for users only.

    Examples
    --------
    >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(2)))
    >>> int(space.basis.N)
    3
    """

    basis: CellBasis
    _discretisation: Discretisation

    def equilibrium(self) -> Coefficients:
        """Find the density that the paths settle to, whatever their memory. No wall may absorb.

        Returns
        -------
        ndarray
            Its coefficients, (basis.N,). Its integral is 1, in the measure w dx.

        Warns
        -----
        AccuracyWarning
            If paths hardly pass between parts of the domain, so that the start matters.

        Examples
        --------
        >>> basis = skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(4))
        >>> density = fk.LDG(basis, drift=-2).equilibrium()  # 2 exp(−2 x) / (1 − exp(−2))
        >>> (basis.probes(np.array([[0.0]])) @ density).round(4)
        array([2.313])
        """
        return self._discretisation.expand(stationary_density(self._discretisation.matrices))

    def _describe(self) -> str:
        element = self.basis.elem
        name = repr(element) if hasattr(element, "degree") else type(element).__name__
        return f"{name} on {self.basis.nelems:,} cells, {self.basis.N:,} unknowns"


def discretisation(space: Space) -> Discretisation:
    """Check that the user gave a space, and return its interface."""
    if not isinstance(space, Space):
        raise TypeError(
            f"space must be LDG(basis) or Operator(basis, stiffness), not {type(space).__name__}."
        )
    return space._discretisation


def square_matrix(name: str, matrix: object, size: int) -> sparse.csr_matrix:
    """Check a matrix that the user assembled, and return a copy."""
    is_dense = isinstance(matrix, np.ndarray | list) and np.ndim(matrix) == 2
    if not is_dense and not sparse.issparse(matrix):
        raise TypeError(f"{name} must be a matrix, as from skfem.asm; got {type(matrix).__name__}.")
    copy = sparse.csr_matrix(matrix, copy=True)
    if copy.shape != (size, size):
        raise ValueError(
            f"{name} has shape {copy.shape}, but the basis has {size} unknowns. Assemble it on "
            "the same basis, and do not condense it."
        )
    return copy.astype(numbers(name, copy.data).dtype, copy=False)
