"""Find the Jacobian of a load that is assembled cell by cell, from a few finite differences.

Each cell gets its own copy of its coefficients. Cells that act on no common cell have the same
colour, and are perturbed together (Curtis, Powell and Reid, J. Inst. Math. Appl. 13, 1974). So a
load (right-hand side) in which no cell reads its neighbours takes one evaluation for each shape
function.
"""

from collections.abc import Callable
from functools import reduce
from operator import or_

import numpy as np
from scipy import sparse


class Differences:
    """The finite-difference Jacobian of a map between arrays of shape (cells, functions).

    The sparse matrix `reach` has an entry for each pair of cells that interact. Block n of the
    Jacobian is the derivative of the result in cell ``rows[n]`` with respect to the coefficients of
    cell ``columns[n]``.
    """

    def __init__(self, reach: sparse.spmatrix) -> None:
        reach = sparse.csc_matrix(reach)
        self.rows = reach.indices
        self.columns = np.arange(reach.shape[1]).repeat(np.diff(reach.indptr))
        is_local = np.array_equal(self.rows, self.columns)
        self.colours = np.zeros(reach.shape[1], int) if is_local else _colours(reach)

    def blocks(
        self, function: Callable[[np.ndarray], np.ndarray], local: np.ndarray, steps: np.ndarray
    ) -> np.ndarray:
        """Return the Jacobian of `function` at `local`, as blocks (pairs, functions, functions).

        `steps` has the increment for each coefficient. Quotients that are not finite become 0.
        """
        value, width = function(local), local.shape[1]
        blocks = np.empty((len(self.rows), width, width), np.result_type(value, local))
        for colour in range(self.colours.max() + 1):
            is_moved = self.colours == colour
            pairs = np.flatnonzero(is_moved[self.columns])
            rows, columns = self.rows[pairs], self.columns[pairs]
            for index in range(width):
                moved = local.copy()
                moved[:, index] += is_moved * steps[:, index]
                rises = (function(moved) - value)[rows]
                blocks[pairs, :, index] = rises / (moved[:, index] - local[:, index])[columns, None]
        blocks[~np.isfinite(blocks)] = 0
        return blocks


def _colours(reach: sparse.csc_matrix) -> np.ndarray:
    """Return for each column the lowest colour that no earlier column with a common row has."""
    colours = np.zeros(reach.shape[1], int)
    taken = [0] * reach.shape[0]  # the colours used in each row, one bit for each
    for column in range(reach.shape[1]):
        rows = reach.indices[reach.indptr[column] : reach.indptr[column + 1]].tolist()
        used = reduce(or_, map(taken.__getitem__, rows), 0)
        free = ~used & (used + 1)  # the lowest bit that is not set
        colours[column] = free.bit_length() - 1
        for row in rows:
            taken[row] |= free
    return colours
