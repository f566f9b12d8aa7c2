"""Solve a system in the Laplace domain, at values of z on a contour, the imaginary axis or 0."""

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

# The most entries in an array with a row for each node. Further nodes are solved in later batches.
MOST_VALUES = 5_000_000

# The factor by which a term of rank one may magnify the solver's error, before a solve is repeated.
_HARMLESS_GAIN = 3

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

    With a `reader` matrix, only its products with û have to be accurate. A `selection` has the
    shape (nodes, terms of the right side), and multiplies the factor of each such term.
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
    """The inverse of a system's left side T(z), at each of some `nodes` z.

    A term of rank one, c rᵀ, is left out of the matrix S that is solved. The Sherman-Morrison
    formula puts it back:

        T⁻¹ b = a − d (r · a) / (1 + r · d),    where S a = b and S d = c.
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
        """Return the resolvent of `system` at the single point `z` + `centre`."""
        node, accuracies = np.array([z], complex), np.array([accuracy])
        return cls(FactorTable(system, node, accuracies, centre), node, accuracies)

    def right_side(self) -> Weighted:
        """Return the right side Σ_j g_j(z) b_j as pairs (g_j, b_j), with load vectors b_j.

        Each g_j has a row for each node z. It has one column if it is uniform in space, and
        otherwise one for each function ψ_l of the `FactorTable`.
        """
        data = [(t, t.operand) for t in self.system.right if isinstance(t.operand, Datum)]
        return [(self.table.of(term, self.at), datum) for term, datum in data]

    def solve(self, right: Weighted) -> Iterator[Solved]:
        """Yield the v with T(z) v = `right`, some nodes at a time; T is the system's left side."""
        if self._column and _are_equal(right, self._column):  # as for a survival probability
            return self._completed(self._response)
        found = self._solve_rest(self._batch(right))
        return self._completed(gathered(found)) if self._column else found

    def solve_rows(self, loads: np.ndarray) -> np.ndarray:
        """Return the v with T(z) v = load, for one row of `loads` per node; T is the left side."""
        found = self._solve_rest(self._batch([], loads))
        return gathered(self._completed(gathered(found)) if self._column else found)

    def output(self, solved: Iterable[Solved]) -> Iterator[Solved]:
        """Yield the transform û = Σ_i h_i(z) C_i v, given the solutions v of T(z) v = b.

        The sum is the system's `output`. If that is empty, û is v itself.
        """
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
        """Yield the solutions for a `batch` of loads, with the term of rank one left out."""
        return self.system.solver.solve_all(self.summands, batch)

    def _batch(self, right: Weighted, rows: np.ndarray | None = None) -> Batch:
        """Return the solver's `Batch` for a right-hand side, plus a load in `rows` for each node.

        A batch can hold one term g(z, x) b whose coefficient g varies in space. Any other such term
        is assembled into a load vector, node by node.
        """
        count, size = len(self.accuracies), self.system.matrices.size
        partition = self.table.partition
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
        """Take the term of rank one c rᵀ out of the matrix, and solve for its column c.

        A small denominator in the Sherman-Morrison formula magnifies errors, so the accuracies are
        tightened until they make up for it.
        """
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
        """Yield the full solutions, given the solutions `rest` without the term of rank one."""
        multiples = (self._rows * rest).sum(axis=1) / self.denominators
        yield Solved(np.arange(len(rest)), rest - multiples[:, None] * self._response)


def _are_equal(first: Weighted, second: Weighted) -> bool:
    """Whether two right sides are each one term g(z) b, with equal g and nearly equal b."""
    if len(first) != 1 or len(second) != 1:
        return False
    (factors, datum), (other_factors, other) = first[0], second[0]
    if datum.values is None or other.values is None or datum.through is not other.through:
        return False
    is_same = np.abs(datum.values - other.values).max() <= ROUNDING
    return bool(is_same) and np.array_equal(factors, other_factors)
