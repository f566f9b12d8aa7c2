"""One MPI rank's part of a `Continuous` space."""

import numpy as np
from scipy import sparse
from skfem import CellBasis

from ...geometry.points import Points
from ...linalg import Matrices, Quadrature, SharedUnknowns, Spectrum, distributed_matrices
from ..discrete.galerkin import Galerkin
from ..stated.generator import Generator, UserForm


class DistributedGalerkin(Galerkin):
    """Continuous elements on this rank's cells; `shared` links their unknowns to other ranks."""

    shared: SharedUnknowns

    def __init__(self, generator: Generator, basis: CellBasis, shared: SharedUnknowns) -> None:
        self.shared = shared
        if generator.periodic:
            self.require_serial("periodic")
        if generator.drift.varies or generator.drift.at(Points(basis)).any():
            self.require_serial("drift, which makes K unsymmetric,")
        super().__init__(generator, basis)
        if self.varying:
            self.require_serial(f"{self.varying[0].name}, if it depends on u or t,")
        if self.is_immobile:
            self.require_serial("diffusivity=0")

    def summed(self, values: np.ndarray) -> np.ndarray:
        return self.shared.summed(values)

    def matrix_of(self, term: UserForm) -> sparse.csr_matrix:
        if term.over == "facets":
            self.require_serial("A form over 'facets'")
        return super().matrix_of(term)

    def _numbered(self, generator: Generator, basis: CellBasis) -> np.ndarray:
        return np.arange(basis.N)

    def _constrained(
        self, quadrature: Quadrature, matrix: sparse.csr_matrix, spectrum: Spectrum | None
    ) -> Matrices:
        return distributed_matrices(
            quadrature, matrix, self.shared, self.fixed, spectrum, self.medium.leaks
        )
