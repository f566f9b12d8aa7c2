"""Factorise many matrices that are sums of parts whose entries keep their places.

Newton's method needs thousands of them, often tiny ones. So the places are sorted out once, and a
matrix is then only an array of its entries.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..columns import Linear
from .factorisation import Pencil


class Pattern:
    """The union of the `places` of some parts, each a pair of rows and columns below `size`.

    Other places are void. The unknowns that are `fixed` have multipliers in the entries after
    those, as in `Constrained`, with that `unit`.
    """

    def __init__(
        self,
        places: Sequence[tuple[np.ndarray, np.ndarray]],
        size: int,
        fixed: np.ndarray,
        unit: float,
    ) -> None:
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
        """Return those of the whole pattern, given the `own` entries of one `part`."""
        if np.iscomplexobj(own):
            return self.entries(part, own.real) + 1j * self.entries(part, own.imag)
        return np.bincount(self.slots[part], own, len(self.rows) + 1)[:-1]

    def factorised(self, entries: np.ndarray, scales: np.ndarray) -> Linear:
        """Return what solves with a matrix. Pivots are chosen as if each unknown had its scale."""
        size, fixed, border, scales = self.size, self.fixed, self.border, scales[: self.size]
        scaled = entries * (scales[self.columns] / scales[self.rows])
        # A fixed unknown is known, so its column can be that of its multiplier.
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
