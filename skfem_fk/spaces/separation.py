"""Split the scheme on a tensor mesh into one assembly per axis, where its coefficients allow."""

from functools import cached_property

import numpy as np
from scipy import sparse
from skfem import Basis, MeshLine

from ..elements import ElementLineLegendre, gauss_rule
from ..geometry.grid import Grid, point_ranks
from ..geometry.periodic import side_facets
from ..linalg import Axis, Spectrum, TensorStiffness
from .assembly import Assembly
from .tables import has_product_rule, quadrature_of
from .walls import Wall


class _NotSeparable(Exception):
    pass


class Separation:
    """The same forms as in `Assembly`, assembled on each axis alone."""

    def __init__(self, whole: Assembly, grid: Grid, spectrum: Spectrum) -> None:
        self.whole, self.grid = whole, grid
        dim = len(grid.edges)
        if whole.diffusivity[~np.eye(dim, dtype=bool)].any():
            raise _NotSeparable
        self.lines = [self._line(axis) for axis in range(dim)]
        self.masses = [line.quadrature.mass for line in self.lines]
        modes = whole.basis.elem.degree + 1
        axes = [
            Axis(line.stiffness, m.diagonal(), modes) for line, m in zip(self.lines, self.masses)
        ]
        self.stiffness = TensorStiffness(axes, *grid.number_modes(whole.basis.elem), spectrum)

    @classmethod
    def of(cls, whole: Assembly, grid: Grid, spectrum: Spectrum) -> "Separation | None":
        try:
            separation = cls(whole, grid, spectrum) if has_product_rule(whole.basis) else None
        except _NotSeparable:
            return None
        return separation if separation and separation.stiffness.is_solvable else None

    @cached_property
    def divergence(self) -> sparse.csr_matrix:
        return self._multiply_out([line.divergence for line in self.lines], self.masses)

    @property
    def transport(self) -> sparse.csr_matrix:
        identities = [sparse.identity(mass.shape[0]) for mass in self.masses]
        return self._multiply_out([line.transport for line in self.lines], identities)

    def _multiply_out(self, own: list, others: list) -> sparse.csr_matrix:
        """Return the matrix for all components of the flux, interleaved as in ElementVector."""
        terms = self.stiffness.kronecker_terms(own, others)
        units = np.eye(len(terms))
        return sum(sparse.kron(term, unit[None], "csr") for term, unit in zip(terms, units))

    def _line(self, axis: int) -> Assembly:
        whole, edges = self.whole, self.grid.edges[axis]
        element = ElementLineLegendre(whole.basis.elem.degree)
        rule = gauss_rule(element.refdom, len(point_ranks(whole.basis.X)[0]))
        basis = Basis(MeshLine(edges), element, quadrature=rule)
        return Assembly(
            basis,
            quadrature_of(basis),
            whole.sigma[axis : axis + 1],
            (0,) if axis in whole.axes else (),
            self._along(axis, whole.diffusivity[axis, axis])[None, None],
            self._along(axis, whole.drift[axis])[None],
            self._end_walls(axis, basis) if whole.walls else [],
        )

    def _along(self, axis: int, field: np.ndarray) -> np.ndarray:
        """Return a coefficient that varies along `axis` only, as values on the line."""
        if field.size == 1:
            return field
        values = np.moveaxis(self.grid.arrange(field, self.whole.basis.X), axis, 0)
        values = values.reshape(len(values), -1)
        if not np.allclose(values, values[:, :1], rtol=1e-12, atol=0):
            raise _NotSeparable
        return values[:, 0].reshape(self.grid.shape[axis], -1)

    def _end_walls(self, axis: int, line: Basis) -> list[Wall]:
        """Each side must be of one kind throughout; its data may vary."""
        walls = []
        for side, end in zip(side_facets(self.whole.basis.mesh, axis), side_facets(line.mesh, 0)):
            transfer = np.zeros((len(side), 2))  # least and greatest; infinite if Dirichlet
            for wall in self.whole.walls:
                values = np.broadcast_to(
                    np.inf if wall.is_dirichlet else wall.transfer, wall.points.shape
                )
                _, here, there = np.intersect1d(side, wall.facets, return_indices=True)
                transfer[here] = np.column_stack([values.min(axis=1), values.max(axis=1)])[there]
            value = transfer[0, 0]
            if (transfer != value).any():
                raise _NotSeparable
            if value:
                walls.append(Wall("", line, end, value == np.inf, 0.0, np.nan_to_num(value)))
        return walls
