"""Sum a slowly converging Fourier series by Padé approximants.

A series Σ c_k w^k converges slowly on |w| = 1 if its sum is singular somewhere on that circle.
Padé approximants put their poles along the cuts that start there, so everywhere else they converge
geometrically. They come from the partial sums ε_0 by the ε algorithm,

    ε_(j+1)(n) = ε_(j−1)(n + 1) + 1 / (ε_j(n + 1) − ε_j(n))

(Wynn, Math. Tables Aids Comput. 10, 1956).
"""

import numpy as np

# Neighbouring approximants can agree by chance, so the sum is also compared with the sums from
# these shares of the terms; see test_a_warning_gives_about_the_true_error.
_SHORTER = (5 / 6, 2 / 3)


def pade_sum(coefficients: np.ndarray, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Σ_(k≥0) coefficients[k] e^(ik·angle) and its error, each (angles, columns).

    `coefficients` is shaped (terms, columns), with one series in each column.
    """
    count = len(coefficients)
    waves = np.exp(1j * np.outer(np.arange(count), angles))
    sums = np.cumsum(waves[:, :, None] * coefficients[:, None, :], axis=0)
    best, spread = _limit(sums)
    shorter = [_limit(sums[: round(share * count)])[0] for share in _SHORTER]
    return best, spread + np.abs(shorter - best).sum(axis=0)


def _limit(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the best Padé approximant from the partial sums `column`, and its error.

    The best is the one closest to its neighbours in the ε table, and the error is that distance.
    """
    best = earlier = column[-1]
    error = np.abs(column[-2] - best) * len(column)
    before = np.zeros((len(column) + 1, *best.shape))
    with np.errstate(all="ignore"):  # a sum that has converged divides by zero
        while len(column) >= 5:
            for _ in range(2):  # only the even columns approximate the sum
                before, column = column, before[1 : len(column)] + 1 / np.diff(column, axis=0)
            spread = np.abs([column[-2], column[-3], earlier] - column[-1]).sum(axis=0)
            better = spread < error
            best, error = np.where(better, column[-1], best), np.where(better, spread, error)
            earlier = column[-1]
    return best, error
