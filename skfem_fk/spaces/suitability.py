"""Checks that refuse a basis on which a scheme would silently give wrong results."""

import numpy as np
from skfem import CellBasis, ElementLineP1, ElementTriP1, Mesh
from skfem.element import ElementH1
from skfem.refdom import RefWedge

from ..elements import ElementModal, is_simplex
from ..geometry.evaluation import (
    cell_heights,
    is_embedded,
    mode_table,
    rows_in_cells,
    shape_values,
)
from ..geometry.facets import require_cell_basis
from ..geometry.periodic import AXIS_NAMES, format_point
from ..geometry.sides import paired_sides, require_opposite, require_unbranched
from .scheme.integrals import Cells, Faces

_EXACT = 1e-10  # the relative error, of a mass matrix or a node's position, that counts as rounding
_SINGULAR = 1e-13  # a cell's scaled mass matrix is singular at this ratio of extreme eigenvalues
# A cell is refused as a sliver if its width is below one of these fractions:
_OF_NEIGHBOUR = 1e-9  # of the widest cell that it touches
_OF_DEPTH = 1e-11  # of its distance from the nearer side of the mesh
_OF_EXTENT = 1e-16  # of the whole mesh


def require_ldg_basis(given: object) -> CellBasis:
    """Return the `given` basis, after checking that its element, quadrature and mesh suit `LDG`."""
    basis = require_cell_basis(given)
    element = basis.elem
    if is_embedded(basis.mesh):
        raise ValueError(
            f"basis is on a {type(basis.mesh).__name__}, which LDG does not take. Use Continuous, "
            "with a Lagrange element such as ElementTriP2 or ElementLineP2."
        )
    if not isinstance(element, ElementModal):
        raise TypeError(
            f"basis has the element {type(element).__name__}, but LDG needs one of the "
            "discontinuous Element{Line,Quad,Hex}Legendre or Element{Tri,Tet}Dubiner. "
            "For a Lagrange element use Continuous, and for any other Operator."
        )
    require_unbranched(basis.mesh, "LDG", "Use Continuous, or remove cells that are doubled.")
    own = _reference_mass(element, basis.quadrature)
    exact = _reference_mass(element, element.quadrature())
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    if basis.W.min() <= 0 or (np.abs(own - exact) > _EXACT * scale).any():
        cause = "has negative weights" if basis.W.min() <= 0 else "is too weak"
        raise ValueError(
            f"The quadrature of basis {cause} for {element!r}. "
            "Use Basis(mesh, element, quadrature=element.quadrature())."
        )
    jacobians = _checked_jacobians(basis)
    if element.degree == 0 and (
        is_simplex(element.refdom) or not np.allclose(jacobians / jacobians[:, :1], 1)
    ):
        raise ValueError(
            "basis has degree 0, with which LDG does not converge on triangles, tetrahedra or "
            "distorted cells. Use degree 1 or more."
        )
    return basis


def require_lagrange_basis(given: object) -> CellBasis:
    """Return the `given` basis, after checking that its element and mesh suit `Continuous`."""
    basis = require_cell_basis(given)
    element, mesh, nodes = basis.elem, basis.mesh, basis.elem.doflocs.T
    if mesh.refdom is RefWedge:
        raise ValueError("basis is on prisms, which have two kinds of facet. Use Operator.")
    is_nodal = type(element).gbasis is ElementH1.gbasis and element.nodal_dofs == 1
    if not is_nodal or not np.allclose(
        shape_values(basis, nodes[:, None], np.zeros(1, int))[:, 0], np.eye(basis.Nbfun)
    ):
        raise TypeError(
            f"basis has the element {type(element).__name__}, but Continuous needs a scalar "
            "Lagrange element, such as ElementTriP2. Use LDG for Legendre and Dubiner elements, "
            "and Operator for any other."
        )
    require_regular_mass(basis)
    _checked_jacobians(basis)
    # With several nodes on an edge, scikit-fem relies on the order of each cell's vertices.
    if max(element.facet_dofs, element.edge_dofs) > 1:
        gaps = basis.mapping.F(nodes) - basis.doflocs[:, basis.element_dofs.T]
        if np.abs(gaps).max() > _EXACT * np.abs(mesh.p).max():
            raise ValueError(
                f"{type(element).__name__} is not continuous on this mesh, whose cells list their "
                "vertices in no rising order. Use a MeshTri with sort_t=True, or degree 2."
            )
    return basis


