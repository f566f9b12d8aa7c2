"""The maps that multiply a time derivative: the mass matrix M, or a user's own matrix."""

from copy import copy

import numpy as np
from scipy import sparse

from ...checks.types import Coefficients, Load, Shift, Values
from ..columns import product
from ..constrained import Constrained
from ..matrices import Matrices
from ..quadrature import Quadrature
from ..spectrum.bounds import Spectrum
from .linear_map import LinearMap


class MassMap(LinearMap):
    """The mass matrix M, which gives the integrals of factor · u against the basis functions."""

    is_pointwise = True

    def __init__(self, quadrature: Quadrature) -> None:
        self.quadrature = quadrature

    def values(self, u: Coefficients, offset: float = 0.0) -> Values:
        values = self.quadrature.sample(u)
        return values + offset if offset else values

    def load(self, values: Values) -> Load:
        return self.quadrature.load(values)

    def apply(self, factor: Shift, u: Coefficients) -> Load:
        return self.quadrature.weigh(factor, u)

    def transposed(self) -> "MassMap":
        return self

    def assembled(self, factor: Shift) -> sparse.spmatrix | None:
        if isinstance(factor, np.ndarray):
            return self.quadrature.weighted_mass(factor)
        return factor * self.quadrature.mass

    def spectrum(self, matrices: Matrices) -> Spectrum:
        """Return bounds on the eigenvalues λ of K v = λ C v, where C is this mass matrix."""
        return matrices.spectrum()


class Projector(MassMap):
    """The identity map, which returns the L² projection of factor · u instead of a load."""

    def load(self, values: Values) -> Coefficients:
        return self.quadrature.project(values)

    def apply(self, factor: Shift, u: Coefficients) -> Coefficients:
        return self.load(factor * self.values(u)) if isinstance(factor, np.ndarray) else factor * u

    def assembled(self, factor: Shift) -> None:
        return None


class UserMass(MassMap):
    """A user's mass `matrix` C in place of the usual M; it may be singular.

    A matrix does not say where in space its mass lies, so a factor that varies cannot weight it. C
    acts on the L² projection of factor · u instead.
    """

    def __init__(self, matrices: Constrained, matrix: sparse.csr_matrix) -> None:
        super().__init__(matrices.quadrature)
        self.matrices, self.matrix = matrices, matrix
        # A typical eigenvalue of K against C. If K is a multiple of C, √2 avoids the exact one.
        self.rate = np.sqrt(2) * (abs(matrices.assembled()).sum() / abs(matrix).sum() or 1.0)
        self._bounds: list[Spectrum] = []  # measured once, for this and for its transpose

    def load(self, values: Values) -> Load:
        return product(self.matrix, self.quadrature.project(values))

    def apply(self, factor: Shift, u: Coefficients) -> Load:
        if isinstance(factor, np.ndarray):
            return self.load(factor * self.values(u))
        return factor * product(self.matrix, u)

    def transposed(self) -> "UserMass":
        other = copy(self)
        other.matrix = self.matrix.T.tocsr()
        return other

    def assembled(self, factor: Shift) -> sparse.spmatrix | None:
        """Return the matrix of `apply`, or None if it is not sparse.

        It is sparse if the factor is constant on each cell, has one value for each unknown, and C
        joins only unknowns with equal values.
        """
        if not isinstance(factor, np.ndarray):
            return factor * self.matrix
        dofs, size = self.quadrature.dofs, self.quadrature.size
        by_unknown = np.zeros(size + 1, factor.dtype)
        by_unknown[dofs] = factor[:, :1]
        in_cells = (by_unknown[dofs] == factor[:, :1]) | (dofs == size)
        rows, columns = self.matrix.nonzero()
        is_piecewise = in_cells.all() and (factor == factor[:, :1]).all()
        if not is_piecewise or (by_unknown[rows] != by_unknown[columns]).any():
            return None
        return sparse.diags(by_unknown[:-1]) @ self.matrix

    def augmented(self, factor: Values, rest: sparse.spmatrix) -> sparse.spmatrix:
        """Return a sparse block matrix for this map with `factor`, plus the matrix `rest`.

        Its unknowns are u, and then the projection of factor · u.
        """
        weighted = self.quadrature.weighted_mass(factor)
        return sparse.bmat([[rest, self.matrix], [-weighted, self.quadrature.regular_mass]])

    def spectrum(self, matrices: Matrices) -> Spectrum:
        if not self._bounds:
            free = np.ix_(self.matrices.free, self.matrices.free)
            stiffness = matrices.condensed.assembled()
            self._bounds.append(Spectrum.of_pencil(stiffness, self.matrix[free], self.rate))
        return self._bounds[0]
