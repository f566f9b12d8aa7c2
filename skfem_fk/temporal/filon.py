"""Integrate a polynomial times an exponential exactly, however fast the latter oscillates.

With the Legendre polynomials P_k, the moments of Filon's rule are

    m_k(c) = ∫ P_k(x) exp(c (x − 1)) dx    over (−1, 1),    for Re c ≥ 0.

They are spherical Bessel functions (DLMF 10.54.2), whose library versions fail for a huge c.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

_STABLE = 0.1  # the recurrence upwards is stable where |c| exceeds this times the squared count


@cache
def gauss_nodes(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes on (−1, 1), and the map from values there to Legendre coefficients."""
    nodes = legendre.leggauss(count)[0]
    return nodes, np.linalg.inv(legendre.legvander(nodes, count - 1))


def moments(c: np.ndarray, count: int) -> np.ndarray:
    """Return m_k(c) for k below `count`, shaped (len(c), count)."""
    large = np.abs(c) > _STABLE * count**2
    nodes, weighted = _weighted_polynomials(count)
    result = np.empty((len(c), count), complex)
    result[~large] = np.exp(np.outer(c[~large], nodes - 1)) @ weighted

    c = c[large]
    far_end = np.exp(-2 * c)
    rows = [(1 - far_end) / c, (1 + far_end - (1 - far_end) / c) / c]
    for k in range(1, count - 1):
        rows.append(rows[k - 1] - (2 * k + 1) / c * rows[k])
    result[large] = np.transpose(rows[:count])
    return result


@cache
def _weighted_polynomials(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The rule is exact to rounding for any smaller c."""
    nodes, weights = legendre.leggauss(count + 5 + int(_STABLE * count**2))
    return nodes, weights[:, None] * legendre.legvander(nodes, count - 1)
