"""Discretise a `Generator` with continuous Lagrange elements.

A wall is a boundary with its condition. Dirichlet walls fix the values at their nodes. The Lagrange
multiplier of a fixed node is the residual of its row, which is the flux that leaves through the
node. Fluxes computed from the multipliers satisfy the mass balance exactly (Hughes, Engel, Mazzei
and Larson, J. Comput. Phys. 163, 2000).
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from skfem import BilinearForm, CellBasis, asm
from skfem.helpers import dot, grad, mul

from ... import forms
from ...checks import ranks
from ...checks.types import Coefficients, Load, Name
from ...core.run import widened
from ...fields.state import LocalState
from ...geometry.evaluation import is_embedded
from ...geometry.facets import FacetSide
from ...geometry.periodic import joined_nodes
from ...geometry.sides import Side
from ...linalg import Constrained, Matrices, Quadrature, Spectrum
from ...signals.forcing import Forcing, Varying
from ..scheme.action import continuous_action
from ..scheme.continuous import cell_matrix, resolves_drift
from ..scheme.integrals import Faces
from ..scheme.medium import Medium
from ..scheme.spectral.bounds import known_spectrum
from ..stated.boundaries import outer_facets, terms_on
from ..stated.generator import Generator, UserForm
from ..stated.loads import Supply
from ..stated.walls import Wall
from .constraints import constrained
from .generated import Generated

_ON_FACET = 1e-9  # a shape function that stays below this on a facet has its node elsewhere


class Galerkin(Generated):
    """The continuous Galerkin discretisation of a generator.

    `numbers` holds the unknown of each node, where periodic partners share one, and `size` counts
    those unknowns. `fixed` lists the ones on Dirichlet walls, and `counts` says how many Dirichlet
    facets meet at each. `added` is the sum of the user's own terms.
    """

    shares_points = True

    def __init__(self, generator: Generator, basis: CellBasis) -> None:
        self.numbers = self._numbered(generator, basis)
        self.size = int(self.numbers.max()) + 1
        self.vertices = self.numbers[basis.nodal_dofs[0]][basis.mesh.t]
        super().__init__(generator, basis)
        medium = self.medium
        self.sides = [_WallNodes(wall, medium, self.numbers) for wall in medium.walls]
        held = np.concatenate([np.empty(0, int), *(side.held.ravel() for side in self.sides)])
        counts = self.summed(np.bincount(held, minlength=self.size))
        self.fixed, self.counts = np.flatnonzero(counts), counts[counts > 0]
        self.added = sparse.csr_matrix((basis.N, basis.N))
        self._build_matrices(known_spectrum(medium) if resolves_drift(medium) else None)

    def _numbered(self, generator: Generator, basis: CellBasis) -> np.ndarray:
        """Return the index of the unknown of each node."""
        return joined_nodes(basis, generator.periodic)

    def summed(self, values: np.ndarray) -> np.ndarray:
        """Sum `values` on the unknowns over the MPI ranks; without MPI, return them unchanged."""
        return values

    @property
    def stiffness(self) -> sparse.csr_matrix:
        return cell_matrix(self.medium, self.whole) + self._robin_and_user_terms()

    @property
    def fixed_stiffness(self) -> sparse.csr_matrix:
        return self.added if self.varying else self.stiffness

    @property
    def lacks_ldg(self) -> str | None:
        return f"a {type(mesh).__name__}" if is_embedded(mesh := self.basis.mesh) else None

    def on(self, basis: CellBasis) -> "Galerkin":
        space = Galerkin(self.generator, basis)
        for term in self.generator.terms:
            space.add(term, space.matrix_of(term))
        return space

    def at(self, u: LocalState, t: float) -> "Galerkin":
        space = super().at(u, t)
        assert isinstance(space, Galerkin)
        space.sides = [_WallNodes(wall, space.medium, self.numbers) for wall in space.medium.walls]
        return space

    def action(self, u: LocalState, t: float) -> np.ndarray:
        medium = self.medium_at(u, t)
        loads = continuous_action(medium, u.own)
        for side, wall in zip(self.sides, medium.walls):
            if wall.condition.data.varies or wall.transfer.any():
                fed = wall.values(t) if wall.condition.data.varies else 0.0
                parts = side.in_cells(fed - wall.transfer * side.points.of_cells(u.own))
                np.add.at(loads := widened(loads, parts), side.faces.cells, parts)
        return loads

    def is_stable(self, medium: Medium) -> bool:
        return resolves_drift(medium)

    def add(self, term: UserForm, matrix: sparse.csr_matrix) -> None:
        super().add(term, matrix)
        self.added = self.added + matrix
        self._build_matrices(None)

    def wall_forcing(self) -> Forcing:
        total = Forcing()
        for side in self.sides:
            if (data := side.wall.condition.data).varies:
                continue
            part = Varying(partial(data.everywhere, side.points), partial(self._load, side))
            total += Forcing.of(part, data.takes_time, data.record)
        return total

    def flux(
        self,
        wall: Name,
        times: np.ndarray,
        states: np.ndarray,
        multipliers: np.ndarray,
    ) -> np.ndarray:
        """Return the outward flux through a named `wall` at each of the `times`.

        A Dirichlet node's multiplier is divided among the facets that meet there. Each facet gets
        the flux that the gradient gives on it, and the rest is shared equally. A state without
        multipliers, as at t = 0, has only the flux of the gradient.
        """
        facets = outer_facets(wall, self.basis.mesh, self.periodic)
        flux = states @ self._flux_row(wall)
        for side in self.sides:
            if not side.wall.is_homogeneous and not side.wall.is_dirichlet:
                dx = side.dx * side.among(facets)
                flux = flux - [(side.wall.values(t) * dx).sum() for t in times]
        shares, _, gradient_row = self._shared_nodes(wall)
        rest = self.matrices.unit * multipliers @ shares - states @ gradient_row
        return flux + rest * ranks.anywhere(multipliers.any(axis=1))

    def flux_reading(self, wall: Name, is_start: bool) -> tuple[Load, np.ndarray]:
        row, data = self._flux_row(wall), self._on_outer(wall)
        if is_start or not isinstance(self.matrices, Constrained):
            return self.restrict(row), data
        shares, function, gradient_row = self._shared_nodes(wall)
        for side in self.sides:
            if side.wall.is_dirichlet:
                values = np.einsum("fiq,fi->fq", side.faces.shapes(), function[side.dofs])
                data[self.medium.rows(side.wall)] -= values
        return self.restrict(row - gradient_row) + self.matrices.holding(shares), data

    def _flux_row(self, wall: Name) -> np.ndarray:
        """Return r such that r·u is the flux through `wall` by the values and the gradient of u."""
        facets, ones = outer_facets(wall, self.basis.mesh, self.periodic), np.ones(self.basis.N)
        terms = terms_on(self.wall_terms, facets, wall)
        matrices = [term if self.is_adjoint else term.T for term in terms]
        matrices += [side.outflow(side.among(facets), self.is_adjoint).T for side in self.sides]
        return sum((matrix @ ones for matrix in matrices), 0 * ones)

    def _shared_nodes(self, wall: Name) -> tuple[np.ndarray, Coefficients, np.ndarray]:
        """Return what is needed to divide the multipliers between a `wall` and its neighbours.

        The results are the wall's share of each fixed node; the coefficients of the function with
        those nodal values; and the vector r such that r·u is the flux of the gradient of u through
        all Dirichlet walls, tested with that function.
        """
        facets = outer_facets(wall, self.basis.mesh, self.periodic)
        fixing = [side for side in self.sides if side.wall.is_dirichlet]
        parts = (self._shares(side, side.among(facets)) for side in fixing)
        shares = sum(parts, np.zeros(len(self.fixed)))
        function = self.spread[:, self.fixed] @ shares
        rows = [side.outflow(1.0, self.is_adjoint).T @ function for side in fixing]
        return shares, function, sum(rows, 0 * function)

    def crossing(
        self, wall: Name, inside: np.ndarray, times: np.ndarray, states: np.ndarray
    ) -> np.ndarray:
        """Return the flux through the interior facets named `wall`, out of the cells `inside`.

        Interior nodes have no multipliers, so this is the mean of the fluxes on the two sides.
        """
        side = Side.around(self.basis, self._facets_between(wall, inside))
        halves = inside[side.cells, None] - 0.5
        matrix = _outflow(self.medium, FacetSide(side), halves, self.is_adjoint)
        return states @ (matrix.T @ np.ones(self.basis.N) + self._lost_on(wall, inside))

    def supplied(
        self, supply: Supply, wall: Name, inside: np.ndarray | None, multipliers: np.ndarray
    ) -> np.ndarray:
        """Return how much of a load's `supply` enters through a `wall`, at each time.

        A load on a Dirichlet wall acts only on the multipliers, so it does not count for a state
        that has none.
        """
        fixing = [side.wall.facets for side in self.sides if side.wall.is_dirichlet]
        is_free = ~np.isin(supply.facets, np.concatenate([[], *fixing]))
        amounts = supply.amounts * (
            is_free | ranks.anywhere(multipliers.any(axis=1, keepdims=True))
        )
        return super().supplied(replace(supply, amounts=amounts), wall, inside, multipliers)

    def _share_inside(self, inside: np.ndarray) -> np.ndarray:
        return np.full(len(inside), 0.5)

    def gradient(self, u: Coefficients, t: float | None) -> np.ndarray:
        slopes = self.basis.interpolate(u).grad
        return self.expand(np.array([self.matrices.project(each) for each in slopes]))

    def load_of_one(self, wall: Name | None) -> Load:
        facets = outer_facets(wall, self.basis.mesh, self.periodic)
        terms = terms_on(self.wall_terms, facets, wall)
        load = sum((term @ np.ones(self.basis.N) for term in terms), np.zeros(self.basis.N))
        load = self.restrict(load)
        for side in self.sides:
            factor = 1.0 if side.wall.is_dirichlet else side.wall.transfer
            load = load + self._load(side, factor * side.among(facets))
        return load

    def _load(self, side: "_WallNodes", data: np.ndarray) -> Load:
        """Return the load of boundary `data`, which are given at the points of one wall."""
        if not side.wall.is_dirichlet:
            return self.restrict(side.load(data))
        values = self._shares(side, data)
        if not isinstance(self.matrices, Constrained):
            return np.zeros(self.matrices.size)
        return self.matrices.holding(values)

    def _shares(self, side: "_WallNodes", values: np.ndarray) -> np.ndarray:
        """Return for each fixed unknown the mean of nodal `values` over its Dirichlet facets.

        The `values` are given on one wall, `side`; the facets of other walls count as zero.
        """
        sums = np.zeros(self.size, values.dtype)
        np.add.at(sums, side.held, np.broadcast_to(values, side.points.shape)[side.holds])
        return self.summed(sums)[self.fixed] / self.counts

    def _robin_and_user_terms(self) -> sparse.csr_matrix:
        """Return the part of K from the Robin conditions and the user's own terms."""
        robin = [side.transfer_matrix() for side in self.sides if side.wall.transfer.any()]
        return sum(robin, self.added)

    def _build_matrices(self, spectrum: Spectrum | None) -> None:
        """Assemble `spread` and `matrices`; `spectrum` bounds the eigenvalues, if that is known."""
        basis, size = self.basis, self.size
        entries = np.ones(basis.N), self.numbers, np.arange(basis.N + 1)
        self.spread = sparse.csr_matrix(entries, (basis.N, size + len(self.fixed)))
        quadrature, spread = self.whole.renumbered(self.numbers, size), self.spread[:, :size]
        matrix = cell_matrix(self.medium, quadrature)
        if (added := self._robin_and_user_terms()).nnz:
            matrix = matrix + spread.T @ added @ spread
        self.matrices = self._constrained(quadrature, matrix, spectrum)

    def _constrained(
        self, quadrature: Quadrature, matrix: sparse.csr_matrix, spectrum: Spectrum | None
    ) -> Matrices:
        """Return the `Matrices` of an assembled `matrix`, with multipliers for fixed unknowns."""
        arguments = self.fixed, spectrum, self.vertices, self.medium.leaks
        return constrained(self.basis, quadrature, matrix, *arguments)


