"""A projection on a subspace that stores no values at the quadrature points.

Continuous elements have several points for each unknown. So the values of the vectors are computed
again whenever they are needed, in blocks of cells that fit the cache, which is faster than reading
them from memory. The partition must be one piece.
"""

import numpy as np

from ....checks.machine import CHUNK_OF_POINTS
from ....checks.threads import each, slices
from ....checks.types import Values
from ...batch import Partition
from ...columns import product
from .projection import Projection
from .subspace import Subspace


class StreamedProjection(Projection):
    """A `Projection` that recomputes the vectors' values, a block of cells at a time.

    `columns` holds the vectors side by side, with a last row of zeros for fixed coefficients.
    """

    def __init__(self, subspace: Subspace, partition: Partition) -> None:
        super().__init__(subspace, partition)
        cells, points = self.quadrature.dx.shape
        self.blocks = slices(cells, CHUNK_OF_POINTS // points)
        self.shapes = partition.shapes.reshape(-1, cells, points)
        self.columns = np.empty((self.quadrature.size + 1, 0))
        # The last density, with the load of each ψ_l · density.
        self._density: tuple[Values, np.ndarray] | None = None

    def serves(self, partition: Partition) -> bool:
        return partition.shapes is self.partition.shapes

    def follow(self, partition: Partition) -> None:
        vectors, old, size = self.subspace.vectors, self.count, self.quadrature.size
        self.count = count = len(vectors)
        if count == old:
            return
        del self.columns  # to make room
        self.columns = np.zeros((size + 1, count), vectors.dtype)

        def transpose(unknowns: slice) -> None:
            self.columns[unknowns] = vectors[:, unknowns].T

        def rows_from(cells: slice) -> np.ndarray:
            values = self._values(cells)
            new = np.ascontiguousarray(values[:, old:].conj().T * self.quadrature.dx[cells].ravel())
            return (self._shapes(cells)[:, None] * new).reshape(-1, len(values)) @ values

        each(transpose, slices(size, CHUNK_OF_POINTS))
        rows = np.sum(each(rows_from, self.blocks), axis=0)
        self._store(rows.reshape(len(partition), -1, count))

    def _tested_density(self, density: Values, first: int) -> np.ndarray:
        if self._density is None or self._density[0] is not density:
            loads = each(lambda shape: self.quadrature.load(shape * density), list(self.shapes))
            self._density = density, np.array(loads)
        return product(self.subspace.vectors[first:].conj(), self._density[1].T)

    def _sources(
        self, weighted: np.ndarray, of_density: np.ndarray, density: Values | None
    ) -> np.ndarray:
        terms, sets, count = weighted.shape
        stacked = weighted.reshape(terms * sets, count)
        values = np.empty((sets, *self.quadrature.dx.shape), np.result_type(weighted, self.columns))

        def evaluate(cells: slice) -> None:
            shapes = self._shapes(cells)
            parts = (stacked @ self._values(cells).T).reshape(terms, sets, -1)
            total = np.einsum("lsq,lq->sq", parts, shapes)
            if density is not None:
                total += (of_density @ shapes) * density[cells].ravel()
            values[:, cells] = total.reshape(sets, -1, values.shape[2])

        each(evaluate, self.blocks)
        return values

    def _shapes(self, cells: slice) -> np.ndarray:
        """Return the partition's functions ψ_l at the quadrature points of `cells`, (l, points)."""
        return self.shapes[:, cells].reshape(len(self.shapes), -1)

    def _values(self, cells: slice) -> np.ndarray:
        """Return the vectors' values in some `cells`, (points, vectors)."""
        quadrature = self.quadrature
        table = quadrature.table if quadrature.table.ndim == 2 else quadrature.table[cells]
        values = table.swapaxes(-1, -2) @ self.columns.take(quadrature.dofs[cells], axis=0)
        return values.reshape(quadrature.dx[cells].size, self.count)
