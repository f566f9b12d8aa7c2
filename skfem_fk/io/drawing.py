"""A basis as points and cells that a viewer can draw. Cells share no points, so jumps show."""

import numpy as np
from skfem import CellBasis
from skfem.refdom import RefWedge

from ..elements import ElementModal, is_simplex
from ..geometry.evaluation import jacobian_determinants, physical_points, side_length
from ..geometry.points import Points
from .lattices import lagrange_nodes, mirror, small_cells

_INSET = 1e-10  # of a cell: far enough from a facet to be on one side of a jump


class Drawing:
    """Nodes of `order` in every cell; by default, just enough to hold the basis exactly."""

    def __init__(self, basis: CellBasis, order: int | None = None) -> None:
        self.basis, self.refdom = basis, basis.mesh.refdom
        if self.refdom is RefWedge:
            raise ValueError("basis is on prisms, which cannot be drawn. Use mesh.to_meshtet().")
        self.order = order or exact_order(basis)
        X = np.array(lagrange_nodes(self.refdom, self.order)).T / self.order
        centre = self.refdom.p.mean(axis=1, keepdims=True)
        self.x = physical_points(basis.mesh, X).reshape(len(X), -1)
        self.nodes = Points(basis, X=X)
        # A function that jumps on a facet is to be seen from within each cell.
        self.inner_nodes = Points(basis, X=X + _INSET * (centre - X))
        # Viewers count the volume of a left-handed cell as negative.
        flipped = jacobian_determinants(basis.mesh, centre) < 0
        local = np.where(flipped, mirror(self.refdom, self.order), np.arange(X.shape[1]))
        self.cells = local + X.shape[1] * np.arange(basis.nelems)[:, None]

    @property
    def small_cells(self) -> np.ndarray:
        pieces = small_cells(self.refdom, self.order)
        return self.cells[:, pieces].reshape(-1, pieces.shape[1])

    def values(self, u: np.ndarray) -> np.ndarray:
        return self.nodes.interpolate(u).ravel()


def exact_order(basis: CellBasis) -> int:
    """Return the order of the Lagrange cell that holds both the element and the geometry."""
    mesh, element = basis.mesh, basis.elem
    geometry = 2 if len(mesh.elem.doflocs) > len(mesh.t) else 1
    if not is_simplex(mesh.refdom):  # there, maxdeg is the sum over the axes
        return max(side_length(basis.Nbfun, mesh.dim()) - 1, geometry)
    return max(element.degree if isinstance(element, ElementModal) else element.maxdeg, geometry)


def in_three_dimensions(components: np.ndarray) -> np.ndarray:
    """Turn (dim, points) into (points, 3), which is what viewers take for a vector."""
    return np.pad(components, ((0, max(3 - len(components), 0)), (0, 0))).T.copy()
