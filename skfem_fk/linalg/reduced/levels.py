"""Functions of κ, as sums of a few fixed functions of space.

Every shift of a job is a function f of the same field κ. The range of κ is cut into pieces, and f
is interpolated on each at a few levels κ_l:

    f(κ(x)) ≈ Σ_l f(κ_l) ψ_l(x).

The mass matrix of each ψ_l is projected once, and that of any shift is then a short sum. A field
with few values is exact, with one level for each. Pieces belong to a line in the complex plane, so
they serve every a + b κ: all harmonics of a law, or all trials of a fit.
"""

from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebpts2, chebvander

from ...checks.threads import each, slices
from ...checks.types import Values
from ..columns import product, with_rows
from .subspace import Subspace

_NODES = chebpts1(6)  # projecting costs in proportion; fewer would need many more pieces
_CHECKS = chebpts2(len(_NODES) + 1)  # where the error of interpolation peaks
_LAGRANGE = np.linalg.inv(chebvander(_NODES, len(_NODES) - 1))
_AT_CHECKS = chebvander(_CHECKS, len(_NODES) - 1) @ _LAGRANGE
_MOST_LEVELS = 600  # with more, summing their matrices is the main cost
_ON_THE_LINE = 1e-14  # of the largest value; a smaller distance is rounding
_CHUNK = 4096  # points whose products stay in cache

_Table = Callable[[np.ndarray], np.ndarray]


class Piece:
    """A run of the sorted points, with its levels, their ψ and their projected mass matrices."""

    def __init__(self, points: slice, positions: np.ndarray) -> None:
        self.points, own = points, positions[points]
        middle, radius = (own[0] + own[-1]) / 2, (own[-1] - own[0]) / 2
        self.levels = middle + radius * (_NODES if radius else np.zeros(1))
        self.checks = middle + radius * _CHECKS
        self.own, self.shapes = own, np.empty((0, 0))
        self.masses = np.empty((len(self.levels), 0, 0))

    def prepare(self) -> None:
        """Tabulate ψ, (levels, points), once it is clear that the piece stays."""
        if self.shapes.size:
            return
        if len(self.levels) == 1:
            self.shapes = np.ones((1, len(self.own)))
        else:
            scaled = 2 * (self.own - self.own[0]) / (self.own[-1] - self.own[0]) - 1
            self.shapes = _LAGRANGE.T @ chebvander(scaled, len(_NODES) - 1).T

    def chunks(self) -> list["_Chunk"]:
        start = self.points.start
        return [
            _Chunk(self, slice(start + part.start, start + part.stop), self.shapes[:, part])
            for part in slices(len(self.own), _CHUNK)
        ]

    def grow(self, rows: np.ndarray) -> None:
        """Add the `rows` of new vectors to the mass matrices, and their mirror images."""
        known, count = self.masses.shape[1], rows.shape[2]
        masses = np.empty((len(rows), count, count), rows.dtype)
        masses[:, :known, :known], masses[:, known:] = self.masses, rows
        masses[:, :known, known:] = rows[:, :, :known].swapaxes(1, 2).conj()
        self.masses = masses

    def halves(self, positions: np.ndarray) -> list["Piece"]:
        below = np.searchsorted(self.own, (self.own[0] + self.own[-1]) / 2, side="right")
        cut = self.points.start + min(below, np.searchsorted(self.own, self.own[-1]))
        parts = slice(self.points.start, cut), slice(cut, self.points.stop)
        return [Piece(part, positions) for part in parts]


class _Chunk(NamedTuple):
    piece: Piece
    points: slice
    shapes: np.ndarray


