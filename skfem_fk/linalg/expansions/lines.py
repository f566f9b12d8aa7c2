"""Chebyshev interpolation for fields whose values lie on one straight line.

Every shift of a run is a function f of the same fields p, such as κ and α. If all fields are linear
in one coordinate, then f(p(x)) ≈ Σ_l f(p_l) ψ_l(x), with Lagrange polynomials ψ_l of that
coordinate and interpolation nodes p_l. The same ψ_l serve every field a + b κ, and so all Fourier
harmonics of a distribution, or all trials of a fit.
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
"""A function of the fields. It maps an array (fields, values) to (..., systems, values)."""

FEW_VALUES = 8  # a field with at most this many distinct values is not interpolated
_MOST_NODES = 16  # the most interpolation nodes of one polynomial
# The share of the allowed error to aim for, so that the next, finer contour can use the same
# polynomial.
_SPARE = 0.3
_GLANCE = 1000  # about how many points are sampled to see whether a field has only a few values


@dataclass(frozen=True)
class Polynomial:
    """An expansion in one set of Lagrange polynomials, over the whole range of the fields.

    `places` has the position of each quadrature point along the line, from −1 to 1.
    """

    partition: Partition
    places: np.ndarray
    ends: np.ndarray  # the indices of the points at −1 and 1

    @classmethod
    def of(
        cls, fields: np.ndarray, function: FieldFunction, accuracies: np.ndarray
    ) -> "Polynomial | None":
        """Return the interpolation f(p(x)) ≈ Σ_l f(p_l) ψ_l(x) of least degree, or None.

        f is the `function` of the `fields` p, and the ψ_l are Lagrange polynomials. The result is
        None if no degree meets the `accuracies`, or the fields have few values or are not on a
        line.
        """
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
        """Return `self` if its polynomials also interpolate `function` of `fields`, or None.

        They must meet the `accuracies`, and number at most `most`.
        """
        if len(self.partition) > most or not _lie_on_line(fields, self.ends, self.places):
            return None
        fits = _fits(len(self.partition), fields[:, self.ends], function, accuracies)
        return self if fits else None

    def nodes(self, fields: np.ndarray) -> np.ndarray:
        """Return the values p_l of the `fields` at the interpolation nodes, (fields, l)."""
        return _between(fields[:, self.ends], chebpts1(len(self.partition)))


def lagrange(count: int, places: np.ndarray) -> np.ndarray:
    """Return the Lagrange polynomials of `count` Chebyshev points at `places`, one in each row."""
    return _coefficients(count) @ chebvander(places, count - 1).T


def shares(field: np.ndarray) -> np.ndarray:
    """Return each value's position, 0 to 1, on the line between the extremes of `field`.

    The field may be complex.
    """
    high = field[np.abs(field - field[0]).argmax()]
    low = field[np.abs(field - high).argmax()]
    return ((field - low) / (high - low or 1.0)).real


@cache
def _coefficients(count: int) -> np.ndarray:
    """Return the Chebyshev coefficients of the `count` Lagrange polynomials, one in each row."""
    return np.linalg.inv(chebvander(chebpts1(count), count - 1)).T


def _between(ends: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the fields at `places` from −1 to 1, between their values `ends`, (fields, 2)."""
    return ends[:, :1] + (ends[:, 1:] - ends[:, :1]) * (places + 1) / 2


def _lie_on_line(fields: np.ndarray, ends: np.ndarray, places: np.ndarray) -> bool:
    """Whether all `fields` are linear in `places`, between their values at the points `ends`."""
    distances = np.abs(_between(fields[:, ends], places) - fields).max(axis=1)
    return bool((distances <= ROUNDING * np.abs(fields[:, ends]).max(axis=1)).all())


def _fits(count: int, ends: np.ndarray, function: FieldFunction, accuracies: np.ndarray) -> bool:
    """Whether `count` nodes interpolate a `function` of the fields between two `ends`."""
    checks = chebpts2(count + 1)  # where the error peaks
    known, exact = (function(_between(ends, places)) for places in (chebpts1(count), checks))
    errors = np.abs(known @ lagrange(count, checks) - exact)
    return bool((errors <= accuracies[:, None] * np.abs(exact)).all())
