"""Number the edges of a mesh, and find those that must be cut together."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from skfem import Mesh

from ..periodic import match_sides


class Edges:
    """A numbering of the mesh's edges that join the local vertices `pairs`, (2, edges of a cell).

    Attributes
    ----------
    ends
        The vertices of each edge, (2, edges).
    of_cells
        The edge numbers of each cell, (edges of a cell, cells).
    """

    def __init__(self, mesh: Mesh, pairs: np.ndarray) -> None:
        self.mesh, self._base = mesh, int(mesh.nvertices)
        keys = self._key(*mesh.t[pairs])
        self._keys, numbers = np.unique(keys, return_inverse=True)
        self.of_cells = numbers.reshape(keys.shape)
        self.ends = np.array(np.divmod(self._keys, self._base))

    def __len__(self) -> int:
        return len(self._keys)

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the number of the edge that joins each two vertices, or −1 if none does."""
        keys = self._key(first, second)
        places = np.minimum(np.searchsorted(self._keys, keys), len(self) - 1)
        is_edge = (self._keys[places] == keys) & (np.maximum(first, second) < self._base)
        return np.where(is_edge, places, -1)

    def families(self, periodic: tuple[int, ...], *ties: np.ndarray) -> np.ndarray:
        """Return a label for each edge, which is equal for edges that must be cut together.

        These are images along the `periodic` axes, and the pairs in `ties`, each shaped (2, n).
        """
        links = np.hstack([np.empty((2, 0), int), *ties, *map(self._images, periodic)])
        graph = sparse.coo_matrix((np.ones(links.shape[1]), links), shape=(len(self), len(self)))
        return connected_components(graph, directed=False)[1]

    def _images(self, axis: int) -> np.ndarray:
        """Return the pairs of edges that are periodic images along `axis`, (2, n)."""
        partners = match_sides(self.mesh, axis)[2][self.ends]
        x = self.mesh.p[axis]
        is_across = np.ptp(x[self.ends], axis=0) > np.ptp(x) / 2
        own = np.flatnonzero((partners >= 0).all(axis=0) & ~is_across)
        images = self.between(*partners[:, own])
        return np.array([own, images])[:, images >= 0]

    def _key(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return one integer for each pair of vertices, whichever of the two comes first."""
        return np.minimum(first, second).astype(np.int64) * self._base + np.maximum(first, second)