class Levels:
    """The pieces for one field, and the vectors of a subspace at its sorted points."""

    def __init__(self, field: Values, subspace: Subspace) -> None:
        self.subspace, self.quadrature, values = subspace, subspace.quadrature, field.ravel()
        high = np.abs(values - values[0]).argmax()
        low = np.abs(values - values[high]).argmax()
        self.ends = [low, high]
        self.unsorted = ((values - values[low]) / (values[high] - values[low] or 1.0)).real
        self.order = np.argsort(self.unsorted, kind="stable")
        self.rank = np.empty_like(self.order)
        self.rank[self.order] = np.arange(len(values))
        self.positions = self.unsorted[self.order]
        self.dx = self.quadrature.dx.ravel()[self.order]
        self._samples = np.empty((0, len(values)), subspace.vectors.dtype)
        self.count = 0
        self.pieces = self._first_pieces()

    def tabulate(
        self, function: _Table, field: Values, accuracies: np.ndarray
    ) -> np.ndarray | None:
        """Return a `function` of `field` at levels that interpolate it to relative `accuracies`.

        It gives (..., len(accuracies), values). Return None if `field` is not of this kind, or if
        it takes too many levels.
        """
        values = field.ravel()
        low, high = values[self.ends]
        distance = np.abs(low + (high - low) * self.unsorted - values).max()

        def at(positions: np.ndarray) -> np.ndarray:
            return function(low + (high - low) * positions)

        suits = distance <= _ON_THE_LINE * np.abs(values).max() and self._cut(at, accuracies)
        return at(self.levels) if suits else None

    def _cut(self, function: _Table, accuracies: np.ndarray) -> bool:
        """Halve the pieces on which a `function` of positions is not interpolated well enough."""
        pieces, waiting, count = [], self.pieces[::-1], len(self.levels)
        while waiting:
            piece = waiting.pop()
            if len(piece.levels) > 1:
                exact = function(piece.checks)
                errors = np.abs(function(piece.levels) @ _AT_CHECKS.T - exact)
                if not (errors <= accuracies[:, None] * np.abs(exact)).all():
                    waiting += piece.halves(self.positions)[::-1]
                    count += sum(len(half.levels) for half in waiting[-2:]) - len(piece.levels)
                    if count > _MOST_LEVELS:
                        return False
                    continue
            pieces.append(piece)
        self.pieces = pieces
        for piece in pieces:
            piece.prepare()
        return True

    @property
    def levels(self) -> np.ndarray:
        return np.concatenate([piece.levels for piece in self.pieces])

    def least(self, values: np.ndarray) -> Values:
        """Given `values` at the levels, return at each point the least of its piece."""
        starts = np.cumsum([0, *(len(piece.levels) for piece in self.pieces[:-1])])
        least = np.repeat(np.minimum.reduceat(values, starts), [len(p.own) for p in self.pieces])
        return least.take(self.rank).reshape(self.quadrature.dx.shape)

    def sort(self, values: Values) -> np.ndarray:
        return np.broadcast_to(values, self.quadrature.dx.shape).ravel()[self.order]

    def follow(self) -> None:
        """Sample the vectors that the subspace has gained."""
        vectors = self.subspace.vectors
        self._samples = with_rows(self._samples, len(vectors))

        def sample(index: int) -> None:
            values = self.quadrature.sample(vectors[index])
            values.take(self.order, out=self._samples[index], mode="clip")

        each(sample, range(self.count, len(vectors)))
        self.count = len(vectors)

    def forget(self) -> None:
        self.count, self.pieces = 0, [Piece(piece.points, self.positions) for piece in self.pieces]
        for piece in self.pieces:
            piece.prepare()

    def masses(self) -> np.ndarray:
        """Return ∫ ψ_l v̄_i v_j as (levels, i, j)."""
        stale = [piece for piece in self.pieces if piece.masses.shape[1] < self.count]
        chunks = [piece.chunks() for piece in stale]
        fresh = iter(each(self._fresh_rows, list(chain(*chunks))))
        for piece, own in zip(stale, chunks):
            piece.grow(np.sum([next(fresh) for _ in own], axis=0))
        return np.concatenate([piece.masses for piece in self.pieces])

    def loads(self, values: np.ndarray, first: int) -> np.ndarray:
        """Return ∫ ψ_l v̄_i · values as (levels, i), from the vector `first` on."""
        samples, weighted = self._samples[first : self.count].conj(), values * self.dx
        return np.concatenate(
            [
                product(samples[:, piece.points], (piece.shapes * weighted[piece.points]).T).T
                for piece in self.pieces
            ]
        )

    def spread(self, coordinates: np.ndarray, amounts: np.ndarray, values: np.ndarray) -> Values:
        """Return Σ_l ψ_l · (V y_l + a_l · values) for several sets, as (sets, cells, points).

        The `coordinates` y are (levels, sets, vectors), and the `amounts` a (levels, sets).
        """
        sets, ends = coordinates.shape[1], np.cumsum([len(piece.levels) for piece in self.pieces])
        own = {piece: slice(end - len(piece.levels), end) for piece, end in zip(self.pieces, ends)}
        result = np.empty((sets, len(self.order)), np.result_type(coordinates, amounts, values))

        def evaluate(chunk: _Chunk) -> None:
            piece, points, shapes = chunk
            stacked = coordinates[own[piece]].reshape(len(shapes) * sets, self.count)
            terms = (stacked @ self._samples[: self.count, points]).reshape(len(shapes), sets, -1)
            result[:, points] = np.einsum("lsq,lq->sq", terms, shapes)
            result[:, points] += (amounts[own[piece]].T @ shapes) * values[points]

        each(evaluate, [chunk for piece in self.pieces for chunk in piece.chunks()])
        return result.take(self.rank, axis=1).reshape(sets, *self.quadrature.dx.shape)

    def _first_pieces(self) -> list[Piece]:
        starts = np.flatnonzero(np.diff(self.positions, prepend=-np.inf))
        if len(starts) > len(_NODES):
            starts = starts[:1]
        stops = [*starts[1:], len(self.positions)]
        return [Piece(slice(start, stop), self.positions) for start, stop in zip(starts, stops)]

    def _fresh_rows(self, chunk: _Chunk) -> np.ndarray:
        """Return what these points add to the rows of new vectors, (levels, new, all)."""
        piece, points, shapes = chunk
        samples = self._samples[: self.count, points]
        weighted = (shapes * self.dx[points])[:, None] * samples[piece.masses.shape[1] :].conj()
        rows = weighted.reshape(-1, samples.shape[1]) @ samples.T
        return rows.reshape(len(shapes), -1, self.count)
