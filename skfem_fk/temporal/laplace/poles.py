"""Bound the region in which a transform may have poles, given a test for single points z."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .hyperbola import DEPTH

_LEAST_STAIR = 0.3  # the width of the first stair round the poles, in units of 1 / the last time
# The ratio of the position of one stair to that of the one before, and the ratio of successive
# heights that are tried.
_WIDTH_RATIO, _HEIGHT_RATIO = 1.5, 1.1
# The points at which a growing pole is looked for: rays one degree apart, in the first quadrant.
_FAN = np.outer(np.geomspace(1e-12, 1e12, 600), np.exp(1j * np.radians(np.arange(90))))

PoleTest: TypeAlias = Callable[[np.ndarray], np.ndarray]
"""Tells of each z in the upper half-plane whether it may be a pole."""


def rightmost(may_be_pole: PoleTest) -> float:
    """Return a bound on the real part of the poles, or 0 if none is in the right half-plane."""
    inside = may_be_pole(_FAN)
    inside[:, :-1] |= inside[:, 1:]  # what lies between two rays counts for both
    return _HEIGHT_RATIO * _FAN[inside].real.max(initial=0.0)


def staircase(may_be_pole: PoleTest, shift: float, first: float, last: float) -> np.ndarray:
    """Return the corners of a staircase that lies above the poles to the left of `shift`.

    The corners are measured from `shift`. Only poles that matter at the times from `first` to
    `last` count. There must be no pole far enough above the negative axis.
    """
    edges = -np.append(0, _powers(_LEAST_STAIR / last, DEPTH / first, _WIDTH_RATIO))
    edges = edges.clip(-DEPTH / first)
    heights, tops = _powers(_LEAST_STAIR**2 / last, DEPTH**2 / first, _HEIGHT_RATIO), 0 * edges
    while True:
        inside = may_be_pole(shift + np.add.outer(edges, 1j * heights))
        tops = np.maximum(tops, (inside * heights).max(axis=1))
        if not inside[:, -1].any():
            break
        heights = _powers(heights[-1], DEPTH**2 * heights[-1], _HEIGHT_RATIO)
    tops, corners = np.unique(np.maximum.accumulate(tops)[1:], return_index=True)
    return edges[corners] + 1j * _HEIGHT_RATIO * tops


def _powers(first: float, last: float, ratio: float) -> np.ndarray:
    return first * ratio ** np.arange(1 + np.ceil(np.log(last / first) / np.log(ratio)))
