"""Discretise a generator by the LDG scheme."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from skfem import CellBasis

from ..checks.types import Coefficients, Load, Name
from ..fields.expression import Expression
from ..fields.roughness import warn_unresolved
from ..geometry.grid import Grid
from ..geometry.periodic import match_sides
from ..linalg import Matrices, SparseStiffness, Spectrum, TensorStiffness
from ..temporal.system import System
from .coarse import modal_levels
from .discretisation import Discretisation
from .generator import Generator, Term
from .scheme.assembly import Assembly
from .scheme.blocks import without_zeros
from .scheme.bounds import known_spectrum
from .scheme.exchange import Exchange
from .scheme.integrals import on
from .scheme.medium import Medium
from .scheme.separation import Separation, lines_of
from .scheme.stability import stabilised, warn_of_added_diffusion, warn_of_growth
from .tables import quadrature_of
from .walls import boundary_facets, placed, require_one_wall
from .weights import explaining_steepness, read_weight, warn_of_idle_walls


class Discontinuous(Discretisation):
    """The `medium` holds the coefficients at the quadrature points, and the walls."""

    generator: Generator

    def __init__(self, generator: Generator, basis: CellBasis) -> None:
        self.generator, self.basis, self.free = replace(generator, terms=()), basis, None
        mesh, self.periodic = basis.mesh, generator.periodic
        self.grid = grid = Grid.of(mesh) if basis.mapping is mesh.mapping() else None
        if grid is None:
            for axis in self.periodic:
                match_sides(mesh, axis)  # to fail now; a grid's sides always match
        weight = read_weight(generator.weight, self.points, self.periodic)
        medium = Medium(
            basis,
            quadrature_of(basis, volumes=grid.volumes if grid else None, weight=weight.values),
            generator.sigma,
            self.periodic,
            generator.diffusivity.at(self.points),
            generator.drift.at(self.points),
            weight,
            placed(generator.conditions, basis, self.periodic),
        )
        warn_of_idle_walls(medium.walls, weight)
        with explaining_steepness(weight, self.points):
            assembly, separation = _assembled(medium, grid)
            if weight.traces is not None and mesh.dim() == 1:
                np.linalg.cholesky(medium.quadrature.blocks(1.0))  # to fail now, as axes do
        warn_of_added_diffusion(medium, assembly.medium)

        self.medium, self.exchange = assembly.medium, Exchange(assembly, separation or assembly)
        self.wall_loads = self.exchange.loads
        self.added: sparse.csr_matrix | None = None
        if separation is None:
            with explaining_steepness(weight, self.points):
                self._use_matrix(assembly.stiffness, known_spectrum(self.medium))
            if grid and mesh.dim() == 1:  # its one axis stays banded
                self.matrices.path = TensorStiffness.path
        else:
            self._use(separation.stiffness)
        for term in generator.terms:
            self.add(term, term.assembled(self.medium))

    @property
    def weight(self) -> Expression:
        return self.generator.weight.as_read()

    @property
    def stiffness(self) -> sparse.csr_matrix:
        return self._plain_stiffness if self.added is None else self._plain_stiffness + self.added

    def warn_unresolved(self, data: list[Expression], durations: dict[float, float]) -> None:
        super().warn_unresolved(data, durations)
        for field in (self.generator.diffusivity, self.generator.drift, self.generator.weight):
            warn_unresolved(field, self.points)
        for wall in self.medium.walls:
            for field in (wall.condition.data, wall.condition.coefficient):
                if field.holds_function:
                    warn_unresolved(field, wall.points, self.weight, durations)

    def warn_of_growth(self, system: System, end: float) -> None:
        if not self.generator.terms:
            warn_of_growth(self.exchange.assembly, system.kappa, system.memory, end)

    def exit_load(self, wall: Name | None) -> Load | None:
        if wall is None and self.generator.terms:
            return None
        load = self.exchange.exit_load(wall if wall is None else require_one_wall(wall))
        if not load.any():
            subject = "space has no absorbing wall" if wall is None else f"wall={wall!r} reflects"
            raise ValueError(
                f"{subject}, so no path leaves there. Give it dirichlet=0 or robin=, at a place "
                "where the weight does not vanish."
            )
        return load

    def flux(self, wall: Name, times: np.ndarray, states: np.ndarray, forward: bool) -> np.ndarray:
        if forward:
            return states @ self.exchange.exit_load(wall)
        return self.exchange.flux(wall, times, states)

    def gradient(self, u: Coefficients, t: float | None) -> np.ndarray:
        loads = self.exchange.matrices.divergence.T @ u
        if self.wall_loads:
            loads = loads + self.wall_loads.lift(t)
        components = loads.reshape(self.basis.N, -1).T
        return np.array([self.medium.quadrature.solve_mass(each) for each in components])

    @cached_property
    def _plain_stiffness(self) -> sparse.csr_matrix:
        return without_zeros(self.exchange.assembly.stiffness)

    def add(self, term: Term, matrix: sparse.csr_matrix) -> None:
        """Take in a `term`, whose `matrix` has been assembled here. Copies are not changed."""
        self.generator = replace(self.generator, terms=(*self.generator.terms, term))
        if term.form is not None and term.over not in ("cells", "facets"):
            facets = boundary_facets("over", term.over, self.basis.mesh)
            self.exchange = replace(self.exchange, added=(*self.exchange.added, (facets, matrix)))
        self.added = matrix if self.added is None else self.added + matrix
        self._use_matrix(self.stiffness.tobsr((self.basis.Nbfun,) * 2), None)

    def _use_matrix(self, matrix: sparse.bsr_matrix, spectrum: Spectrum | None) -> None:
        self._use(SparseStiffness(matrix, spectrum, modal_levels(self.basis, self.periodic)))

    def _use(self, stiffness: SparseStiffness | TensorStiffness) -> None:
        leaks = any(wall.transfer.any() for wall in self.medium.walls)
        self.matrices = Matrices(self.medium.quadrature, stiffness, leaks)


def _assembled(medium: Medium, grid: Grid | None) -> tuple[Assembly, Separation | None]:
    """Return the stable scheme, and its separation if the tensor path can solve with that."""
    media = lines_of(medium, grid) if grid and len(grid.edges) > 1 else None
    if grid is None or media is None:
        return stabilised(medium), None
    # The eigenvalues are sums of those of the axes, so each axis is made stable by itself.
    lines = [stabilised(each) for each in media]
    if any(line.medium.diffusivity is not each.diffusivity for line, each in zip(lines, media)):
        added = np.zeros((len(lines), len(lines), medium.basis.nelems, 1))
        for axis, (line, each) in enumerate(zip(lines, media)):
            gain = (line.medium.diffusivity - each.diffusivity)[0, 0, :, :1]
            added[axis, axis] = on(gain, grid.index[axis])
        medium = replace(medium, diffusivity=medium.diffusivity + added)
    if (spectrum := known_spectrum(medium)) is None:
        return Assembly(medium), None
    separation = Separation(lines, grid.number_modes(medium.basis.elem), spectrum)
    return Assembly(medium), separation if separation.stiffness.is_solvable else None
