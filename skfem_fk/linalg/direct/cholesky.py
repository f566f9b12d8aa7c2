"""Cholesky factorisation by CHOLMOD, if the `cholmod` extra is installed.

In 3-D it is several times faster than SuperLU.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...checks.machine import ROUNDING

_SMALLEST = 10_000  # unknowns below which importing CHOLMOD takes longer than running SuperLU


def try_cholesky(matrix: sparse.spmatrix) -> Callable[[np.ndarray], np.ndarray] | None:
    """Return a function that solves with `matrix` for real loads, or None to fall back on SuperLU.

    The matrix must be large, real, symmetric and positive definite, and CHOLMOD must be installed.
    """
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
