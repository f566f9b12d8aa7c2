"""Find a sparse Jacobian from a few difference quotients.

Columns that share no row get one colour, and are disturbed together (Curtis, Powell and Reid, J.
Inst. Math. Appl. 13, 1974). The number of colours depends on the element, but not on the mesh size.
"""

from collections.abc import Callable
from functools import reduce
from operator import or_

import numpy as np
from scipy import sparse

from ..checks.types import Coefficients, Load

# Relative. Newton's method forgives a secant, but rounding in a stiff matrix drowns its slow modes.
_STEP = 1e-6


class Differences:
    """For functions whose Jacobian has entries only where `pattern` has."""

    def __init__(self, pattern: sparse.spmatrix) -> None:
        self.pattern = pattern = sparse.csc_matrix(pattern)
        self.colours = np.zeros(pattern.shape[1], int)
        taken = [0] * pattern.shape[0]  # the colours in each row, as bits
        for column in range(pattern.shape[1]):
            rows = pattern.indices[pattern.indptr[column] : pattern.indptr[column + 1]].tolist()
            used = reduce(or_, map(taken.__getitem__, rows), 0)
            free = ~used & (used + 1)  # its lowest zero
            self.colours[column] = free.bit_length() - 1
            for row in rows:
                taken[row] |= free

    def jacobian(
        self, function: Callable[[Coefficients], Load], u: Coefficients
    ) -> sparse.csr_matrix:
        pattern, counts, value = self.pattern, np.diff(self.pattern.indptr), function(u)
        steps = _STEP * (np.abs(u) + (np.abs(u[counts > 0]).mean() or 1.0))
        steps *= np.where(u.real < 0, -1, 1)  # away from zero, so that u keeps its sign
        colours = range(self.colours.max() + 1)
        rises = np.array([function(u + steps * (self.colours == each)) - value for each in colours])
        slopes = rises[self.colours.repeat(counts), pattern.indices] / steps.repeat(counts)
        entries = np.where(np.isfinite(slopes), slopes, 0), pattern.indices, pattern.indptr
        return sparse.csc_matrix(entries, pattern.shape).tocsr()
