"""Functions of a few fields, such as κ and α, as sums of fixed functions of space.

Every shift of a run is a function f of the same fields p. The points are grouped by the fields that
have few values. The range of the others is cut into pieces, and f is interpolated on each:

    f(p(x)) ≈ Σ_l f(p_l) ψ_l(x).

If all have few values, that is exact, with one ψ for each group. Pieces belong to a line in the
complex plane, so they serve every a + b κ: all harmonics of a law, or all trials of a fit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebpts2, chebvander

from ...checks.machine import ROUNDING
from ..backends.backend import MOST_TERMS
from ..batch import Partition
from ..quadrature import Quadrature
from .skeleton import skeleton

_NODES = chebpts1(8)  # projecting costs in proportion; fewer would need many more pieces
_CHECKS = chebpts2(len(_NODES) + 1)  # where the error of interpolation peaks
_LAGRANGE = np.linalg.inv(chebvander(_NODES, len(_NODES) - 1))
_AT_CHECKS = chebvander(_CHECKS, len(_NODES) - 1) @ _LAGRANGE

_Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class _Pieces:
    """A `partition` by the `positions` of the points. Each group has a unit interval of those."""

    partition: Partition
    positions: np.ndarray  # in the partition's order, so they rise

    @classmethod
    def of(cls, fields: np.ndarray) -> "_Pieces":
        groups, along = np.zeros(fields.shape[1], int), None
        for field in fields:
            values, numbers = np.unique(shares := _shares(field), return_inverse=True)
            if len(values) <= len(_NODES):
                groups = groups * len(values) + numbers
            else:
                along = shares
        if along is None:
            return cls(partition := Partition.of_labels(groups), 2.0 * groups[partition.order])
        partition = Partition.of_labels(positions := 2 * groups + along)
        edges = np.append(0, np.unique(groups, return_counts=True)[1].cumsum())
        return cls(partition, positions[partition.order]).cut_at(edges)

    @property
    def is_exact(self) -> bool:
        return len(self.partition.shapes) == 1

    def nodes(self, fields: np.ndarray) -> np.ndarray:
        """Return the p_l."""
        return self._values(fields, self.partition.edges, np.zeros(1) if self.is_exact else _NODES)

    def refined(
        self, fields: np.ndarray, function: _Function, accuracies: np.ndarray, most: float
    ) -> "_Pieces | None":
        """Halve pieces until `function` is interpolated; None if `most` terms cannot do that."""
        along, edges = fields[:, self.partition.order], self.partition.edges
        lows, highs = (along[:, each].repeat(np.diff(edges), 1) for each in _ends(edges))
        distances = np.abs(lows + (highs - lows) * self._places(edges) - along).max(axis=1)
        if (distances > ROUNDING * np.abs(fields).max(axis=1)).any():  # not on one line
            return None
        while not self.is_exact:
            if (len(edges) - 1) * len(_NODES) > most:
                return None
            exact, known = (
                function(self._values(fields, edges, places)).reshape(
                    -1, len(accuracies), len(edges) - 1, len(places)
                )
                for places in (_CHECKS, _NODES)
            )
            errors = np.abs(known @ _AT_CHECKS.T - exact)
            is_good = (errors <= accuracies[:, None, None] * np.abs(exact)).all(axis=(0, 1, 3))
            lows, highs = self.positions[_ends(edges)]
            middles = np.minimum((lows + highs) / 2, np.nextafter(highs, 0))[
                ~is_good & (lows < highs)
            ]
            if not len(middles):
                break
            edges = np.union1d(edges, np.searchsorted(self.positions, middles, side="right"))
        return self if edges is self.partition.edges else self.cut_at(edges)

    def _values(self, fields: np.ndarray, edges: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return `fields` at these `places` in (−1, 1) of each piece."""
        lows, highs = (fields[:, self.partition.order[each], None] for each in _ends(edges))
        return (lows + (highs - lows) * (places + 1) / 2).reshape(len(fields), -1)

    def _places(self, edges: np.ndarray) -> np.ndarray:
        """Return how far along its piece each point lies, from 0 to 1."""
        lows, highs = self.positions[_ends(edges)].repeat(np.diff(edges), axis=1)
        return (self.positions - lows) / np.where(lows < highs, highs - lows, 1)

    def cut_at(self, edges: np.ndarray) -> "_Pieces":
        shapes = _LAGRANGE.T @ chebvander(2 * self._places(edges) - 1, len(_NODES) - 1).T
        return replace(self, partition=Partition(self.partition.order, edges, shapes))


def _ends(edges: np.ndarray) -> np.ndarray:
    """Return the first and the last point of each piece."""
    return np.array([edges[:-1], edges[1:] - 1])


def _shares(field: np.ndarray) -> np.ndarray:
    """Return positions from 0 to 1, along the line through the extremes of a complex `field`."""
    high = field[np.abs(field - field[0]).argmax()]
    low = field[np.abs(field - high).argmax()]
    return ((field - low) / (high - low or 1.0)).real


# A solver keeps its work for the pieces that it has seen, so the last ones are tried first.
_last: WeakKeyDictionary[Quadrature, _Pieces] = WeakKeyDictionary()


def expansion(
    quadrature: Quadrature,
    fields: np.ndarray,
    function: _Function,
    accuracies: np.ndarray,
    most: float = MOST_TERMS,
    tries_skeleton: bool = False,
) -> tuple[Partition, np.ndarray]:
    """Return the ψ_l and the p_l that give a `function` of `fields` to relative `accuracies`.

    It maps (fields, values) to (..., len(accuracies), values). If interpolating takes more than
    `most` terms, or two fields vary independently, the last resort is a piece for each point.
    """
    fields, earlier = fields.reshape(len(fields), -1), _last.get(quadrature)
    for pieces in [earlier, None] if earlier else [None]:
        if refined := (pieces or _Pieces.of(fields)).refined(fields, function, accuracies, most):
            _last[quadrature] = refined
            return refined.partition, refined.nodes(fields)
    found = skeleton(fields, function, accuracies) if tries_skeleton else None
    return found or (Partition.of_labels(np.arange(fields.shape[1])), fields)
