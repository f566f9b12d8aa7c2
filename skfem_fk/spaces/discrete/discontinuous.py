"""Discretise a `Generator` by the local discontinuous Galerkin (LDG) scheme."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from skfem import CellBasis

from ...checks.accuracy import warn_inaccurate
from ...checks.types import Coefficients, Load, Name, Shift
from ...fields.state import LocalState
from ...geometry.evaluation import shape_values
from ...geometry.grid import Grid
from ...geometry.periodic import match_sides
from ...linalg import Matrices, SparseStiffness, Spectrum, TensorStiffness
from ...memories.memory import Memory
from ...signals.forcing import Forcing, Varying
from ..scheme.action import Action
from ..scheme.assembly import Assembly
from ..scheme.blocks import without_zeros
from ..scheme.diffusion import FluxElimination
from ..scheme.integrals import on
from ..scheme.medium import Medium
from ..scheme.separation import Separation, lines_of
from ..scheme.spectral.bounds import known_spectrum
from ..scheme.stability import stabilised, warn_of_added_diffusion, warn_of_growth
from ..stated.generator import Generator, UserForm
from ..stated.walls import Wall
from ..stated.weights import explaining_steepness
from .coarse import Coarse, broken_levels, modal_levels
from .generated import Generated
from .wall_fluxes import WallFluxes


class Discontinuous(Generated):
    """The LDG discretisation of a generator.

    On a tensor `grid`, the stiffness matrix is kept as one small matrix per axis, if the
    coefficients allow that. `wall_fluxes` gives the flux through a wall, and `added` is the
    sum of the user's own terms.
    """

    def __init__(self, generator: Generator, basis: CellBasis) -> None:
        mesh = basis.mesh
        self.grid = grid = Grid.of(mesh) if basis.mapping is mesh.mapping() else None
        if grid is None:
            for axis in generator.periodic:
                match_sides(mesh, axis)  # raise early if they differ; a grid's always match
        super().__init__(generator, basis, grid.volumes if grid else None)
        medium = self.medium
        with explaining_steepness(medium.weight, self.points):
            assembly, separation = _assembled(medium, grid)
            if medium.weight.traces is not None and mesh.dim() == 1:
                np.linalg.cholesky(medium.quadrature.blocks(1.0))  # raise early if singular
        warn_of_added_diffusion(medium, assembly.medium)

        self.medium = assembly.medium
        self.wall_fluxes = WallFluxes(assembly, separation or assembly)
        self.added: sparse.csr_matrix | None = None
        if separation is None:
            with explaining_steepness(medium.weight, self.points):
                self._use_matrix(assembly.stiffness, known_spectrum(self.medium))
            if grid and mesh.dim() == 1:  # a 1-D matrix is banded, like that of one axis
                self.matrices.path = TensorStiffness.path
        else:
            self._use(separation.stiffness)
        for term in generator.terms:
            self.add(term, self.matrix_of(term))

    @property
    def stiffness(self) -> sparse.csr_matrix:
        return self._plain_stiffness if self.added is None else self._plain_stiffness + self.added

    @property
    def coarse(self) -> Coarse:
        """The coarse levels for a multilevel solver."""
        if self.medium.membranes:  # even smooth errors jump across a membrane
            return broken_levels(*(faces.side for faces in self.medium.pairs))
        return modal_levels(self.basis, self.periodic)

    @property
    def fixed_stiffness(self) -> sparse.csr_matrix:
        if not self.varying:
            return self.stiffness
        return sparse.csr_matrix((self.basis.N,) * 2) if self.added is None else self.added

    def at(self, u: LocalState, t: float) -> "Discontinuous":
        space = super().at(u, t)
        assert isinstance(space, Discontinuous)
        vars(space).pop("_plain_stiffness", None)
        space.wall_fluxes = replace(self.wall_fluxes, assembly=Assembly(space.medium))
        return space

    def use_stiffness(self) -> None:
        """Rebuild `matrices` from `stiffness`, after that has changed."""
        self._use_matrix(self.stiffness.tobsr((self.basis.Nbfun,) * 2), None)

    def action(self, u: LocalState, t: float) -> np.ndarray:
        try:
            return self._action(self.medium_at(u, t), u.own, t, self.is_adjoint)
        except np.linalg.LinAlgError:  # D is zero or infinite at a poor guess
            return np.nan * u.own

    def check(self, u: LocalState, t: float) -> Medium:
        if not np.einsum("ii...->i...", (medium := super().check(u, t)).diffusivity).all():
            raise ValueError(
                "diffusivity reaches zero, and a front would stall there on LDG. Use Continuous, "
                "without mesh_tol, which solves on LDG."
            )
        return medium

    def is_stable(self, medium: Medium) -> bool:
        if not (is_stable := stabilised(medium).medium.diffusivity is medium.diffusivity):
            warn_inaccurate(
                "The mesh does not resolve the drift, and a mode of the matrix grows that should "
                "not. Refine the mesh where the drift runs into a wall or comes to rest, until the "
                f"cell Péclet number |b| h / D is below {self.basis.elem.degree + 1}."
            )
        return is_stable

    def warn_of_growth(self, kappa: Shift, memory: Memory, end: float) -> None:
        if not self.generator.terms:
            warn_of_growth(self.wall_fluxes.assembly, np.asarray(kappa), memory, end)

    def wall_forcing(self) -> Forcing:
        forcing = (
            self.wall_fluxes.loads.forcing(self.is_adjoint) if self.wall_fluxes.loads else Forcing()
        )
        if self.varying:  # `action` applies the data, but steps must still end at a record's breaks
            return Forcing(records=tuple((0 * load, record) for load, record in forcing.records))
        return forcing

    def flux(
        self,
        wall: Name,
        times: np.ndarray,
        states: np.ndarray,
        multipliers: np.ndarray,
    ) -> np.ndarray:
        return self.wall_fluxes.flux(wall, times, states, self.is_adjoint)

    def flux_reading(self, wall: Name, is_start: bool) -> tuple[Load, np.ndarray]:
        return self.wall_fluxes.flux_row(wall, self.is_adjoint), self._on_outer(wall)

    def wall_values(self) -> Forcing:
        medium, total = self.medium, Forcing()

        def placed(wall: Wall, values: np.ndarray) -> np.ndarray:
            every = np.zeros((len(medium.outer.cells), len(medium.outer.W)), values.dtype)
            every[medium.rows(wall)] = values.reshape(wall.points.shape)
            return every.ravel()

        for wall in medium.walls:
            data = wall.condition.data
            part = Varying(partial(data.everywhere, wall.points), partial(placed, wall))
            total += Forcing.of(part, data.takes_time, data.record)
        return total

    def crossing(
        self, wall: Name, inside: np.ndarray, times: np.ndarray, states: np.ndarray
    ) -> np.ndarray:
        facets = self._facets_between(wall, inside)
        flux = self.wall_fluxes.crossing(facets, inside, times, states, self.is_adjoint)
        return flux + states @ self._lost_on(wall, inside)

    def _share_inside(self, inside: np.ndarray) -> np.ndarray:
        return 1.0 * inside

    def gradient(self, u: Coefficients, t: float | None) -> np.ndarray:
        loads = self.wall_fluxes.matrices.divergence.T @ u
        if self.wall_fluxes.loads:
            loads = loads + self.wall_fluxes.loads.lift(t)
        components = loads.reshape(self.basis.N, -1).T
        return np.array([self.medium.quadrature.solve_mass(each) for each in components])

    def slopes(self, u: Coefficients, t: float, X: np.ndarray, cells: np.ndarray) -> np.ndarray:
        local = self.gradient(u, t)[:, self.basis.element_dofs[:, cells]]
        return np.einsum("dic,icq->dcq", local, shape_values(self.basis, X, cells))

    @cached_property
    def _action(self) -> Action:
        return Action(self.wall_fluxes.assembly)

    def neighbours(self) -> sparse.spmatrix:
        if not self.varying:
            return super().neighbours()
        stencils = FluxElimination(self.medium, self.wall_fluxes.assembly.boundary).stencils
        first, second = (
            sparse.eye(self.basis.nelems, format="csr")[s.cells] for s in self.medium.across
        )
        return stencils.T @ stencils + first.T @ second + second.T @ first

    @cached_property
    def _plain_stiffness(self) -> sparse.csr_matrix:
        """The matrix of −L without the user's own terms."""
        return without_zeros(self.wall_fluxes.assembly.stiffness)

    def add(self, term: UserForm, matrix: sparse.csr_matrix) -> None:
        super().add(term, matrix)
        self.wall_fluxes = replace(self.wall_fluxes, added=self.wall_terms)
        self.added = matrix if self.added is None else self.added + matrix
        self.use_stiffness()

    def load_of_one(self, wall: Name | None) -> Load:
        return self.wall_fluxes.exit_load(wall)

    def _use_matrix(self, matrix: sparse.bsr_matrix, spectrum: Spectrum | None) -> None:
        self._use(SparseStiffness(matrix, spectrum, self.coarse))

    def _use(self, stiffness: SparseStiffness | TensorStiffness) -> None:
        self.matrices = Matrices(self.medium.quadrature, stiffness, self.medium.leaks)


def _assembled(medium: Medium, grid: Grid | None) -> tuple[Assembly, Separation | None]:
    """Return the stabilised scheme, and its `Separation` into axes if a solver can use that.

    The second result is None if the scheme has to be solved as one sparse matrix.
    """
    media = (
        lines_of(medium, grid)
        if grid and len(grid.edges) > 1 and medium.diffusivity.any()
        else None
    )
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
