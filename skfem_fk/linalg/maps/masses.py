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
    """M, which gives the integrals of factor · u against the basis functions."""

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
        """Return the bounds of the eigenvalues of K against this mass."""
        return matrices.spectrum()


class Projector(MassMap):
    """The identity. Its result is coefficients in place of a load: those of factor · u."""

    def load(self, values: Values) -> Coefficients:
        return self.quadrature.project(values)

    def apply(self, factor: Shift, u: Coefficients) -> Coefficients:
        return self.load(factor * self.values(u)) if isinstance(factor, np.ndarray) else factor * u

    def assembled(self, factor: Shift) -> None:
        return None


class OwnMass(MassMap):
    """A user's `matrix` C in place of M; it may be singular.

    It does not say where in space its mass lies, so it acts on the projection of factor · u.
    """

    def __init__(self, matrices: Constrained, matrix: sparse.csr_matrix) -> None:
        super().__init__(matrices.quadrature)
        self.matrices, self.matrix = matrices, matrix
        # A typical eigenvalue; the root keeps it off the one of a K that is a multiple of C.
        self.rate = np.sqrt(2) * (abs(matrices.assembled()).sum() / abs(matrix).sum() or 1.0)
        self._bounds: list[Spectrum] = []  # measured once, for this and for its transpose

    def load(self, values: Values) -> Load:
        return product(self.matrix, self.quadrature.project(values))

    def apply(self, factor: Shift, u: Coefficients) -> Load:
        if isinstance(factor, np.ndarray):
            return self.load(factor * self.values(u))
        return factor * product(self.matrix, u)

    def transposed(self) -> "OwnMass":
        other = copy(self)
        other.matrix = self.matrix.T.tocsr()
        return other

    def assembled(self, factor: Shift) -> sparse.spmatrix | None:
        """It is sparse if the factor has one value for each unknown, and C joins equal ones."""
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
        """Return the matrix of `apply` + `rest`, with the projection as auxiliary unknowns."""
        weighted = self.quadrature.weighted_mass(factor)
        return sparse.bmat([[rest, self.matrix], [-weighted, self.quadrature.regular_mass]])

    def spectrum(self, matrices: Matrices) -> Spectrum:
        if not self._bounds:
            free = np.ix_(self.matrices.free, self.matrices.free)
            stiffness = matrices.condensed.assembled()
            self._bounds.append(Spectrum.of_pencil(stiffness, self.matrix[free], self.rate))
        return self._bounds[0]
