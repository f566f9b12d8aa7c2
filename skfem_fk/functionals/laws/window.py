"""The Fourier series of a distribution on a window, which is an interval of values of A.

Let x = (A − origin) / width be the share of the window, and h_k = E[exp(−q_k x)] the harmonics, at
q_k = damping + 2πi (k + ½). Then

    P(x ≤ y) = total / (1 + e^damping) + 2 Re Σ_(k≥0) h_k exp(q_k y) / q_k

if no mass lies further than 1 from y; `total` is the mass of the law.

Without damping, the error is at most the mass outside the window (Davies, Biometrika 60, 1973).
With damping, no mass may lie before the origin, and what lies beyond the window counts
e^−damping times (Abate and Whitt, Queueing Systems 10, 1992).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import i0

from .pade import pade_sum

_GRID = np.linspace(0, 1, 201)  # shares of a window, spaced finely relative to `support`'s blur


@dataclass(frozen=True)
class Window:
    """The interval of A from `origin` to ``origin + width``; `width` may be negative.

    `damping` is the real part of the exponents q_k.
    """

    origin: float
    width: float
    damping: float = 0.0

    def shares(self, levels: np.ndarray) -> np.ndarray:
        """Return where each value of A lies in this interval: 0 at the origin, 1 at the far end."""
        return (levels - self.origin) / self.width

    def exponents(self, count: int) -> np.ndarray:
        """Return the first `count` exponents q_k = damping + 2πi (k + ½)."""
        return self.damping + 2j * np.pi * (np.arange(count) + 0.5)


class Harmonic(NamedTuple):
    """E[exp(−q x)] at one q: a value for each law, and the largest of their errors."""

    values: np.ndarray
    error: float


@dataclass(frozen=True)
class FourierSeries:
    """The Fourier series of several laws on one `window`.

    `harmonics` is shaped (terms, laws), and `total` holds the mass of each law.
    """

    window: Window
    total: np.ndarray
    harmonics: np.ndarray

    def cdf(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return P(A ≤ level) and its error, each shaped (levels, laws)."""
        series, errors = self._sum(self._integrated, levels)
        passed = self.total / (1 + np.exp(self.window.damping)) + series
        return passed if self.window.width > 0 else self.total - passed, errors

    def density(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the density of A and its error, each shaped (levels, laws)."""
        return self._sum(self.harmonics / abs(self.window.width), levels)

    def unresolved_mass(self, levels: np.ndarray) -> np.ndarray:
        """Return half of the jump that may hide at each level, too close to be told from it.

        At a level + iδ, the density is that of the law blurred by a Lorentzian of width δ. A jump
        adds its size / πδ, and a smooth law does not depend on δ.
        """
        blur = self.window.width / (2 * len(self.harmonics) ** 2)  # what the approximants resolve
        sharp, soft = (self.density(levels + 1j * each)[0] for each in (blur, 2 * blur))
        return np.pi * np.abs(blur * (sharp - soft))

    def support(self, mass: float) -> tuple[np.ndarray, np.ndarray]:
        """Return a low and a high level for each law, with at most about `mass` beyond each.

        Kaiser's weights blur the law with a symmetric kernel, whose negative lobes are below
        `mass`. At least half of the mass beyond a level stays beyond it, so this is a bound, and
        needs no convergence. The window must run upwards and have no damping.
        """
        count = len(self.harmonics)
        steepness, orders = -np.log(mass), (np.arange(count) + 0.5) / count
        weights = i0(steepness * np.sqrt(1 - orders**2)) / i0(steepness)
        waves = weights * np.exp(np.outer(_GRID, self.window.exponents(count)))
        below = self.total / 2 + 2 * (waves @ self._integrated).real
        blur = steepness / (2 * np.pi * count)  # half the width of the kernel
        low = _empty_share(below, mass, blur)
        high = 1 - _empty_share((self.total - below)[::-1], mass, blur)
        origin, width = self.window.origin, self.window.width
        return origin + width * np.minimum(low, high), origin + width * high

    @property
    def _integrated(self) -> np.ndarray:
        """The terms of the cdf's series: each Fourier coefficient h_k over its exponent q_k."""
        return self.harmonics / self.window.exponents(len(self.harmonics))[:, None]

    def _sum(self, terms: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return 2 Re Σ terms[k] exp(q_k y) and its error, at the values `levels` of A.

        y is the position of a level in the window, from 0 to 1, and the q_k are the window's
        exponents.
        """
        shares = self.window.shares(levels)
        series, errors = pade_sum(terms, 2 * np.pi * shares)
        factors = 2 * np.exp(self.window.exponents(1) * shares)[:, None]
        return (factors * series).real, np.abs(factors) * errors


def _empty_share(passed: np.ndarray, mass: float, blur: float) -> np.ndarray:
    """Return for each cdf in `passed`, (grid, laws), the y in [0, 1] up to which it is ≤ `mass`.

    On a coarse mesh a law can have negative parts, so that what was passed crosses zero. It must
    be small all the way. Within `blur` of the start the other end of the window shows through, so
    that stretch is excused if an empty one of the same length follows.
    """
    shares, is_passed = _GRID[:, None], np.abs(passed) > mass
    is_empty = ~np.logical_or.accumulate(is_passed)
    is_empty |= ~np.logical_or.accumulate(is_passed & (shares > blur)) & (shares > 2 * blur)
    return np.where(is_empty, shares, 0).max(axis=0)
