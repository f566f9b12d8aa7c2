"""Discontinuous Q^k elements with a tensor Legendre basis.

On the reference cell [0, 1]^dim, mode (i, j, …) is P_i(2 X − 1) P_j(2 Y − 1) …. The modes are
orthogonal, so the mass matrix of an affine cell is diagonal.
"""

from itertools import product

import numpy as np
from skfem.refdom import RefHex, RefLine, RefQuad

from .jacobi import scaled_jacobi
from .modal import ElementModal


class ElementLegendre(ElementModal):
    """The base of the box elements: products of unnormalised Legendre polynomials.

    In the order of the modes, the last axis varies fastest.
    """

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
    """The discontinuous element of degree k on intervals, with a Legendre basis.

    Parameters
    ----------
    degree
        0 ≤ k ≤ 500. The first coefficient of a cell is its mean, and the default quadrature has
        k + 2 points.

    Examples
    --------
    >>> int(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(2)).N)
    3
    """

    refdom = RefLine
    highest_degree = 500


class ElementQuadLegendre(ElementLegendre):
    """The discontinuous element Q^k on quadrilaterals, with a tensor Legendre basis.

    Parameters
    ----------
    degree
        0 ≤ k ≤ 70. The first coefficient of an affine cell is its mean, and the default
        quadrature has k + 2 points per direction.

    Examples
    --------
    >>> int(skfem.Basis(skfem.MeshQuad(), fk.ElementQuadLegendre(2)).N)
    9
    """

    refdom = RefQuad
    highest_degree = 70


class ElementHexLegendre(ElementLegendre):
    """The discontinuous element Q^k on hexahedra, with a tensor Legendre basis.

    Parameters
    ----------
    degree
        0 ≤ k ≤ 16. The first coefficient of an affine cell is its mean, and the default
        quadrature has k + 2 points per direction.

    Examples
    --------
    >>> int(skfem.Basis(skfem.MeshHex(), fk.ElementHexLegendre(2)).N)
    27
    """

    refdom = RefHex
    highest_degree = 16
