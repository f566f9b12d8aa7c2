"""Bases of any degree, for a result or only to check one."""

import numpy as np
from skfem import CellBasis, DiscreteField, Mesh
from skfem.assembly.basis import AbstractBasis

from ..checks.limits import require_memory
from ..elements import ElementModal, is_simplex
from ..geometry.evaluation import jacobian_determinants, mode_table

_HIGHEST_TABULATED = {2: 9, 3: 3}  # by dimension: the degrees that scikit-fem's simplex rules serve
_DOUBLES_PER_POINT = 40  # coordinates, fields and a solver's work


def basis_like(
    original: CellBasis, mesh: Mesh, element: ElementModal, needs_gradients: bool
) -> CellBasis:
    """Return a basis on `mesh`, with the quadrature of `original` if the degree is the same."""
    if element.degree == original.elem.degree:
        rule = original.quadrature
    elif is_simplex(mesh.refdom) and element.degree <= _HIGHEST_TABULATED[mesh.dim()]:
        rule = None  # scikit-fem's own has fewer points
    else:
        rule = element.quadrature()
    gradients = element.interior_dofs * mesh.dim() * needs_gradients
    points = mesh.nelements * len((rule or element.quadrature())[1])
    require_memory(points * (_DOUBLES_PER_POINT + 2 * gradients), "Use fewer cells.")
    return (CellBasis if needs_gradients else _ValueBasis)(mesh, element, quadrature=rule)


class _ValueBasis(CellBasis):
    """`LDG` needs no gradients at the points of each cell, and they take nearly all the memory."""

    def __init__(
        self, mesh: Mesh, element: ElementModal, quadrature: tuple[np.ndarray, np.ndarray] | None
    ) -> None:
        AbstractBasis.__init__(self, mesh, element, None, None, quadrature, mesh.refdom, None, True)
        self.nelems, self.dx = mesh.nelements, np.abs(jacobian_determinants(mesh, self.X)) * self.W
        values = mode_table(element, self.X)
        self.basis = [(DiscreteField(np.broadcast_to(each, self.dx.shape)),) for each in values]
