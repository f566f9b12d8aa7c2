"""What the LDG and the continuous discretisation of a `Generator` have in common."""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy import sparse
from skfem import CellBasis

from ...checks import ranks
from ...checks.types import Coefficients, Load, Name
from ...fields.delta import Delta
from ...fields.expression import Expression, expressions
from ...fields.roughness import warn_unresolved
from ...fields.state import LocalState
from ...geometry.evaluation import is_embedded
from ...geometry.points import Points
from ...geometry.sides import require_unbranched
from ...geometry.tables import quadrature_of
from ...signals.forcing import Forcing
from ..scheme.integrals import Faces
from ..scheme.medium import Medium
from ..stated.boundaries import (
    boundary_facets,
    cuts_of,
    outer_facets,
    require_facets,
    require_one_wall,
    terms_on,
)
from ..stated.generator import Generator, UserForm
from ..stated.loads import Supply
from ..stated.walls import placed, placed_membranes
from ..stated.weights import read_weight, warn_of_idle_walls
from .discretisation import Discretisation


class Generated(Discretisation):
    """The discretisation of a `Generator`; the base class of `Discontinuous` and `Galerkin`.

    The `medium` holds the coefficients at the quadrature points, and the walls (the boundaries with
    their conditions). If L depends on u or t, the medium and the matrices are only stand-ins: a
    varying D is replaced by 1, and the drift is left out if either varies. `at` then gives the
    space for one state.
    """

    generator: Generator
    # The facets and the matrix of each term that `with_form` put on a named boundary.
    wall_terms: tuple[tuple[np.ndarray, sparse.csr_matrix], ...] = ()

    def __init__(
        self, generator: Generator, basis: CellBasis, volumes: np.ndarray | None = None
    ) -> None:
        self.generator, self.basis = replace(generator, terms=()), basis
        self.periodic = generator.periodic
        weight = read_weight(generator.weight, self.points, self.periodic)
        self.whole = quadrature_of(basis, volumes, weight.values)
        self.varying = tuple(each for each in expressions(self.generator) if each.varies)
        self.fields_vary = generator.diffusivity.varies or generator.drift.varies
        self.may_drift = generator.drift.varies or generator.drift.at(self.points).any()
        unit = np.eye(len(basis.mesh.p))[:, :, None, None]
        self.steady = {
            f.name: f.at(self.points)
            for f in (generator.diffusivity, generator.drift)
            if not f.varies
        }
        self.medium = Medium(
            basis,
            self.whole.broken(),
            generator.sigma,
            self.periodic,
            self.steady.get("diffusivity", unit),
            0 * unit[0] if self.fields_vary else self.steady["drift"],
            weight,
            placed(generator.conditions, basis, self.periodic),
            placed_membranes(generator.membranes, basis),
        )
        medium = self.medium
        if self.is_immobile and (medium.drift.any() or medium.walls or medium.membranes):
            raise ValueError(
                "diffusivity=0 is an immobile species, which has no drift, walls or membranes. "
                "Leave those out, or give it a small diffusivity."
            )
        warn_of_idle_walls(self.medium.walls, weight)
        for wall in self.medium.walls:
            if wall.is_outlet and not self.fields_vary:
                wall.open_to(self.medium.approach(Faces(self.medium.cells, wall.basis.side)))

    @property
    def is_immobile(self) -> bool:
        return not self.medium.diffusivity.any()

    @property
    def wall_data(self) -> set[str]:
        return {wall.condition.kind for wall in self.medium.walls if not wall.is_homogeneous}

    @property
    def weight(self) -> Expression:
        return self.generator.weight.as_read()

    @property
    def stiffness(self) -> sparse.csr_matrix:
        """The matrix K of −L on the whole basis, as the user sees it."""
        raise NotImplementedError

    def medium_at(self, u: LocalState, t: float, strict: bool = False) -> Medium:
        """Return the medium with its coefficients and walls evaluated for the state `u` at `t`.

        Unless `strict`, the coefficients may be NaN or negative, as at a poor Newton guess.
        """
        fixed, generator = self.medium, self.generator
        fixed.cells  # noqa: B018  (computed once, for all copies)
        walls = [wall.at(u, t, strict) for wall in fixed.walls]
        if not self.fields_vary:
            return fixed.with_fields(fixed.diffusivity, fixed.drift, walls)
        points = self.points.at_state(u.values(self.whole.sample_cells), strict)
        diffusivity, drift = (
            field.at(points, t) if field.varies else self.steady[field.name]
            for field in (generator.diffusivity, generator.drift)
        )
        medium = fixed.with_fields(diffusivity, drift, walls)
        for wall in walls:
            if wall.is_outlet:
                wall.transfer = np.maximum(medium.approach(fixed.outer)[fixed.rows(wall)], 0)
        return medium

    def at(self, u: LocalState, t: float) -> "Generated":
        """Return the space with L evaluated at the state `u` and `t`, for its K and its fluxes."""
        space = copy(self)
        space.medium, space.varying = self.medium_at(u, t), ()
        return space

    def frozen(self, u: Coefficients, t: float) -> "Generated":
        return self.at(LocalState.of_species(self.basis, u)[0], t)

    def action(self, u: LocalState, t: float) -> np.ndarray:
        """Return L u tested with the shape functions of each cell, (cells, functions).

        It leaves out the terms from `with_form`, and the wall data that `wall_forcing` supplies.
        """
        raise NotImplementedError

    def check(self, u: LocalState, t: float) -> Medium:
        """Return the medium for the state `u` at `t`, and raise if a coefficient is invalid."""
        return self.medium_at(u, t, strict=True)

    def is_stable(self, medium: Medium) -> bool:
        """Return whether the scheme is stable with the drift of `medium`, and warn if not."""
        raise NotImplementedError

    def matrix_of(self, term: UserForm) -> sparse.csr_matrix:
        """Assemble a user's `term` on this basis."""
        return term.assembled(self.basis, self.medium.weight, self.periodic)

    def add(self, term: UserForm, matrix: sparse.csr_matrix) -> None:
        """Add a user's `term` to −L in place, given its `matrix` on this basis.

        Attributes are rebound and never mutated, so shallow copies of the space stay as they are.
        """
        self.generator = replace(self.generator, terms=(*self.generator.terms, term))
        if term.form is not None and term.over not in ("cells", "facets"):
            facets = boundary_facets("over", term.over, self.basis.mesh)
            self.wall_terms = (*self.wall_terms, (facets, matrix))

    def state_fields(self) -> list[tuple[Expression, Points]]:
        fields = [(self.generator.diffusivity, self.points), (self.generator.drift, self.points)]
        return [pair for pair in [*fields, *self._wall_fields()] if pair[0].takes_state]

    def warn_unresolved(self, data: list[Expression], durations: dict[float, float]) -> None:
        super().warn_unresolved(data, durations)
        for field in (self.generator.diffusivity, self.generator.drift, self.generator.weight):
            warn_unresolved(field, self.points, None, durations)
        for field, points in self._wall_fields():
            if field.holds_function:
                warn_unresolved(field, points, self.weight, durations)

    def _wall_fields(self) -> list[tuple[Expression, Points]]:
        """Return the data and the coefficient of each wall and membrane, each with its points."""
        return [
            (field, wall.points)
            for wall in [*self.medium.walls, *self.medium.membranes]
            for field in (wall.condition.data, wall.condition.coefficient)
        ]

    def exit_load(self, wall: Name | None) -> Load | None:
        if wall is None and self.generator.terms:
            return None
        return require_exit(
            wall, self.load_of_one(wall if wall is None else require_one_wall(wall))
        )

    def require_spreading(self, name: str, given: object) -> None:
        if isinstance(given, Delta) and self.is_immobile:
            raise ValueError(
                f"{name} is a Delta, which an immobile species would keep as a point mass. Give it "
                "to a mobile one by name, or give a narrow box."
            )

    def supplied(
        self, supply: Supply, wall: Name, inside: np.ndarray | None, multipliers: np.ndarray
    ) -> np.ndarray:
        shares = np.isin(supply.facets, boundary_facets("wall", wall, self.basis.mesh))
        if inside is not None:
            shares = shares * self._share_inside(inside)[supply.cells]
        return supply.amounts[0] @ shares

    def _share_inside(self, inside: np.ndarray) -> np.ndarray:
        """Return for each cell the share of a term on its facets that acts `inside` a region."""
        raise NotImplementedError

    def _lost_on(self, wall: Name, inside: np.ndarray) -> np.ndarray:
        """Return r such that r·u is what the user's terms on `wall` take from cells `inside`."""
        tests, dofs = np.zeros(self.basis.N), self.basis.element_dofs
        tests[dofs] = self.whole.constant[dofs] * self._share_inside(inside)
        terms = terms_on(self.wall_terms, boundary_facets("wall", wall, self.basis.mesh), wall)
        return sum(((term if self.is_adjoint else term.T) @ tests for term in terms), 0 * tests)

    def _facets_between(self, wall: Name, inside: np.ndarray) -> np.ndarray:
        """Return the facets of `wall`, after checking that each bounds the cells `inside`."""
        if not is_embedded(mesh := self.basis.mesh):
            require_unbranched(mesh, "out_of", "Use a MeshNetwork or a MeshSurface.")
        facets = boundary_facets("wall", wall, mesh)
        between = np.intersect1d(mesh.t2f[:, inside], mesh.t2f[:, ~inside])
        # On the cuts, as many of the ranks' cells must lie inside as outside.
        cuts = np.intersect1d(facets, cuts_of(mesh))
        if not ranks.total((inside[mesh.f2t[0, cuts]] - 0.5).sum()):
            between = np.union1d(between, cuts)
        require_facets(
            f"wall={wall!r}",
            np.setdiff1d(facets, between),
            mesh,
            "does not lie between a cell of out_of and another cell. Name a region that has "
            "exactly one side of each facet; an outer wall takes no out_of",
        )
        if any(term.over == "facets" for term in self.generator.terms):
            raise ValueError("out_of cannot tell what a with_form over 'facets' carries across.")
        return facets

    def flux_reading(self, wall: Name, is_start: bool) -> tuple[Load, np.ndarray]:
        """Return the load and the wall data of the adjoint problem for the `flux` of a `wall`.

        The data are at the points of ``medium.outer``. `is_start` says that the flux is read at
        t = 0, where a state has no multipliers.
        """
        raise NotImplementedError

    def wall_values(self) -> Forcing:
        """Return the wall data at the points of ``medium.outer``, as a function of time.

        The result is empty unless the load of the data depends on the coefficients of L.
        """
        return Forcing()

    def _on_outer(self, wall: Name) -> np.ndarray:
        """Return 1 at the points of ``medium.outer`` that lie on a `wall`, and else 0."""
        outer = self.medium.outer
        is_on = np.isin(outer.side.facets, outer_facets(wall, self.basis.mesh, self.periodic))
        return np.outer(is_on, np.ones(len(outer.W)))

    def load_of_one(self, wall: Name | None) -> Load:
        """Return the load of the boundary value u = 1 on the absorbing part of a `wall`.

        If `wall` is None, all walls are taken. Unlike `exit_load`, this may return zeros.
        """
        raise NotImplementedError


def require_exit(wall: Name | None, load: Load) -> Load:
    """Return the exit `load` of a `wall`, and raise a ValueError if it is zero."""
    if not load.any():
        subject = "space has no absorbing wall" if wall is None else f"wall={wall!r} reflects"
        raise ValueError(
            f"{subject}, so no path leaves there. Give it dirichlet=0 or robin=, at a place "
            "where the weight does not vanish."
        )
    return load
