"""Gauss-Seidel sweeps on s M + K, which remove the errors that change from cell to cell.

The unknowns of a cell are solved for together. Cells that do not touch get the same colour, and a
whole colour is swept at once. Single precision is enough, as the result is only a direction.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from ....checks.threads import each
from ...stiffness.panels import NARROWEST_SHARED, Panels, diagonal_blocks, panels

# Rows of one colour for which threads pay; fewer are done before a thread wakes.
_FEWEST_SHARED = 1500


@dataclass(frozen=True)
class Rows:
    """Some block rows of s M + K that have the same colour, ready for a sweep."""

    members: np.ndarray  # the numbers of the block rows
    inverses: np.ndarray  # the inverses of their diagonal blocks
    couplings: Panels | sparse.csr_matrix  # their off-diagonal blocks


Colours = list[list[Rows]]


class Smoother:
    """The data of the sweeps that is the same for all shifts: the colouring, and K by colour.

    If K has blocks, the mass matrix must have only the diagonal ones. Entries are divided by a
    `unit` that brings them into the range of single precision.
    """

    def __init__(self, stiffness: sparse.spmatrix, unit: float) -> None:
        self.stiffness, self.unit = stiffness, unit
        self.width = stiffness.blocksize[0] if stiffness.format == "bsr" else 1
        self.dtype = np.complex64 if np.iscomplexobj(stiffness) else np.float32
        self.scalar_entries = stiffness.nnz * (self.width == 1)
        self.diagonal = diagonal_blocks(stiffness, self.width)
        self.classes = _colour_classes(stiffness)
        if self.width > 1:
            self.couplings = [
                panels(stiffness, rows, self.dtype, False, unit) for rows in self.classes
            ]

    def colours(self, mass: sparse.spmatrix, dtype: DTypeLike) -> Colours:
        """Return the rows of K plus a weighted `mass` matrix, grouped by colour for `sweep`."""
        diagonal = self.diagonal + diagonal_blocks(mass, self.width)
        if self.width == 1:
            rest = (self.stiffness + mass).tocsr()
            inverses = (self.unit / diagonal).astype(dtype)
            own = np.arange(len(inverses), dtype=np.int32).repeat(np.diff(rest.indptr))
            rest.data = (rest.data * (rest.indices != own) / self.unit).astype(dtype)
            return each(lambda rows: [Rows(rows, inverses[rows], rest[rows])], self.classes)

        def prepare(piece: Panels) -> Rows:
            inverses = np.linalg.inv(diagonal[piece.rows] / self.unit)
            return Rows(piece.rows, inverses.astype(dtype), piece)

        return [each(prepare, pieces) for pieces in self.couplings]


def sweep(colours: Colours, loads: np.ndarray, u: np.ndarray, times: int) -> None:
    """Improve the solution `u` for `loads` in place, by sweeping all colours several `times`."""
    width = colours[0][0].inverses.shape[1]
    shape = (-1, width, u.shape[1])
    multiply = np.matmul if width > 1 else np.multiply
    loads, by_block = loads.reshape(shape), u.reshape(shape)

    def relax(rows: Rows) -> None:
        rest = loads.take(rows.members, axis=0)
        rest -= (rows.couplings @ u).reshape(shape)
        by_block[rows.members] = multiply(rows.inverses, rest)

    for colour in times * colours:
        count = sum(len(rows.members) for rows in colour)
        each(relax, colour, shared=width >= NARROWEST_SHARED and count >= _FEWEST_SHARED)


def _colour_classes(matrix: sparse.spmatrix) -> list[np.ndarray]:
    """Return the block rows of each colour, where rows that are coupled differ in colour.

    `matrix` must be in CSR or BSR format. Each row gets the first colour that its neighbours lack.
    A colour is stored as one bit.
    """
    starts, neighbours = matrix.indptr.tolist(), memoryview(matrix.indices)
    bits = [0] * (len(starts) - 1)
    for row in range(len(bits)):
        taken = 0
        for neighbour in neighbours[starts[row] : starts[row + 1]]:
            taken |= bits[neighbour]
        bits[row] = ~taken & (taken + 1)
    colours = np.array([bit.bit_length() for bit in bits])
    return [np.flatnonzero(colours == colour) for colour in np.unique(colours)]
