"""A projection on a subspace that stores each vector's values at the quadrature points.

Each point belongs to one piece of the `Partition`, and so to only a few of its functions ψ_l. That
suits partitions with hundreds of functions.
"""

from functools import partial

import numpy as np

from ....checks.machine import CHUNK_OF_POINTS
from ....checks.threads import each, slices
from ....checks.types import Values
from ...batch import Partition
from ...columns import product, with_rows
from .projection import Projection, triangle
from .subspace import Subspace

_MOST_ROWS = 16  # rows projected at once; more would compute much of the unused upper triangle


class SampledProjection(Projection):
    """A `Projection` that keeps the `samples` (vectors, points), in the partition's order."""

    def __init__(self, subspace: Subspace, partition: Partition) -> None:
        super().__init__(subspace, partition)
        self.dx = partition.in_order(self.quadrature.dx.ravel())
        self.samples = np.empty((0, len(self.dx)), subspace.vectors.dtype)
        # The last density and pieces, with their `_tested_density`. A distribution reuses them.
        self._tested: tuple[Values | None, list[tuple[int, int]], np.ndarray] = (
            None,
            [],
            np.empty(0),
        )

    def serves(self, partition: Partition) -> bool:
        return partition.order is self.partition.order

    def follow(self, partition: Partition) -> None:
        vectors, old = self.subspace.vectors, self.count
        self.count, self.samples = len(vectors), with_rows(self.samples, len(vectors))

        def sample(index: int) -> None:
            self.samples[index] = partition.in_order(self.quadrature.sample(vectors[index]).ravel())

        each(sample, range(old, self.count))
        kept = self._keep_pieces(partition, old)
        self.entries = with_rows(self.entries, triangle(self.count))
        firsts = [old if piece in kept else 0 for piece in partition.pieces]
        each(lambda index: self._project(index, firsts[index]), range(len(firsts)))

    def _keep_pieces(self, partition: Partition, count: int) -> set[tuple[int, int]]:
        """Switch to `partition`, and return the pieces of the previous one.

        A piece that both have keeps its entries for the first `count` vectors.
        """
        earlier, self.partition = self.partition.pieces, partition
        if earlier != partition.pieces:
            width, known = len(partition.shapes), self.entries[: triangle(count)]
            starts = {piece: width * index for index, piece in enumerate(earlier)}
            columns = np.add.outer([starts.get(p, 0) for p in partition.pieces], np.arange(width))
            self.entries = known.take(columns.ravel(), axis=1)
        return set(earlier)

    def _project(self, index: int, first: int) -> None:
        """Compute and store the mass matrices of the piece `index`, from the row `first` on."""
        width = len(self.partition.shapes)

        def rows_from(rows: slice, points: slice) -> np.ndarray:
            samples, shapes = self.samples[: rows.stop, points], self.partition.shapes[:, points]
            weighted = (shapes * self.dx[points])[:, None] * samples[rows].conj()
            return (weighted.reshape(-1, samples.shape[1]) @ samples.T).reshape(
                width, -1, rows.stop
            )

        for start in range(first, self.count, _MOST_ROWS):
            rows = slice(start, min(start + _MOST_ROWS, self.count))
            parts = each(partial(rows_from, rows), _chunks(*self.partition.pieces[index]))
            self._store(np.sum(parts, axis=0), slice(index * width, (index + 1) * width))

    def _tested_density(self, density: Values, first: int) -> np.ndarray:
        partition = self.partition
        earlier, pieces, known = self._tested
        if earlier is not density or pieces != partition.pieces:
            known = np.empty((0, len(partition)))
        samples = self.samples[len(known) : self.count].conj()
        weighted = partition.in_order(density.ravel()) * self.dx
        shapes, pieces = partition.shapes, partition.pieces
        tested = [product(samples[:, a:b] * weighted[a:b], shapes[:, a:b].T) for a, b in pieces]
        self._tested = density, pieces, np.vstack([known, np.hstack(tested)])
        return self._tested[2][first:]

    def _sources(
        self, weighted: np.ndarray, of_density: np.ndarray, density: Values | None
    ) -> np.ndarray:
        partition = self.partition
        sets, width = weighted.shape[1], len(partition.shapes)
        values = np.empty((sets, len(self.dx)), np.result_type(weighted, self.samples))

        def evaluate(chunk: tuple[int, slice]) -> None:
            piece, points = chunk
            own, shapes = slice(piece * width, (piece + 1) * width), partition.shapes[:, points]
            stacked = weighted[own].reshape(width * sets, self.count)
            terms = (stacked @ self.samples[: self.count, points]).reshape(width, sets, -1)
            values[:, points] = np.einsum("lsq,lq->sq", terms, shapes)
            if density is not None:
                amounts = of_density[:, own] @ shapes
                values[:, points] += amounts * density.take(partition.order[points])

        pieces = enumerate(partition.pieces)
        each(evaluate, [(index, points) for index, piece in pieces for points in _chunks(*piece)])
        return partition.at_points(values).reshape(sets, *self.quadrature.dx.shape)


def _chunks(start: int, stop: int) -> list[slice]:
    """Return slices that cut the points from `start` to `stop` into runs that fit the cache."""
    return [
        slice(start + part.start, start + part.stop)
        for part in slices(stop - start, CHUNK_OF_POINTS)
    ]
