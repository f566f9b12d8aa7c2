"""Discretise the generator of Lévy flights, which end when they land outside the mesh."""

from functools import cached_property

import numpy as np
from scipy import sparse
from skfem import CellBasis

from ...checks.limits import require_memory
from ...checks.threads import own_threads
from ...fields.expression import Expression
from ...linalg import Constrained, DenseStiffness, Matrices
from ..flights.intervals import interval_stiffness
from ..flights.triangles import triangle_stiffness
from .discretisation import Discretisation

_COPIES = 16  # the peak memory of assembling and solving, in copies of the dense matrix


class Flights(Discretisation):
    """L = −`diffusivity` (−Δ)^(`beta` / 2) on linear elements, which vanish on the boundary."""

    shares_points = True

    def __init__(self, basis: CellBasis, beta: float, diffusivity: float) -> None:
        mesh, self.beta, self.diffusivity = basis.mesh, beta, diffusivity
        if not len(free := np.setdiff1d(mesh.t, mesh.boundary_nodes())):
            raise ValueError("basis has no vertex inside its mesh, so u is zero. Refine the mesh.")
        require_memory(
            _COPIES * float(len(free)) ** 2,
            f"The matrix of Levy is dense, with {len(free):,} rows. Use fewer cells, and gather "
            "them at the boundary.",
        )
        super().__init__(Expression("weight", 1, basis))
        assemble = interval_stiffness if mesh.dim() == 1 else triangle_stiffness
        with own_threads():
            entries = diffusivity * assemble(mesh, free, beta)
        inner = Matrices(self.whole.of_free(free), DenseStiffness(entries), leaks=True)
        # The vertices on the boundary stay unknowns, since a mean or an aged survival is not zero
        # there. K does not couple to them, so `Constrained` gets only its diagonal, as a scale.
        self._to_basis = sparse.eye(basis.N, format="csr")[:, free]
        sizes = sparse.diags(self._to_basis @ entries.diagonal(), format="csr")
        self.matrices = Constrained(self.whole, sizes, np.delete(np.arange(basis.N), free), inner)
        self.spread = sparse.eye(basis.N, self.matrices.size, format="csr")

    @cached_property
    def fixed_stiffness(self) -> sparse.csr_matrix:  # type: ignore[override]
        return (self._to_basis @ self.matrices.condensed.assembled() @ self._to_basis.T).tocsr()

    @property
    def lacks_ldg(self) -> str:
        return "Levy"

    def on(self, basis: CellBasis) -> "Flights":
        return Flights(basis, self.beta, self.diffusivity)

    @property
    def order(self) -> float:
        """The order of convergence of the L² error, which is at most 1.

        It is limited because u falls as the power β / 2 of the distance from the boundary.
        """
        return min((1 + self.beta) / 2, 1.0)
