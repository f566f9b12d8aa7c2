"""`Operator`, the space that is made from the user's own stiffness matrix."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from skfem import CellBasis

from ..checks import ranks
from ..checks.arguments import require_unmasked, square_matrix
from ..checks.types import Field
from ..fields.expression import Expression
from ..fields.misreadings import check_mass
from ..geometry.blocks import joined_basis
from ..linalg import Constrained, UserMass
from ..signals.record import Record
from .discrete.constraints import condensed
from .discrete.discretisation import Discretisation
from .distributed.operator import DistributedOperator
from .distributed.parts import as_part, shared_unknowns
from .space import Space
from .stated.loads import Vector
from .suitability import require_regular_mass


class Operator(Space):
    """A space made from your own matrix of −L, which can be used wherever an `LDG` can.

    Parameters
    ----------
    basis
        Any scikit-fem basis: scalar, vector or composite, continuous or not, and on one of its
        periodic meshes too. For a block system, a list of bases or a ``CompositeBasis``; the
        unknowns then go block by block, as in ``bmat``.
    stiffness
        The matrix of −L on that basis. It need not be symmetric or real.
    fixed
        Degrees of freedom with given values: indices, a mask, the result of ``basis.get_dofs``,
        or a dict of those, as in ``condense``.
    mass
        A positive field, which weighs the time derivative, sources, integrals and norms. Or a
        matrix, which multiplies only the time derivative and may be singular; the unknowns that it
        leaves out are algebraic, like a pressure. Neither weighs a `load`.
    values
        The values of the `fixed` unknowns, as in ``condense(x=...)``: a number, a vector of length
        ``basis.N``, ``values(t)``, or a `Record` whose shape is a number or such a vector.
    comm
        An MPI communicator, as for `Continuous`. Each rank gives the matrix that it assembled on
        its own scalar basis, and the global matrix must be real and symmetric.
        ``basis.get_dofs()`` then means the boundary of the whole mesh. `mass` must be a field.

    Attributes
    ----------
    basis, stiffness
        As given. Several bases become one with a composite element, in their order of unknowns.

    Examples
    --------
    >>> from skfem.models import laplace
    >>> basis = skfem.Basis(skfem.MeshTri().refined(2), skfem.ElementTriP2())
    >>> fk.Operator(basis, laplace.assemble(basis), fixed=basis.get_dofs())
    Operator(ElementTriP2 on 32 cells, 81 unknowns, 32 fixed)
    """

    @ranks.collective
    def __init__(
        self,
        basis: CellBasis | Sequence[CellBasis],
        stiffness: sparse.spmatrix | np.ndarray,
        fixed: ArrayLike | Mapping[Any, ArrayLike] | None = None,
        *,
        mass: "Field | sparse.spmatrix | None" = None,
        values: ArrayLike | Callable[[float], ArrayLike] | Record = 0,
        comm: object = None,
    ) -> None:
        basis = joined_basis(basis)
        size = basis.N
        matrix = self.stiffness = square_matrix("stiffness", stiffness, size)
        self._fixed = _fixed_unknowns(fixed, size)
        given = Vector("values", values, size)
        if ranks.everywhere(not len(self._fixed)) and (not given.is_steady or given.at(0).any()):
            raise ValueError("values is what the fixed unknowns take, but fixed names none.")
        is_matrix = sparse.issparse(mass) or getattr(mass, "shape", None) == (size, size)
        self._storage = square_matrix("mass", mass, size) if is_matrix else None
        require_regular_mass(basis, may_have_skeleton=is_matrix)

        if comm is not None:
            if is_matrix:
                raise ValueError("mass cannot be a matrix with comm. Give it as a field.")
            shared = shared_unknowns(basis, ranks.communicator(comm))
            weight = Expression("mass", 1 if mass is None else mass, as_part(basis, shared))
            super().__init__(DistributedOperator(weight, matrix, self._fixed, given, shared))
            return
        space = Discretisation(Expression("mass", 1 if mass is None or is_matrix else mass, basis))
        if self._storage is not None:
            _require_mass_in_cells(self._storage, space.whole.mass)
        elif isinstance(mass, np.ndarray | list) and np.shape(mass) == (size,):
            check_mass(np.asarray(mass, float), basis)
        space.fixed_stiffness = matrix
        space.matrices = condensed(basis, space.whole, matrix, self._fixed)
        parts = space.whole, matrix, self._fixed, space.matrices
        has_values = not given.is_steady or given.at(0)[self._fixed].any()
        if is_matrix or has_values:
            space.matrices = constrained = Constrained(*parts)
            if self._storage is not None:
                space.user_mass = _own_mass(constrained, self._storage)
            space.spread = sparse.eye(size, space.matrices.size, format="csr")
            space.fixed_values = given
        elif len(self._fixed):
            space.spread = sparse.eye(size, format="csr")[
                :, np.delete(np.arange(size), self._fixed)
            ]
        super().__init__(space)

    @property
    def mass(self) -> sparse.csr_matrix:
        """The matrix of the time derivative, fixed degrees of freedom included.

        Examples
        --------
        >>> basis = skfem.Basis(skfem.MeshLine(), skfem.ElementLineP1())
        >>> 6 * fk.Operator(basis, np.eye(2), fixed=[0]).mass.toarray()
        array([[2., 1.],
               [1., 2.]])
        """
        return self._discretisation.whole.mass if self._storage is None else self._storage

    def __repr__(self) -> str:
        return f"Operator({self._describe()}, {len(self._fixed):,} fixed)"


def _own_mass(matrices: Constrained, storage: sparse.csr_matrix) -> UserMass:
    """Wrap the user's mass matrix `storage`, and check that the equations fix every unknown.

    The matrix is padded with zeros for the Lagrange multipliers of the fixed unknowns.
    """
    if not storage.count_nonzero():
        raise ValueError("mass is zero, so nothing depends on time. Use skfem.solve.")
    padded = storage.copy()
    padded.resize(matrices.size, matrices.size)
    mass = UserMass(matrices, padded)
    if not matrices.is_regular(mass.rate * padded + matrices.assembled()):
        raise ValueError(
            "mass and stiffness leave some unknowns undecided, as Stokes flow does a constant in "
            "the pressure. Add one of those unknowns to fixed."
        )
    return mass


def _require_mass_in_cells(storage: sparse.csr_matrix, mass: sparse.csr_matrix) -> None:
    """Refuse a user's mass matrix `storage` that acts on the unknowns of a skeleton element.

    Initial values and errors are taken in the cells, so those unknowns must be algebraic. They are
    the ones with a zero on the diagonal of `mass`, the mass matrix of the cells.
    """
    if storage[:, mass.diagonal() == 0].count_nonzero():
        raise ValueError(
            "mass gives a time derivative to unknowns of a skeleton element, which have no "
            "initial values or norm. Assemble it over the cells only."
        )


def _fixed_unknowns(fixed: ArrayLike | Mapping[Any, ArrayLike] | None, size: int) -> np.ndarray:
    """Check the argument `fixed`, and return it as sorted indices without repeats."""
    if isinstance(fixed, Mapping):
        parts = [_fixed_unknowns(each, size) for each in fixed.values()]
        return np.unique(np.concatenate([[], *parts])).astype(int)
    require_unmasked("fixed", fixed)
    indices = np.asarray([] if fixed is None else fixed)
    if indices.dtype == bool and indices.shape == (size,):
        indices = np.flatnonzero(indices)
    if indices.size and indices.dtype.kind not in "iu":
        raise TypeError(f"fixed must be indices, such as basis.get_dofs(); got {fixed!r:.60}.")
    if indices.size and not 0 <= indices.min() <= indices.max() < size:
        raise ValueError(f"fixed must hold indices from 0 to {size - 1}, the basis's unknowns.")
    return np.unique(indices).astype(int)
