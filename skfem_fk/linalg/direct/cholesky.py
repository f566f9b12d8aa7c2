"""CHOLMOD, if the extra that brings it is installed. In 3-D it is several times faster."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...checks.machine import ROUNDING

_SMALLEST = 10_000  # unknowns; below that, the import takes longer than SuperLU


def try_cholesky(matrix: sparse.spmatrix) -> Callable[[np.ndarray], np.ndarray] | None:
    """Return a solver for real loads, or None if SuperLU has to do it."""
    if matrix.shape[0] < _SMALLEST or np.iscomplexobj(matrix):
        return None
    try:
        import cvxopt
        from cvxopt import cholmod
    except ImportError:
        return None
    asymmetry = np.ravel(abs(matrix - matrix.T).sum(axis=1))
    if (asymmetry > ROUNDING * np.ravel(abs(matrix).sum(axis=1))).any():
        return None
    lower = sparse.tril(matrix, format="coo")
    converted = cvxopt.spmatrix(
        lower.data, lower.row.astype(int), lower.col.astype(int), lower.shape
    )
    factors = cholmod.symbolic(converted)
    try:
        cholmod.numeric(converted, factors)
    except ArithmeticError:  # not positive definite
        return None

    def solve(load: np.ndarray) -> np.ndarray:
        u = cvxopt.matrix(np.asarray(load, float))
        cholmod.solve(factors, u)
        return np.array(u).reshape(load.shape)

    return solve
