"""Describe facets as seen from one of their cells, and place quadrature points on them.

A facet's points are placed by its corners. Two cells that list the same corners, or their
periodic images, therefore have the same points, however the mesh is numbered.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from skfem import CellBasis, Mesh
from skfem.refdom import Refdom, RefPoint

from ..elements import gauss_rule, is_simplex
from .evaluation import is_embedded, points_per_direction
from .periodic import format_point, match_sides


@dataclass(frozen=True)
class Side:
    """Some `facets`, each seen from one of its cells, which is its entry of `cells`.

    `corners` holds the vertex numbers of the facets, (corners, facets). Their order places the
    quadrature points.
    """

    basis: CellBasis
    facets: np.ndarray
    cells: np.ndarray
    corners: np.ndarray

    @classmethod
    def of(cls, basis: CellBasis, facets: np.ndarray) -> "Side":
        """Return the `facets` as seen from their first cells; a boundary facet has no other."""
        mesh, cells = basis.mesh, basis.mesh.f2t[0, facets]
        local = np.array(mesh.refdom.facets)[_local_facets(mesh, facets, cells)]
        return cls(basis, facets, cells, mesh.t[local.T, cells])

    @classmethod
    def oriented(cls, basis: CellBasis, group: np.ndarray) -> "Side":
        """Return a `group` of facets from the side that scikit-fem gives it, each facet once.

        For an ``OrientedBoundary`` that is the cell ``f2t[ori]``, if it exists. Otherwise it is the
        first cell.
        """
        facets, first = np.unique(np.asarray(group), return_index=True)
        side = cls.of(basis, facets)
        if (orientations := getattr(group, "ori", None)) is None:
            return side
        cells = basis.mesh.f2t[orientations[first], facets]
        return replace(side, cells=np.where(cells < 0, side.cells, cells))

    @classmethod
    def around(cls, basis: CellBasis, facets: np.ndarray) -> "Side":
        """Return every side of some `facets`, however many cells meet at each."""
        local, cells = np.nonzero(np.isin(basis.mesh.t2f, facets))
        return replace(cls.of(basis, basis.mesh.t2f[local, cells]), cells=cells)

    def __getitem__(self, chosen: np.ndarray) -> "Side":
        return Side(self.basis, self.facets[chosen], self.cells[chosen], self.corners[:, chosen])

    @classmethod
    def joined(cls, *sides: "Side") -> "Side":
        """Concatenate several `sides` on one basis."""
        arrays = zip(*((side.facets, side.cells, side.corners) for side in sides))
        return cls(sides[0].basis, *map(np.hstack, arrays))

    @cached_property
    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        """The quadrature points and weights on the reference facet."""
        mesh = self.basis.mesh
        return gauss_rule(mesh.brefdom, points_per_direction(self.basis) + is_simplex(mesh.refdom))

    @cached_property
    def local(self) -> np.ndarray:
        """The index of each facet among the facets of its cell."""
        return _local_facets(self.basis.mesh, self.facets, self.cells)

    @property
    def vertices(self) -> np.ndarray:
        """The index of each corner among the vertices of its cell, (corners, facets)."""
        return (self.basis.mesh.t[:, None, self.cells] == self.corners).argmax(axis=0)

    @cached_property
    def placements(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct placements of a facet's points in the reference cell, and which each has.

        The first array holds reference coordinates, (dim, placements, points). The second holds the
        index of each facet's placement, (facets,).
        """
        mesh, vertices = self.basis.mesh, self.vertices
        codes = len(mesh.t) ** np.arange(len(vertices)) @ vertices
        _, first, which = np.unique(codes, return_index=True, return_inverse=True)
        weights = vertex_functions(mesh.brefdom, self.rule[0])
        return mesh.refdom.p[:, vertices[:, first].T] @ weights, which


def paired_sides(basis: CellBasis, axes: tuple[int, ...]) -> tuple[Side, Side]:
    """Return both sides of the interior facets and of the facets that are periodic along `axes`."""
    mesh = basis.mesh
    inner = Side.of(basis, np.flatnonzero(mesh.f2t[1] >= 0))
    first, second = [inner], [replace(inner, cells=mesh.f2t[1, inner.facets])]
    for axis in axes:
        high, low, partner = match_sides(mesh, axis)
        first.append(Side.of(basis, high))
        second.append(Side(basis, low, mesh.f2t[0, low], partner[first[-1].corners]))
    return Side.joined(*first), Side.joined(*second)


def branching_facets(mesh: Mesh) -> np.ndarray:
    """Return the facets of three or more cells, of which scikit-fem's ``f2t`` lists only two."""
    return np.flatnonzero(np.bincount(mesh.t2f.ravel()) > 2)


def require_unbranched(mesh: Mesh, purpose: str, remedy: str) -> None:
    """Refuse a mesh in which three or more cells meet at a facet.

    The error names the `purpose` that needs to pair the cells across each facet, and a `remedy`.
    """
    if len(facets := branching_facets(mesh)):
        place = format_point(mesh.p[:, mesh.facets[:, facets[0]]].mean(axis=1))
        raise ValueError(
            f"The mesh has three or more cells at the facet at {place}, and {purpose} would cut "
            f"all but two of them off. {remedy}"
        )


def require_opposite(side: Side, normals: np.ndarray, other_normals: np.ndarray) -> None:
    """Refuse neighbouring cells that overlap, as their outward normals at a common facet show.

    Surfaces and networks are exempt, since they may bend sharply.
    """
    overlap = (normals * other_normals).sum(axis=(0, 2)) > 0
    if overlap.any() and not is_embedded(side.basis.mesh):
        place = format_point(side.basis.mesh.p[:, side.corners[:, overlap.argmax()]].mean(axis=1))
        raise ValueError(
            f"The mesh of basis has cells that overlap at {place}. Repair it; the coordinates "
            "given to MeshLine must be sorted."
        )


def vertex_functions(refdom: type[Refdom], X: np.ndarray) -> np.ndarray:
    """Return each vertex's (multi)linear function at reference points `X`, (vertices, points)."""
    if refdom is RefPoint:
        return np.ones((1, X.shape[1]))
    if is_simplex(refdom):
        return np.vstack([1 - X.sum(axis=0), X])
    return np.where(refdom.p[:, :, None], X[:, None], 1 - X[:, None]).prod(axis=0)


def _local_facets(mesh: Mesh, facets: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the index of each of the `facets` among the facets of its entry of `cells`."""
    return (mesh.t2f[:, cells] == facets).argmax(axis=0)
