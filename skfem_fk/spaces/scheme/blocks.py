"""Sparse matrices made of dense blocks, one for each pair of cells that are coupled."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...checks.machine import CHUNK


class Blocks(NamedTuple):
    """Dense blocks: ``data[n]`` couples the cell ``rows[n]`` to the cell ``columns[n]``."""

    rows: np.ndarray
    columns: np.ndarray
    data: np.ndarray

    @classmethod
    def sum(cls, parts: Iterable["Blocks"]) -> "Blocks":
        """Add up the blocks that belong to the same place, and sort them by row and column."""
        rows, columns, data = map(np.concatenate, zip(*parts))
        keys = rows.astype(np.int64) * (int(columns.max(initial=0)) + 1) + columns
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        entries = (np.ones(len(order)), order, np.append(starts, len(order)))
        sums = sparse.csr_matrix(entries, (len(starts), len(order))) @ _flat(data)
        firsts = order[starts]
        return cls(rows[firsts], columns[firsts], sums.reshape(-1, *data.shape[1:]))

    def matrix(self, rows: int, columns: int) -> sparse.csr_matrix:
        """Return sorted blocks as a matrix of `rows` by `columns` blocks, without stored zeros."""
        _, height, width = self.data.shape
        entries = (self.data, self.columns, np.searchsorted(self.rows, np.arange(rows + 1)))
        return without_zeros(sparse.bsr_matrix(entries, (rows * height, columns * width)))


class BlockSum:
    """A square matrix that accumulates blocks, at the entries of a symmetric `pattern` of cells."""

    def __init__(self, pattern: sparse.csr_matrix, size: int) -> None:
        pattern.sort_indices()
        self.cells, self.columns = pattern.shape[0], pattern.indices
        self.rows = np.repeat(np.arange(self.cells), np.diff(pattern.indptr))
        self.keys = self.rows * self.cells + self.columns
        self.data = np.zeros((pattern.nnz, size, size))

    def add(self, *parts: Blocks) -> None:
        rows, columns, data = Blocks.sum(parts)
        self.data[self._places(rows, columns)] += data

    def mirror(self) -> None:
        """Make the matrix exactly symmetric, from its blocks on and above the diagonal."""
        for part in chunks(np.flatnonzero(self.rows >= self.columns), self.data[0].size):
            rows, columns = self.rows[part], self.columns[part]
            mirrored = self.data[self._places(columns, rows)].swapaxes(1, 2)
            diagonal = mirrored[rows == columns]
            mirrored[rows == columns] = (diagonal + diagonal.swapaxes(1, 2)) / 2
            self.data[part] = mirrored

    def finished(self) -> sparse.bsr_matrix:
        """Return the matrix, without the blocks off the diagonal that stayed zero.

        Such blocks occur between the neighbours across two facets that meet at a right angle.
        """
        is_used = _flat(self.data).any(axis=1) | (self.rows == self.columns)
        kept = slice(None) if is_used.all() else is_used
        starts = np.searchsorted(self.rows[kept], np.arange(self.cells + 1))
        size = self.cells * self.data.shape[1]
        return sparse.bsr_matrix((self.data[kept], self.columns[kept], starts), (size, size))

    def _places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the index in `data` of the block for each pair of cells."""
        return np.searchsorted(self.keys, rows.astype(np.int64) * self.cells + columns)


def chunks(items: np.ndarray, doubles: int) -> Iterator[np.ndarray]:
    """Split `items` into chunks of about `CHUNK` doubles, if each item needs so many `doubles`."""
    step = max(CHUNK // doubles, 1)
    return (items[start : start + step] for start in range(0, len(items), step))


def without_zeros(matrix: sparse.bsr_matrix) -> sparse.csr_matrix:
    compressed = matrix.tocsr(copy=True)
    compressed.eliminate_zeros()
    return compressed


def _flat(data: np.ndarray) -> np.ndarray:
    return data.reshape(len(data), int(np.prod(data.shape[1:])))
