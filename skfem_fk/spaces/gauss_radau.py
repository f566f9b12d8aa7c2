"""The generalized Gauss-Radau projection, on which Liu and Deng's error estimate rests.

Along one axis, the projection P u has the same moments as u below the degree k in every cell, and
on every facet

    σ (P u)⁻ + (1 − σ) (P u)⁺ = σ u⁻ + (1 − σ) u⁺.

Here ⁻ and ⁺ are the limits from the left and the right, and σ is the weight of the LDG flux. The L²
projection meets the first condition. The second fixes the highest Legendre mode, through one cyclic
bidiagonal system. On a tensor mesh, P is the product of the projections along the axes.
"""

from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse
from skfem import CellBasis
from skfem.refdom import RefLine

from ..checks.machine import ROUNDING
from ..checks.types import Coefficients, Field
from ..elements import gauss_rule
from ..fields.sampling import sample
from ..geometry.grid import Grid
from ..geometry.points import Points
from ..linalg import factorised

# The Gauss points beyond the degree, so that the moments of a smooth field are exact to rounding.
_EXTRA_POINTS = 5


def gauss_radau(
    basis: CellBasis, grid: Grid, sigma: tuple[float, ...], field: Field
) -> Coefficients:
    """Return the coefficients of the projection of `field`, on a periodic tensor mesh."""
    degree = basis.elem.degree
    (points,), weights = gauss_rule(RefLine, degree + _EXTRA_POINTS)
    line = np.concatenate([[ROUNDING], points, [1 - ROUNDING]])
    X = np.array(list(product(line, repeat=len(sigma)))).T
    array = grid.arrange(sample("field", field, Points(basis, X=X)), X)

    moments = legvander(2 * points - 1, degree) * weights[:, None] * (2 * np.arange(degree + 1) + 1)
    for axis, (cells, weight) in enumerate(zip(grid.shape, sigma)):
        if weight == 0.5 and (degree % 2 or cells % 2 == 0):
            raise ValueError(
                "sigma is 1/2, for which the Gauss-Radau projection exists only with an even "
                "degree and an odd number of cells. Use another sigma."
            )
        moved = np.moveaxis(array, axis, 0)
        values = moved.reshape(cells, len(line), -1)
        coefficients = moments.T @ values[:, 1:-1]
        _match_averages(coefficients, values[:, 0], values[:, -1], weight)
        array = np.moveaxis(coefficients.reshape(-1, *moved.shape[1:]), 0, axis)
    order, signs = grid.number_modes(basis.elem)
    return (signs * array.ravel())[np.argsort(order)]


def _match_averages(
    coefficients: np.ndarray, left: np.ndarray, right: np.ndarray, sigma: float
) -> None:
    """Change the highest mode in place, so that σ u⁻ + (1 − σ) u⁺ is right on every facet.

    `coefficients` is (cells, modes, columns). `left` and `right` hold the values of the field at
    the two ends of each cell.
    """
    cells, modes, _ = coefficients.shape
    at_left = (-1.0) ** np.arange(modes)
    following = sparse.identity(cells, format="csr")[np.roll(np.arange(cells), -1)]
    missing = sigma * (right - coefficients.sum(axis=1))
    missing += (1 - sigma) * (following @ (left - at_left @ coefficients))
    matrix = sigma * sparse.identity(cells) + (1 - sigma) * at_left[-1] * following
    coefficients[:, -1] += factorised(matrix)(missing)
