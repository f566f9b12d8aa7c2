"""Facet bases whose quadrature points correspond across a facet, periodic or not."""

from dataclasses import replace

import numpy as np
from skfem import CellBasis, DiscreteField, Element, FacetBasis
from skfem.assembly.basis import AbstractBasis
from skfem.mesh.mesh_dg import MeshDG
from skfem.refdom import RefWedge

from ..checks.types import Periodic
from .evaluation import uncached_mapping, without_cache
from .periodic import periodic_axes
from .sides import Side, paired_sides, require_opposite, require_unbranched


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
    require_unbranched(mesh, "a form over facets", "Assemble the term at the junction yourself.")
    sides = paired_sides(basis, periodic_axes(periodic, len(mesh.p)))
    first, second = map(FacetSide, sides)
    require_opposite(first.side, np.asarray(first.normals), np.asarray(second.normals))
    second.normals, second.dx = first.normals, first.dx
    first.h = second.h = DiscreteField((first.sizes + second.sizes) / 2)
    return [first, second]


def wall_basis(basis: CellBasis, facets: np.ndarray) -> "FacetSide":
    """Return a facet basis on `facets`, seen from the side of their orientation, if any."""
    return FacetSide(Side.oriented(basis, facets))


def require_cell_basis(basis: object, needs_facets: bool = True) -> CellBasis:
    """Return a user's `basis` after checking that it is a cell basis on a whole mesh.

    With `needs_facets`, scikit-fem's periodic meshes are refused too.
    """
    if not isinstance(basis, CellBasis):
        raise TypeError(f"basis must be a skfem.Basis(mesh, element), not {type(basis).__name__}.")
    if needs_facets and isinstance(basis.mesh, MeshDG):
        raise ValueError(
            "basis is on one of scikit-fem's periodic meshes, which have no usable facets. "
            "Use an ordinary mesh and periodic=True."
        )
    if basis.tind is not None:
        raise ValueError("basis covers part of its mesh. Build it on mesh.restrict(elements).")
    return basis


class FacetSide(FacetBasis):
    """A facet basis that places its points as its `side` says, by the facets' corners.

    scikit-fem inverts the cell's map instead, which fails far from the origin and on thin cells,
    and does not order the points of periodic partners alike.
    """

    def __init__(self, side: Side) -> None:
        cell_basis, facets, cells, rule = side.basis, side.facets, side.cells, side.rule
        mesh, mapping, dim = cell_basis.mesh, cell_basis.mapping, cell_basis.mesh.dim()
        AbstractBasis.__init__(
            self, mesh, cell_basis.elem, mapping, None, rule, mesh.brefdom, cell_basis.dofs, True
        )
        self.cell_basis, self.side = cell_basis, side
        self.doflocs = getattr(cell_basis, "doflocs", None)
        self.find, self.tind, self.tind_normals, self.nelems = facets, cells, cells, len(facets)

        mapping = uncached_mapping(mapping)
        placements, which = side.placements
        points, outward = placements[:, which], mesh.refdom.normals[side.local]
        normals = np.einsum("ijfq,fi->jfq", mapping.invDF(points, cells), outward)
        stretch = np.linalg.norm(normals, axis=0)
        volume = np.abs(mapping.detDF(points, cells))
        self.normals = DiscreteField(normals / stretch)
        self.dx = volume * stretch * self.W  # Nanson's formula
        self.sizes = volume if dim == 1 else (volume * stretch) ** (1 / (dim - 1))
        self.h, self.x = DiscreteField(self.sizes), DiscreteField(mapping.F(points, cells))
        element = without_cache(self.elem)
        self.basis = [element.gbasis(mapping, points, j, tind=cells) for j in range(self.Nbfun)]

    def global_coordinates(self) -> DiscreteField:
        return self.x

    def mesh_parameters(self) -> DiscreteField:
        return self.h

    def with_element(self, elem: Element) -> "FacetSide":
        side = FacetSide(replace(self.side, basis=self.cell_basis.with_element(elem)))
        side.normals, side.dx, side.h = self.normals, self.dx, self.h
        return side

    def split_bases(self) -> list["FacetSide"]:
        parts = self.cell_basis.split_bases()
        return [self if part is self.cell_basis else self.with_element(part.elem) for part in parts]
