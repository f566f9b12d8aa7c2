"""`Medium`, the input of the assembly: a basis, the coefficients of L and the walls."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from skfem import CellBasis
from skfem.helpers import dot

from ...geometry.sides import Side, paired_sides, require_opposite
from ...linalg import Quadrature
from ..stated.boundaries import open_facets
from ..stated.walls import Wall
from ..stated.weights import Weight
from .integrals import Cells, Faces, on

_OF_FIELDS = {"is_diagonal", "resistivity"}  # the cached properties that depend on D


@dataclass(frozen=True)
class Medium:
    """The coefficients of L at the quadrature points of a basis, with its walls and membranes.

    A wall is a boundary with its condition. The arrays of coefficients have axes of length 1 where
    they are constant. `sigma` holds the weight of the LDG flux for each axis.
    """

    basis: CellBasis
    quadrature: Quadrature
    sigma: tuple[float, ...]
    axes: tuple[int, ...]  # the periodic axes
    diffusivity: np.ndarray  # (dim, dim, cells, points)
    drift: np.ndarray  # (dim, cells, points)
    weight: Weight
    walls: list[Wall]
    membranes: Sequence[Wall] = ()

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.basis)

    @cached_property
    def pairs(self) -> tuple[Faces, Faces]:
        """The two sides of the interior and periodic facets, except those of membranes."""
        sides = paired_sides(self.basis, self.axes)
        is_open = ~np.isin(sides[0].facets, self.across[0].facets)
        first, second = (Faces(self.cells, side[is_open]) for side in sides)
        require_opposite(first.side, first.normals, second.normals)
        return first, second

    @cached_property
    def across(self) -> tuple[Side, Side]:
        """The two sides of the membranes."""
        facets = np.concatenate([np.empty(0, int), *(each.facets for each in self.membranes)])
        first = Side.of(self.basis, facets)
        return first, replace(first, cells=self.basis.mesh.f2t[1, facets])

    @cached_property
    def outer(self) -> Faces:
        """The boundary facets that are not periodic, followed by both sides of the membranes.

        The scheme treats each side of a membrane as a wall.
        """
        side = Side.of(self.basis, open_facets(self.basis.mesh, self.axes))
        return Faces(self.cells, Side.joined(side, *self.across))

    def rows(self, wall: Wall) -> np.ndarray:
        """Return the indices of a wall's facets in `outer`."""
        facets = self.outer.side.facets
        return np.searchsorted(facets[: len(facets) - 2 * len(self.across[0].facets)], wall.facets)

    def approach(self, faces: Faces) -> np.ndarray:
        """Return b·n, the drift along the outward normal, at the points of `faces`."""
        return dot(self.trace(self.drift, faces), faces.normals)

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether the diffusivity is a diagonal matrix everywhere."""
        return not self.diffusivity[~np.eye(len(self.drift), dtype=bool)].any()

    @cached_property
    def resistivity(self) -> np.ndarray:
        """The inverse D⁻¹ of the diffusivity, (dim, dim, cells, points); zero where D is zero."""
        matrix = self.diffusivity
        if self.is_diagonal:
            return np.divide(1, matrix, out=np.zeros(matrix.shape), where=matrix != 0)
        return np.linalg.inv(matrix.T).T

    @property
    def leaks(self) -> bool:
        """Whether a wall absorbs, however little."""
        moves = self.diffusivity.any()
        return any(wall.transfer.any() or (wall.is_dirichlet and moves) for wall in self.walls)

    def with_fields(
        self,
        diffusivity: np.ndarray,
        drift: np.ndarray,
        walls: list[Wall],
        membranes: Sequence[Wall] = (),
    ) -> "Medium":
        """Return a medium with other coefficients and walls, which shares the cached geometry."""
        medium = object.__new__(Medium)
        kept = {name: value for name, value in vars(self).items() if name not in _OF_FIELDS}
        vars(medium).update(kept, diffusivity=diffusivity, drift=drift, walls=walls)
        vars(medium)["membranes"] = membranes or self.membranes
        return medium

    def trace(self, field: np.ndarray, faces: Faces) -> np.ndarray:
        """Return a coefficient `field` at the points of `faces`, (…, facets, points or 1).

        The values are those of its projection in each cell, so the field may jump across a facet.
        """
        if field.shape[-1] == 1:
            return on(field, faces.cells)
        parts = field.reshape(-1, *field.shape[-2:])
        modes = [self.quadrature.project(part).reshape(-1, self.cells.size) for part in parts]
        traces = np.stack(modes, axis=1)[faces.cells] @ faces.shapes()
        return traces.swapaxes(0, 1).reshape(*field.shape[:-2], len(faces.cells), len(faces.W))
