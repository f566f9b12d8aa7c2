"""Split the LDG scheme on a tensor mesh into one assembly per axis, if its coefficients allow.

If D is diagonal, D_ii and b_i depend on x_i alone, the weight is a product over the axes and each
side has one condition, then

    M = M_0 ⊗ M_1 ⊗ …,    K = K_0 ⊗ M_1 ⊗ … + M_0 ⊗ K_1 ⊗ … + …

where M_i and K_i are the mass and stiffness matrices of the same scheme on the axis i. See Lynch,
Rice and Thomas, "Direct solution of partial difference equations by tensor product methods",
Numer. Math. 6 (1964).
"""

from functools import cached_property, reduce

import numpy as np
from scipy import sparse
from skfem import Basis, CellBasis, MeshLine

from ...elements import ElementLineLegendre, gauss_rule
from ...geometry.grid import Grid, point_ranks
from ...geometry.periodic import side_facets
from ...geometry.sides import Side
from ...geometry.tables import has_product_rule, quadrature_of
from ...linalg import Axis, Spectrum, TensorStiffness
from ..stated.conditions import read_conditions
from ..stated.walls import Wall
from ..stated.weights import Weight
from .assembly import Assembly
from .blocks import without_zeros
from .integrals import collapsed
from .medium import Medium

_SAME = 1e-12  # the relative difference of two values that rounding of their points can explain
_SAME_LIMIT = 1e-9  # that tolerance for the weight on facets, which is extrapolated


class _NotSeparable(Exception):
    """A coefficient or a boundary condition does not split into one factor per axis."""


class Separation:
    """The matrices of the scheme as Kronecker products, from one 1-D `Assembly` per axis."""

    def __init__(self, lines: list[Assembly], modes: tuple, spectrum: Spectrum) -> None:
        """`modes` are the order and signs that lay the coefficients out along the axes."""
        self.lines, self.masses = lines, [line.medium.quadrature.mass for line in lines]
        axes = []
        for line, mass in zip(lines, self.masses):
            is_diagonal = line.medium.weight.traces is None
            stiffness, size = without_zeros(line.stiffness), line.medium.basis.Nbfun
            axes.append(Axis(stiffness, mass.diagonal() if is_diagonal else mass, size))
        self.stiffness = TensorStiffness(axes, modes[0], modes[1], spectrum)

    @cached_property
    def divergence(self) -> sparse.csr_matrix:
        """The divergence matrix B of the whole mesh, as in `Assembly`."""
        return self._multiply_out([line.divergence for line in self.lines])

    @cached_property
    def wall_divergence(self) -> sparse.csr_matrix:
        """The part of the divergence matrix B that acts on fluxes normal to a Dirichlet wall."""
        return self._multiply_out([line.wall_divergence for line in self.lines])

    def _multiply_out(self, own: list[sparse.csr_matrix]) -> sparse.csr_matrix:
        """Return the divergence matrix of the whole mesh, from the 1-D matrices `own` of the axes.

        The components of the flux are interleaved, as in ElementVector.
        """
        terms = self.stiffness.kronecker_terms(own, self.masses)
        units = np.eye(len(terms))
        return sum(sparse.kron(term, unit[None], "csr") for term, unit in zip(terms, units))


def lines_of(whole: Medium, grid: Grid) -> list[Medium] | None:
    """Return the medium along each axis, or None if the scheme does not separate."""
    if whole.membranes or not whole.is_diagonal or not has_product_rule(whole.basis):
        return None
    try:
        weights = _weight_factors(whole, grid)
        return [_line(whole, grid, axis, weight) for axis, weight in enumerate(weights)]
    except _NotSeparable:
        return None


def _line(whole: Medium, grid: Grid, axis: int, weight: Weight) -> Medium:
    """Return the 1-D medium along an `axis`, or raise `_NotSeparable`."""

    def along(field: np.ndarray) -> np.ndarray:
        """Return a field that depends on this axis alone, as a field on the 1-D mesh."""
        if field.size == 1:
            return field
        values = np.moveaxis(grid.arrange(field, whole.basis.X), axis, 0)
        values = values.reshape(len(values), -1)
        _require_close(values, values[:, :1])
        return collapsed(values[:, 0].reshape(grid.shape[axis], -1))

    element = ElementLineLegendre(whole.basis.elem.degree)
    rule = gauss_rule(element.refdom, len(point_ranks(whole.basis.X)[0]))
    basis = Basis(MeshLine(grid.edges[axis]), element, quadrature=rule)
    return Medium(
        basis,
        quadrature_of(basis, weight=weight.values),
        whole.sigma[axis : axis + 1],
        (0,) if axis in whole.axes else (),
        along(whole.diffusivity[axis, axis])[None, None],
        along(whole.drift[axis])[None],
        weight,
        _end_walls(whole, axis, basis) if whole.walls else [],
    )


