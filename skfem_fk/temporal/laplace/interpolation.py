"""Functions of κ, as sums of a few fixed functions of space.

Every shift of a run is a function f of the same field κ. The range of κ is cut into pieces, and f
is interpolated on each at a few values κ_l:

    f(κ(x)) ≈ Σ_l f(κ_l) ψ_l(x).

A field with few values is exact, with one ψ for each. Pieces belong to a line in the complex plane,
so they serve every a + b κ: all harmonics of a law, or all trials of a fit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebpts2, chebvander

from ...checks.machine import ROUNDING
from ...checks.types import Values
from ...linalg import MOST_TERMS, Matrices, Partition, Quadrature

_NODES = chebpts1(8)  # projecting costs in proportion; fewer would need many more pieces
_CHECKS = chebpts2(len(_NODES) + 1)  # where the error of interpolation peaks
_LAGRANGE = np.linalg.inv(chebvander(_NODES, len(_NODES) - 1))
_AT_CHECKS = chebvander(_CHECKS, len(_NODES) - 1) @ _LAGRANGE

_Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class _Pieces:
    """A `partition` by the `positions` of the points, from 0 to 1 along the line of a field."""

    partition: Partition
    positions: np.ndarray  # in the partition's order, so they rise

    @classmethod
    def of(cls, field: np.ndarray) -> "_Pieces":
        high = field[np.abs(field - field[0]).argmax()]
        low = field[np.abs(field - high).argmax()]
        positions = ((field - low) / (high - low or 1.0)).real
        partition = Partition.of_labels(positions)
        pieces = cls(partition, positions[partition.order])
        return pieces if len(partition) <= len(_NODES) else pieces._cut_at(partition.edges[[0, -1]])

    @property
    def is_exact(self) -> bool:
        return len(self.partition.shapes) == 1

    def nodes(self, field: np.ndarray) -> np.ndarray:
        """Return the κ_l."""
        return self._values(field, self.partition.edges, np.zeros(1) if self.is_exact else _NODES)

    def refined(
        self, field: np.ndarray, function: _Function, accuracies: np.ndarray
    ) -> "_Pieces | None":
        """Halve pieces until `function` is interpolated; None if `field` does not allow that."""
        along, edges = field[self.partition.order], self.partition.edges
        distance = np.abs(along[0] + (along[-1] - along[0]) * self.positions - along).max()
        if distance > ROUNDING * np.abs(field).max():
            return None
        while not self.is_exact:
            exact, known = (
                function(self._values(field, edges, places)).reshape(
                    -1, len(accuracies), len(edges) - 1, len(places)
                )
                for places in (_CHECKS, _NODES)
            )
            errors = np.abs(known @ _AT_CHECKS.T - exact)
            is_good = (errors <= accuracies[:, None, None] * np.abs(exact)).all(axis=(0, 1, 3))
            lows, highs = self.positions[edges[:-1]], self.positions[edges[1:] - 1]
            middles = np.minimum((lows + highs) / 2, np.nextafter(highs, 0))[
                ~is_good & (lows < highs)
            ]
            if not len(middles):
                break
            edges = np.union1d(edges, np.searchsorted(self.positions, middles, side="right"))
            if (len(edges) - 1) * len(_NODES) > MOST_TERMS:
                return None
        return self if edges is self.partition.edges else self._cut_at(edges)

    def _values(self, field: np.ndarray, edges: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return `field` at these `places` in (−1, 1) of each piece."""
        lows, highs = field[self.partition.order[[edges[:-1], edges[1:] - 1]]]
        return (lows[:, None] + np.outer(highs - lows, places + 1) / 2).ravel()

    def _cut_at(self, edges: np.ndarray) -> "_Pieces":
        lows, highs = np.repeat(self.positions[[edges[:-1], edges[1:] - 1]], np.diff(edges), axis=1)
        places = 2 * (self.positions - lows) / np.where(lows < highs, highs - lows, 1) - 1
        shapes = _LAGRANGE.T @ chebvander(places, len(_NODES) - 1).T
        return replace(self, partition=Partition(self.partition.order, edges, shapes))


# A solver keeps its work for the pieces that it has seen, so the last ones are tried first.
_last: WeakKeyDictionary[Quadrature, _Pieces] = WeakKeyDictionary()


def expansion(
    matrices: Matrices, kappa: Values, function: _Function, accuracies: np.ndarray
) -> tuple[Partition, np.ndarray]:
    """Return the ψ_l and the κ_l that give a `function` of κ to relative `accuracies`.

    It maps values to (..., len(accuracies), values). At worst, each point is a piece of its own.
    """
    field, earlier = kappa.ravel(), _last.get(matrices.quadrature)
    for pieces in [earlier, None] if earlier else [None]:
        pieces = pieces or _Pieces.of(field)
        if matrices.structure.is_small and not pieces.is_exact:
            continue  # interpolating would cost more than it saves
        if refined := pieces.refined(field, function, accuracies):
            _last[matrices.quadrature] = refined
            return refined.partition, refined.nodes(field)
    return Partition.of_labels(np.arange(len(field))), field
