"""Products with a sparse matrix of dense blocks, through BLAS.

The blocks of one block row form a panel, which multiplies the gathered values of its neighbours.
For four vectors at once this is two to three times as fast as scipy's product.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from ...checks.machine import CHUNK
from ...checks.threads import each, slices

# OpenBLAS takes a lock for each product. On narrower blocks, threads mostly queue for that.
NARROWEST_SHARED = 9


@dataclass(frozen=True)
class Panels:
    """Block rows that have equally many blocks."""

    rows: np.ndarray
    neighbours: np.ndarray  # (rows, blocks)
    entries: np.ndarray  # (rows, width, blocks · width)

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        """Return (rows, width, vectors)."""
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
    """Return these `rows` of blocks, with or without the `diagonal`, in a given `unit`."""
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
    """A BSR matrix as panels."""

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
    """Return them as (count, width, width)."""
    if width == 1:
        return matrix.diagonal()[:, None, None]
    count = len(matrix.indptr) - 1
    rows = np.repeat(np.arange(count), np.diff(matrix.indptr))
    blocks, present = np.zeros((count, width, width), matrix.dtype), rows == matrix.indices
    blocks[rows[present]] = matrix.data[present]
    return blocks
