"""Functions of fields that vary independently, such as a smooth κ and a smooth α, as short sums.

Each node of a contour has its own function f of space. Together they span few dimensions, so their
values at a few points x_l, a *skeleton*, give their values everywhere:

    f(x) ≈ Σ_l f(x_l) ψ_l(x).

This is the interpolative decomposition of Cheng, Gimbutas, Martinsson and Rokhlin (SIAM J. Sci.
Comput. 26, 2005). Unlike the polynomials of the other expansions, these ψ_l serve only the
functions that they were made for.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..batch import Partition

_MOST_VALUES = 10_000_000  # the most nodes times points; each takes about a dozen doubles
_MOST_POINTS = 64  # with a larger skeleton, a reduced model is rarely cheaper than factorising
_CANDIDATES = 1000  # points that each round adds to those from which the skeleton is picked
_MOST_ROUNDS = 4  # rounds of picking; an error that is left after so many is rounding
# The share of the allowed error that is neglected at the candidates; other points have somewhat
# more.
_NEGLIGIBLE = 0.1


def skeleton(
    fields: np.ndarray, function: Callable[[np.ndarray], np.ndarray], accuracies: np.ndarray
) -> tuple[Partition, np.ndarray] | None:
    """Return ψ_l and the `fields` at points x_l, so that `function` is Σ_l f(x_l) ψ_l(x).

    The sum meets the relative `accuracies`, one for each system. Return None if no small skeleton
    does that.
    """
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
    """Return the functions `values` as real rows, each divided by its allowed error.

    Real and imaginary parts get separate rows, since the ψ_l must be real. A last, constant row
    makes the ψ_l add up to 1.
    """
    sizes = np.abs(values)
    allowed, is_used = accuracies * sizes.min(axis=-1), sizes.any(axis=-1)
    rows = values[is_used] / allowed[is_used, None]
    return np.vstack([rows.real, rows.imag, np.full(rows.shape[1], 1 / accuracies.min())])
