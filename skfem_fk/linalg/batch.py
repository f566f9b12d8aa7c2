"""Many shifted systems as one value, and their solutions."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..checks.machine import CHUNK
from ..checks.threads import slices
from ..checks.types import Load, Shift, Values
from .columns import product, real_if_possible
from .quadrature import Quadrature


@dataclass(frozen=True, eq=False)
class Partition:
    """Functions ψ_l that add up to 1. Each lives on one piece of the quadrature points.

    Piece p holds the points ``order[edges[p] : edges[p + 1]]``, and the functions from
    l = p · len(shapes) on. Partitions that share one `order` array must agree on any piece that
    both have, so that a solver can keep what it has computed for it.
    """

    order: np.ndarray
    edges: np.ndarray
    shapes: np.ndarray  # (functions of a piece, points in `order`)

    @classmethod
    def of_labels(cls, labels: np.ndarray) -> "Partition":
        """Return the indicators of the points that have equal `labels`, in rising order."""
        order = np.argsort(labels, axis=None, kind="stable")
        starts = np.flatnonzero(np.diff(labels.ravel()[order])) + 1
        return cls(order, np.concatenate([[0], starts, [len(order)]]), np.ones((1, len(order))))

    def __len__(self) -> int:
        return (len(self.edges) - 1) * len(self.shapes)

    @cached_property
    def pieces(self) -> list[tuple[int, int]]:
        return list(pairwise(self.edges.tolist()))

    @cached_property
    def rank(self) -> np.ndarray:
        """The place of each point in `order`."""
        rank = np.empty_like(self.order)
        rank[self.order] = np.arange(len(rank))
        return rank

    def values(self, factors: np.ndarray) -> np.ndarray:
        """Return Σ_l factors[l] ψ_l at each point."""
        by_piece = factors.reshape(-1, len(self.shapes)).T
        terms = np.repeat(by_piece, np.diff(self.edges), axis=1) * self.shapes
        return terms.sum(axis=0).take(self.rank)

    def spread(self, factors: np.ndarray, shape: tuple[int, ...]) -> Shift:
        """Return the same in a `shape`; or as a number, if there is only one function."""
        return factors[0] if len(factors) == 1 else self.values(factors).reshape(shape)

    def table(self, points: np.ndarray) -> sparse.csr_matrix:
        """Return the ψ_l at a few `points`, one row for each."""
        ranks, count = self.rank[points], len(self.shapes)
        pieces = np.searchsorted(self.edges, ranks, side="right") - 1
        columns, starts = count * pieces[:, None] + np.arange(count), np.arange(len(points) + 1)
        entries = self.shapes[:, ranks].T.ravel(), columns.ravel(), count * starts
        return sparse.csr_matrix(entries, (len(points), len(self)))

    def least(self, factors: np.ndarray) -> np.ndarray:
        """Return at each point the least of the `factors` of its piece."""
        by_piece = factors.reshape(-1, len(self.shapes)).min(axis=1)
        return np.repeat(by_piece, np.diff(self.edges)).take(self.rank)


@dataclass(frozen=True)
class Batch:
    """(Σ_l shifts[j, l] M_l + K) u_j = Σ_r gains[j, r] b_r, each to a relative accuracy.

    M_l is the mass matrix weighted by ψ_l of the `partition`. The b_r are the rows of `loads`.
    With a `density`, the loads of ψ_l · density come before those, one for each l.
    If there is a `reader`, only its products with the solutions have to be accurate.
    """

    partition: Partition
    shifts: np.ndarray
    gains: np.ndarray
    loads: np.ndarray
    accuracies: np.ndarray
    density: Values | None = None
    reader: sparse.csr_matrix | None = None

    def __len__(self) -> int:
        return len(self.shifts)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Batch":
        shifts, gains, accuracies = self.shifts[chosen], self.gains[chosen], self.accuracies[chosen]
        return replace(self, shifts=shifts, gains=gains, accuracies=accuracies)

    def one_by_one(self, quadrature: Quadrature) -> Iterator[tuple[Shift, Load]]:
        """Yield the shift and the right-hand side of each system; real, if all of them are."""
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
        """Those of the `density`, and those of the `loads`."""
        count = self.gains.shape[1] - len(self.loads)
        return self.gains[:, :count], self.gains[:, count:]


class Solved(NamedTuple):
    """Those of the systems `indices`: ``coordinates @ vectors``, or else the `vectors` themselves.

    The vectors may be a solver's own, which last only until it is asked for more.
    """

    indices: np.ndarray
    vectors: np.ndarray
    coordinates: np.ndarray | None = None

    def full(self, part: slice = slice(None)) -> np.ndarray:
        """Return a row for each system, or for a `part` of them."""
        if self.coordinates is None:
            return self.vectors[part]
        return product(self.vectors.T, self.coordinates[part].T).T

    def sums(self, weights: np.ndarray, real_part: bool) -> np.ndarray:
        """Return their share of Σ_j weights[:, j] u_j."""
        weights = weights[:, self.indices]
        weights = weights if self.coordinates is None else weights @ self.coordinates
        if real_part and not np.iscomplexobj(self.vectors):
            weights = weights.real
        sums = product(self.vectors.T, weights.T).T
        return sums.real if real_part else sums

    def norms(self, measure: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return their L² norms. Coordinates are those in an orthonormal basis."""
        if self.coordinates is None:
            return measure(self.vectors)
        return np.hypot.reduce(np.abs(self.coordinates), axis=1, initial=0.0)

    def read(self, reader: sparse.csr_matrix) -> "Solved":
        """Return the products of `reader` with them."""
        columns = np.unique(reader.indices)
        return self._replace(vectors=self.vectors[:, columns] @ reader[:, columns].T)


def gathered(found: Iterable[Solved]) -> np.ndarray:
    """Return a row for each system, in their order."""
    indices, rows = zip(*((each.indices, each.full()) for each in found))
    return np.concatenate(rows)[np.argsort(np.concatenate(indices))]
