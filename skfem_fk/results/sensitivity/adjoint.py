"""The Laplace transform of a sensitivity, from the transforms of the state and the adjoint.

With s = z + κ, the state solves T û = a(s) M u₀ + f̂, where T = φ(s) M + K, and the reading is
∫ ρ o(s) û. Backward, a = φ / s and o = 1. Forward, a = 1, and o = φ / s unless the mobile part is
read. The adjoint solves Tᵀ v = M o ρ. Then the derivative by anything that changes these factors is

    ∫ v (∂a u₀ − ∂φ û) + ∫ ρ ∂o û    over a cell,

and that by a coefficient of L is −vᵀ ∂K û, with the terms of the wall data and of a flux.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...checks.machine import CHUNK
from ...checks.threads import each, slices
from ...core.factors import FactorTable
from ...core.resolve import Resolvent
from ...core.system import System
from ...core.terms import At, Datum, Factor, Term, memory_kernel, memory_symbol, one
from ...job import Answer
from ...linalg import Projector, Solved, gathered
from ...memories.properties import mobile_share
from ...memories.varying import by_point
from ...spaces.variations.coefficients import variation
from ...spaces.variations.pairing import Operand
from .readers import Observable, Readers, wall_points
from .request import POINTWISE, Coefficient, species_of
from .states import Transformed

# The step of the difference quotient, relative to |s|. It runs parallel to the branch cuts, and
# gives twelve digits with the stencil of order four.
_STEP = 2e-4
_FEWEST_COLUMNS = 4  # the fewest states in a chunk, which share one pass over a sparse matrix
_STENCIL = {1: 2 / 3, -1: -2 / 3, 2: -1 / 12, -2: 1 / 12}  # the weight at each multiple of the step


class _Adjoints(NamedTuple):
    """For each species, the adjoint v with its wall data, and the reading's weight ρ if needed."""

    v: list[Operand]
    rho: list[Operand] | None


Disturbance = Callable[[np.ndarray], np.ndarray]  # applied to the rows of û and of v
_Derivative = Callable[[_Adjoints], np.ndarray]
_Integrands = tuple[np.ndarray | None, np.ndarray | None]  # the factors of v and of ρ


