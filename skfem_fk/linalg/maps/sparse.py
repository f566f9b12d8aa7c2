"""Linear maps that are given by a matrix, and whose factors are numbers."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...checks.types import Coefficients, Load, Shift
from ..batch import WallTerm
from ..columns import product
from ..matrices import Matrices
from ..quadrature import Quadrature
from ..spectrum.bounds import radius
from .linear_map import LinearMap


class StiffnessMap(LinearMap):
    """The stiffness matrix K of some `matrices`. The fast solvers take any sum of it and M."""

    def __init__(self, matrices: Matrices) -> None:
        self.matrices = matrices

    def values(self, u: Coefficients, offset: float = 0.0) -> Load:
        return self.matrices.apply_stiffness(
            u + offset * self.matrices.quadrature.constant if offset else u
        )

    def transposed(self) -> "StiffnessMap":
        return StiffnessMap(self.matrices.adjoint())

    def assembled(self, factor: Shift) -> sparse.spmatrix:
        return factor * self.matrix

    @cached_property
    def matrix(self) -> sparse.csr_matrix:
        return self.matrices.assembled()


class SparseMap(LinearMap):
    """A sparse `matrix` other than the mass or stiffness, on the unknowns of a `quadrature`."""

    def __init__(self, matrix: sparse.csr_matrix, quadrature: Quadrature) -> None:
        self.matrix, self.quadrature = matrix, quadrature

    def values(self, u: Coefficients, offset: float = 0.0) -> Load:
        return product(self.matrix, u + offset * self.quadrature.constant if offset else u)

    def transposed(self) -> "SparseMap":
        return SparseMap(self.matrix.T.tocsr(), self.quadrature)

    def assembled(self, factor: Shift) -> sparse.spmatrix:
        return factor * self.matrix

    def added_to(self, matrices: Matrices, factor: complex) -> Matrices:
        """Return `matrices` with `factor` times this matrix added to the stiffness matrix.

        This matrix must be symmetric and positive semidefinite. A negative factor can make modes
        grow, so the spectrum is then measured when it is needed.
        """
        known = matrices.spectrum()
        spectrum = replace(known, spin=known.spin + abs(np.imag(factor)) * self._radius)
        term = WallTerm(factor if factor.imag else factor.real, self.matrix)
        return matrices.plus(term, spectrum if np.real(factor) >= 0 else None)

    @cached_property
    def _radius(self) -> float:
        return radius(self.matrix, self.quadrature)
