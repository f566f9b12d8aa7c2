"""A basis as points and cells that a viewer can draw."""

import numpy as np
from skfem import CellBasis
from skfem.refdom import RefWedge

from ..elements import degree_of
from ..geometry.evaluation import jacobian_determinants, physical_points
from ..geometry.points import Points
from ..geometry.sides import vertex_functions
from .lattices import lagrange_nodes, mirror, small_cells

_INSET = 1e-10  # of a cell: far enough from a facet to be on one side of a jump


class Drawing:
    """Nodes of `order` in every cell; by default, just enough to hold the basis exactly.

    Unless they are `shared`, each cell has its own points, so that jumps show.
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
        # A function that jumps on a facet is to be seen from within each cell.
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
        pieces = small_cells(self.refdom, self.order)
        return self.cells[:, pieces].reshape(-1, pieces.shape[1])

    def values(self, u: np.ndarray) -> np.ndarray:
        return self.at_points(self.nodes.interpolate(u))

    def at_points(self, values: np.ndarray) -> np.ndarray:
        """Turn values at the nodes of each cell into one for each point. Leading axes are kept."""
        leading = values.shape[:-2]
        whole = np.broadcast_to(values, (*leading, *self.nodes.shape))
        return whole.reshape(*leading, -1)[..., self.kept]

    def _labels(self, X: np.ndarray) -> np.ndarray:
        """A node is the same mean of the same vertices in all its cells. Vertices come first."""
        mesh = self.basis.mesh
        shares = np.rint(vertex_functions(self.refdom, X) * self.order ** len(X)).astype(np.uint64)
        codes = np.random.default_rng(0).bit_generator.random_raw(mesh.t.max() + 1)
        labels = codes[mesh.t.T] @ shares | np.uint64(1 << 63)
        is_vertex = np.count_nonzero(shares, axis=0) == 1
        labels[:, is_vertex] = mesh.t[shares[:, is_vertex].argmax(axis=0)].T
        return labels.ravel()


def exact_order(basis: CellBasis) -> int:
    """Return the order of the Lagrange cell that holds both the element and the geometry."""
    is_curved = len(basis.mesh.elem.doflocs) > len(basis.mesh.t)
    return max(degree_of(basis.elem), 2 if is_curved else 1)


def in_three_dimensions(components: np.ndarray) -> np.ndarray:
    """Turn (dim, points) into (points, 3), which is what viewers take for a vector."""
    return np.pad(components, ((0, max(3 - len(components), 0)), (0, 0))).T.copy()
