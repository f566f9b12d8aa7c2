"""Solve (shift M + K) u = b where every MPI rank holds a part of the matrices M and K.

The reduced model and the outer iteration are the same as in one process. Only their rough inverse
(preconditioner) differs: it is PETSc's conjugate gradients with algebraic multigrid, for a real
shift. Nothing is factorised.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import NoReturn

import numpy as np

from ...checks import ranks
from ...checks.types import Coefficients, Load, Shift, Values
from ..backends.backend import Backend
from ..backends.structure import Structure
from ..batch import Batch, Solved
from ..columns import Linear
from ..quadrature import Quadrature
from ..stiffness.assembled import SparseStiffness
from .shared import SharedUnknowns

PREFIX = "fk_"  # the prefix of this package's PETSc options

_OPTIONS = {
    "ksp_type": "cg",
    "ksp_rtol": 0.03,  # loose, since the outer iteration checks and corrects the result
    "ksp_max_it": 200,
    "pc_type": "gamg",
    "pc_gamg_aggressive_coarsening": 0,  # on degree 2 it takes more iterations and more memory
    "pc_gamg_coarse_eq_limit": 500,  # smaller levels would be all messages and no work
}
# The share of the diagonal that is added to it, to keep the coarsest level regular where nothing is
# absorbed.
_NUDGE = 1e-10
_PATIENCE = 100  # the most steps of the outer iteration
_UNAFFORDABLE = 10**30  # the cost of a factorisation, so that no budget ever runs out


class DistributedStructure(Structure):
    """This rank's part of M and K, with the unknowns that are `shared` with other ranks."""

    is_small = is_slim = False
    factorisation_cost, patience = _UNAFFORDABLE, _PATIENCE

    def __init__(
        self, quadrature: Quadrature, stiffness: SparseStiffness, shared: SharedUnknowns
    ) -> None:
        super().__init__(quadrature, stiffness)
        self.shared, self.solve_cost = shared, ranks.largest(self.solve_cost)
        self.counts: Counter[str] = Counter()  # the counts of the run that is solving

    def agreed(self, columns: np.ndarray) -> np.ndarray:
        return self.shared.agreed(columns)

    def hierarchy(self, factorises: bool) -> "_Multigrid":
        return _refuse_to_factorise() if factorises else _Multigrid(self)

    @cached_property
    def pencil(self) -> NoReturn:
        _refuse_to_factorise()


class _Multigrid:
    """PETSc's algebraic multigrid, with the interface of the multilevel `Hierarchy`."""

    levels = True  # tells `InverseStore` that the inverse is not exact

    def __init__(self, structure: DistributedStructure) -> None:
        self.structure = structure

    def cycle(self, shift: float | Values) -> Linear:
        """Return the multigrid preconditioner for a positive shift, as a function of columns."""
        structure = self.structure
        matrix = (structure.stiffness.matrix + structure.quadrature.weighted_mass(shift)).tocsr()
        matrix.setdiag((1 + _NUDGE) * matrix.diagonal())
        unit = ranks.largest(np.abs(matrix.data).max())  # PETSc has absolute tolerances too
        solve = structure.shared.inverse(matrix / unit, PREFIX, _OPTIONS)

        def rough_inverse(loads: np.ndarray) -> np.ndarray:
            scales = ranks.largest(np.abs(loads).max(axis=0)) + np.finfo(float).tiny
            u = solve(loads / scales, counts := Counter[str]())
            structure.counts["iterations"] += counts["iterations"]
            if counts["standstills"]:  # a zero result would be read as "no error is left"
                _refuse_to_factorise()
            return u * (scales / unit)

        return rough_inverse


class DistributedBackend(Backend):
    """A `Backend` for MPI ranks, which makes all of them solve in the same type of number."""

    structure: DistributedStructure

    def solve(self, shift: Shift, load: Load, accuracy: float) -> Coefficients:
        self.structure.counts = self.counts
        return super().solve(shift, load, accuracy)

    def solve_all(self, systems: Batch) -> Iterator[Solved]:
        self.structure.counts = self.counts
        return super().solve_all(systems)

    def _solve(self, shift: Shift, load: Load, accuracy: float, iterates: bool) -> Coefficients:
        """Solve one system, with a shift or load made complex if it is complex on any rank."""
        kinds = np.array([np.iscomplexobj(shift), np.iscomplexobj(load)])
        has_complex_shift, has_complex_load = ranks.anywhere(kinds)
        shift = shift + 0j if has_complex_shift else shift
        return super()._solve(shift, load + 0j if has_complex_load else load, accuracy, iterates)


def _refuse_to_factorise() -> NoReturn:
    raise RuntimeError(
        "The linear solver does not converge on this space with comm, as can happen on very "
        f"stretched cells or at a contrast of many orders. See -{PREFIX}ksp_monitor, and try "
        f"another preconditioner, such as -{PREFIX}pc_type hypre or -{PREFIX}pc_type cholesky."
    )
