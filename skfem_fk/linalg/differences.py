"""Find the Jacobian of a load that is assembled cell by cell, from a few difference quotients.

Each cell gets its own copy of its coefficients. Cells that act on no common cell have one colour,
and are disturbed together (Curtis, Powell and Reid, J. Inst. Math. Appl. 13, 1974). So a load in
which no cell reads its neighbours takes one evaluation for each shape function.
"""

from collections.abc import Callable
from functools import reduce
from operator import or_

import numpy as np
from scipy import sparse


class Differences:
    """For a function from and to arrays (cells, functions). `reach` joins the cells that interact.

    Block n of its Jacobian is the derivative of the cell ``rows[n]`` by the cell ``columns[n]``.
    """

    def __init__(self, reach: sparse.spmatrix) -> None:
        reach = sparse.csc_matrix(reach)
        self.rows, self.columns = (
            reach.indices,
            np.arange(reach.shape[1]).repeat(np.diff(reach.indptr)),
        )
        is_local = np.array_equal(self.rows, self.columns)
        self.colours = np.zeros(reach.shape[1], int) if is_local else _colours(reach)

    def blocks(
        self, function: Callable[[np.ndarray], np.ndarray], local: np.ndarray, steps: np.ndarray
    ) -> np.ndarray:
        """Return them at the coefficients `local`, which are moved by these `steps`."""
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
    """Give each column the least colour that none of its rows has seen."""
    colours, taken = np.zeros(reach.shape[1], int), [0] * reach.shape[0]  # in each row, as bits
    for column in range(reach.shape[1]):
        rows = reach.indices[reach.indptr[column] : reach.indptr[column + 1]].tolist()
        used = reduce(or_, map(taken.__getitem__, rows), 0)
        free = ~used & (used + 1)  # its lowest zero
        colours[column] = free.bit_length() - 1
        for row in rows:
            taken[row] |= free
    return colours
