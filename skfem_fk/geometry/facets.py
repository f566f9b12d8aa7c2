"""Facet bases whose quadrature points correspond across a facet, periodic or not."""

import numpy as np
from skfem import CellBasis, DiscreteField, Element, FacetBasis, Mesh
from skfem.assembly.basis import AbstractBasis
from skfem.mesh.mesh_dg import MeshDG
from skfem.refdom import RefWedge

from ..checks.types import Periodic
from ..elements import gauss_rule, is_simplex
from .evaluation import own_mapping, points_per_direction, without_cache
from .periodic import format_point, match_sides, periodic_axes


def facet_pairs(basis: CellBasis, periodic: Periodic = False) -> list[FacetBasis]:
    """Return the two sides of all interior and periodic facets, for ``asm(form, pairs, pairs)``.

    In the form, ``w.idx`` holds the sides of the trial and the test function, so that
    ``skfem.helpers.jump`` works. ``w.n`` points out of side 0 and ``w.h`` is the facet's size, or
    in 1-D the mean length of its two cells; both are the same on either side.

    Parameters
    ----------
    basis
        A cell basis with any element, on an ordinary mesh.
    periodic
        A bool, axis numbers such as ``(0,)``, or one bool per axis.

    Returns
    -------
    list of skfem.FacetBasis
        Side 0 and side 1, with the same quadrature points up to a period.

    Examples
    --------
    >>> basis = skfem.Basis(skfem.MeshQuad().refined(), fk.ElementQuadLegendre(1))
    >>> [side.nelems for side in fk.facet_pairs(basis, periodic=True)]
    [8, 8]
    """
    mesh = require_cell_basis(basis).mesh
    if mesh.refdom is RefWedge:
        raise ValueError(
            "basis is on prisms, which have two kinds of facet. Use mesh.to_meshtet()."
        )
    interior = np.flatnonzero(mesh.f2t[1] >= 0)
    corners = _corners(mesh, interior, mesh.f2t[0, interior])
    sides = [[(interior, mesh.f2t[side, interior], corners)] for side in (0, 1)]
    for axis in periodic_axes(periodic, mesh.dim()):
        high, low, partner = match_sides(mesh, axis)
        corners = _corners(mesh, high, mesh.f2t[0, high])
        sides[0].append((high, mesh.f2t[0, high], corners))
        sides[1].append((low, mesh.f2t[0, low], partner[corners]))
    first, second = (FacetSide(basis, *map(np.hstack, zip(*parts))) for parts in sides)
    if (overlap := (np.asarray(first.normals) * second.normals).sum(axis=(0, 2)) > 0).any():
        place = format_point(mesh.p[:, first.corners[:, overlap.argmax()]].mean(axis=1))
        raise ValueError(
            f"The mesh of basis has cells that overlap at {place}. Repair it; the coordinates "
            "given to MeshLine must be sorted."
        )
    second.normals, second.dx = first.normals, first.dx
    first.h = second.h = DiscreteField((first.sizes + second.sizes) / 2)
    return [first, second]


def wall_basis(basis: CellBasis, facets: np.ndarray) -> "FacetSide":
    cells = basis.mesh.f2t[0, facets]
    return FacetSide(basis, facets, cells, _corners(basis.mesh, facets, cells))


def require_cell_basis(basis: object) -> CellBasis:
    if not isinstance(basis, CellBasis):
        raise TypeError(f"basis must be a skfem.Basis(mesh, element), not {type(basis).__name__}.")
    if isinstance(basis.mesh, MeshDG):
        raise ValueError(
            "basis is on one of scikit-fem's periodic meshes, which have no usable facets. "
            "Use an ordinary mesh and periodic=True."
        )
    if basis.tind is not None:
        raise ValueError("basis covers part of its mesh. Build it on mesh.restrict(elements).")
    return basis


class FacetSide(FacetBasis):
    """A facet basis that places its points by the facet's `corners`, given as vertex numbers.

    scikit-fem inverts the cell's map instead, which fails far from the origin and on thin cells,
    and does not order the points of periodic partners alike.
    """

    def __init__(
        self, cell_basis: CellBasis, facets: np.ndarray, cells: np.ndarray, corners: np.ndarray
    ) -> None:
        mesh, mapping, dim = cell_basis.mesh, cell_basis.mapping, cell_basis.mesh.dim()
        count = points_per_direction(cell_basis) + is_simplex(mesh.refdom)
        rule = gauss_rule(mesh.brefdom, count)
        AbstractBasis.__init__(
            self, mesh, cell_basis.elem, mapping, None, rule, mesh.brefdom, cell_basis.dofs, True
        )
        self.cell_basis, self.corners = cell_basis, corners
        self.doflocs = getattr(cell_basis, "doflocs", None)
        self.find, self.tind, self.tind_normals, self.nelems = facets, cells, cells, len(facets)

        mapping = own_mapping(mapping)
        local = (mesh.t[:, None, cells] == corners).argmax(axis=0)
        weights = _corner_weights(self.X, len(corners))
        points = np.einsum("dcf,cq->dfq", mesh.refdom.p[:, local], weights)
        outward = mesh.refdom.normals[_local_facets(mesh, facets, cells)]
        normals = np.einsum("ijfq,fi->jfq", mapping.invDF(points, cells), outward)
        stretch, volume = np.linalg.norm(normals, axis=0), np.abs(mapping.detDF(points, cells))
        self.normals, self.dx = DiscreteField(normals / stretch), volume * stretch * self.W
        self.sizes = volume if dim == 1 else (volume * stretch) ** (1 / (dim - 1))
        self.h, self.x = DiscreteField(self.sizes), DiscreteField(mapping.F(points, cells))
        element = without_cache(self.elem)
        self.basis = [element.gbasis(mapping, points, j, tind=cells) for j in range(self.Nbfun)]

    def global_coordinates(self) -> DiscreteField:
        return self.x

    def mesh_parameters(self) -> DiscreteField:
        return self.h

    def with_element(self, elem: Element) -> "FacetSide":
        side = FacetSide(self.cell_basis.with_element(elem), self.find, self.tind, self.corners)
        side.normals, side.dx, side.h = self.normals, self.dx, self.h
        return side

    def split_bases(self) -> list["FacetSide"]:
        parts = self.cell_basis.split_bases()
        return [self if part is self.cell_basis else self.with_element(part.elem) for part in parts]


def _local_facets(mesh: Mesh, facets: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return (mesh.t2f[:, cells] == facets).argmax(axis=0)


def _corners(mesh: Mesh, facets: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the vertices of each facet, in order round it."""
    return mesh.t[np.array(mesh.refdom.facets)[_local_facets(mesh, facets, cells)].T, cells]


def _corner_weights(X: np.ndarray, corners: int) -> np.ndarray:
    if corners == 4:
        s, t = X
        return np.array([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t])
    return np.vstack([1 - X.sum(axis=0), X])
