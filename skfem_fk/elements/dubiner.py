"""Discontinuous P^k elements with Dubiner's orthogonal basis.

Collapsing a square onto the triangle turns products of Jacobi polynomials into polynomials that
are orthogonal on it. With s = 1 − Y, mode (i, j) is s^i P_i(2 X / s − 1) P_j^(2i + 1, 0)(2 Y − 1);
a tetrahedron has one factor more. See Dubiner, "Spectral methods on triangles and other domains",
J. Sci. Comput. 6 (1991).
"""

from itertools import product

import numpy as np
from skfem.refdom import RefTet, RefTri

from .jacobi import scaled_jacobi
from .modal import ElementModal


class ElementDubiner(ElementModal):
    """The base of the simplex elements: Jacobi polynomials in collapsed coordinates.

    The modes are ordered by total degree.
    """

    def _modes(self) -> list[tuple[int, ...]]:
        modes = product(range(self.degree + 1), repeat=self.dim)
        return sorted((mode for mode in modes if sum(mode) <= self.degree), key=sum)

    def _factor(
        self, X: np.ndarray, mode: tuple[int, ...], axis: int
    ) -> tuple[np.ndarray, np.ndarray]:
        width = 1 - X[axis + 1 :].sum(axis=0)
        weight = 2 * sum(mode[:axis]) + axis
        value, slope, stretch = scaled_jacobi(mode[axis], weight, 2 * X[axis] - width, width)
        gradient = np.zeros(X.shape)
        gradient[axis] = 2 * slope
        gradient[axis + 1 :] = slope - stretch
        return value, gradient


class ElementTriDubiner(ElementDubiner):
    """The discontinuous element P^k on triangles, with Dubiner's orthogonal basis.

    Parameters
    ----------
    degree
        0 ≤ k ≤ 50; `LDG` needs k ≥ 1. Above 9, where scikit-fem's tables end, build the basis
        with ``quadrature=element.quadrature()``.

    Examples
    --------
    >>> int(skfem.Basis(skfem.MeshTri.init_refdom(), fk.ElementTriDubiner(2)).N)
    6
    """

    refdom = RefTri
    highest_degree = 50

    def _default_order(self) -> int:
        # scikit-fem's rules end at order 19, which still gives the exact mass matrix.
        return 19 if self.degree == 9 else super()._default_order()


class ElementTetDubiner(ElementDubiner):
    """The discontinuous element P^k on tetrahedra, with Dubiner's orthogonal basis.

    Parameters
    ----------
    degree
        0 ≤ k ≤ 20; `LDG` needs k ≥ 1. Above 3, where scikit-fem's tables end, build the basis
        with ``quadrature=element.quadrature()``.

    Examples
    --------
    >>> int(skfem.Basis(skfem.MeshTet.init_refdom(), fk.ElementTetDubiner(2)).N)
    10
    """

    refdom = RefTet
    highest_degree = 20

    def _default_order(self) -> int:
        # scikit-fem's rules of order 3, 4, 8 and 9 have negative weights. Orders 5 and 6 have
        # points on the facets, where a coefficient may jump. That leaves order 2, and order 7,
        # which is exact to degree 6.
        return {1: 2, 2: 7, 3: 7}.get(self.degree, super()._default_order())
