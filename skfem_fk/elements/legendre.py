"""Discontinuous Q^k elements with a tensor Legendre basis."""

from itertools import product

import numpy as np
from skfem.refdom import RefHex, RefLine, RefQuad

from .jacobi import scaled_jacobi
from .modal import ElementModal


class ElementLegendre(ElementModal):
    """Products of unnormalised Legendre polynomials; the last axis varies fastest."""

    def _modes(self) -> list[tuple[int, ...]]:
        return list(product(range(self.degree + 1), repeat=self.dim))

    def _factor(
        self, X: np.ndarray, mode: tuple[int, ...], axis: int
    ) -> tuple[np.ndarray, np.ndarray]:
        value, slope, _ = scaled_jacobi(mode[axis], 0, 2 * X[axis] - 1)
        gradient = np.zeros(X.shape)
        gradient[axis] = 2 * slope
        return value, gradient


class ElementLineLegendre(ElementLegendre):
    """Discontinuous polynomials on intervals.

    Parameters
    ----------
    degree
        Any k ≥ 0. The first coefficient of a cell is its mean, and the default quadrature has
        k + 2 points.
    """

    refdom = RefLine


class ElementQuadLegendre(ElementLegendre):
    """Discontinuous Q^k on quadrilaterals.

    Parameters
    ----------
    degree
        Any k ≥ 0. The first coefficient of an affine cell is its mean, and the default quadrature
        has k + 2 points per direction.
    """

    refdom = RefQuad


class ElementHexLegendre(ElementLegendre):
    """Discontinuous Q^k on hexahedra.

    Parameters
    ----------
    degree
        Any k ≥ 0. The first coefficient of an affine cell is its mean, and the default quadrature
        has k + 2 points per direction.
    """

    refdom = RefHex
