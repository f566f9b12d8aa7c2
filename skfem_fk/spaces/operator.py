"""A space made from the user's own matrix."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from skfem import CellBasis

from ..geometry.facets import require_cell_basis
from ..linalg import SparseStiffness, System
from .coarse import general_levels
from .space import Discretisation, Space, square_matrix
from .tables import quadrature_of


class Operator(Space):
    """Your own discretisation of −L; it goes wherever an `LDG` goes.

    Parameters
    ----------
    basis
        Any scalar scikit-fem basis, continuous or not.
    stiffness
        The matrix of −L on that basis. It need not be symmetric or real.
    fixed
        Degrees of freedom that stay zero: indices, a mask, or the result of ``basis.get_dofs``.

    Attributes
    ----------
    basis, stiffness
        As given.
    """

    def __init__(self, basis: CellBasis, stiffness: Any, fixed: Any = None) -> None:
        self.basis = require_cell_basis(basis)
        if len(basis.basis[0]) != 1 or basis.basis[0][0].ndim != 2:
            raise TypeError("basis must have a scalar element, not a vector or composite one.")
        matrix = self.stiffness = square_matrix("stiffness", stiffness, basis.N)
        free = None if fixed is None else _free_unknowns(fixed, basis.N)
        if free is not None:
            matrix = matrix[free][:, free]
        quadrature = quadrature_of(basis, free)
        table = quadrature.table.reshape(-1, *quadrature.table.shape[-2:])[0]
        table = table / np.maximum(np.abs(table).max(axis=1, keepdims=True), 1e-300)
        spectrum = np.linalg.eigvalsh((table * basis.W) @ table.T)
        if spectrum[0] <= 1e-13 * spectrum[-1]:
            raise ValueError(
                "basis has a quadrature too weak for a regular mass matrix. "
                "Build it with a higher intorder."
            )
        system = System(
            quadrature, SparseStiffness(matrix, coarse=general_levels(basis, quadrature))
        )
        self._discretisation = Discretisation(basis, system, free=free)

    @cached_property
    def mass(self) -> sparse.csr_matrix:
        """The mass matrix, fixed degrees of freedom included."""
        return quadrature_of(self.basis).mass

    def __repr__(self) -> str:
        fixed = self.basis.N - self._discretisation.system.size
        return f"Operator({self._describe()}, {fixed:,} fixed)"


def _free_unknowns(fixed: Any, size: int) -> np.ndarray:
    indices = np.asarray(fixed)
    if indices.dtype == bool and indices.shape == (size,):
        indices = np.flatnonzero(indices)
    if indices.size and indices.dtype.kind not in "iu":
        raise TypeError(f"fixed must be indices, such as basis.get_dofs(); got {fixed!r:.60}.")
    if indices.size and not 0 <= indices.min() <= indices.max() < size:
        raise ValueError(f"fixed must hold indices from 0 to {size - 1}, the basis's unknowns.")
    if not (free := np.setdiff1d(np.arange(size), indices.astype(int))).size:
        raise ValueError("fixed covers every degree of freedom; refine the mesh or fix fewer.")
    return free
