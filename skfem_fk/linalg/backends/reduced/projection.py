"""Shifted systems within a subspace: their Galerkin solutions, and their true residuals.

The mass matrix of each ψ_l of a partition is projected once. That of any shift is then a short sum.
"""

import numpy as np

from ....checks.machine import CHUNK, CHUNK_OF_POINTS
from ....checks.threads import each, slices
from ...batch import Batch, Partition
from ...columns import product, with_rows
from .subspace import Subspace


class Projection:
    """The vectors v of a `subspace` at the points of a `partition`, and ∫ ψ_l v̄_i v_j."""

    def __init__(self, subspace: Subspace, partition: Partition) -> None:
        self.subspace, self.quadrature, self.partition = subspace, subspace.quadrature, partition
        self.dx = self.quadrature.dx.ravel()[partition.order]
        self.samples = np.empty((0, len(self.dx)), subspace.vectors.dtype)
        self.count = 0
        self.masses: dict[tuple[int, int], np.ndarray] = {}

    def follow(self, partition: Partition) -> None:
        """Take up new vectors of the subspace, and new pieces of the same order of points."""
        vectors, empty = self.subspace.vectors, np.empty((len(partition.shapes), 0, 0))
        self.partition, self.samples = partition, with_rows(self.samples, len(vectors))

        def sample(index: int) -> None:
            values = self.quadrature.sample(vectors[index])
            values.take(partition.order, out=self.samples[index], mode="clip")

        each(sample, range(self.count, len(vectors)))
        self.count = len(vectors)
        known = [self.masses.get(piece, empty) for piece in partition.pieces]
        self.masses = dict(zip(partition.pieces, map(self._grown, known, partition.pieces)))

    def tested(self, systems: Batch, first: int) -> np.ndarray:
        """Return Vᴴ times the right-hand sides, (systems, vectors), from the vector `first` on."""
        partition, vectors = self.partition, self.subspace.vectors[first:].conj()
        parts = []
        if systems.density is not None:
            samples = self.samples[first : self.count].conj()
            weighted = partition.shapes * (systems.density.take(partition.order) * self.dx)
            parts = [product(samples[:, a:b], weighted[:, a:b].T) for a, b in partition.pieces]
        return systems.gains @ np.hstack([*parts, product(vectors, systems.loads.T)]).T

    def solve(self, shifts: np.ndarray, rights: np.ndarray) -> np.ndarray:
        """Return the coordinates of the solutions for `rights`, (sets, systems, vectors)."""
        count, coordinates = self.count, np.zeros(rights.shape, complex)
        masses = np.concatenate(list(self.masses.values())).reshape(shifts.shape[1], -1)

        def solve_some(chosen: slice) -> None:
            some = shifts[chosen]
            matrices = np.empty((len(some), count * count), complex)
            if np.iscomplexobj(masses):
                np.matmul(some, masses, out=matrices)
            else:
                matrices.real, matrices.imag = np.stack([some.real, some.imag]) @ masses
            matrices += self.subspace.projected.ravel()
            loads = np.moveaxis(rights[:, chosen], 0, -1)
            solved = np.linalg.solve(matrices.reshape(-1, count, count), loads)
            coordinates[:, chosen] = np.moveaxis(solved, -1, 0)

        if count:
            each(solve_some, slices(len(shifts), CHUNK // count**2))
        return coordinates

    def sketch(self, systems: Batch, coordinates: np.ndarray, mixture: np.ndarray) -> np.ndarray:
        """Return a column for each row of `mixture`: that sum of the true residuals."""
        partition, density, sets = self.partition, systems.density, len(mixture)
        of_density, of_loads = (mixture @ gains for gains in systems.split_gains)
        weighted, mixed = (
            -(systems.shifts.T[:, None] * mixture) @ coordinates,
            mixture @ coordinates,
        )
        loads = product(systems.loads.T, of_loads.T)
        if np.isrealobj(self.samples) and (density is None or np.isrealobj(density)):
            # The mixture is complex, so the real part alone holds all of both parts.
            parts = weighted, mixed, of_density, loads
            weighted, mixed, of_density, loads = (part.real.copy() for part in parts)
        width, values = len(partition.shapes), np.empty((sets, len(self.dx)), loads.dtype)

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
        values = values.take(partition.rank, axis=1).reshape(sets, *self.quadrature.dx.shape)
        return loads + self.quadrature.load(values).T - self.subspace.image(mixed.T)

    def _grown(self, known: np.ndarray, piece: tuple[int, int]) -> np.ndarray:
        """Add the rows of new vectors to the mass matrices of a piece, and their mirror images."""
        (width, old, _), count = known.shape, self.count
        if old == count:
            return known

        def rows_from(points: slice) -> np.ndarray:
            samples, shapes = self.samples[:count, points], self.partition.shapes[:, points]
            weighted = (shapes * self.dx[points])[:, None] * samples[old:].conj()
            return (weighted.reshape(-1, samples.shape[1]) @ samples.T).reshape(width, -1, count)

        rows = np.sum(each(rows_from, _chunks(*piece)), axis=0)
        masses = np.empty((width, count, count), rows.dtype)
        masses[:, :old, :old], masses[:, old:] = known, rows
        masses[:, :old, old:] = rows[:, :, :old].swapaxes(1, 2).conj()
        return masses


def _chunks(start: int, stop: int) -> list[slice]:
    return [
        slice(start + part.start, start + part.stop)
        for part in slices(stop - start, CHUNK_OF_POINTS)
    ]
