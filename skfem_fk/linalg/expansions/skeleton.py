"""Functions of fields that vary independently, such as a smooth κ and a smooth α, as short sums.

The functions at all nodes of a contour span few dimensions, so their values at a few points x_l, a
*skeleton*, give those at all others:

    f(x) ≈ Σ_l f(x_l) ψ_l(x).

This is the interpolative decomposition of Cheng, Gimbutas, Martinsson and Rokhlin (SIAM J. Sci.
Comput. 26, 2005). Unlike the polynomials of the other expansions, these ψ_l serve
only the functions that they were made for.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..batch import Partition

_MOST_VALUES = 10_000_000  # nodes times points; about a dozen doubles are kept of each
_MOST_POINTS = 64  # with more, a reduced model is rarely cheaper than factorising
_CANDIDATES = 1000  # points that each round adds to those from which the skeleton is picked
_MOST_ROUNDS = 4  # after those, what is left is rounding
_NEGLIGIBLE = 0.1  # of the error allowed, at a candidate; other points have somewhat more


def skeleton(
    fields: np.ndarray, function: Callable[[np.ndarray], np.ndarray], accuracies: np.ndarray
) -> tuple[Partition, np.ndarray] | None:
    """Return the ψ_l and the `fields` at the x_l, as `expansion` does; None if that fails."""
    count = fields.shape[1]
    if len(accuracies) * count > _MOST_VALUES:
        return None
    rows = _in_units_of_error(function(fields), accuracies)
    if not np.isfinite(rows).all():
        return None
    candidates = np.arange(0, count, 1 + count // _CANDIDATES)
    for _ in range(_MOST_ROUNDS):
        basis, triangle, order = qr(rows[:, candidates], mode="economic", pivoting=True)
        rank = np.count_nonzero(np.abs(triangle.diagonal()) > _NEGLIGIBLE)
        if rank > _MOST_POINTS:
            break
        points = candidates[order[:rank]]
        shapes = solve_triangular(triangle[:rank, :rank], basis[:, :rank].T @ rows)
        errors = np.abs(rows[:, points] @ shapes - rows).max(axis=0)
        if errors.max() <= 1:
            return Partition.whole(shapes), fields[:, points]
        candidates = np.union1d(candidates, errors.argsort()[-_CANDIDATES:])
    return None


@np.errstate(all="ignore")
def _in_units_of_error(values: np.ndarray, accuracies: np.ndarray) -> np.ndarray:
    """Return real rows, since the ψ_l must be real; and the function 1, to which they add up."""
    sizes = np.abs(values)
    allowed, is_used = accuracies * sizes.min(axis=-1), sizes.any(axis=-1)
    rows = values[is_used] / allowed[is_used, None]
    return np.vstack([rows.real, rows.imag, np.full(rows.shape[1], 1 / accuracies.min())])
