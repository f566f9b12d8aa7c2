"""L on one basis, which is all that the layers above see of a space."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from skfem import CellBasis

from ...checks.types import Coefficients, Load, Name, Shift, Values
from ...core.norms import ComponentNorms
from ...elements import degree_of
from ...fields.components import Components
from ...fields.delta import Delta, point_load
from ...fields.expression import Expression
from ...fields.roughness import warn_unresolved
from ...geometry.evaluation import shape_gradients
from ...geometry.location import Locator
from ...geometry.periodic import wrapped_axes
from ...geometry.points import Points
from ...geometry.stacked import unstacked
from ...geometry.tables import quadrature_of
from ...linalg import Constrained, MassMap, Matrices, OwnMass, SharedUnknowns, SparseStiffness
from ...memories.memory import Memory
from ...signals.forcing import Forcing, Varying
from ..stated.generator import Generator, Mixture
from ..stated.loads import Forms, Supply, Vector
from ..stated.weights import positive_values

_UNDERSHOOT = 0.05  # the negative mass that the projection of a density may have

_Space = TypeVar("_Space", bound="Discretisation")


class Discretisation:
    """The `matrices` of a basis, whose coefficients are `spread` times their unknowns.

    By itself it is that of an `Operator`, which knows nothing beyond its matrix. All integrals are
    in the measure w dx, and `whole` is the quadrature of the coefficients.
    """

    generator: Generator | Mixture | None = None
    periodic: tuple[int, ...] = ()  # the axes
    fixed_values: Vector | None = None  # of an `Operator`
    spread: Any = None  # a sparse matrix; None stands for the identity
    primal: "Discretisation | None" = None  # of which this is the `adjoint`
    own_mass: OwnMass | None = None  # of an `Operator` with a mass matrix
    shares_points = False  # whether cells do, in a file
    varying: tuple[Expression, ...] = ()  # the fields of L that depend on u or t
    shared: SharedUnknowns | None = None  # if MPI ranks share the space
    fixed_stiffness: Any  # the part of K that `action` leaves out, on the whole basis

    def __init__(self, weight: Expression) -> None:
        """Without L, it can only read states."""
        self.basis, self._weight = weight.basis, weight
        self.periodic = wrapped_axes(self.basis.mesh)
        self.whole = quadrature_of(self.basis, weight=positive_values(weight, self.points))
        self.matrices = Matrices(
            self.whole, SparseStiffness(sparse.csr_matrix((self.basis.N,) * 2))
        )

    @cached_property
    def points(self) -> Points:
        return Points(unstacked(self.basis))

    @cached_property
    def locator(self) -> Locator:
        return self.primal.locator if self.primal else Locator(self.points.basis, self.periodic)

    @cached_property
    def components(self) -> Components:
        return Components(self.basis)

    @property
    def unknown_count(self) -> int:
        """The number of coefficients on the whole mesh."""
        return int(self.shared.count if self.shared else self.basis.N)

    @property
    def comm(self) -> Any:
        """mpi4py's communicator, if this is one rank's part of the space; or else None."""
        return self.shared and self.shared.comm

    @property
    def numbering(self) -> np.ndarray:
        """The unknown behind each coefficient of the basis; `matrices.size` stands for a zero."""
        if self.spread is None:
            return np.arange(self.basis.N)
        numbers, (rows, columns) = np.full(self.basis.N, self.matrices.size), self.spread.nonzero()
        numbers[rows] = columns
        return numbers

    @property
    def labels(self) -> np.ndarray | None:
        """The component of each coefficient of the basis; None if there is only one."""
        if self.components.is_scalar or not self.components.parts:
            return None
        labels = np.empty(self.basis.N, int)
        for number, own in enumerate(self.components.unknowns):
            labels[own] = number
        return labels

    def component_norms(self, matrices: Matrices) -> ComponentNorms:
        """Return what measures each component of a state, on these or on related `matrices`."""
        if (own := self.labels) is None:
            return ComponentNorms.of_whole(matrices, self.components.rows)
        labels = np.full(matrices.size + 1, own.max() + 1)
        labels[self.numbering] = own
        return ComponentNorms(matrices, labels[:-1], self.components.of_rows)

    @property
    def mass(self) -> MassMap:
        """What multiplies a derivative in time."""
        return self.own_mass or MassMap(self.matrices.quadrature)

    @property
    def is_adjoint(self) -> bool:
        return self.primal is not None

    def adjoint(self: _Space) -> _Space:
        """Return the same space for densities, which evolve by L*.

        Its wall data inject, and its fluxes include what the drift carries. Its `matrices` stay
        those of L, since a system transposes all its terms together.
        """
        space = copy(self)
        space.primal, space.points = self, self.points
        return space

    @property
    def weight(self) -> Expression:
        """w, which can be read anywhere in the cells."""
        return self._weight.as_read()

    @property
    def wall_data(self) -> set[str]:
        """The kinds of condition that have data other than zero."""
        return set()

    @property
    def has_dirichlet_data(self) -> bool:
        """Whether any fixed value is other than zero."""
        if self.fixed_values is not None:
            return bool(self.wall_forcing())
        return any("dirichlet" in part.wall_data for part in self.parts)

    @property
    def parts(self) -> "Sequence[Discretisation]":
        """Those of its species."""
        return [self]

    def component(self, number: int, multipliers: Any) -> "tuple[Discretisation, Any]":
        """Return what reads one component, and its share of the `multipliers` of some states."""
        part = self.components.parts[number]
        return Discretisation(Expression("mass", self.weight.given, part.basis)), None

    def embedding(self, number: int) -> sparse.csr_matrix:
        """Return the map from the loads of one of the `parts`."""
        return sparse.identity(self.matrices.size, format="csr")

    @property
    def lacks_ldg(self) -> str | None:
        """Name what keeps the LDG scheme from discretising the same L, if anything does."""
        return None

    def on(self, basis: CellBasis) -> "Discretisation":
        """Return the same L by the same scheme on a finer `basis`, if the space `lacks_ldg`."""
        raise NotImplementedError

    @property
    def order(self) -> float:
        """The power of the cells' size with which the L² error falls, where u is smooth."""
        return degree_of(self.basis.elem) + 1

    def require_paths(self) -> None:
        """Refuse an exchange that is not that of a Markov process."""

    def require_spreading(self, name: str, given: object) -> None:
        """Refuse a point mass that would stay one."""

    def condensed(self) -> "Discretisation":
        """Return the same for zero wall data, with only the free unknowns."""
        if not isinstance(self.matrices, Constrained) or self.own_mass:
            return self
        space = copy(self)
        space.matrices, space.spread = self.matrices.condensed, self.spread[:, self.matrices.free]
        return space

    def uncondensed(self) -> "Discretisation":
        """Return the same with its fixed unknowns, for a quantity that is not zero there."""
        if self.generator or self.spread is None or isinstance(self.matrices, Constrained):
            return self
        space, fixed = copy(self), np.flatnonzero(self.numbering == self.matrices.size)
        space.matrices = Constrained(self.whole, self.fixed_stiffness, fixed, self.matrices)
        space.spread = sparse.eye(self.basis.N, space.matrices.size, format="csr")
        return space

    def field(
        self, name: str, given: object, may_take_time: bool = False, masses: bool = False
    ) -> Expression:
        """Return a user's field, which may be by component, and may hold point `masses`."""
        if self.components.is_scalar:
            return Expression(name, given, self.basis, may_take_time)
        read = partial(self.components.sample, masses=masses)
        return Expression(name, given, self.points.basis, may_take_time, read)

    def values(self, field: Expression, t: float = 0.0) -> Values:
        """Return a field at the quadrature points."""
        values, shape = field.at(self.points, t), self.whole.dx.shape
        if values.shape == shape:
            return values
        return self.components.broadcast(values, self.points).reshape(shape)

    def load(self, field: Expression, t: float = 0.0) -> Load:
        """Return the integrals of a field, point masses included, against the basis functions."""
        load = 0 if isinstance(field.given, Delta) else self.matrices.load(self.values(field, t))
        for delta, scalar, unknowns in self.components.point_masses(field.name, field.given):
            whole = np.zeros(self.basis.N)
            locator = self.locator if scalar.basis is self.points.basis else Locator(scalar.basis)
            whole[unknowns] = point_load(field.name, delta, locator)
            load = load + self.restrict(whole)
        return np.asarray(load)

    def density_load(self, field: Expression) -> Load:
        """Return the load of a user's density, normalised in the measure of the `mass`."""
        deltas = [each[0] for each in self.components.point_masses(field.name, field.given)]
        if wrong := [delta for delta in deltas if delta.mass <= 0]:
            raise ValueError(f"{field.name} must have a positive mass, unlike {wrong[0]!r}.")
        density = np.zeros(1) if isinstance(field.given, Delta) else self.values(field)
        masses = np.append(density.real * self.whole.dx, [delta.mass for delta in deltas])
        if density.imag.any() or not -masses[masses < 0].sum() < _UNDERSHOOT * masses.sum():
            raise ValueError(
                f"{field.name} must be a density: real, not negative, and positive somewhere on "
                "the mesh. For one place, give a Delta."
            )
        load, total = self.load(field).real, masses.sum()
        if self.own_mass and density.any():
            load += self.own_mass.transposed().load(density.real) - self.matrices.load(density.real)
            if not (total := load @ self.matrices.quadrature.constant) > 0:
                raise ValueError(f"{field.name} lies where mass is zero. Give a Delta, or move it.")
        return load / total

    def unprojected(self, field: Expression) -> Values | None:
        """Return the values of an initial field, where its projection is not a local one.

        That has an error of order 1 beside a fixed zero, which a varying κ would carry inwards.
        """
        is_point = any(self.components.point_masses(field.name, field.given))
        is_local = self.whole.cellwise and self.spread is None
        return None if is_point or is_local or self.own_mass else self.values(field)

    def wall_forcing(self) -> Forcing:
        """Return that of the wall data."""
        given, matrices = self.fixed_values, self.matrices
        if given is None or not isinstance(matrices, Constrained):
            return Forcing()
        labels = None if self.labels is None else self.labels[matrices.fixed]
        part = Varying(lambda t: given.at(t)[matrices.fixed], matrices.holding, labels)
        return Forcing.of(part, not given.is_steady, given.record)

    def forcing(self, sources: Sequence[Expression], load: Vector | Forms | None) -> Forcing:
        """Return that of the `sources`, a user's `load` and the wall data."""
        total, labels = self.wall_forcing(), self.labels
        if load is not None and not (load := load.on(self.basis)).takes_state:
            total += load.forcing(self.restrict, labels)
        of_values = (
            None if labels is None else self.components.of_rows.repeat(self.basis.nelems)[:, None]
        )
        for source in sources:
            part = Varying(partial(self.values, source), self.matrices.load, of_values)
            if any(self.components.point_masses(source.name, source.given)):
                own = None if labels is None else self.component_norms(self.matrices).labels
                part = Varying(partial(self.load, source), np.copy, own)
            total += Forcing.of(part, source.takes_time, source.record)
        return total

    def require_fixed(self, purpose: str) -> None:
        if self.varying:
            raise ValueError(
                f"{purpose} needs one fixed L, but {self.varying[0].name} depends on u or t. Give "
                "a function of x alone, or solve a plain Problem."
            )

    def require_whole(self, subject: str, remedy: str = "Leave one of them out") -> None:
        """Refuse a `subject` that is not served if MPI ranks share the space."""
        if self.comm is not None:
            raise ValueError(f"{subject} does not go with comm. {remedy}.")

    def frozen(self, u: Coefficients, t: float) -> Any:
        """Return it with the L of one state, for its `stiffness`."""
        return self

    def state_fields(self) -> list[tuple[Expression, Points]]:
        """Return the fields of L and of its walls that take u, each with where it is read."""
        return []

    def neighbours(self) -> sparse.spmatrix:
        """Return a matrix that joins each cell to those which its load depends on."""
        return sparse.identity(self.basis.nelems)

    def probe(self, points: ArrayLike) -> sparse.csr_matrix:
        """Return the matrix from the unknowns to the values at a user's `points`."""
        cells, X = self.locator.find_inside(points)
        if not len(cells):
            raise ValueError("points is empty. Give at least one point, shaped (dim, m).")
        matrix = self.locator.interpolation(cells, X)
        return matrix if self.spread is None else matrix @ self.spread

    def expand(self, u: Coefficients) -> Coefficients:
        """Turn unknowns into coefficients, along the last axis."""
        return u if self.spread is None else np.ascontiguousarray((self.spread @ u.T).T)

    def unknowns_of(self, coefficients: np.ndarray) -> np.ndarray:
        """Undo `expand`, along the last axis. Multipliers become zero."""
        shape = *coefficients.shape[:-1], self.matrices.size + 1
        unknowns = np.zeros(shape, coefficients.dtype)
        unknowns[..., self.numbering] = coefficients
        return unknowns[..., :-1]

    def restrict(self, load: Load) -> Load:
        """Turn a load on the whole basis into one on the unknowns."""
        return load if self.spread is None else self.spread.T @ load

    def restrict_matrix(self, matrix: sparse.spmatrix) -> sparse.csr_matrix:
        """Do the same with the rows and the columns of a matrix."""
        return (matrix if self.spread is None else self.spread.T @ matrix @ self.spread).tocsr()

    def warn_unresolved(self, data: list[Expression], durations: dict[float, float]) -> None:
        """Warn of those `data`, and of the space's own functions, that vary too fast for it."""
        for field in data:
            if field.holds_function:
                warn_unresolved(field, self.points, self.weight, durations)

    def warn_of_growth(self, kappa: Shift, memory: Memory, end: float) -> None:
        """Warn if a drift is so poorly resolved that κ makes u grow by the time `end`."""

    def exit_load(self, wall: Name | None) -> Load | None:
        """Return the load of u = 1 on the absorbing part of a named wall, or of all walls.

        For all walls it is None if paths may also be lost elsewhere.
        """
        if wall is not None:
            raise _only_a_matrix()
        return None

    def flux(
        self,
        wall: Name,
        times: np.ndarray,
        states: np.ndarray,
        multipliers: np.ndarray,
    ) -> np.ndarray:
        """Return what leaves through a named `wall`; of a density, drift included."""
        raise _only_a_matrix()

    def crossing(
        self, wall: Name, inside: np.ndarray, times: np.ndarray, states: np.ndarray
    ) -> np.ndarray:
        """Return the same through interior facets, out of the cells that are `inside`."""
        raise _only_a_matrix()

    def supplied(
        self, supply: Supply, wall: Name, inside: np.ndarray | None, multipliers: np.ndarray
    ) -> np.ndarray:
        """Return the part of a load's `supply` that enters against that `flux` or `crossing`."""
        raise _only_a_matrix()

    def gradient(self, u: Coefficients, t: float | None) -> np.ndarray:
        """Return the coefficients of each component, (dim, basis.N)."""
        raise ValueError("gradient=True needs LDG or Continuous; or pass one in fields=.")

    def slopes(self, u: Coefficients, t: float, X: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return the space's own gradient at reference points, (dim, cells, points)."""
        local = u[self.basis.element_dofs[:, cells]]
        return np.einsum("ic,i...cq->...cq", local, shape_gradients(self.basis, X, cells))


def _only_a_matrix() -> TypeError:
    return TypeError(
        "space must be an LDG or a Continuous to tell what leaves through its walls; an Operator "
        "has only a matrix, and the flights of Levy jump over them."
    )
