"""A law on [0, 1] from a few of its Fourier coefficients, by Padé approximants."""

from dataclasses import dataclass

import numpy as np

NARROWEST_MARGIN = 0.004  # rounding errors keep more harmonics from narrowing it


@dataclass(frozen=True)
class FourierLaw:
    """`harmonics` holds E[e^(−2πikθ)] for k = 1, 2, …, with one column for each law.

    With a period of exactly 1, the singular peaks at both ends fall together, and the mean
    settles how the atom there is divided between them. Results come with their errors.
    """

    total: np.ndarray
    mean: np.ndarray
    harmonics: np.ndarray

    def cdf(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, errors = self._integrated(shares)
        return values, errors + self._unresolved_mass(shares) + self._unresolved_peak(shares)

    def density(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        series, errors = pade_sum(2 * self.harmonics, 2 * np.pi * shares)
        margins = np.minimum(shares, 1 - shares)[:, None]
        errors += 2 * np.pi * len(self.harmonics) * self._unresolved_peak(shares)
        return self.total + series.real, errors + self._unresolved_mass(shares) / margins

    def _integrated(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        orders = np.arange(1, len(self.harmonics) + 1)[:, None]
        series, errors = pade_sum(self.harmonics / (np.pi * orders), 2 * np.pi * shares)
        return np.outer(shares + 0.5, self.total) - self.mean + series.imag, errors

    def _unresolved_mass(self, shares: np.ndarray) -> np.ndarray:
        """Very near an end the approximants stall, and agree on wrong values.

        All that is known there is how much probability that margin holds.
        """
        margin = max(4 / len(self.harmonics) ** 2, NARROWEST_MARGIN)
        (low, high), errors = self._integrated(np.array([margin, 1 - margin]))
        masses = np.abs([low, self.total - high]) + errors
        return np.column_stack([shares < margin, shares > 1 - margin]) @ masses

    def _unresolved_peak(self, shares: np.ndarray) -> np.ndarray:
        """They also stall within a narrow bell, until its harmonics have died away."""
        with np.errstate(all="ignore"):  # where no path survives, there is no bell
            first = self.harmonics[0] / self.total
            deviation = np.sqrt(-np.log(np.minimum(np.abs(first), 1)) / 2) / np.pi
        centre = -np.angle(first) / (2 * np.pi) % 1
        is_narrow = (deviation < 0.03) & (np.minimum(centre, 1 - centre) > 2 * deviation)
        within = is_narrow & (np.abs(shares[:, None] - centre) < 4 * deviation)
        return 0.05 * np.abs(self.harmonics[-1]) * within


def pade_sum(coefficients: np.ndarray, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Σ_(k≥1) coefficients[k − 1] e^(ik·angle) and its error, each (angles, columns).

    Wynn's ε algorithm puts the approximants' poles along the cuts that the law's singularities
    cause, so away from those it converges geometrically where a filter converges algebraically.
    """
    waves = np.exp(1j * np.outer(np.arange(1, len(coefficients) + 1), angles))
    sums = np.cumsum(waves[:, :, None] * coefficients[:, None, :], axis=0)
    best, spread = _limit(sums)
    # Once rounding caps their order they creep, and neighbours alone would understate the error.
    counts = {2 * len(sums) // 3, len(sums) // 2} if len(sums) > 32 else {2 * len(sums) // 3}
    return best, spread + sum(np.abs(_limit(sums[:count])[0] - best) for count in counts)


def _limit(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From partial sums, return the approximant that is closest to its neighbours, and the gap."""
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