def require_linear_basis(given: object) -> CellBasis:
    """Return the `given` basis, after checking that `Levy` can assemble its matrix on it."""
    basis = require_cell_basis(given)
    element, mesh = basis.elem, basis.mesh
    is_straight = mesh.affine and basis.mapping is mesh.mapping() and not is_embedded(mesh)
    if type(element) not in (ElementLineP1, ElementTriP1) or not is_straight:
        raise ValueError(
            f"basis has {type(element).__name__} on a {type(mesh).__name__}, but Levy needs "
            "ElementLineP1 on a MeshLine or ElementTriP1 on a MeshTri, with the mesh's own mapping."
        )
    require_unbranched(mesh, "Levy", "Remove the cells that are doubled.")
    require_regular_mass(basis)
    if not (basis.dx > 0).all():
        raise ValueError(f"Cell {basis.dx[:, 0].argmin()} of basis has zero size. Leave it out.")
    ends = np.sort(mesh.p[0, mesh.t], axis=0) if mesh.dim() == 1 else np.zeros((2, 0))
    if (np.sort(ends[0])[1:] < np.sort(ends[1])[:-1]).any():
        raise ValueError("The mesh of basis has cells that overlap. Sort its coordinates.")
    cells = Cells(basis)
    first, second = (Faces(cells, side) for side in paired_sides(basis, ()))
    require_opposite(first.side, first.normals, second.normals)
    return basis


def require_regular_mass(basis: CellBasis, may_have_skeleton: bool = False) -> None:
    """Refuse a basis whose mass matrix is singular, judging by one cell.

    The shape functions are first scaled to the same size, since some may stand for derivatives.
    With `may_have_skeleton`, functions that vanish at all quadrature points are left out.
    """
    table = rows_in_cells(basis).reshape(basis.Nbfun, -1)
    is_skeleton = ~table.any(axis=1)
    if is_skeleton.all() or (is_skeleton.any() and not may_have_skeleton):
        raise ValueError(
            "basis has functions that vanish at all quadrature points, as those of a skeleton "
            "element do, so its mass matrix is singular. Join such an element to one with values "
            "in the cells, and give Operator the mass matrix of that one as mass=."
        )
    table = table[~is_skeleton]
    sizes = np.abs(table).max(axis=1, keepdims=True)
    table = table / sizes
    spectrum = np.linalg.eigvalsh((table * np.resize(basis.W, table.shape[1])) @ table.T)
    if spectrum[0] <= _SINGULAR * spectrum[-1]:
        raise ValueError(
            "basis has a quadrature too weak for a regular mass matrix. "
            "Build it with a higher intorder."
        )


def _checked_jacobians(basis: CellBasis) -> np.ndarray:
    """Return the Jacobian determinants, (cells, points); refuse flat, folded or very thin cells."""
    jacobians = basis.mapping.detDF(basis.X)
    if (folded := ~(jacobians / jacobians[:, :1] > 0).all(axis=1)).any():
        centre = basis.mesh.p[:, basis.mesh.t[:, folded.argmax()]].mean(axis=1)
        raise ValueError(
            f"The mesh of basis has a flat or folded cell at {format_point(centre)}. "
            "Repair it, or check the order of its vertices."
        )
    (_require_no_needle if is_embedded(basis.mesh) else _require_no_sliver)(basis.mesh)
    return jacobians


def _require_no_sliver(mesh: Mesh) -> None:
    """Refuse a mesh with a cell that is too thin along some axis for double precision.

    Rounding errors in such a cell act as a source. They do less harm near a side of the mesh, so
    cells may be thinner there.
    """
    for axis, coordinates in enumerate(mesh.p):
        corners = coordinates[mesh.t]
        widths, widest = np.ptp(corners, axis=0), np.zeros(len(coordinates))
        for vertices in mesh.t:
            np.maximum.at(widest, vertices, widths)
        depths = np.minimum(corners[0] - corners.min(), corners.max() - corners[0])
        finest = _OF_DEPTH * depths + _OF_EXTENT * np.ptp(corners)
        if (thin := widths < np.maximum(_OF_NEIGHBOUR * widest[mesh.t].max(axis=0), finest)).any():
            cell = thin.argmax()
            raise ValueError(
                f"The mesh of basis has a cell at {format_point(mesh.p[:, mesh.t[0, cell]])} that "
                f"is only {widths[cell]:.1e} wide in {AXIS_NAMES[axis]}, too thin for doubles. "
                "Merge coordinates that nearly coincide, as with np.unique(x.round(12))."
            )


def _require_no_needle(mesh: Mesh) -> None:
    """Refuse a surface or a network with a cell that is too thin for double precision.

    Such cells may rightly have no width along an axis, so their heights are measured instead.
    """
    heights, longest = cell_heights(mesh), np.zeros(mesh.nvertices)
    np.maximum.at(longest, mesh.t, mesh.params()[None].repeat(len(mesh.t), axis=0))
    if (thin := heights < _OF_NEIGHBOUR * longest[mesh.t].max(axis=0)).any():
        cell = thin.argmax()
        raise ValueError(
            f"Cell {cell} of the mesh of basis, at {format_point(mesh.p[:, mesh.t[0, cell]])}, is "
            f"only {heights[cell]:.1e} wide, too thin for doubles. Merge vertices that nearly "
            "coincide, and leave such cells out."
        )


def _reference_mass(element: ElementModal, rule: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Return the mass matrix of the reference cell, by a quadrature `rule` (points, weights)."""
    table = mode_table(element, rule[0])
    return (table * rule[1]) @ table.T
