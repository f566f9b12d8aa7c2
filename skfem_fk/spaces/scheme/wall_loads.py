"""Compute what the boundary data add to the right-hand side and to the gradient, for LDG.

Dirichlet values g enter the flux as p = M_p⁻¹ (Bᵀ u + lift g). Here M_p is the flux's mass matrix,
B the divergence matrix, and lift g = <g, q·n> for each test function q of the flux. The load is
therefore <hold · g, v> − B M_p⁻¹ lift g, with the factor `Boundary.hold`. All of this is linear in
the values of g at the quadrature points of the walls, so each part is one sparse matrix with a
column per point.
"""

from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ...checks.types import Load
from ...signals.forcing import Forcing, Varying
from ..stated.walls import Wall
from .assembly import Assembly
from .blocks import Blocks, chunks
from .diffusion import doubles_per_cell, interleaved, solve_flux_mass
from .separation import Separation


class WallLoads:
    """The matrices that map the data on some `walls` to loads and to fluxes.

    The divergence matrix B is taken from `matrices`.
    """

    def __init__(
        self, assembly: Assembly, matrices: Assembly | Separation, walls: list[Wall]
    ) -> None:
        self.assembly, self.matrices, self.walls = assembly, matrices, walls

    def forcing(self, adjoint: bool) -> Forcing:
        """Return the load of the wall data as a function of time; if `adjoint`, for a density."""
        to_load = self.to_adjoint_load if adjoint else self.to_load
        total, ends = Forcing(), np.cumsum([np.prod(wall.points.shape) for wall in self.walls])
        for wall, start, end in zip(self.walls, [0, *ends], ends):
            data, matrix = wall.condition.data, to_load[:, start:end]
            part = Varying(partial(data.everywhere, wall.points), partial(_flat_product, matrix))
            total += Forcing.of(part, data.takes_time, data.record)
        return total

    def lift(self, t: float | None) -> np.ndarray:
        """Return <g, q·n> on the Dirichlet walls, for their data g and flux test functions q."""
        if t is None and any(wall.is_dirichlet and not wall.is_steady for wall in self.walls):
            raise ValueError(
                "t is needed, since the Dirichlet values depend on it: gradient(u, t)."
            )
        return self.to_lift @ self.values(t or 0.0)

    def values(self, t: float) -> np.ndarray:
        """Return the data g at the time `t`, at the points of all these walls, as a flat array."""
        parts = [np.broadcast_to(wall.values(t), wall.points.shape) for wall in self.walls]
        return np.concatenate(parts).ravel()

    def at_points(self, array: np.ndarray) -> np.ndarray:
        """Return an `array` on all facets of the `Boundary` at only the points of these walls."""
        return np.broadcast_to(array[self.rows], self.dx.shape)

    @cached_property
    def dx(self) -> np.ndarray:
        """The quadrature weights on these walls, including the weight w, (facets, points)."""
        boundary = self.assembly.boundary
        return boundary.areas[self.rows] * boundary.faces.W

    @cached_property
    def to_load(self) -> sparse.csr_matrix:
        """The matrix from the wall data at the quadrature points to their load."""
        return self.tests(self.assembly.boundary.hold) - self.to_flux_load

    @cached_property
    def to_adjoint_load(self) -> sparse.csr_matrix:
        """The matrix from the data g to their load in the equation of a density.

        Its transpose gives the flux of u through the walls, up to the factor `Boundary.transfer`.
        Likewise, the transpose of `to_load` gives the flux of a density.
        """
        return self.tests(self.assembly.boundary.release) - self.to_flux_load

    @cached_property
    def to_flux_load(self) -> sparse.csr_matrix:
        """The matrix from Dirichlet data to the divergence of the flux that they cause.

        It is the divergence matrix times `to_flux`.
        """
        if not any(wall.is_dirichlet for wall in self.walls):
            return sparse.csr_matrix((self.assembly.medium.basis.N, self.dx.size))
        return self.matrices.wall_divergence @ self.to_flux()

    @cached_property
    def to_lift(self) -> sparse.csr_matrix:
        """The matrix from Dirichlet data g to <g, q·n>, for each test function q of the flux."""
        return self._matrix(interleaved(self._lifts()))

    def to_flux(self) -> sparse.csr_matrix:
        """Return the matrix from Dirichlet data to their part of the flux p = D∇u.

        It is the inverse of the flux's mass matrix, times `to_lift`.
        """
        medium, lifts = self.assembly.medium, self._lifts()
        cells = medium.outer.cells[self.rows]
        for part in chunks(np.arange(len(cells)), doubles_per_cell(medium)):
            lifts[part] = solve_flux_mass(medium, cells[part], lifts[part, None])[:, 0]
        return self._matrix(interleaved(lifts))

    def tests(self, factor: np.ndarray) -> sparse.csr_matrix:
        """Return the matrix from wall data g to <factor · g, v>.

        `factor` is given on the whole `Boundary`.
        """
        shapes = self.assembly.medium.outer.shapes(self.rows)
        return self._matrix(shapes * (self.at_points(factor) * self.dx)[:, None])

    @cached_property
    def rows(self) -> np.ndarray:
        """The indices of the facets of these walls in ``medium.outer``."""
        return np.concatenate([self.assembly.medium.rows(wall) for wall in self.walls])

    def _lifts(self) -> np.ndarray:
        """Return each facet's block of <g, q·n>, (facets, components, functions, points).

        g is the Dirichlet data, and q is a test function of the flux.
        """
        boundary, rows = self.assembly.boundary, self.rows
        normals = boundary.faces.normals[:, rows] * boundary.is_fixed[rows] * self.dx
        return normals.swapaxes(0, 1)[:, :, None] * boundary.faces.shapes(rows)[:, None]

    def _matrix(self, data: np.ndarray) -> sparse.csr_matrix:
        """Put each facet's block in the rows of its cell and the columns of its points."""
        medium = self.assembly.medium
        blocks = Blocks(medium.outer.cells[self.rows], np.arange(len(data)), data)
        return Blocks.sum([blocks]).matrix(medium.basis.nelems, len(data))


def _flat_product(matrix: sparse.csr_matrix, values: np.ndarray) -> Load:
    return matrix @ values.ravel()
