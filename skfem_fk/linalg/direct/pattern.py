"""Factorise many matrices that share one sparsity pattern.

Newton's method needs thousands of factorisations, often of tiny matrices, each a sum of the same
parts. So the pattern is worked out once, and a matrix is then only an array of its entries.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..columns import Linear
from .factorisation import Pencil


class Pattern:
    """The joint sparsity pattern of several parts of a matrix of shape (size, size).

    `places` has a pair (rows, columns) for each part. Entries whose row or column is not below
    `size` are dropped. The `fixed` unknowns have Lagrange multipliers, which follow the `size`
    unknowns in a state and are scaled by `unit`, as in `Constrained`.
    """

    def __init__(
        self,
        places: Sequence[tuple[np.ndarray, np.ndarray]],
        size: int,
        fixed: np.ndarray,
        unit: float,
    ) -> None:
        # Each place gets one integer key. Dropped places share the largest, which always occurs.
        keys = [
            np.where(
                (rows < size) & (columns < size), rows.astype(np.int64) * size + columns, size**2
            )
            for rows, columns in [*places, (fixed, fixed), (np.array([size]),) * 2]
        ]
        distinct, slots = np.unique(np.concatenate(keys), return_inverse=True)
        *self.slots, self.diagonal, _ = np.split(slots, np.cumsum(list(map(len, keys)))[:-1])
        self.rows, self.columns = np.divmod(distinct[:-1], size)
        self.size, self.fixed, self.unit = size, fixed, unit
        self.border = np.flatnonzero(np.isin(self.columns, fixed))
        self.pencil = Pencil(sparse.csr_matrix((size, size)), (self.rows, self.columns))

    def entries(self, part: int, own: np.ndarray) -> np.ndarray:
        """Return the `own` entries of the part numbered `part`, added into the joint pattern."""
        if np.iscomplexobj(own):
            return self.entries(part, own.real) + 1j * self.entries(part, own.imag)
        return np.bincount(self.slots[part], own, len(self.rows) + 1)[:-1]

    def factorised(self, entries: np.ndarray, scales: np.ndarray) -> Linear:
        """Return a function that solves with the matrix that has these `entries` in the pattern.

        Pivots are chosen as if each unknown were measured in units of its entry in `scales`.
        """
        size, fixed, border = self.size, self.fixed, self.border
        scales = scales[:size]
        scaled = entries * (scales[self.columns] / scales[self.rows])
        # A fixed unknown is known, so its multiplier can take over its column.
        scaled[border], scaled[self.diagonal] = 0, self.unit
        solve = self.pencil.factorise(scaled)
        if not len(fixed):
            return lambda load: scales * solve(load / scales)
        rows, columns, coupling = self.rows[border], self.columns[border], entries[border]

        def invert(load: np.ndarray) -> np.ndarray:
            u, right = np.zeros((2, len(load)), np.result_type(load, entries))
            u[fixed], right[:] = load[size:] / self.unit, load
            np.subtract.at(right, rows, coupling * u[columns])
            found = scales * solve(right[:size] / scales)
            u[size:], found[fixed] = found[fixed], u[fixed]
            u[:size] = found
            return u

        return invert
