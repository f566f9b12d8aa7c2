"""What the discontinuous and the continuous discretisation of a generator have in common."""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy import sparse
from skfem import CellBasis

from ..checks.types import Coefficients, Load, Name
from ..fields.expression import Expression, expressions
from ..fields.roughness import warn_unresolved
from .discretisation import Discretisation
from .generator import Generator, Term
from .scheme.medium import Medium
from .tables import quadrature_of
from .walls import boundary_facets, placed, require_one_wall
from .weights import read_weight, warn_of_idle_walls


class Generated(Discretisation):
    """The `medium` holds the coefficients at the quadrature points, and the walls.

    If L is `varying`, the medium and the matrices are only stand-ins with D = 1 and no drift, and
    `at` gives the space for one state.
    """

    generator: Generator
    wall_terms: tuple[tuple[np.ndarray, sparse.csr_matrix], ...] = ()  # facets and matrix of each

    def __init__(
        self, generator: Generator, basis: CellBasis, volumes: np.ndarray | None = None
    ) -> None:
        self.generator, self.basis = replace(generator, terms=()), basis
        self.periodic = generator.periodic
        weight = read_weight(generator.weight, self.points, self.periodic)
        self.whole = quadrature_of(basis, volumes, weight.values)
        self.varying = tuple(each for each in expressions(self.generator) if each.varies)
        self.fields_vary = generator.diffusivity.varies or generator.drift.varies
        unit = np.eye(basis.mesh.dim())[:, :, None, None]
        self.medium = Medium(
            basis,
            self.whole.broken(),
            generator.sigma,
            self.periodic,
            unit if generator.diffusivity.varies else generator.diffusivity.at(self.points),
            0 * unit[0] if self.fields_vary else generator.drift.at(self.points),
            weight,
            placed(generator.conditions, basis, self.periodic),
        )
        warn_of_idle_walls(self.medium.walls, weight)

    @property
    def weight(self) -> Expression:
        return self.generator.weight.as_read()

    @property
    def stiffness(self) -> sparse.csr_matrix:
        """That of the whole basis, for the user."""
        raise NotImplementedError

    def medium_at(self, u: Coefficients, t: float, strict: bool = False) -> Medium:
        """Unless `strict`, its fields may be NaN or negative, as at a poor guess."""
        medium, diffusivity, drift = self.medium, self.generator.diffusivity, self.generator.drift
        fields = medium.diffusivity, medium.drift
        if self.fields_vary:
            points = replace(self.points, u=self.whole.sample(u), are_extra=not strict)
            fields = diffusivity.at(points, t), drift.at(points, t)
        return medium.with_fields(*fields, [wall.at(u, t, strict) for wall in medium.walls])

    def at(self, u: Coefficients, t: float) -> "Generated":
        """Return it with the L of one state, for its `stiffness` and its fluxes."""
        space = copy(self)
        space.medium, space.varying = self.medium_at(u, t), ()
        return space

    def action(self, u: Coefficients, t: float, forward: bool = False) -> Load:
        """Return L u with the wall data that are not in the forcing, but for the user's terms."""
        raise NotImplementedError

    def check(self, u: Coefficients, t: float) -> Medium:
        return self.medium_at(u, t, strict=True)

    def is_stable(self, medium: Medium) -> bool:
        """Warn if the scheme is not, with the drift of that `medium`."""
        raise NotImplementedError

    def add(self, term: Term, matrix: sparse.csr_matrix) -> None:
        """Take in a `term`, whose `matrix` has been assembled here. Copies are not changed."""
        self.generator = replace(self.generator, terms=(*self.generator.terms, term))
        if term.form is not None and term.over not in ("cells", "facets"):
            facets = boundary_facets("over", term.over, self.basis.mesh)
            self.wall_terms = (*self.wall_terms, (facets, matrix))

    def warn_unresolved(self, data: list[Expression], durations: dict[float, float]) -> None:
        super().warn_unresolved(data, durations)
        for field in (self.generator.diffusivity, self.generator.drift, self.generator.weight):
            warn_unresolved(field, self.points, None, durations)
        for wall in self.medium.walls:
            for field in (wall.condition.data, wall.condition.coefficient):
                if field.holds_function:
                    warn_unresolved(field, wall.points, self.weight, durations)

    def exit_load(self, wall: Name | None) -> Load | None:
        if wall is None and self.generator.terms:
            return None
        load = self._load_of_one(wall if wall is None else require_one_wall(wall))
        if not load.any():
            subject = "space has no absorbing wall" if wall is None else f"wall={wall!r} reflects"
            raise ValueError(
                f"{subject}, so no path leaves there. Give it dirichlet=0 or robin=, at a place "
                "where the weight does not vanish."
            )
        return load

    def _load_of_one(self, wall: Name | None) -> Load:
        raise NotImplementedError
