"""Turn a basis into points and cells that a viewer can draw."""

import numpy as np
from skfem import CellBasis
from skfem.refdom import RefWedge

from ..elements import degree_of
from ..geometry.evaluation import jacobian_determinants, physical_points
from ..geometry.points import Points
from ..geometry.sides import vertex_functions
from .lattices import lagrange_nodes, mirror, small_cells

# The fraction of the way to the cell's centre by which `inner_nodes` are moved. It is enough to
# put them on one side of a jump at a facet.
_INSET = 1e-10


class Drawing:
    """The mesh of a basis as Lagrange cells of some `order`, with their nodes in VTK's order.

    The default order is the lowest that represents the basis exactly. Unless points are `shared`,
    each cell has its own, so that jumps show.

    `x` holds the points, (dim, points), and `cells` their numbers, (cells, nodes). `is_plain` says
    that ordinary first-order cells can be written in place of Lagrange cells.
    """

    def __init__(self, basis: CellBasis, order: int | None = None, shared: bool = False) -> None:
        self.basis, self.refdom = basis, basis.mesh.refdom
        if self.refdom is RefWedge:
            raise ValueError("basis is on prisms, which cannot be drawn. Use mesh.to_meshtet().")
        self.order = order or exact_order(basis)
        X = np.array(lagrange_nodes(self.refdom, self.order)).T / self.order
        centre = self.refdom.p.mean(axis=1, keepdims=True)
        self.x = physical_points(basis.mesh, X).reshape(len(basis.mesh.p), -1)
        self.nodes = Points(basis, X=X)
        # A function that jumps at a facet must be sampled from within each cell.
        self.inner_nodes = Points(basis, X=X + _INSET * (centre - X))
        # Viewers count the volume of a left-handed cell as negative.
        flipped = jacobian_determinants(basis.mesh, centre) < 0
        local = np.where(flipped, mirror(self.refdom, self.order), np.arange(X.shape[1]))
        self.cells = local + X.shape[1] * np.arange(basis.nelems)[:, None]
        self.kept: np.ndarray | slice = slice(None)
        if shared:
            _, self.kept, numbers = np.unique(self._labels(X), True, True)
            self.x, self.cells = self.x[:, self.kept], numbers[self.cells]
        self.is_plain = shared and self.order == 1

    @property
    def small_cells(self) -> np.ndarray:
        """The point numbers of the first-order cells that subdivide the mesh, (pieces, corners)."""
        pieces = small_cells(self.refdom, self.order)
        return self.cells[:, pieces].reshape(-1, pieces.shape[1])

    def values(self, u: np.ndarray) -> np.ndarray:
        """Return the values of the coefficient vector `u` at the points `x`."""
        return self.at_points(self.nodes.interpolate(u))

    def at_points(self, values: np.ndarray) -> np.ndarray:
        """Turn values at the nodes, (…, cells, nodes), into values at the points, (…, points)."""
        leading = values.shape[:-2]
        whole = np.broadcast_to(values, (*leading, *self.nodes.shape))
        return whole.reshape(*leading, -1)[..., self.kept]

    def _labels(self, X: np.ndarray) -> np.ndarray:
        """Return a label for each reference node `X` in each cell, equal where cells share a node.

        A node is the same weighted mean of the same vertices in all its cells, so the label is a
        hash of those vertices and weights. A vertex is labelled by its number, and so sorts first.
        """
        mesh = self.basis.mesh
        shares = np.rint(vertex_functions(self.refdom, X) * self.order ** len(X)).astype(np.uint64)
        codes = np.random.default_rng(0).bit_generator.random_raw(mesh.t.max() + 1)
        labels = codes[mesh.t.T] @ shares | np.uint64(1 << 63)
        is_vertex = np.count_nonzero(shares, axis=0) == 1
        labels[:, is_vertex] = mesh.t[shares[:, is_vertex].argmax(axis=0)].T
        return labels.ravel()


def exact_order(basis: CellBasis) -> int:
    """Return the lowest order of Lagrange cell that represents the element and the geometry."""
    is_curved = len(basis.mesh.elem.doflocs) > len(basis.mesh.t)
    return max(degree_of(basis.elem), 2 if is_curved else 1)


def in_three_dimensions(components: np.ndarray) -> np.ndarray:
    """Turn (dim, points) into (points, 3), which is what viewers take for a vector."""
    return np.pad(components, ((0, max(3 - len(components), 0)), (0, 0))).T.copy()
