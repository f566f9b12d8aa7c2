"""The mass and stiffness matrices of one MPI rank's part of a space."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ...checks import ranks
from ...checks.types import Coefficients, Load
from ..columns import submatrix
from ..constrained import Constrained
from ..matrices import Matrices
from ..null_modes import NullModes
from ..quadrature import Quadrature
from ..spectrum.bounds import Spectrum
from ..stiffness.assembled import SparseStiffness
from .backend import PREFIX, DistributedBackend, DistributedStructure
from .shared import SharedUnknowns

# Scaled by its diagonal, the mass matrix is as well conditioned as one cell's. So conjugate
# gradients reach rounding accuracy without a preconditioner.
_MASS_OPTIONS = {"ksp_type": "cg", "ksp_rtol": 1e-15, "ksp_max_it": 2000, "pc_type": "none"}


def distributed_matrices(
    quadrature: Quadrature,
    matrix: sparse.csr_matrix,
    shared: SharedUnknowns,
    fixed: np.ndarray,
    spectrum: Spectrum | None = None,
    leaks: bool = False,
) -> Matrices:
    """Return this rank's `Matrices`, from its `quadrature` and its part `matrix` of the stiffness.

    `shared` relates its unknowns to those of the other ranks. Each of the `fixed` unknowns gets a
    Lagrange multiplier, which holds this rank's share of the residual.
    """
    whole = _DistributedQuadrature(quadrature, shared)
    free = np.delete(np.arange(whole.size), fixed)
    if not len(free):
        raise ValueError(
            f"fixed or dirichlet covers every unknown of rank {ranks.own_number()}. Refine the "
            "mesh, or use fewer ranks."
        )
    if ranks.anywhere(bool(len(fixed))):
        shared = SharedUnknowns(shared.comm, shared.numbers[free])
    inner, own = (whole.of_free(free), submatrix(matrix, free)) if len(fixed) else (whole, matrix)
    stiffness = _DistributedStiffness(own, inner, spectrum)
    condensed = _DistributedMatrices(inner, stiffness, shared, bool(ranks.anywhere(leaks)))
    return Constrained(whole, matrix, fixed, condensed) if len(fixed) else condensed


class _DistributedMatrices(Matrices):
    """The matrices of this rank's free unknowns, which solve through `DistributedBackend`."""

    backend_kind = DistributedBackend

    def __init__(
        self,
        quadrature: Quadrature,
        stiffness: SparseStiffness,
        shared: SharedUnknowns,
        leaks: bool,
    ) -> None:
        super().__init__(quadrature, stiffness, leaks)
        self.structure = DistributedStructure(quadrature, stiffness, shared)


class _DistributedStiffness(SparseStiffness):
    """This rank's part of a real, symmetric K. Its spectrum and null modes are the whole K's."""

    path = "distributed"

    def __init__(
        self, matrix: sparse.csr_matrix, quadrature: Quadrature, spectrum: Spectrum | None
    ) -> None:
        plain = Quadrature(quadrature.table, quadrature.dx, quadrature.dofs, quadrature.size)
        with ranks.alone():
            spectrum = spectrum or Spectrum.measure(matrix, plain)
        if np.iscomplexobj(matrix) or spectrum.spin:
            raise ValueError(
                "comm needs a stiffness matrix that is real and symmetric, for conjugate "
                "gradients. Leave out the terms that are not, or leave out comm."
            )
        # If K + g M is positive semidefinite on every part, so is the sum of the parts.
        super().__init__(matrix, Spectrum(float(ranks.largest(spectrum.growth))))
        null = NullModes.find(matrix, constant := quadrature.constant, quadrature.links)
        is_closed = bool(ranks.everywhere(null.right and np.array_equal(null.constant, constant)))
        self.null = NullModes.of_whole(constant, is_closed, is_closed)

    def null_modes(self, quadrature: Quadrature) -> NullModes:
        return self.null

    def transposed(self) -> "_DistributedStiffness":
        return self


class _DistributedQuadrature(Quadrature):
    """The quadrature of this rank's cells. Mass solves and projections cover the whole mesh."""

    def __init__(self, plain: Quadrature, shared: SharedUnknowns) -> None:
        super().__init__(plain.table, plain.dx, plain.dofs, plain.size)
        self.shared = shared
        with ranks.alone():
            self.constant = plain.constant

    def solve_mass(self, load: Load) -> Coefficients:
        roots = self._roots
        scale = ranks.largest(np.abs(load / roots).max()) or 1.0
        u = self._solver(load / roots / scale, counts := Counter[str]())
        if counts["failures"]:
            raise RuntimeError(
                "PETSc cannot invert the mass matrix. Use an element of lower degree, or see "
                f"-{PREFIX}mass_ksp_converged_reason."
            )
        return u * scale / roots

    @cached_property
    def _roots(self) -> np.ndarray:
        """The square roots of the diagonal of the whole M."""
        return np.sqrt(self.shared.summed(self.mass.diagonal()))

    @cached_property
    def _solver(self) -> Callable[[np.ndarray, Counter[str]], np.ndarray]:
        """PETSc's solver for the whole mass matrix, scaled to a unit diagonal."""
        scaling = sparse.diags(1 / self._roots)
        return self.shared.inverse(scaling @ self.mass @ scaling, f"{PREFIX}mass_", _MASS_OPTIONS)
