"""Bound the places at which a transform may have poles, given a test of single points."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .hyperbola import DEPTH

_LEAST_STAIR = 0.3  # in units of 1 / t: the width of the first stair round the poles
_WIDTH_RATIO, _HEIGHT_RATIO = 1.5, 1.1  # from one stair to the next, and between the heights tried
# Where a growing pole is looked for.
_FAN = np.outer(np.geomspace(1e-12, 1e12, 600), np.exp(1j * np.radians(np.arange(90))))

PoleTest: TypeAlias = Callable[[np.ndarray], np.ndarray]
"""Tells of each z in the upper half-plane whether it may be a pole."""


def rightmost(may_be_pole: PoleTest) -> float:
    """Return the largest real part of a pole, or 0 if there is none in the right half-plane."""
    inside = may_be_pole(_FAN)
    inside[:, :-1] |= inside[:, 1:]  # what lies between two rays counts for both
    return _HEIGHT_RATIO * _FAN[inside].real.max(initial=0.0)


def staircase(may_be_pole: PoleTest, shift: float, first: float, last: float) -> np.ndarray:
    """Return obstacles that bound the poles left of `shift` which matter between two times.

    Far enough above the negative axis there must be none.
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