class AdjointProblem:
    """The transformed derivatives of a `reading` with respect to some `coefficients`.

    All derivatives lie in one row. The block of coefficient i has the shape ``shapes[i]``, and lies
    between ``edges[i]`` and ``edges[i + 1]``. `before` and `after` are the module's a(s) and o(s).
    """

    def __init__(
        self, answer: Answer, reading: Observable, coefficients: Sequence[Coefficient]
    ) -> None:
        self.answer, self.reading, self.coefficients = answer, reading, coefficients
        self.space, self.parts = answer.space, species_of(answer)
        system = answer.system
        self.before = one if self.space.is_adjoint else memory_kernel
        self.after = memory_kernel if reading.is_of_density else one
        self.system = replace(system, right=(Term(self.before, system.evolution.start),), output=())
        self.quadrature = system.matrices.quadrature
        self.variations = {
            own: variation(self.parts, own.number, own.name)
            for own in coefficients
            if own.name not in POINTWISE
        }
        cells = (self.parts[0].basis.nelems,)
        self.shapes = [
            self.variations[c].shape if c in self.variations else cells for c in coefficients
        ]
        self.edges = np.cumsum([0, *(np.prod(shape) for shape in self.shapes)])

    def derivatives(
        self,
        states: Transformed,
        mixtures: np.ndarray,
        disturb: Disturbance = np.asarray,
    ) -> Iterator[np.ndarray]:
        """Yield the transformed derivatives, (states, derivatives), for each mixture of readers.

        `mixtures` is (combinations, states, readers). `disturb` may add errors to û and to v.
        """
        states = states._replace(u=disturb(states.u))
        count, readers = len(mixtures), self.reading.readers
        table = FactorTable(self._transposed, states.nodes, states.accuracies, states.centre)
        chunks = slices(len(states.nodes), max(CHUNK // self.quadrature.dx.size, _FEWEST_COLUMNS))

        def bound(chunk: slice) -> list[_Derivative]:
            some = states.part(chunk)
            integrands = partial(self._integrands, some, table)
            operands = self._operands(some.u, some.data)
            return [self._bound(own, operands, integrands) for own in self.coefficients]

        bounds = each(bound, chunks)
        solved = self._solved(table, states, mixtures.swapaxes(0, 1).reshape(-1, mixtures.shape[2]))

        def transforms(index: int) -> np.ndarray:
            v = disturb(gathered(found.part(found.indices % count == index) for found in solved))
            mixture = mixtures[index]
            rho = self._densities(readers, mixture) if self.reading.is_of_density else None

            def rows(chunk: slice, derivatives: list[_Derivative]) -> np.ndarray:
                own = None if rho is None else rho[chunk]
                adjoints = self._adjoints(v[chunk], own, readers, mixture[chunk])
                return np.concatenate([derivative(adjoints) for derivative in derivatives]).T

            return np.concatenate(each(lambda pair: rows(*pair), list(zip(chunks, bounds))))

        return map(transforms, range(count))

    def at_start(self, data: np.ndarray, mixtures: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the derivatives at t = 0, where nothing is solved, given the wall `data` then."""
        system, readers = self.system, self.reading.at_start
        is_mobile = self.space.is_adjoint and not self.reading.is_of_density
        share = by_point(mobile_share, system.memory) if is_mobile else 1.0
        share = share * np.ones((1, *self.quadrature.dx.shape))
        u = self.quadrature.project(np.nan_to_num(share[0]) * system.evolution.initial_values)
        operands = self._operands((u if is_mobile else system.initial)[None], data[None])
        bound = [
            self._bound(own, operands, lambda name: (None, share if name == "initial" else None))
            for own in self.coefficients
        ]
        for mixture in mixtures:
            rho = self._densities(readers, mixture)
            adjoints = self._adjoints(0 * rho, rho, readers, mixture)
            rows = np.concatenate([derivative(adjoints) for derivative in bound]).T
            yield rows + 0 * share.max()  # under a power law, m is NaN

    @cached_property
    def _transposed(self) -> System:
        """The system of the adjoint v, whose left side is the transpose of the state's.

        It has an output only so that a `FactorTable` gives the reading's factor o(s) accurately.
        """
        system = replace(self.system, output=(Term(self.after, Projector(self.quadrature)),))
        return system if system.matrices.structure.is_symmetric else system.transposed()

    def _solved(self, table: FactorTable, states: Transformed, mixture: np.ndarray) -> list[Solved]:
        """Return the adjoint v for each row of `mixture`; the rows of one node are adjacent."""
        repeats, loads = len(mixture) // len(states.nodes), self.reading.readers.loads
        resolvent = Resolvent(
            table, states.nodes.repeat(repeats), states.accuracies.repeat(repeats)
        )
        after, used = self.after(resolvent.at), np.flatnonzero(mixture.any(axis=0))
        if after.shape[1] > 1:
            densities = zip(after, self._densities(self.reading.readers, mixture))
            rows = np.array([self.quadrature.weigh(table.spread(o), rho) for o, rho in densities])
        elif len(used) > len(mixture):
            rows = (after * mixture) @ loads
        else:
            right = [(after * mixture[:, [p]], Datum(loads[p].toarray()[0])) for p in used]
            return [own._replace(vectors=own.vectors.copy()) for own in resolvent.solve(right)]
        return [Solved(np.arange(len(rows)), resolvent.solve_rows(rows))]

    def _densities(self, readers: Readers, mixture: np.ndarray) -> np.ndarray:
        """Return for each row of `mixture` the coefficients of the ρ whose reading is ∫ ρ u."""
        used, solve = np.flatnonzero(mixture.any(axis=0)), self.quadrature.solve_mass
        if len(used) > len(mixture):
            return np.array([solve(load) for load in mixture @ readers.loads])
        rows = [solve(load) for load in readers.loads[used].toarray()]
        return mixture[:, used] @ np.reshape(rows, (len(used), self.quadrature.size))

    def _adjoints(
        self, v: np.ndarray, rho: np.ndarray | None, readers: Readers, mixture: np.ndarray
    ) -> _Adjoints:
        """Return the rows of `v` and `rho` split by species, with the adjoint's wall data."""
        data = np.zeros((len(v), sum(wall_points(self.answer))))
        data = data if readers.data is None else mixture * readers.data
        return _Adjoints(
            self._operands(v, data), None if rho is None else self._operands(rho, data)
        )

    def _operands(self, rows: np.ndarray, data: np.ndarray) -> list[Operand]:
        """Return an `Operand` for each species, from `rows` of unknowns and their wall `data`."""
        columns = np.split(np.ascontiguousarray(self.space.expand(rows).T), len(self.parts))
        values = np.split(data.T, np.cumsum(wall_points(self.answer))[:-1])
        return [
            Operand(u, own.reshape(-1, len(part.medium.outer.W), len(rows)))
            for part, u, own in zip(self.parts, columns, values)
        ]

    def _bound(
        self,
        coefficient: Coefficient,
        states: list[Operand],
        integrands: Callable[[str], _Integrands],
    ) -> _Derivative:
        """Return the function that maps adjoints to the derivatives for one `coefficient`.

        The work that depends on the `states` alone is done here, once for all adjoints.
        """
        if coefficient in self.variations:
            of_generator = self.variations[coefficient].of(states)
            return lambda adjoints: of_generator(adjoints.v)
        number, part = coefficient.number, self.parts[coefficient.number]
        dofs, count = part.whole.dofs, states[0].u.shape[1]

        def load(values: np.ndarray | None) -> np.ndarray | None:
            if values is None:
                return None
            own = np.split(values, len(self.parts), axis=1)[number]
            return part.medium.quadrature.load(own).T.reshape(*dofs.shape, count).copy()

        loads = [load(values) for values in integrands(coefficient.name)]

        def derivative(adjoints: _Adjoints) -> np.ndarray:
            total = np.zeros((len(dofs), count), complex)
            for functions, own in zip(adjoints, loads):
                if functions is not None and own is not None:
                    total += np.einsum("cin,cin->cn", functions[number].u.take(dofs, axis=0), own)
            return total

        return derivative

    def _integrands(self, states: Transformed, table: FactorTable, name: str) -> _Integrands:
        """Return what v and ρ are integrated against, for the pointwise coefficient `name`.

        v is the adjoint, and ρ is the function against which the reading integrates u. Each is
        shaped (states, cells, points), or is None if it has no such term.
        """
        at = table.at(states.nodes)
        has_start, ones = states.has_start[:, None], np.ones(self.quadrature.dx.shape)

        def spread(factors: np.ndarray) -> np.ndarray:
            if factors.shape[1] == 1:
                return factors[:, :, None]
            return np.array([table.spread(row) for row in factors])

        if name in ("initial", "source"):
            factor = self.before(at) if name == "initial" else 1 / at.z
            return spread(has_start * factor) * ones, None
        slope = _by_kappa if name == "kappa" else _by_order
        u = self.quadrature.sample(states.u)
        of_adjoint = -spread(slope(memory_symbol, at)) * u
        if self.before is not one:
            initial = self.system.evolution.initial_values
            of_adjoint += spread(has_start * slope(self.before, at)) * initial
        return of_adjoint, None if self.after is one else spread(slope(self.after, at)) * u


def _by_kappa(factor: Factor, at: At) -> np.ndarray:
    """Return the derivative of a `factor` with respect to s, and so κ, by finite differences."""
    step = _STEP * np.abs(at.s)
    shifted = {k: factor(replace(at, nodes=at.s + k * step, offset=0)) for k in _STENCIL}
    return np.sum([weight * shifted[k] for k, weight in _STENCIL.items()], axis=0) / step


def _by_order(factor: Factor, at: At) -> np.ndarray:
    """Return the derivative of a `factor` s^α or s^(α − 1) with respect to α."""
    return factor(at) * np.log(at.s)
