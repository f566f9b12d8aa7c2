"""Take fixed unknowns out of an assembled matrix."""

from functools import partial

import numpy as np
from scipy import sparse
from skfem import CellBasis
from skfem.element import ElementH1

from ...linalg import Matrices, Quadrature, SparseStiffness, Spectrum, with_aggregates
from .coarse import general_levels


def condensed(
    basis: CellBasis,
    quadrature: Quadrature,
    matrix: sparse.csr_matrix,
    fixed: np.ndarray,
    spectrum: Spectrum | None = None,
    vertices: np.ndarray | None = None,
) -> Matrices:
    """Return the matrices of the other unknowns. `vertices` replaces ``mesh.t`` if some are one."""
    if len(fixed) == quadrature.size:
        raise ValueError("fixed or dirichlet covers every degree of freedom; refine the mesh.")
    if len(fixed):
        free = np.setdiff1d(np.arange(quadrature.size), fixed)
        numbers = np.full(quadrature.size, len(free))
        numbers[free] = np.arange(len(free))
        quadrature, matrix = quadrature.renumbered(numbers, len(free)), matrix[free][:, free]
    coarse = general_levels(basis, quadrature, basis.mesh.t if vertices is None else vertices)
    if basis.mesh.dim() == 3 and isinstance(basis.elem, ElementH1) and basis.elem.nodal_dofs:
        coarse = partial(with_aggregates, coarse, matrix)
    return Matrices(quadrature, SparseStiffness(matrix, spectrum, coarse))
