"""Quadrature rules of any order, with positive weights."""

from typing import Any

import numpy as np
from scipy.special import roots_jacobi


def is_simplex(refdom: Any) -> bool:
    """Tell triangles and tetrahedra from lines, quadrilaterals and hexahedra."""
    return refdom.nnodes in (3, 4) and refdom.nnodes == len(refdom.p) + 1


def gauss_rule(refdom: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return `count` points per direction and their weights, exact to degree 2 count − 1."""
    if refdom.nnodes == 1:
        return np.empty((0, 1)), np.ones(1)
    points, weights = np.empty((0, 1)), np.ones(1)
    for axis in range(len(refdom.p)):
        # A simplex is a cone over the one before; the cone's Jacobian goes into the weight.
        power = axis if is_simplex(refdom) else 0
        roots, factors = roots_jacobi(count, power, 0)
        height = np.tile((roots + 1) / 2, len(weights))
        base = np.repeat(points, count, axis=1) * (1 - height if power else 1)
        points = np.vstack([base, height])
        weights = np.outer(weights, factors / 2 ** (power + 1)).ravel()
    return points, weights
