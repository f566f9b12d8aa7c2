"""Products with a sparse matrix of dense blocks, through BLAS.

The blocks of one block row, side by side, form a *panel*. It multiplies the vector's entries in
those block columns, gathered into one array. For four vectors at once this is two to three times
as fast as SciPy's product.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from ...checks.machine import CHUNK
from ...checks.threads import each, slices

# The least block width for which threads are used. OpenBLAS takes a lock for each product, and on
# narrower blocks threads mostly wait for that lock.
NARROWEST_SHARED = 9


@dataclass(frozen=True)
class Panels:
    """The panels of some block rows that have equally many blocks."""

    rows: np.ndarray  # the numbers of the block rows
    neighbours: np.ndarray  # the block column of each block, (rows, blocks)
    entries: np.ndarray  # (rows, width, blocks · width)

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        """Return these block rows of the product with `columns`, (rows, width, vectors)."""
        (count, width, length), vectors = self.entries.shape, columns.shape[1]
        gathered = columns.reshape(-1, width * vectors).take(self.neighbours, axis=0)
        return self.entries @ gathered.reshape(count, length, vectors)


def panels(
    matrix: sparse.bsr_matrix,
    rows: np.ndarray,
    dtype: DTypeLike,
    diagonal: bool = True,
    unit: float = 1.0,
) -> list[Panels]:
    """Return the block `rows` of `matrix`, divided by `unit`, as panels that fit the cache.

    The diagonal blocks are left out unless `diagonal` is true.
    """
    width, lengths = matrix.blocksize[0], np.diff(matrix.indptr)

    def build(alike: np.ndarray) -> Panels:
        places = matrix.indptr[alike, None] + np.arange(lengths[alike[0]])
        if not diagonal:
            places = places[matrix.indices[places] != alike[:, None]].reshape(len(alike), -1)
        entries = np.empty((len(alike), width, places.shape[1], width), dtype)
        np.divide(matrix.data.take(places, axis=0).swapaxes(1, 2), unit, out=entries)
        neighbours = matrix.indices[places].astype(np.intp)
        return Panels(alike, neighbours, entries.reshape(len(alike), width, -1))

    pieces = []
    for length in np.unique(lengths[rows]):
        alike = rows[lengths[rows] == length]
        pieces += [alike[part] for part in slices(len(alike), CHUNK // (max(length, 1) * width**2))]
    return each(build, sorted(pieces, key=len, reverse=True))


class PanelMatrix:
    """A BSR matrix, stored as panels for fast products with columns."""

    def __init__(self, matrix: sparse.bsr_matrix) -> None:
        self.dtype, self.width = matrix.dtype, matrix.blocksize[0]
        self.panels = panels(matrix, np.arange(len(matrix.indptr) - 1), self.dtype)

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        columns = np.ascontiguousarray(columns)
        result = np.empty(columns.shape, np.result_type(self.dtype, columns))
        by_block = result.reshape(-1, self.width, columns.shape[1])

        def multiply(piece: Panels) -> None:
            by_block[piece.rows] = piece @ columns

        each(multiply, self.panels, shared=self.width >= NARROWEST_SHARED)
        return result


def diagonal_blocks(matrix: sparse.spmatrix, width: int) -> np.ndarray:
    """Return the diagonal blocks of `matrix`, (count, width, width).

    For a `width` above 1, `matrix` must be in BSR format with blocks of that width. A block that is
    not stored is zero.
    """
    if width == 1:
        return matrix.diagonal()[:, None, None]
    count = len(matrix.indptr) - 1
    rows = np.repeat(np.arange(count), np.diff(matrix.indptr))
    blocks, present = np.zeros((count, width, width), matrix.dtype), rows == matrix.indices
    blocks[rows[present]] = matrix.data[present]
    return blocks
