"""A batch of systems (shift M + K) u = b that differ in shift and load, and their solutions.

A shift that varies in space is written as Σ_l c_l ψ_l(x). All systems share the functions ψ_l, a
`Partition`, so each system needs only its numbers c_l.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..checks.machine import CHUNK
from ..checks.threads import slices
from ..checks.types import Load, Shift, Values
from .columns import product, real_if_possible
from .quadrature import Quadrature


@dataclass(frozen=True, eq=False)
class Partition:
    """A partition of unity: functions ψ_l on the quadrature points that add up to 1.

    The points are split into pieces, and each ψ_l is zero outside one piece. Piece p holds the
    points ``order[edges[p] : edges[p + 1]]``, and the functions from l = p · len(shapes) on.
    Partitions that share one `order` array must agree on any piece that both have, so that a solver
    can keep what it has computed for that piece.
    """

    order: np.ndarray
    edges: np.ndarray
    shapes: np.ndarray  # the values of the ψ_l, (functions of a piece, points in `order`)
    is_whole: bool = False  # whether it is one piece, with the points in their own order

    @classmethod
    def whole(cls, shapes: np.ndarray) -> "Partition":
        """Return a partition of one piece, with the functions `shapes`, (functions, points)."""
        count = shapes.shape[1]
        return cls(np.arange(count), np.array([0, count]), shapes, is_whole=True)

    @classmethod
    def of_labels(cls, labels: np.ndarray) -> "Partition":
        """Return the partition with an indicator function for each label, in ascending order."""
        order = np.argsort(labels, axis=None, kind="stable")
        starts = np.flatnonzero(np.diff(labels.ravel()[order])) + 1
        return cls(order, np.concatenate([[0], starts, [len(order)]]), np.ones((1, len(order))))

    def __len__(self) -> int:
        return (len(self.edges) - 1) * len(self.shapes)

    @cached_property
    def pieces(self) -> list[tuple[int, int]]:
        """The start and the stop of each piece, as indices into `order`."""
        return list(pairwise(self.edges.tolist()))

    def in_order(self, values: np.ndarray) -> np.ndarray:
        """Return `values`, whose last axis runs over the points, rearranged into `order`."""
        return values if self.is_whole else values.take(self.order, axis=-1)

    def at_points(self, ordered: np.ndarray) -> np.ndarray:
        """Return `ordered` values in the points' original order; the inverse of `in_order`."""
        return ordered if self.is_whole else ordered.take(self.rank, axis=-1)

    @cached_property
    def rank(self) -> np.ndarray:
        """The place of each point in `order`."""
        if self.is_whole:
            return self.order
        rank = np.empty_like(self.order)
        rank[self.order] = np.arange(len(rank))
        return rank

    def values(self, factors: np.ndarray) -> np.ndarray:
        """Return Σ_l factors[l] ψ_l at each point, for this partition's functions ψ_l."""
        if self.is_whole:
            return product(self.shapes.T, factors)
        by_piece = factors.reshape(-1, len(self.shapes)).T
        terms = np.repeat(by_piece, np.diff(self.edges), axis=1) * self.shapes
        return terms.sum(axis=0).take(self.rank)

    def spread(self, factors: np.ndarray, shape: tuple[int, ...]) -> Shift:
        """Return Σ_l factors[l] ψ_l as an array of this `shape`, or a number for a single ψ."""
        return factors[0] if len(factors) == 1 else self.values(factors).reshape(shape)

    def dense(self, points: np.ndarray) -> np.ndarray:
        """Return the partition's functions at a few `points` as an array, (points, functions)."""
        return self.shapes.take(points, axis=1).T if self.is_whole else self.table(points).toarray()

    def table(self, points: np.ndarray) -> sparse.csr_matrix:
        """Return the partition's functions at a few `points`, as CSR, (points, functions)."""
        ranks = self.rank[points]
        count = len(self.shapes)
        pieces = np.searchsorted(self.edges, ranks, side="right") - 1
        columns = count * pieces[:, None] + np.arange(count)
        starts = np.arange(len(points) + 1)
        entries = self.shapes[:, ranks].T.ravel(), columns.ravel(), count * starts
        return sparse.csr_matrix(entries, (len(points), len(self)))

    def least(self, factors: np.ndarray) -> Any:
        """Return at each point the least of the `factors` of its piece; a number for one piece."""
        by_piece = factors.reshape(-1, len(self.shapes)).min(axis=1)
        if len(by_piece) == 1:
            return by_piece[0]
        return np.repeat(by_piece, np.diff(self.edges)).take(self.rank)


