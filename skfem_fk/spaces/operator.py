"""A space made from the user's own matrix."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from skfem import CellBasis

from ..geometry.facets import require_cell_basis
from ..linalg import Matrices, Quadrature, SparseStiffness
from .coarse import general_levels
from .discretisation import Discretisation
from .space import Space, square_matrix
from .tables import quadrature_of

_SINGULAR = 1e-13  # the least eigenvalue of a cell's scaled mass matrix, over its greatest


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

    Examples
    --------
    >>> from skfem.models import laplace
    >>> basis = skfem.Basis(skfem.MeshTri().refined(2), skfem.ElementTriP2())
    >>> fk.Operator(basis, laplace.assemble(basis), fixed=basis.get_dofs())
    Operator(ElementTriP2 on 32 cells, 81 unknowns, 32 fixed)
    """

    def __init__(
        self,
        basis: CellBasis,
        stiffness: sparse.spmatrix | np.ndarray,
        fixed: ArrayLike | None = None,
    ) -> None:
        require_cell_basis(basis)
        if len(basis.basis[0]) != 1 or basis.basis[0][0].ndim != 2:
            raise TypeError("basis must have a scalar element, not a vector or composite one.")
        matrix = self.stiffness = square_matrix("stiffness", stiffness, basis.N)
        free = None if fixed is None else _free_unknowns(fixed, basis.N)
        if free is not None:
            matrix = matrix[free][:, free]
        quadrature = quadrature_of(basis, free)
        _require_regular_mass(quadrature, basis.W)
        matrices = Matrices(
            quadrature, SparseStiffness(matrix, coarse=general_levels(basis, quadrature))
        )
        super().__init__(Discretisation(basis, matrices, free))

    @cached_property
    def mass(self) -> sparse.csr_matrix:
        """The mass matrix, fixed degrees of freedom included.

        Examples
        --------
        >>> basis = skfem.Basis(skfem.MeshLine(), skfem.ElementLineP1())
        >>> 6 * fk.Operator(basis, np.eye(2), fixed=[0]).mass.toarray()
        array([[2., 1.],
               [1., 2.]])
        """
        return quadrature_of(self.basis).mass

    def __repr__(self) -> str:
        fixed = self.basis.N - self._discretisation.matrices.size
        return f"Operator({self._describe()}, {fixed:,} fixed)"


def _require_regular_mass(quadrature: Quadrature, weights: np.ndarray) -> None:
    """Look at one cell. Its functions are scaled alike, since some may stand for derivatives."""
    table = quadrature.table if quadrature.table.ndim == 2 else quadrature.table[0]
    sizes = np.abs(table).max(axis=1, keepdims=True)
    table = table / np.where(sizes > 0, sizes, 1)
    spectrum = np.linalg.eigvalsh((table * weights) @ table.T)
    if spectrum[0] <= _SINGULAR * spectrum[-1]:
        raise ValueError(
            "basis has a quadrature too weak for a regular mass matrix. "
            "Build it with a higher intorder."
        )


def _free_unknowns(fixed: ArrayLike, size: int) -> np.ndarray:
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
