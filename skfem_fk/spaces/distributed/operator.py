"""One MPI rank's part of an `Operator`."""

import numpy as np
from scipy import sparse
from skfem import CellBasis

from ...checks import ranks
from ...fields.expression import Expression
from ...linalg import Constrained, SharedUnknowns, distributed_matrices, submatrix
from ...signals.forcing import Forcing, Varying
from ..discrete.discretisation import Discretisation
from ..stated.boundaries import cuts_of, open_facets
from ..stated.loads import Vector


class DistributedOperator(Discretisation):
    """The user's `matrix` on this rank's cells; `shared` links their unknowns to other ranks.

    An unknown is fixed if any rank names it in `fixed`, and it takes the mean of the `values` that
    those ranks give. `is_named` marks the unknowns that this rank names, and `namings` counts the
    ranks that name each.
    """

    shared: SharedUnknowns

    def __init__(
        self,
        weight: Expression,
        matrix: sparse.csr_matrix,
        fixed: np.ndarray,
        values: Vector,
        shared: SharedUnknowns,
    ) -> None:
        super().__init__(weight)
        self.shared, self.fixed_stiffness = shared, matrix
        self.is_named = _without_cuts(self.basis, np.isin(np.arange(self.basis.N), fixed), shared)
        self.namings = shared.summed(1.0 * self.is_named)
        fixed, free = np.flatnonzero(self.namings), np.flatnonzero(self.namings == 0)
        has_values = ranks.anywhere(not values.is_steady or values.at(0)[self.is_named].any())
        if has_values:
            self.matrices = distributed_matrices(self.whole, matrix, shared, fixed)
            self.spread = sparse.eye(self.basis.N, self.matrices.size, format="csr")
            self.fixed_values = values
        else:
            parts = self.whole.of_free(free), submatrix(matrix, free)
            inner = SharedUnknowns(shared.comm, shared.numbers[free])
            self.matrices = distributed_matrices(*parts, inner, fixed[:0])
            self.spread = sparse.eye(self.basis.N, format="csr")[:, free]

    def wall_forcing(self) -> Forcing:
        if (given := self.fixed_values) is None:
            return Forcing()
        part = Varying(lambda t: given.at(t)[self.is_named], self._holding)
        return Forcing.of(part, not given.is_steady, given.record)

    def _holding(self, named: np.ndarray) -> np.ndarray:
        """Return the load that imposes the values `named` on the unknowns that this rank names."""
        values = np.zeros(self.basis.N, named.dtype)
        values[self.is_named] = named
        sums, matrices = self.shared.summed(values), self.matrices
        if not isinstance(matrices, Constrained):
            return np.zeros(matrices.size)
        return matrices.holding(sums[matrices.fixed] / self.namings[matrices.fixed])


def _without_cuts(basis: CellBasis, is_fixed: np.ndarray, shared: SharedUnknowns) -> np.ndarray:
    """Return the mask `is_fixed`, without the unknowns that lie only on cuts between ranks.

    They are removed only if every rank has fixed the whole boundary of its part. That is what
    ``basis.get_dofs()`` gives, by which the user means the boundary of the whole mesh.
    """

    def on(facets: np.ndarray) -> np.ndarray:
        return np.isin(np.arange(basis.N), basis.get_dofs(facets).all())

    on_cuts, on_walls = on(cuts_of(basis.mesh)), on(open_facets(basis.mesh, ()))
    if not ranks.everywhere(is_fixed[on_cuts | on_walls].all()):
        return is_fixed
    return is_fixed & (~on_cuts | (shared.summed(1.0 * on_walls) > 0))
