"""A decay rate κ that depends on time, and its mean over a step."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..checks.types import Values
from .piecewise import SAME_TIME
from .record import Record, integral_of, value_of

_EXPONENT_ERROR = 1e-9  # the absolute error of each piece of an integral, which is an exponent
_MOST_PIECES = 1000  # the most pieces in one step's integral; a jump takes about fifty


@dataclass(frozen=True)
class VaryingRate:
    """A κ that depends on time: ``rate(t)`` returns its values at the quadrature points.

    It is the sum of `steady` values, of values times `records`, and of `functions` of t.
    """

    steady: Values
    records: tuple[tuple[Values, Record], ...]
    functions: tuple[Callable[[float], Values], ...]

    def __call__(self, t: float) -> Values:
        recorded = [values * value_of(record, t) for values, record in self.records]
        return sum([*recorded, *(function(t) for function in self.functions)], self.steady)

    def mean(self, start: float, end: float) -> Values:
        """Return the mean of κ from `start` to `end` at each point; κ may jump in between."""
        parts = [values * integral_of(record, start, end) for values, record in self.records]
        parts += [_integral(function, start, end) for function in self.functions]
        return self.steady + sum(parts) / (end - start)


def _integral(function: Callable[[float], Values], start: float, end: float) -> Values:
    """Return the integral of `function` from `start` to `end`, by adaptive Simpson's rule."""
    # The ends are sampled just inside the interval, on its own side of a switch.
    margin = min(3 * SAME_TIME * end, SAME_TIME**0.5 * (end - start))
    ends = [function(t) for t in (start + margin, (start + end) / 2, end - margin)]
    pending: list[tuple] = [(start, end, *ends)]
    total, count = np.zeros(()), 0
    while pending:
        early, late, first, middle, last = pending.pop(0)
        width, count = late - early, count + 1
        second, fourth = function(early + width / 4), function(late - width / 4)
        coarse = width / 6 * (first + 4 * middle + last)
        fine = width / 12 * (first + 4 * second + 2 * middle + 4 * fourth + last)
        if count > _MOST_PIECES or np.abs(fine - coarse).max() <= _EXPONENT_ERROR:
            total = total + fine + (fine - coarse) / 15
        else:
            half = early + width / 2
            pending += [(early, half, first, second, middle), (half, late, middle, fourth, last)]
    return total
