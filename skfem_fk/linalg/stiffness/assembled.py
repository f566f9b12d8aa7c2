"""A stiffness matrix that is given entry by entry, as on any mesh without a tensor structure."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ..columns import product
from ..direct.factorisation import bandwidth
from ..null_modes import NullModes
from ..quadrature import Quadrature
from ..spectrum.bounds import Spectrum
from .panels import PanelMatrix


class SparseStiffness:
    """An assembled stiffness matrix K, preferably with one dense block for each pair of cells.

    Without a `spectrum`, one is measured when it is first needed. `coarse` returns the
    prolongations from ever coarser spaces, for the multilevel solver; without any, K is factorised.
    """

    path = "sparse"
    has_inverse = False
    lowest_scale = 0.0  # the size of the smallest non-zero eigenvalue, which is unknown here

    def __init__(
        self,
        matrix: sparse.spmatrix,
        spectrum: Spectrum | None = None,
        coarse: Callable[[], list[sparse.csr_matrix]] = list,
    ) -> None:
        has_blocks = matrix.format == "bsr" and matrix.blocksize[0] > 1
        self.matrix = matrix if has_blocks else matrix.tocsr()
        self.spectrum, self.coarse = spectrum, coarse
        self.is_real = not np.iscomplexobj(matrix)

    @cached_property
    def width(self) -> int:
        """The approximate bandwidth, on which the cost of a factorisation depends."""
        return bandwidth(self.matrix)

    def inverse(self, shift: complex) -> None:
        """Return None, since an assembled matrix has no fast solver for shift M + K."""

    def diagonal(self) -> np.ndarray:
        return self.matrix.diagonal()

    def null_modes(self, quadrature: Quadrature) -> NullModes:
        links = None if self.matrix.format == "bsr" else quadrature.links
        return NullModes.find(self.matrix, quadrature.constant, links)

    def transposed(self) -> "SparseStiffness":
        return SparseStiffness(self.matrix.T, self.spectrum, self.coarse)

    def apply(self, columns: np.ndarray) -> np.ndarray:
        """Return K times each column."""
        return product(self._rows, columns)

    def __getstate__(self) -> dict:
        return {name: value for name, value in vars(self).items() if name != "_rows"}

    @cached_property
    def _rows(self) -> PanelMatrix | sparse.csr_matrix:
        """K in the form that is fastest to multiply with."""
        return PanelMatrix(self.matrix) if self.matrix.format == "bsr" else self.matrix
