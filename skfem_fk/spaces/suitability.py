"""Refuse a basis on which the LDG scheme would be silently wrong."""

import numpy as np
from skfem import CellBasis, Mesh

from ..elements import ElementModal, is_simplex
from ..geometry.evaluation import mode_table
from ..geometry.facets import require_cell_basis
from ..geometry.periodic import AXIS_NAMES, format_point

_EXACT = 1e-10  # how far a rule's mass matrix may be from the true one, for rounding alone
# A cell is a sliver if it is thinner than any of these shares.
_OF_NEIGHBOUR = 1e-9  # of the widest cell that it touches
_OF_DEPTH = 1e-11  # of its distance from the nearer side of the mesh
_OF_EXTENT = 1e-16  # of the whole mesh


def require_ldg_basis(given: object) -> CellBasis:
    basis = require_cell_basis(given)
    element = basis.elem
    if not isinstance(element, ElementModal):
        raise TypeError(
            f"basis has the element {type(element).__name__}, but LDG needs one of the "
            "discontinuous Element{Line,Quad,Hex}Legendre or Element{Tri,Tet}Dubiner. "
            "For any other, assemble the matrix yourself and use Operator."
        )
    own = _reference_mass(element, basis.quadrature)
    exact = _reference_mass(element, element.quadrature())
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    if basis.W.min() <= 0 or (np.abs(own - exact) > _EXACT * scale).any():
        cause = "has negative weights" if basis.W.min() <= 0 else "is too weak"
        raise ValueError(
            f"The quadrature of basis {cause} for {element!r}. "
            "Use Basis(mesh, element, quadrature=element.quadrature())."
        )
    jacobians = basis.mapping.detDF(basis.X)
    if (folded := ~(jacobians / jacobians[:, :1] > 0).all(axis=1)).any():
        centre = basis.mesh.p[:, basis.mesh.t[:, folded.argmax()]].mean(axis=1)
        raise ValueError(
            f"The mesh of basis has a flat or folded cell at {format_point(centre)}. "
            "Repair it, or check the order of its vertices."
        )
    _require_no_sliver(basis.mesh)
    if element.degree == 0 and (
        is_simplex(element.refdom) or not np.allclose(jacobians / jacobians[:, :1], 1)
    ):
        raise ValueError(
            "basis has degree 0, with which LDG does not converge on triangles, tetrahedra or "
            "distorted cells. Use degree 1 or more."
        )
    return basis


def _require_no_sliver(mesh: Mesh) -> None:
    """Rounding errors in a very thin cell act as a source; less so at a side of the mesh."""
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


def _reference_mass(element: ElementModal, rule: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    table = mode_table(element, rule[0])
    return (table * rule[1]) @ table.T