class WallTerm(NamedTuple):
    """A boundary term `factor` · `matrix` that is added to K.

    The matrix is real, symmetric, positive semidefinite and mostly zero.
    """

    factor: complex
    matrix: sparse.csr_matrix

    def projected(self, vectors: np.ndarray) -> np.ndarray:
        """Return Vᴴ T V, where T is this term and the columns of V are the rows of `vectors`."""
        support = np.flatnonzero(np.diff(self.matrix.indptr))
        on_wall = vectors[:, support]
        return self.factor * (on_wall.conj() @ (self.matrix[support][:, support] @ on_wall.T))

    def image(self, vectors: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        """Return T V y for each column y of `coordinates`, with T and V as in `projected`."""
        support = np.flatnonzero(np.diff(self.matrix.indptr))
        return self.matrix[support].T @ (self.factor * vectors[:, support].T @ coordinates)


@dataclass(frozen=True)
class Batch:
    """The systems (Σ_l shifts[j, l] M_l + K) u_j = Σ_r gains[j, r] b_r, for j = 0, 1, ….

    M_l is the mass matrix weighted by the function ψ_l of the `partition`, and K is the stiffness
    matrix. The b_r are the rows of `loads`. With a `density`, the loads of ψ_l · density come
    before those rows, one for each l.

    Each u_j is wanted to the relative error ``accuracies[j]``. If there is a `reader` matrix, only
    its products with the solutions have to be accurate. A `wall` term is added to K; only a reduced
    model takes it into account.
    """

    partition: Partition
    shifts: np.ndarray
    gains: np.ndarray
    loads: np.ndarray
    accuracies: np.ndarray
    density: Values | None = None
    reader: sparse.csr_matrix | None = None
    wall: WallTerm | None = None

    def __len__(self) -> int:
        return len(self.shifts)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Batch":
        shifts, gains, accuracies = self.shifts[chosen], self.gains[chosen], self.accuracies[chosen]
        return replace(self, shifts=shifts, gains=gains, accuracies=accuracies)

    def one_by_one(self, quadrature: Quadrature) -> Iterator[tuple[Shift, Load]]:
        """Yield the shift and the load of each system, as real values where that is possible."""
        spread = partial(self.partition.spread, shape=quadrature.dx.shape)
        shifts, of_density, of_loads = map(real_if_possible, (self.shifts, *self.split_gains))
        for part in slices(len(self), CHUNK // quadrature.size):
            loads = real_if_possible(of_loads[part] @ self.loads)
            for shift, gains, load in zip(shifts[part], of_density[part], loads):
                if self.density is not None:
                    load = load + quadrature.load(spread(gains) * self.density)
                yield spread(shift), load

    @property
    def split_gains(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns of `gains` that multiply the `density`, and those that multiply `loads`."""
        count = self.gains.shape[1] - len(self.loads)
        return self.gains[:, :count], self.gains[:, count:]


class Solved(NamedTuple):
    """The solutions of the systems `indices` of a batch, one in each row.

    They are ``coordinates @ vectors``, or the `vectors` themselves if there are no coordinates. The
    vectors may be a solver's own storage, which is valid only until it is asked for more solutions.
    """

    indices: np.ndarray
    vectors: np.ndarray
    coordinates: np.ndarray | None = None
    border: tuple[np.ndarray, np.ndarray] | None = None  # (places, entries); see `with_entries`

    def with_entries(self, places: np.ndarray, entries: np.ndarray) -> "Solved":
        """Return the solutions with the unknowns at `places` set to `entries`, (systems, places).

        All `vectors` must be zero at those places.
        """
        if self.coordinates is not None:
            return self._replace(border=(places, entries))
        vectors = self.vectors.astype(np.result_type(self.vectors, entries), copy=False)
        vectors[:, places] = entries
        return self._replace(vectors=vectors)

    def full(self) -> np.ndarray:
        """Return the solutions as an array, (systems, unknowns)."""
        if self.coordinates is None:
            return self.vectors
        rows = product(self.vectors.T, self.coordinates.T).T
        if self.border:
            rows[:, self.border[0]] = self.border[1]
        return rows

    def part(self, chosen: slice | np.ndarray) -> "Solved":
        """Return the `chosen` solutions, which are counted by their position in `indices`."""
        indices = self.indices[chosen]
        if self.coordinates is None:
            return Solved(indices, self.vectors[chosen])
        border = self.border and (self.border[0], self.border[1][chosen])
        return Solved(indices, self.vectors, self.coordinates[chosen], border)

    def sums(self, weights: np.ndarray, real_part: bool) -> np.ndarray:
        """Return Σ_j weights[:, j] u_j over these solutions u_j, or only its `real_part`.

        `weights` has a column for every system of the whole batch.
        """
        own = weights[:, self.indices]
        mixed = own if self.coordinates is None else own @ self.coordinates
        if real_part and not np.iscomplexobj(self.vectors):
            mixed = mixed.real
        sums = product(self.vectors.T, mixed.T).T
        if self.border:
            entries = own @ self.border[1]
            sums[:, self.border[0]] = entries.real if real_part else entries
        return sums.real if real_part else sums

    def norms(self, measure: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return the L² norm of each solution, leaving out any `border`.

        `measure` gives the norms of rows. It is not needed with `coordinates`, since the `vectors`
        are then orthonormal.
        """
        if self.coordinates is None:
            return measure(self.vectors)
        return np.hypot.reduce(np.abs(self.coordinates), axis=1, initial=0.0)

    def read(self, reader: sparse.csr_matrix) -> "Solved":
        """Return the product of `reader` with each solution, in place of the solution."""
        columns = np.unique(reader.indices)
        values = self.vectors[:, columns] @ reader[:, columns].T
        read = Solved(self.indices, values, self.coordinates)
        if not self.border:
            return read
        return Solved(self.indices, read.full() + self.border[1] @ reader[:, self.border[0]].T)


def gathered(found: Iterable[Solved]) -> np.ndarray:
    """Return all solutions `found` as an array (systems, unknowns), in the order of the batch."""
    indices, rows = zip(*((each.indices, each.full()) for each in found))
    return np.concatenate(rows)[np.argsort(np.concatenate(indices))]
