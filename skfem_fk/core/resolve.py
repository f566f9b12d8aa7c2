"""Solve a system at given values of z: on a contour, on the imaginary axis, or at 0."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ..checks import ranks
from ..checks.machine import ROUNDING
from ..checks.threads import slices
from ..linalg import FINEST_SOLVE, Batch, MassMap, RankOne, Solved, gathered
from .factors import FactorTable
from .system import System
from .terms import Datum

MOST_VALUES = 5_000_000  # in an array with a row for each node; more nodes are taken in turns

_HARMLESS_GAIN = 3  # by which a term of rank one may magnify the solver's error

Weighted: TypeAlias = Sequence[tuple[np.ndarray, Datum]]
"""A right-hand side: data, each with a row of factors for each node."""


def resolve(
    system: System,
    nodes: np.ndarray,
    accuracies: np.ndarray,
    centre: complex = 0.0,
    reader: sparse.csr_matrix | None = None,
    selection: np.ndarray | None = None,
) -> Iterator[Solved]:
    """Yield the transform û at z = `nodes` + `centre`, some at a time, to relative `accuracies`.

    With a `reader`, only what that reads has to be accurate. A `selection` has a row for each
    node, with a further factor for each term of the right side.
    """
    table = FactorTable(system, nodes, accuracies, centre)
    reader = None if system.output else reader
    width = max(len(table.partition), system.matrices.size if system.rank_one else 0)
    for part in slices(len(nodes), MOST_VALUES // ranks.largest(width)):
        resolvent = Resolvent(table, nodes[part], accuracies[part], reader)
        right = resolvent.right_side()
        if selection is not None:
            right = [(f * chosen[:, None], b) for (f, b), chosen in zip(right, selection[part].T)]
        for found in resolvent.output(resolvent.solve(right)):
            yield found._replace(indices=part.start + found.indices)


class Resolvent:
    """The inverse of a system's left side T(z), at each of some `nodes`.

    A term of rank one, c rᵀ, is left out of the solves. By the Sherman-Morrison formula,

        T⁻¹ b = a − d (r · a) / (1 + r · d),    where a and d solve the rest for b and for c.
    """

    def __init__(
        self,
        table: FactorTable,
        nodes: np.ndarray,
        accuracies: np.ndarray,
        reader: sparse.csr_matrix | None = None,
    ) -> None:
        self.table, self.system, self.at = table, table.system, table.at(nodes)
        self.accuracies, self.reader = accuracies, reader
        pairs = [(table.of(term, self.at), each) for term, each in self.system.operators]
        self.summands = [(f, each) for f, each in pairs if f.any() or isinstance(each, MassMap)]
        self.denominators = np.ones(len(nodes))  # 1 + r · d
        self._column: Weighted = []
        for factors, each in pairs:
            if isinstance(each, RankOne):
                self._set_apart(factors, each)

    @classmethod
    def at_node(
        cls, system: System, z: complex, accuracy: float, centre: complex = 0.0
    ) -> "Resolvent":
        """Return that at the one point `z` + `centre`."""
        node, accuracies = np.array([z], complex), np.array([accuracy])
        return cls(FactorTable(system, node, accuracies, centre), node, accuracies)

    def right_side(self) -> Weighted:
        """Return that of the system."""
        data = [(t, t.operand) for t in self.system.right if isinstance(t.operand, Datum)]
        return [(self.table.of(term, self.at), datum) for term, datum in data]

    def solve(self, right: Weighted) -> Iterator[Solved]:
        """Yield T⁻¹ times a right-hand side."""
        if self._column and _are_equal(right, self._column):  # as for a survival
            return self._completed(self._response)
        found = self._solve_rest(self._batch(right))
        return self._completed(gathered(found)) if self._column else found

    def solve_rows(self, loads: np.ndarray) -> np.ndarray:
        """Return T⁻¹ times one of the `loads` at each node."""
        found = self._solve_rest(self._batch([], loads))
        return gathered(self._completed(gathered(found)) if self._column else found)

    def output(self, solved: Iterable[Solved]) -> Iterator[Solved]:
        """Yield the system's output, given the solutions v."""
        terms = [(self.table.of(term, self.at), term) for term in self.system.output]
        for found in solved:
            if terms:
                rows = [
                    sum(term.times(self.table.spread(f[node]), v) for f, term in terms)
                    for node, v in zip(found.indices, found.full())
                ]
                found = Solved(found.indices, np.array(rows))
            yield found

    def _solve_rest(self, batch: Batch) -> Iterator[Solved]:
        return self.system.solver.solve_all(self.summands, batch)

    def _batch(self, right: Weighted, rows: np.ndarray | None = None) -> Batch:
        """State a right-hand side for the solver. It can take one datum with a varying factor."""
        count, size, partition = (
            len(self.accuracies),
            self.system.matrices.size,
            self.table.partition,
        )
        density, gains, loads = None, [np.empty((count, 0))], [np.empty((0, size))]
        for factors, datum in right:
            if factors.shape[1] == 1:
                gains.append(factors)
                loads.append(datum.vector[None])
            elif density is None and type(datum.through) is MassMap:
                density, gains[0] = datum.values, factors
            else:
                own = np.array([datum.times(self.table.spread(each)) for each in factors])
                rows = own if rows is None else rows + own
        if rows is not None:
            gains.append(np.eye(count))
            loads.append(rows)
        shifts = np.broadcast_to(0.0, (count, len(partition)))
        arrays = shifts, np.hstack(gains), np.vstack(loads), self.accuracies
        return Batch(partition, *arrays, density, self.reader)

    def _set_apart(self, factors: np.ndarray, operator: RankOne) -> None:
        """Solve for the column c. A small denominator magnifies errors, so ask for more digits."""
        self.summands = [pair for pair in self.summands if pair[1] is not operator]
        if operator.is_transposed:
            self._column = [(np.ones((len(factors), 1)), Datum(operator.reader))]
            self._rows = np.array([operator.feed(self.table.spread(each)) for each in factors])
            self.reader = None
        else:
            ones = np.ones(operator.mass.quadrature.dx.shape)
            self._column = [(factors, Datum(operator.feed(1.0), ones, operator.mass))]
            self._rows = operator.reader[None]
            if self.reader is not None:
                mean = sparse.csr_matrix(self._rows / operator.total)
                self.reader = sparse.vstack([self.reader, mean], "csr")
        asked, needed = self.accuracies, self.accuracies
        while True:
            self.accuracies = needed
            self._response = gathered(self._solve_rest(self._batch(self._column)))
            self.denominators = 1 + (self._rows * self._response).sum(axis=1)
            needed = np.clip(asked * np.abs(self.denominators), FINEST_SOLVE, self.accuracies)
            is_enough = (self.accuracies <= _HARMLESS_GAIN * needed).all()
            if is_enough or not np.isfinite(needed).all() or not self.system.solver.has_iterated:
                return

    def _completed(self, rest: np.ndarray) -> Iterator[Solved]:
        multiples = (self._rows * rest).sum(axis=1) / self.denominators
        yield Solved(np.arange(len(rest)), rest - multiples[:, None] * self._response)


def _are_equal(first: Weighted, second: Weighted) -> bool:
    """Whether both are one datum with the same values, up to rounding, and the same factors."""
    if len(first) != 1 or len(second) != 1:
        return False
    (factors, datum), (other_factors, other) = first[0], second[0]
    if datum.values is None or other.values is None or datum.through is not other.through:
        return False
    is_same = np.abs(datum.values - other.values).max() <= ROUNDING
    return bool(is_same) and np.array_equal(factors, other_factors)
