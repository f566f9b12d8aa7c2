"""Quadrature rules of any order, with positive weights.

A box takes the product of Gauss-Legendre rules. A simplex of dimension d + 1 is a cone over one of
dimension d, so that ∫ f = ∫₀¹ (1 − z)^d ∫ f((1 − z) y, z) dy dz, and a Gauss-Jacobi rule takes up
the factor (1 − z)^d. These are Stroud's conical product rules.
"""

from functools import lru_cache

import numpy as np
from scipy.special import roots_jacobi
from skfem.refdom import Refdom


def is_simplex(refdom: type[Refdom]) -> bool:
    """Return whether a reference cell is a triangle or a tetrahedron; an interval is neither."""
    return refdom.nnodes in (3, 4) and refdom.nnodes == len(refdom.p) + 1


def gauss_rule(refdom: type[Refdom], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points (dim, n) and weights (n,) of a Gauss rule on a reference cell.

    It has `count` points per direction, and is exact to the degree 2 count − 1.
    """
    if refdom.nnodes == 1:
        return np.empty((0, 1)), np.ones(1)
    points, weights = np.empty((0, 1)), np.ones(1)
    for axis in range(len(refdom.p)):
        power = axis if is_simplex(refdom) else 0
        roots, factors = _gauss_jacobi(count, power)
        height = np.tile((roots + 1) / 2, len(weights))
        base = np.repeat(points, count, axis=1) * (1 - height if power else 1)
        points = np.vstack([base, height])
        weights = np.outer(weights, factors / 2 ** (power + 1)).ravel()
    return points, weights


@lru_cache
def _gauss_jacobi(count: int, power: int) -> tuple[np.ndarray, np.ndarray]:
    return roots_jacobi(count, power, 0)
