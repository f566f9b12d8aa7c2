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
    """Return Gauss nodes on (−1, 1), and the matrix from values there to a Legendre series."""
    nodes = legendre.leggauss(count)[0]
    return nodes, np.linalg.inv(legendre.legvander(nodes, count - 1))


def moments(c: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Filon's moments m_k(c) for k below `count`, and exp(−2c).

    The moments are defined in the module's docstring, and have the shape (count, *c.shape).
    """
    far_end, result = np.exp(-2 * c), np.empty((count, *c.shape), complex)
    with np.errstate(all="ignore"):
        inverse = 1 / c
        result[0], before = (1 - far_end) * inverse, 1 + far_end
        for k in range(count - 1):
            previous = result[k - 1] if k else before * inverse
            result[k + 1] = previous - (2 * k + 1) * inverse * result[k]
    is_small = np.abs(c) <= _STABLE * count**2
    nodes, weighted = _weighted_polynomials(count)
    result[:, is_small] = weighted.T @ np.exp(np.outer(nodes - 1, c[is_small]))
    return result, far_end


@cache
def _weighted_polynomials(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes of a Gauss rule, and its weights times P_k there, shaped (nodes, count).

    The rule gives the moments to rounding for every c at which the recurrence is not used.
    """
    nodes, weights = legendre.leggauss(count + 2 + int(np.sqrt(count) + _STABLE * count**2))
    return nodes, weights[:, None] * legendre.legvander(nodes, count - 1)
