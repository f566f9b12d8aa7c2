"""Build the `Matrices` of an assembled stiffness matrix that has fixed (Dirichlet) unknowns."""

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

# The number of continuous unknowns in 2-D up to which factorising beats multilevel cycles.
_LARGEST_PLANAR = 50_000
_FEWEST_ORDERED = 5000  # the number of unknowns above which they are reordered for the CPU cache


def condensed(
    basis: CellBasis,
    quadrature: Quadrature,
    matrix: sparse.csr_matrix,
    fixed: np.ndarray,
    spectrum: Spectrum | None = None,
    vertices: np.ndarray | None = None,
    free: np.ndarray | None = None,
) -> Matrices:
    """Return the matrices of the free unknowns, with the `fixed` ones taken out.

    `vertices` replaces ``mesh.t`` where vertices are merged, as on periodic sides. `free` may list
    the free unknowns in the order that they should have.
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
    """Return the matrices of all unknowns, with a Lagrange multiplier for each `fixed` one.

    A mesher scatters neighbouring nodes all over the computer's memory, so on a large mesh the
    solvers get the free unknowns in reverse Cuthill-McKee order. `leaks` says whether a wall
    absorbs.
    """
    free = None
    if len(fixed) and quadrature.size > _FEWEST_ORDERED:
        order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
        free = order[~np.isin(order, fixed)].astype(int)
    inner = condensed(basis, quadrature, matrix, fixed, spectrum, vertices, free)
    inner.leaks = leaks
    return Constrained(quadrature, matrix, fixed, inner, free) if len(fixed) else inner
