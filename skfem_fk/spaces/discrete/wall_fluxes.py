"""Compute the fluxes through walls and interior facets from the LDG scheme's numerical flux.

A wall is a boundary with its condition, and p̂ is the numerical flux for p = D∇u. Testing the
scheme with v = 1 leaves only −<p̂·n, 1> of the diffusion. That flux therefore satisfies the mass
balance exactly, and it converges much faster than the gradient does. It is linear in u and in the
wall data.

A density evolves by Kᵀ, the transposed stiffness matrix, so it loses mass at the rate (K 1)·u. K 1
is the load of the boundary value u = 1 on all walls, and the share of each wall is the load of
u = 1 on that wall.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...checks.types import Load, Name
from ..scheme.assembly import Assembly
from ..scheme.diffusion import FluxElimination, solve_flux_mass
from ..scheme.drift import Drift
from ..scheme.separation import Separation
from ..scheme.wall_loads import WallLoads
from ..stated.boundaries import outer_facets, terms_on


@dataclass(frozen=True)
class WallFluxes:
    """The fluxes and the loads at the walls of an LDG space.

    `matrices` supplies the divergence matrix. `added` holds the facets and the matrix of each term
    that the user added on a named boundary.
    """

    assembly: Assembly
    matrices: Assembly | Separation
    added: tuple[tuple[np.ndarray, sparse.csr_matrix], ...] = ()

    @cached_property
    def loads(self) -> WallLoads | None:
        """The loads of the walls whose data are not zero, or None if there is no such wall."""
        walls = [wall for wall in self.assembly.medium.walls if not wall.is_homogeneous]
        return WallLoads(self.assembly, self.matrices, walls) if walls else None

    def exit_load(self, wall: Name | None) -> Load:
        """Return the load of the boundary value u = 1 on a named `wall`, or on all for None."""
        facets, medium = self._facets(wall), self.assembly.medium
        load = sum(
            (term @ medium.quadrature.constant for term in terms_on(self.added, facets, wall)),
            np.zeros(medium.basis.N),
        )
        if not medium.walls:
            return load
        data = self.all_walls.at_points(self.assembly.boundary.transfer).ravel()
        return load + self.all_walls.to_load @ (self._indicator(facets) * data)

    def flux(self, wall: Name, times: np.ndarray, states: np.ndarray, adjoint: bool) -> np.ndarray:
        """Return −∫ w p̂·n over a named wall, for each state; if `adjoint`, with the drift."""
        of_state = self.flux_row(wall, adjoint)
        if self.loads is None:
            return states @ of_state
        every, boundary = self.all_walls, self.assembly.boundary
        chosen = self._indicator(self._facets(wall))
        of_data = (every.at_points(boundary.release) * every.dx).ravel() * chosen
        of_data += every.to_lift.T @ (every.to_flux() @ chosen)
        return states @ of_state - np.array([of_data @ every.values(t) for t in times])

    def flux_row(self, wall: Name, adjoint: bool) -> np.ndarray:
        """Return r such that r·u is the flux through a named `wall`, if the wall data are zero."""
        if adjoint:
            return self.exit_load(wall)
        facets, medium = self._facets(wall), self.assembly.medium
        row = sum(
            (term.T @ medium.quadrature.constant for term in terms_on(self.added, facets, wall)),
            np.zeros(medium.basis.N),
        )
        if not medium.walls:
            return row
        transfer = self.all_walls.at_points(self.assembly.boundary.transfer).ravel()
        return row + self.all_walls.to_adjoint_load @ (self._indicator(facets) * transfer)

    def crossing(
        self,
        facets: np.ndarray,
        inside: np.ndarray,
        times: np.ndarray,
        states: np.ndarray,
        adjoint: bool,
    ) -> np.ndarray:
        """Return the flux through interior `facets` out of the cells `inside`, for each state.

        It is what those facets add to the scheme when the test function is 1 inside and 0 outside.
        """
        medium, boundary = self.assembly.medium, self.assembly.boundary
        lift = sum(
            term.load_of_one(facets, inside) for term in FluxElimination(medium, boundary).terms
        )
        lift, cells = np.asarray(lift), np.unique(medium.basis.mesh.f2t[:, facets])
        lift[cells] = solve_flux_mass(medium, cells, lift[cells, None, ..., None])[:, 0, ..., 0]
        of_flux = lift.swapaxes(1, 2).ravel()
        terms = Drift(medium, boundary).terms if adjoint else []
        if medium.membranes:
            terms += boundary.membrane_terms(boundary.hold if adjoint else boundary.release)
        of_state = sum(term.load_of_one(facets, inside).ravel() for term in terms)
        flux = states @ (self.matrices.divergence @ of_flux + of_state)
        return flux + [of_flux @ self.loads.lift(t) for t in times] if self.loads else flux

    @cached_property
    def all_walls(self) -> WallLoads:
        """The loads of all walls, including those with zero data."""
        return WallLoads(self.assembly, self.matrices, self.assembly.medium.walls)

    def _facets(self, wall: Name | None) -> np.ndarray:
        return outer_facets(wall, self.assembly.medium.basis.mesh, self.assembly.medium.axes)

    def _indicator(self, facets: np.ndarray) -> np.ndarray:
        """Return 1 at the quadrature points of `all_walls` that lie on `facets`, and else 0."""
        is_chosen = np.isin(self.assembly.medium.outer.side.facets, facets)
        return self.all_walls.at_points(is_chosen[:, None].astype(float)).ravel()