class _WallNodes:
    """A `wall` on continuous elements, with its nodes and its quadrature weights `dx`.

    On a Dirichlet wall, `holds` marks the facets that fix their nodes, and `held` lists the
    unknowns of those nodes. The data are evaluated at `points`: the nodes of a Dirichlet wall, and
    the quadrature points of any other.
    """

    def __init__(self, wall: Wall, medium: Medium, numbers: np.ndarray) -> None:
        self.wall, self.medium, self.faces = wall, medium, Faces(medium.cells, wall.basis.side)
        self.weight = np.broadcast_to(medium.weight.on(wall.basis.side), wall.basis.dx.shape)
        self.dx, self.dofs = wall.basis.dx * self.weight, wall.basis.element_dofs.T
        is_on = (np.abs(self.faces.values).max(axis=2) > _ON_FACET)[self.faces.placement]
        # No path reaches a facet on which the weight vanishes.
        self.holds = self.weight.any(axis=1) & wall.is_dirichlet
        # A rank may have no facet of the wall.
        nodes = self.dofs[is_on].reshape(len(is_on), is_on.sum(axis=1).max(initial=1))
        self.points, self.held = wall.points, numbers[nodes[self.holds]]
        if wall.is_dirichlet:
            self.points = replace(wall.points, coordinates=medium.basis.doflocs[:, nodes])

    def among(self, facets: np.ndarray) -> np.ndarray:
        """Return a column with 1 for each of the wall's facets that is in `facets`, and else 0."""
        return 1.0 * np.isin(self.wall.facets, facets)[:, None]

    def in_cells(self, values: np.ndarray | float) -> np.ndarray:
        """Return the integrals of `values` against the shape functions of each facet's cell."""
        return np.einsum("fiq,fq->fi", self.faces.shapes(), values * self.dx)

    def load(self, values: np.ndarray | float) -> Load:
        """Return the integrals of `values` over the wall against every basis function."""
        local = self.in_cells(values)
        load = np.zeros(self.medium.basis.N, local.dtype)
        np.add.at(load, self.dofs, local)
        return load

    def transfer_matrix(self, factor: np.ndarray | float = 1.0) -> sparse.csr_matrix:
        """Return the matrix of <factor · w a u, v> over the wall, with the Robin coefficient a."""
        return asm(forms.mass, self.wall.basis, weight=factor * self.wall.transfer * self.weight)

    def outflow(self, factor: np.ndarray | float, adjoint: bool) -> sparse.csr_matrix:
        """Return the matrix of the flux times `factor`, without the data of a Robin wall."""
        if not self.wall.is_dirichlet:
            return self.transfer_matrix(factor)
        return _outflow(self.medium, self.wall.basis, factor, adjoint)


def _outflow(
    medium: Medium, basis: FacetSide, factor: np.ndarray | float, adjoint: bool
) -> sparse.csr_matrix:
    """Return the matrix of −<factor · w D∇u·n, v>; if `adjoint`, with what the drift carries."""
    faces, factor = Faces(medium.cells, basis.side), factor * medium.weight.on(basis.side)
    conduction, speed = medium.trace(medium.diffusivity, faces), adjoint * medium.approach(faces)
    form = BilinearForm(
        lambda u, v, w: (speed * u - dot(mul(conduction, grad(u)), w.n)) * factor * v
    )
    return form.assemble(basis)
