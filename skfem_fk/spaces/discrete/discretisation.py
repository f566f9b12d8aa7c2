"""`Discretisation`, the interface through which the higher layers use every kind of space.

Two kinds of vector occur. Coefficients have one entry for each function of the basis. Unknowns are
what the linear systems solve for: periodic nodes may share one, fixed zeros may be left out, and
Lagrange multipliers for the fixed values may follow at the end. A load is a right-hand side vector,
a wall is a boundary with its condition, and K is the matrix of −L.
"""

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
from ...linalg import Constrained, MassMap, Matrices, SharedUnknowns, SparseStiffness, UserMass
from ...memories.memory import Memory
from ...signals.forcing import Forcing, Varying
from ..stated.generator import Generator, Mixture
from ..stated.loads import Forms, Supply, Vector
from ..stated.weights import positive_values

_UNDERSHOOT = 0.05  # the negative mass that a projected density may have, over its total mass

_Space = TypeVar("_Space", bound="Discretisation")


class Discretisation:
    """The operator L on one basis, with its `matrices` and the maps to and from their unknowns.

    The coefficients of the basis are `spread` times the unknowns. `whole` is the quadrature for the
    coefficients, and all integrals are in the measure w dx.

    This base class serves an `Operator`, which knows nothing beyond its matrix. Subclasses add the
    walls, the fluxes and the species.
    """

    generator: Generator | Mixture | None = None
    periodic: tuple[int, ...] = ()  # the periodic axes
    fixed_values: Vector | None = None  # the values of an `Operator`'s fixed unknowns
    spread: Any = None  # a sparse matrix; None stands for the identity
    primal: "Discretisation | None" = None  # the space whose `adjoint` this is
    user_mass: UserMass | None = None  # the mass matrix that the user gave to an `Operator`
    shares_points = False  # whether neighbouring cells share their points in an output file
    varying: tuple[Expression, ...] = ()  # the fields of L that depend on u or t
    shared: SharedUnknowns | None = None  # if MPI ranks share the space
    fixed_stiffness: Any  # the part of K that `action` leaves out, on the whole basis

    def __init__(self, weight: Expression) -> None:
        """Set up the basis of `weight` with L = 0, which is enough to evaluate states."""
        self.basis, self._weight = weight.basis, weight
        self.periodic = wrapped_axes(self.basis.mesh)
        self.whole = quadrature_of(self.basis, weight=positive_values(weight, self.points))
        self.matrices = Matrices(
            self.whole, SparseStiffness(sparse.csr_matrix((self.basis.N,) * 2))
        )

    @cached_property
    def points(self) -> Points:
        """The quadrature points of all cells."""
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
        """The index of the unknown behind each coefficient; `matrices.size` marks a fixed zero."""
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
        """Return the norms of each component of a state, for the unknowns of `matrices`.

        `matrices` are this space's own, or are derived from them.
        """
        if (own := self.labels) is None:
            return ComponentNorms.of_whole(matrices, self.components.rows)
        labels = np.full(matrices.size + 1, own.max() + 1)
        labels[self.numbering] = own
        return ComponentNorms(matrices, labels[:-1], self.components.of_rows)

    @property
    def mass(self) -> MassMap:
        """The mass operator, which multiplies the time derivative."""
        return self.user_mass or MassMap(self.matrices.quadrature)

    @property
    def is_adjoint(self) -> bool:
        return self.primal is not None

    def adjoint(self: _Space) -> _Space:
        """Return a copy of the space for densities, which evolve by the adjoint operator L*.

        In the copy, the wall data inject mass, and fluxes include what the drift carries. Its
        `matrices` stay those of L, since a `System` transposes all its terms together.
        """
        space = copy(self)
        space.primal, space.points = self, self.points
        return space

    @property
    def weight(self) -> Expression:
        """The weight w of the measure, as a field that can be evaluated anywhere in the cells."""
        return self._weight.as_read()

    @property
    def wall_data(self) -> set[str]:
        """The kinds of boundary condition, such as "dirichlet", that have data other than zero."""
        return set()

    @property
    def has_dirichlet_data(self) -> bool:
        """Whether any fixed value is other than zero."""
        if self.fixed_values is not None:
            return bool(self.wall_forcing())
        return any("dirichlet" in part.wall_data for part in self.parts)

    @property
    def parts(self) -> "Sequence[Discretisation]":
        """The discretisation of each species; a space without species is its own only part."""
        return [self]

    def component(self, number: int, multipliers: Any) -> "tuple[Discretisation, Any]":
        """Return a space that evaluates the component `number`, and that component's multipliers.

        `multipliers` holds the Lagrange multipliers of some states. Only a species keeps its share
        of them; any other component gets None.
        """
        part = self.components.parts[number]
        return Discretisation(Expression("mass", self.weight.given, part.basis)), None

    def embedding(self, number: int) -> sparse.csr_matrix:
        """Return the matrix that maps a load of ``parts[number]`` to a load of this space."""
        return sparse.identity(self.matrices.size, format="csr")

    @property
    def lacks_ldg(self) -> str | None:
        """What keeps the LDG scheme from discretising the same L, for a message; or None."""
        return None

    def on(self, basis: CellBasis) -> "Discretisation":
        """Discretise the same L by the same scheme on a finer `basis`.

        This serves the estimate of the mesh's error for a space that `lacks_ldg`.
        """
        raise NotImplementedError

    @property
    def order(self) -> float:
        """The order of convergence in the cell size of the L² error, where u is smooth."""
        return degree_of(self.basis.elem) + 1

    def require_paths(self) -> None:
        """Refuse an exchange between species whose rates do not describe a Markov process."""

    def require_spreading(self, name: str, given: object) -> None:
        """Refuse a point mass in the argument `name` if its species is immobile."""

    def condensed(self) -> "Discretisation":
        """Return the space with only its free unknowns, which is valid for zero wall data."""
        if not isinstance(self.matrices, Constrained) or self.user_mass:
            return self
        space = copy(self)
        space.matrices, space.spread = self.matrices.condensed, self.spread[:, self.matrices.free]
        return space

    def uncondensed(self) -> "Discretisation":
        """Return the space with its fixed unknowns put back, for a quantity not zero at them."""
        if self.generator or self.spread is None or isinstance(self.matrices, Constrained):
            return self
        space, fixed = copy(self), np.flatnonzero(self.numbering == self.matrices.size)
        space.matrices = Constrained(self.whole, self.fixed_stiffness, fixed, self.matrices)
        space.spread = sparse.eye(self.basis.N, space.matrices.size, format="csr")
        return space

    def field(
        self, name: str, given: object, may_take_time: bool = False, masses: bool = False
    ) -> Expression:
        """Wrap the user's argument `name` as an `Expression` on this space.

        The field may be `given` by component. With `masses`, its components may be point masses.
        """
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
        if self.user_mass and density.any():
            load += self.user_mass.transposed().load(density.real) - self.matrices.load(
                density.real
            )
            if not (total := load @ self.matrices.quadrature.constant) > 0:
                raise ValueError(f"{field.name} lies where mass is zero. Give a Delta, or move it.")
        return load / total

    def unprojected(self, field: Expression) -> Values | None:
        """Return an initial field at the quadrature points, if its projection is not cell by cell.

        Such a projection has an error of order 1 next to a fixed zero, which a varying κ would
        carry inwards. The result is None for a cellwise projection, a point mass or a user's mass
        matrix.
        """
        is_point = any(self.components.point_masses(field.name, field.given))
        is_local = self.whole.cellwise and self.spread is None
        return None if is_point or is_local or self.user_mass else self.values(field)

    def wall_forcing(self) -> Forcing:
        """Return the part of the right-hand side that comes from the boundary data."""
        given, matrices = self.fixed_values, self.matrices
        if given is None or not isinstance(matrices, Constrained):
            return Forcing()
        labels = None if self.labels is None else self.labels[matrices.fixed]
        part = Varying(lambda t: given.at(t)[matrices.fixed], matrices.holding, labels)
        return Forcing.of(part, not given.is_steady, given.record)

    def forcing(self, sources: Sequence[Expression], load: Vector | Forms | None) -> Forcing:
        """Return the right-hand side from the `sources`, the user's `load` and the boundary data.

        A `load` that depends on u is left out, since it belongs to the `Remainder`.
        """
        total, labels = self.wall_forcing(), self.labels
        if load is not None and not (load := load.on(self.basis)).takes_state:
            total += load.forcing(self.restrict, labels)
        value_labels = (
            None if labels is None else self.components.of_rows.repeat(self.basis.nelems)[:, None]
        )
        for source in sources:
            part = Varying(partial(self.values, source), self.matrices.load, value_labels)
            if any(self.components.point_masses(source.name, source.given)):
                own = None if labels is None else self.component_norms(self.matrices).labels
                part = Varying(partial(self.load, source), np.copy, own)
            total += Forcing.of(part, source.takes_time, source.record)
        return total

    def require_constant_operator(self, purpose: str) -> None:
        """Raise a ValueError that names the `purpose`, if L depends on u or t."""
        if self.varying:
            raise ValueError(
                f"{purpose} needs one fixed L, but {self.varying[0].name} depends on u or t. Give "
                "a function of x alone, or solve a plain Problem."
            )

    def require_serial(self, subject: str, remedy: str = "Leave one of them out") -> None:
        """Raise a ValueError that names the `subject`, if the space is divided among MPI ranks."""
        if self.comm is not None:
            raise ValueError(f"{subject} does not go with comm. {remedy}.")

    def frozen(self, u: Coefficients, t: float) -> Any:
        """Return the space with L evaluated for the state `u` at `t`, to read its `stiffness`."""
        return self

    def state_fields(self) -> list[tuple[Expression, Points]]:
        """Return the coefficients and wall data that depend on u, each with its points."""
        return []

    def neighbours(self) -> sparse.spmatrix:
        """Return a (cells, cells) matrix that links each cell to the cells its load depends on."""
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
        """Turn coefficients into unknowns, along the last axis. The multipliers become zero."""
        shape = *coefficients.shape[:-1], self.matrices.size + 1
        unknowns = np.zeros(shape, coefficients.dtype)
        unknowns[..., self.numbering] = coefficients
        return unknowns[..., :-1]

    def restrict(self, load: Load) -> Load:
        """Turn a load on the whole basis into one on the unknowns."""
        return load if self.spread is None else self.spread.T @ load

    def restrict_matrix(self, matrix: sparse.spmatrix) -> sparse.csr_matrix:
        """Turn a matrix on the whole basis into one on the unknowns."""
        return (matrix if self.spread is None else self.spread.T @ matrix @ self.spread).tocsr()

    def warn_unresolved(self, data: list[Expression], durations: dict[float, float]) -> None:
        """Warn of fields, among `data` and the space's own, that vary too fast for the mesh."""
        for field in data:
            if field.holds_function:
                warn_unresolved(field, self.points, self.weight, durations)

    def warn_of_growth(self, kappa: Shift, memory: Memory, end: float) -> None:
        """Warn if a drift is so poorly resolved that κ makes u grow by the time `end`."""

    def exit_load(self, wall: Name | None) -> Load | None:
        """Return the load of the boundary value u = 1 on the absorbing part of a named `wall`.

        If `wall` is None, all walls are taken. The result is then None if paths may also be lost
        elsewhere than at the walls.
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
        """Return the outward flux through a named `wall` at each of the `times`.

        `states` and `multipliers` have one row for each time. The flux of a density includes what
        the drift carries.
        """
        raise _only_a_matrix()

    def crossing(
        self, wall: Name, inside: np.ndarray, times: np.ndarray, states: np.ndarray
    ) -> np.ndarray:
        """Return the flux through the interior facets named `wall`, at each of the `times`.

        It is counted out of the cells that the mask `inside` marks.
        """
        raise _only_a_matrix()

    def supplied(
        self, supply: Supply, wall: Name, inside: np.ndarray | None, multipliers: np.ndarray
    ) -> np.ndarray:
        """Return how much of a load's `supply` enters through a `wall`, at each time.

        The caller subtracts this from the `flux` or, if `inside` is given, from the `crossing`.
        """
        raise _only_a_matrix()

    def gradient(self, u: Coefficients, t: float | None) -> np.ndarray:
        """Return the coefficients of each component of the gradient of `u`, (dim, basis.N)."""
        raise ValueError("gradient=True needs LDG or Continuous; or pass one in fields=.")

    def slopes(self, u: Coefficients, t: float, X: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return the scheme's gradient of `u` at the reference points `X`, (dim, cells, points)."""
        local = u[self.basis.element_dofs[:, cells]]
        return np.einsum("ic,i...cq->...cq", local, shape_gradients(self.basis, X, cells))


def _only_a_matrix() -> TypeError:
    """Return the error for a flux or an exit that is asked of a space without walls."""
    return TypeError(
        "space must be an LDG or a Continuous to tell what leaves through its walls; an Operator "
        "has only a matrix, and the flights of Levy jump over them."
    )
