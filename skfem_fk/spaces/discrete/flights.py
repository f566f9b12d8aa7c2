"""Discretise the generator of Lévy flights, which end when they land outside the mesh."""

from functools import cached_property

import numpy as np
from scipy import sparse
from skfem import CellBasis

from ...checks.limits import require_memory
from ...checks.threads import own_threads
from ...fields.expression import Expression
from ...linalg import DenseStiffness, Matrices
from ..flights.intervals import interval_stiffness
from ..flights.triangles import triangle_stiffness
from .discretisation import Discretisation

_COPIES = 16  # of the dense matrix, that assembling it and solving with it take at their peak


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
        self.spread = sparse.eye(basis.N, format="csr")[:, free]
        quadrature = self.whole.renumbered(_positions(free, basis.N), len(free))
        self.matrices = Matrices(quadrature, DenseStiffness(entries), leaks=True)

    @cached_property
    def fixed_stiffness(self) -> sparse.csr_matrix:  # type: ignore[override]
        return (self.spread @ self.matrices.assembled() @ self.spread.T).tocsr()

    @property
    def lacks_ldg(self) -> str:
        return "Levy"

    def on(self, basis: CellBasis) -> "Flights":
        return Flights(basis, self.beta, self.diffusivity)

    @property
    def order(self) -> float:
        """u falls as the power β / 2 of the distance from the boundary, which limits the order."""
        return min((1 + self.beta) / 2, 1.0)


def _positions(chosen: np.ndarray, count: int) -> np.ndarray:
    """Return the place of each of `count` items among the `chosen`; their number for any other."""
    positions = np.full(count, len(chosen))
    positions[chosen] = np.arange(len(chosen))
    return positions
