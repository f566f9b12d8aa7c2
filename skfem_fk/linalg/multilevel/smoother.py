"""Gauss-Seidel sweeps on s M + K, which remove the errors that change from cell to cell.

The unknowns of a cell are solved for together. Cells that do not touch get the same colour, and a
whole colour is swept at once. Single precision is enough, as the result is only a direction.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .blocks import BlockRows, diagonal_blocks


@dataclass(frozen=True)
class Colour:
    members: np.ndarray  # block rows
    inverses: np.ndarray  # of their diagonal blocks
    couplings: BlockRows | sparse.csr_matrix  # the rest of those rows


class Smoother:
    """The part that all shifts share. If K has blocks, M must have only the diagonal ones.

    Entries are taken in a `unit` that brings them into the range of single precision.
    """

    def __init__(self, stiffness: sparse.spmatrix, unit: float) -> None:
        self.stiffness, self.unit = stiffness, unit
        self.width = stiffness.blocksize[0] if stiffness.format == "bsr" else 1
        self.dtype = np.complex64 if np.iscomplexobj(stiffness) else np.float32
        self.diagonal = diagonal_blocks(stiffness, self.width)
        self.classes = _colour_classes(stiffness)
        if self.width > 1:
            self.couplings = [
                BlockRows(stiffness, c, self.dtype, False, unit) for c in self.classes
            ]

    def colours(self, mass: sparse.spmatrix, dtype: DTypeLike) -> list[Colour]:
        """Prepare the sweeps on K plus a weighted `mass` matrix."""
        diagonal = self.diagonal + diagonal_blocks(mass, self.width)
        if self.width > 1:
            inverses, couplings = np.linalg.inv(diagonal / self.unit), self.couplings
        else:
            matrix = self.stiffness + mass - sparse.diags(diagonal.ravel())
            matrix = (matrix / self.unit).astype(dtype)
            inverses, couplings = (
                self.unit / diagonal,
                [matrix[members] for members in self.classes],
            )
        return [
            Colour(members, inverses[members].astype(dtype), rows)
            for members, rows in zip(self.classes, couplings)
        ]


def sweep(colours: list[Colour], loads: np.ndarray, u: np.ndarray, times: int) -> None:
    """Improve `u` in place."""
    width = colours[0].inverses.shape[1]
    shape = (-1, width, u.shape[1])
    own_loads = [loads.reshape(shape).take(colour.members, axis=0) for colour in colours]
    multiply = np.matmul if width > 1 else np.multiply
    for _ in range(times):
        for colour, load in zip(colours, own_loads):
            rest = load - (colour.couplings @ u).reshape(shape)
            u.reshape(shape)[colour.members] = multiply(colour.inverses, rest)


def _colour_classes(matrix: sparse.spmatrix) -> list[np.ndarray]:
    """Give each row the first colour that its neighbours lack. A colour is one bit."""
    starts, neighbours = matrix.indptr.tolist(), matrix.indices.tolist()
    bits = [0] * (len(starts) - 1)
    for row in range(len(bits)):
        taken = 0
        for neighbour in neighbours[starts[row] : starts[row + 1]]:
            taken |= bits[neighbour]
        bits[row] = ~taken & (taken + 1)
    colours = np.array([bit.bit_length() for bit in bits])
    return [np.flatnonzero(colours == colour) for colour in np.unique(colours)]
