"""Piecewise interpolation f(p(x)) ≈ Σ_l f(p_l) ψ_l(x), where one polynomial is not enough.

The quadrature points are grouped by those fields p that have only a few distinct values. The range
of the other fields is cut into pieces, each with its own Lagrange polynomials ψ_l. If all fields
have few values, the result is exact, with one ψ for each group.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebpts2

from ...checks.machine import ROUNDING
from ..batch import Partition
from .lines import FEW_VALUES, FieldFunction, lagrange, shares

# The interpolation nodes of a piece. Projecting costs in proportion to their number, but fewer
# would need many more pieces.
_NODES = chebpts1(8)
_CHECKS = chebpts2(len(_NODES) + 1)  # where the error of interpolation peaks
_AT_CHECKS = lagrange(len(_NODES), _CHECKS)


@dataclass(frozen=True)
class Pieces:
    """A piecewise polynomial expansion, on a `partition` of the points by their `positions`.

    The points of group g have positions from 2g to 2g + 1, according to the field that varies.
    """

    partition: Partition
    positions: np.ndarray  # in the partition's order, so they rise

    @classmethod
    def of(cls, fields: np.ndarray) -> "Pieces":
        """Return the coarsest piecewise interpolation in the values of `fields`.

        It has one polynomial piece for each set of quadrature points on which the fields with few
        distinct values are constant.
        """
        groups, along = np.zeros(fields.shape[1], int), None
        for field in fields:
            values, numbers = np.unique(own := shares(field), return_inverse=True)
            if len(values) <= FEW_VALUES:
                groups = groups * len(values) + numbers
            else:
                along = own
        if along is None:
            return cls(partition := Partition.of_labels(groups), 2.0 * groups[partition.order])
        partition = Partition.of_labels(positions := 2 * groups + along)
        edges = np.append(0, np.unique(groups, return_counts=True)[1].cumsum())
        return cls(partition, positions[partition.order]).cut_at(edges)

    @property
    def is_exact(self) -> bool:
        """Whether the fields are constant on each piece, so that nothing is interpolated."""
        return len(self.partition.shapes) == 1

    def nodes(self, fields: np.ndarray) -> np.ndarray:
        """Return the values p_l of the `fields` at the interpolation nodes, (fields, l)."""
        return self._values(fields, self.partition.edges, np.zeros(1) if self.is_exact else _NODES)

    def refined(
        self, fields: np.ndarray, function: FieldFunction, accuracies: np.ndarray, most: float
    ) -> "Pieces | None":
        """Return this interpolation with its intervals halved until `function` is accurate.

        It must meet the relative `accuracies`. Return None if that takes more than `most`
        interpolation nodes, or if the values of the fields on an interval do not lie on one line.
        """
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
            errors = np.abs(known @ _AT_CHECKS - exact)
            is_good = (errors <= accuracies[:, None, None] * np.abs(exact)).all(axis=(0, 1, 3))
            lows, highs = self.positions[_ends(edges)]
            needs_halving = ~is_good & (lows < highs)
            middles = np.minimum((lows + highs) / 2, np.nextafter(highs, 0))[needs_halving]
            if not len(middles):
                break
            edges = np.union1d(edges, np.searchsorted(self.positions, middles, side="right"))
        return self if edges is self.partition.edges else self.cut_at(edges)

    def _values(self, fields: np.ndarray, edges: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return `fields` at `places` in (−1, 1) on each interval of the interpolation.

        The shape is (fields, intervals · places).
        """
        lows, highs = (fields[:, self.partition.order[each], None] for each in _ends(edges))
        return (lows + (highs - lows) * (places + 1) / 2).reshape(len(fields), -1)

    def _places(self, edges: np.ndarray) -> np.ndarray:
        """Return where each quadrature point lies in its interpolation interval, from 0 to 1."""
        lows, highs = self.positions[_ends(edges)].repeat(np.diff(edges), axis=1)
        return (self.positions - lows) / np.where(lows < highs, highs - lows, 1)

    def cut_at(self, edges: np.ndarray) -> "Pieces":
        """Return the interpolation whose intervals have `edges`, indices of sorted points."""
        shapes = lagrange(len(_NODES), 2 * self._places(edges) - 1)
        return replace(self, partition=Partition(self.partition.order, edges, shapes))


def _ends(edges: np.ndarray) -> np.ndarray:
    """Return the first and the last index of each range between `edges`, as (2, ranges)."""
    return np.array([edges[:-1], edges[1:] - 1])
