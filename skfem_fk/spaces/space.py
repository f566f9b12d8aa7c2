"""What `LDG` and `Operator` have in common, and all that the other layers see of either."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from skfem import CellBasis

from ..checks.arguments import numbers
from ..checks.types import Coefficients, Field, Load, Name, Values
from ..fields.sampling import sample
from ..geometry.location import Locator
from ..geometry.points import Points
from ..linalg import System
from .recipe import Carry, Recipe
from .wall_loads import WallLoads
from .walls import Wall


@dataclass(frozen=True)
class Discretisation:
    """The interface of a space. Get it from `discretisation`."""

    basis: CellBasis
    system: System  # of the free unknowns; this is what the time methods see
    periodic: tuple[int, ...] = ()  # the axes
    free: np.ndarray | None = None  # None if all unknowns are
    exchange: WallLoads | None = None  # None for an Operator
    recipe: Recipe | None = None  # None for an Operator
    make: "Callable[..., Any] | None" = None  # the class that follows the recipe

    @property
    def wall_loads(self) -> WallLoads | None:
        """None if all wall data are zero."""
        return self.exchange if self.exchange and self.exchange.walls else None

    @property
    def walls(self) -> list[Wall]:
        return self._ldg_exchange.assembly.walls

    @property
    def diffusivity(self) -> np.ndarray:
        """D, (dim, dim, cells or 1, points or 1)."""
        return self._ldg_exchange.assembly.diffusivity

    @property
    def drift(self) -> np.ndarray:
        """b, (dim, cells or 1, points or 1)."""
        return self._ldg_exchange.assembly.drift

    @property
    def _ldg_exchange(self) -> WallLoads:
        if self.exchange is None:
            raise TypeError("space must be an LDG to tell its walls apart; an Operator has none.")
        return self.exchange

    @property
    def obstacle(self) -> str | None:
        """Name what keeps the space from being `rebuilt`, with the remedy; None if nothing does."""
        if self.recipe is None:
            return "an Operator, whose matrix belongs to one mesh (use LDG)"
        return self.recipe.obstacle

    def rebuilt(self, basis: CellBasis, carry: Carry) -> "Space":
        """Return the same space on another `basis`; `carry` brings each array over to it."""
        if self.obstacle or self.recipe is None or self.make is None:
            raise ValueError(f"space cannot move to another mesh: it has {self.obstacle}.")
        space = self.make(basis, **self.recipe.carried_arguments(carry))
        for term in self.recipe.terms:
            space = space.with_form(term.form, term.over, **term.carried(basis, carry).parameters)
        return space

    def exit_load(self, wall: Name | None = None) -> Load:
        """Return the load of u = 1 on the absorbing part of a named wall, or on all walls."""
        return self._ldg_exchange.exit_load(wall)

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.basis, self.periodic)

    def values(self, name: str, field: Field, t: float | None = None) -> Values:
        """Return a field at the quadrature points."""
        return np.broadcast_to(sample(name, field, self._points, t), self.basis.dx.shape)

    def probe(self, points: ArrayLike) -> sparse.csr_matrix:
        """Return the matrix from the free unknowns to the values at a user's `points`."""
        matrix = self.locator.interpolation(*self.locator.find_inside(points))
        return matrix if self.free is None else matrix[:, self.free]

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


class Space:
    """A basis with the operator L on it. Its public attributes are for users only."""

    basis: CellBasis
    _discretisation: Discretisation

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
    return copy.astype(numbers(name, copy.data).dtype)
