"""A dense stiffness matrix, as for a nonlocal operator, which joins every pair of unknowns."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..columns import product
from ..null_modes import NullModes
from ..quadrature import Quadrature
from ..spectrum.bounds import Spectrum
from .assembled import SparseStiffness


class DenseStiffness(SparseStiffness):
    """A real, symmetric and positive definite stiffness matrix, whose `entries` are an array."""

    path = "dense"

    def __init__(self, entries: np.ndarray) -> None:
        self.entries, self.width = entries, len(entries)
        self.spectrum, self.coarse, self.is_real = Spectrum(), list, True

    @cached_property
    def matrix(self) -> sparse.csr_matrix:  # type: ignore[override]
        """The `entries` in CSR format, for sums with sparse matrices. They are not copied."""
        size = len(self.entries)
        columns = np.tile(np.arange(size, dtype=np.int32), size)
        return sparse.csr_matrix((self.entries.ravel(), columns, size * np.arange(size + 1)))

    def diagonal(self) -> np.ndarray:
        return self.entries.diagonal()

    def null_modes(self, quadrature: Quadrature) -> NullModes:
        return NullModes.of_whole(quadrature.constant, right=False, left=False)

    def transposed(self) -> "DenseStiffness":
        return self

    def apply(self, columns: np.ndarray) -> np.ndarray:
        """Return K times each column."""
        return product(self.entries, columns)

    def __getstate__(self) -> dict:
        return {name: value for name, value in vars(self).items() if name != "matrix"}
