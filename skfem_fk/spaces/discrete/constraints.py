"""Take fixed unknowns out of an assembled matrix."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from skfem import CellBasis
from skfem.element import ElementH1

from ...linalg import (
    Constrained,
    Matrices,
    Quadrature,
    SparseStiffness,
    Spectrum,
    submatrix,
    with_aggregates,
)
from .coarse import general_levels

_LARGEST_PLANAR = 50_000  # continuous unknowns in 2-D, up to which factorising beats cycles
_FEWEST_ORDERED = 5000  # unknowns; fewer fit the cache in any order


def condensed(
    basis: CellBasis,
    quadrature: Quadrature,
    matrix: sparse.csr_matrix,
    fixed: np.ndarray,
    spectrum: Spectrum | None = None,
    vertices: np.ndarray | None = None,
    free: np.ndarray | None = None,
) -> Matrices:
    """Return the matrices of the other unknowns.

    `vertices` replaces ``mesh.t`` if some are one. `free` lists those unknowns, in any order.
    """
    if len(fixed) == quadrature.size:
        raise ValueError("fixed or dirichlet covers every degree of freedom; refine the mesh.")
    if len(fixed):
        free = np.delete(np.arange(quadrature.size), fixed) if free is None else free
        quadrature, matrix = quadrature.of_free(free), submatrix(matrix, free)
    coarse = general_levels(basis, quadrature, basis.mesh.t if vertices is None else vertices)
    if basis.mesh.dim() == 2 and not quadrature.cellwise and quadrature.size <= _LARGEST_PLANAR:
        coarse = list
    if basis.mesh.dim() == 3 and isinstance(basis.elem, ElementH1) and basis.elem.nodal_dofs:
        coarse = partial(with_aggregates, coarse, matrix)
    return Matrices(quadrature, SparseStiffness(matrix, spectrum, coarse))


def constrained(
    basis: CellBasis,
    quadrature: Quadrature,
    matrix: sparse.csr_matrix,
    fixed: np.ndarray,
    spectrum: Spectrum | None,
    vertices: np.ndarray,
    leaks: bool,
) -> Matrices:
    """Return the matrices of all unknowns, with a multiplier for each of the `fixed` ones.

    A mesher scatters neighbours all over the memory, so the solvers get the free ones in the order
    of Cuthill and McKee.
    """
    free = None
    if len(fixed) and quadrature.size > _FEWEST_ORDERED:
        order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
        free = order[~np.isin(order, fixed)].astype(int)
    inner = condensed(basis, quadrature, matrix, fixed, spectrum, vertices, free)
    inner.leaks = leaks
    return Constrained(quadrature, matrix, fixed, inner, free) if len(fixed) else inner
