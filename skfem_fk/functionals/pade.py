"""Sum a slowly converging Fourier series by its Padé approximants."""

import numpy as np


def pade_sum(coefficients: np.ndarray, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Σ_(k≥1) coefficients[k − 1] e^(ik·angle) and its error, each (angles, columns).

    Wynn's ε algorithm puts the approximants' poles along the cuts that the law's singularities
    cause, so away from those it converges geometrically where a filter converges algebraically.
    """
    waves = np.exp(1j * np.outer(np.arange(1, len(coefficients) + 1), angles))
    column = np.cumsum(waves[:, :, None] * coefficients[:, None, :], axis=0)
    best, error = column[-1], np.abs(column[-6:] - column[-1]).max(axis=0) * len(column)
    before, earlier = np.zeros((len(column) + 1, *best.shape)), column[-1]
    with np.errstate(all="ignore"):  # a sum that has converged divides by zero
        while len(column) >= 5:
            for _ in range(2):  # only the even columns approximate the sum
                before, column = column, before[1 : len(column)] + 1 / np.diff(column, axis=0)
            spread = np.abs([column[-2], column[-3], earlier] - column[-1]).sum(axis=0)
            better = spread < error
            best, error = np.where(better, column[-1], best), np.where(better, spread, error)
            earlier = column[-1]
    return best, error
