"""Fields whose values lie on one line, and Chebyshev interpolation along it.

Every shift of a run is a function f of the same fields p, such as κ and α. If they all follow one
coordinate, then f(p(x)) ≈ Σ_l f(p_l) ψ_l(x), with Lagrange polynomials ψ_l of that coordinate. They
serve every a + b κ: all harmonics of a law, or all trials of a fit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebpts2, chebvander

from ...checks.machine import CHUNK, ROUNDING
from ...checks.threads import each, slices
from ..batch import Partition

FieldFunction = Callable[[np.ndarray], np.ndarray]
"""It maps (fields, values) to (..., systems, values)."""

FEW_VALUES = 8  # a field with no more is not interpolated
_MOST_NODES = 16  # of one polynomial
_SPARE = 0.3  # of the accuracy, so that the next, finer contour can use the same polynomial
_GLANCE = 1000  # points that tell whether a field has only a few values


@dataclass(frozen=True)
class Polynomial:
    """The Lagrange polynomials on the whole range of the `places` of the points, from −1 to 1."""

    partition: Partition
    places: np.ndarray
    ends: np.ndarray  # the points at −1 and 1

    @classmethod
    def of(
        cls, fields: np.ndarray, function: FieldFunction, accuracies: np.ndarray
    ) -> "Polynomial | None":
        """Return that of the least degree that will do; None if there is none."""
        varying = [field for field in fields if (field != field[0]).any()]
        stride = 1 + fields.shape[1] // _GLANCE
        if not varying or len(np.unique(varying[0][::stride])) <= FEW_VALUES:
            return None
        places = 2 * shares(varying[0]) - 1
        ends = np.array([places.argmin(), places.argmax()])
        if not _lie_on_line(fields, ends, places):
            return None
        finer = np.maximum(_SPARE * accuracies, np.minimum(accuracies, ROUNDING))
        counts = range(2, _MOST_NODES + 1)
        count = next((n for n in counts if _fits(n, fields[:, ends], function, finer)), 0)
        if not count:
            return None
        shapes = np.empty((count, len(places)))

        def evaluate(part: slice) -> None:
            shapes[:, part] = lagrange(count, places[part])

        each(evaluate, slices(len(places), CHUNK // count // 4))
        return cls(Partition.whole(shapes), places, ends)

    def refined(
        self, fields: np.ndarray, function: FieldFunction, accuracies: np.ndarray, most: float
    ) -> "Polynomial | None":
        """Return itself if it serves these `fields` too."""
        if len(self.partition) > most or not _lie_on_line(fields, self.ends, self.places):
            return None
        fits = _fits(len(self.partition), fields[:, self.ends], function, accuracies)
        return self if fits else None

    def nodes(self, fields: np.ndarray) -> np.ndarray:
        """Return the p_l."""
        return _between(fields[:, self.ends], chebpts1(len(self.partition)))


def lagrange(count: int, places: np.ndarray) -> np.ndarray:
    """Return the Lagrange polynomials of `count` Chebyshev points at `places`, one in each row."""
    return _coefficients(count) @ chebvander(places, count - 1).T


def shares(field: np.ndarray) -> np.ndarray:
    """Return positions from 0 to 1, along the line through the extremes of a complex `field`."""
    high = field[np.abs(field - field[0]).argmax()]
    low = field[np.abs(field - high).argmax()]
    return ((field - low) / (high - low or 1.0)).real


@cache
def _coefficients(count: int) -> np.ndarray:
    return np.linalg.inv(chebvander(chebpts1(count), count - 1)).T


def _between(ends: np.ndarray, places: np.ndarray) -> np.ndarray:
    return ends[:, :1] + (ends[:, 1:] - ends[:, :1]) * (places + 1) / 2


def _lie_on_line(fields: np.ndarray, ends: np.ndarray, places: np.ndarray) -> bool:
    distances = np.abs(_between(fields[:, ends], places) - fields).max(axis=1)
    return bool((distances <= ROUNDING * np.abs(fields[:, ends]).max(axis=1)).all())


def _fits(count: int, ends: np.ndarray, function: FieldFunction, accuracies: np.ndarray) -> bool:
    """Whether `count` nodes interpolate a `function` of the fields between two `ends`."""
    checks = chebpts2(count + 1)  # where the error peaks
    known, exact = (function(_between(ends, places)) for places in (chebpts1(count), checks))
    errors = np.abs(known @ lagrange(count, checks) - exact)
    return bool((errors <= accuracies[:, None] * np.abs(exact)).all())