def _weight_factors(whole: Medium, grid: Grid) -> list[Weight]:
    """Return the weight as one factor per axis, or raise `_NotSeparable`.

    The factors are read along the grid lines through the largest value. The first factor carries
    the magnitude, and the others are 1 at that point.
    """
    dim = len(grid.edges)
    if whole.weight.values.size == 1:
        return [whole.weight, *[Weight(np.ones((1, 1)))] * (dim - 1)]
    values = grid.arrange(whole.weight.values, whole.basis.X)
    peak = np.unravel_index(values.argmax(), values.shape)
    lines = [np.moveaxis(values, axis, -1)[peak[:axis] + peak[axis + 1 :]] for axis in range(dim)]
    lines[1:] = [line / values[peak] for line in lines[1:]]
    _require_close(values, reduce(np.multiply.outer, lines))
    factors = []
    for axis, line in enumerate(lines):
        line = line.reshape(grid.shape[axis], -1)
        if np.allclose(line, line[:, :1], rtol=_SAME, atol=0):
            factors.append(Weight(line[:, :1]))
        else:
            means = line @ gauss_rule(ElementLineLegendre.refdom, line.shape[1])[1]
            factors.append(
                Weight(line, (means[:, None] * _end_ratios(whole, grid, axis))[..., None])
            )
    return factors


def _end_ratios(whole: Medium, grid: Grid, axis: int) -> np.ndarray:
    """Return the weight at both ends of each cell along `axis`, over its mean in that cell."""
    mesh, weight = whole.basis.mesh, whole.weight
    rule = Side.of(whole.basis, np.zeros(1, int)).rule[1]
    ratios = (weight.traces @ rule) / (weight.values @ whole.basis.W)[:, None]
    middles = mesh.p[axis, mesh.facets].mean(axis=0)[mesh.t2f.T]
    ends = np.column_stack([middles.argmin(axis=1), middles.argmax(axis=1)])
    ratios = np.take_along_axis(ratios, ends, axis=1)
    line = np.empty((grid.shape[axis], 2))
    line[grid.index[axis]] = ratios
    if not np.allclose(ratios, line[grid.index[axis]], rtol=_SAME_LIMIT, atol=_SAME_LIMIT):
        raise _NotSeparable
    return line


def _end_walls(whole: Medium, axis: int, line: CellBasis) -> list[Wall]:
    """Return the walls at the two ends of the 1-D basis `line`, or raise `_NotSeparable`.

    Each side of the mesh must have one kind of condition and one Robin coefficient throughout. Its
    data may vary.
    """
    walls = []
    for side, end in zip(side_facets(whole.basis.mesh, axis), side_facets(line.mesh, 0)):
        transfer = np.zeros((len(side), 2))  # least and greatest; infinite if Dirichlet
        for wall in whole.walls:
            values = np.inf if wall.is_dirichlet else wall.transfer
            values = np.broadcast_to(values, wall.points.shape)
            _, here, there = np.intersect1d(side, wall.facets, return_indices=True)
            transfer[here] = np.column_stack([values.min(axis=1), values.max(axis=1)])[there]
        value = transfer[0, 0]
        if (transfer != value).any():
            raise _NotSeparable
        if value:
            given = {"dirichlet": 0} if value == np.inf else {"robin": (value, 0)}
            walls.append(Wall(read_conditions(line, **given)[0], line, end))
            walls[-1].is_outlet = any(w.is_outlet and side[0] in w.facets for w in whole.walls)
    return walls


def _require_close(values: np.ndarray, separated: np.ndarray) -> None:
    """Raise `_NotSeparable` unless `values` agree with their `separated` form, up to rounding."""
    if not np.allclose(values, separated, rtol=_SAME, atol=0):
        raise _NotSeparable
