"""Quadrature rules for the inverse Laplace transform, on hyperbolas round the singularities.

On a hyperbola that opens to the left, e^(zt) falls double-exponentially and the trapezoidal rule
converges geometrically (Weideman and Trefethen, Math. Comp. 76, 2007). Their shape is optimal for
singularities on the negative axis. Ours may lie higher, so a grid of shapes is searched instead.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...linalg import Spectrum
from ..memories import Memory

DEPTH = 36.0  # what lies left of −DEPTH / t is below the rounding error at time t

# The shapes that are tried, for times up to 1.
_VERTICES, _ANGLES, _SCALES = 12, 20, 50
_VERTEX_RANGE = (
    0.1,
    2.0,
    9.0,
)  # the least; the bounds of the largest, whose exp magnifies rounding
_OPENING_RANGE = (0.02, 1.45)  # of π/2 − angle: from a hairpin to nearly the Bromwich line
_SCALE_RANGE = (0.3, 3e3)  # the upper end grows with the squared height of the obstacles
_TURNS = (0.03, 0.06, 0.12, 0.25, 0.45, 0.7, 1.0)  # shares of the angle, for the strip's right edge
_ANGLE_ROUNDING = 1e-13  # on a huge scale, a smaller room for an obstacle is only rounding
_SPARE_DIGITS = 34.0  # natural logarithm of 1 / (a few rounding errors)

# Where poles are looked for, in units of 1 / t.
_LEVELS = -np.append(0, np.geomspace(1e-3, DEPTH, 26))
_HEIGHT_RATIO = 1.1
_HEIGHTS = 1e-4 * _HEIGHT_RATIO ** np.arange(560)
_STAIRS = 9
# Where a growing pole is looked for.
_FAN = np.outer(np.geomspace(1e-12, 1e12, 600), np.exp(1j * np.radians(np.arange(90))))
_LOGARITHMS = (-690.0, 690.0)
_BISECTIONS = 64  # they bring that range down to rounding
_TINY = 1e-300


@dataclass(frozen=True)
class Rule:
    """f(t) ≈ Σ weights · exp(nodes · t) · F(nodes), with the real part taken if `half`."""

    nodes: np.ndarray
    weights: np.ndarray
    half: bool


@dataclass(frozen=True)
class Hyperbola:
    """z(u) = vertex + scale (sin(iu − angle) + sin(angle)), at `count` midpoints for u > 0."""

    vertex: float
    scale: float
    angle: float
    spacing: float
    count: float  # infinite where no rule will do

    def rule(self, half: bool) -> Rule:
        count = int(self.count)
        u = self.spacing * (np.arange(0 if half else -count, count) + 0.5)
        # Written without the difference of sines, which cancels on a large scale.
        offsets = (
            1j * np.cos(self.angle) * np.sinh(u) - 2 * np.sin(self.angle) * np.sinh(u / 2) ** 2
        )
        nodes = self.vertex + self.scale * offsets
        slopes = self.scale * np.cos(1j * u - self.angle)
        weights = self.spacing * slopes / (np.pi if half else 2 * np.pi)
        return Rule(nodes, weights, half)


def design(
    first: float, last: float, obstacles: np.ndarray, accuracy: float, order: int
) -> Hyperbola:
    """Return the hyperbola with fewest nodes that serves the times from `first` to `last`.

    The singularities lie to the left of and below the `obstacles`, and of their mirror images.
    The transform may grow like z^−(1 + order) near them.
    """
    unit = _design(round(first / last, 12), tuple(np.round(obstacles * last, 6)), accuracy, order)
    return Hyperbola(unit.vertex / last, unit.scale / last, unit.angle, unit.spacing, unit.count)


@lru_cache(maxsize=256)
def _design(first: float, obstacles: tuple[complex, ...], accuracy: float, order: int) -> Hyperbola:
    """Search a grid of shapes for times up to 1.

    The trapezoidal rule errs by exp(−2π d / spacing), where d is how far the angle can be changed
    before the curve meets a singularity, or before exp(z) has grown by as much.
    """
    digits = -np.log(accuracy)
    height = max(abs(each) for each in obstacles)
    highest_vertex = np.clip(_SPARE_DIGITS - digits, *_VERTEX_RANGE[1:]) + order
    vertex = np.geomspace(_VERTEX_RANGE[0], highest_vertex, _VERTICES)[:, None, None]
    angle = np.pi / 2 - np.geomspace(*_OPENING_RANGE, _ANGLES)[:, None]
    scale = np.geomspace(_SCALE_RANGE[0], _SCALE_RANGE[1] * (1 + height) ** 2, _SCALES)

    spacing = np.zeros((_VERTICES, _ANGLES, _SCALES))
    for share in _TURNS:
        growth = vertex + scale * (np.sin(angle) - np.sin(angle * (1 - share)))
        spacing = np.maximum(spacing, 2 * np.pi * share * angle / (digits + growth))
    for obstacle in obstacles:
        if (wanted := digits + obstacle.real * first) > 0:
            room = -np.arcsin((obstacle - vertex) / scale - np.sin(angle) + 0j).real - angle
            room -= _ANGLE_ROUNDING
            steepness = order * np.log(1 + wanted / (vertex * first))
            spacing = np.minimum(spacing, 2 * np.pi * room / (wanted + steepness))
    reach = 2 * np.arcsinh(np.sqrt((digits / first + vertex) / (2 * scale * np.sin(angle))))
    counts = np.where(spacing > 0, reach / np.maximum(spacing, _TINY), np.inf)
    i, j, k = np.unravel_index(counts.argmin(), counts.shape)
    return Hyperbola(
        vertex[i, 0, 0], scale[k], angle[j, 0], spacing[i, j, k], np.ceil(counts[i, j, k])
    )


def abscissa(memory: Memory, spectrum: Spectrum) -> float:
    """Return the largest real part of a pole; it is 0 unless the operator itself makes u grow."""
    if not spectrum.growth:
        return 0.0
    if spectrum.spin:
        inside = spectrum.contains(-memory.symbol(_FAN))
        inside[:, :-1] |= inside[:, 1:]  # what lies between two rays counts for both
        return _HEIGHT_RATIO * _FAN[inside].real.max(initial=0.0)
    low, high = _LOGARITHMS  # bisect for the logarithm of the z with φ(z) = growth
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if memory.symbol(np.exp(middle)) < spectrum.growth:
            low = middle
        else:
            high = middle
    return float(np.exp(high))


def staircase(memory: Memory, spectrum: Spectrum, shift: float, first: float) -> np.ndarray:
    """Return obstacles that bound the poles left of `shift` which still matter at time `first`."""
    if not spectrum.spin and not spectrum.spread:
        return np.zeros(1, complex)
    # A pole is a z for which −φ(z) may be an eigenvalue.
    z = shift + np.add.outer(_LEVELS, 1j * _HEIGHTS) / first
    inside = spectrum.contains(-memory.symbol(z))
    tops = np.maximum.accumulate((inside * _HEIGHTS).max(axis=1)) * _HEIGHT_RATIO
    edges = np.linspace(0, -DEPTH, _STAIRS + 1)
    beyond = np.minimum(np.searchsorted(-_LEVELS, -edges[1:]), len(_LEVELS) - 1)
    return (edges[:-1] + 1j * tops[beyond]) / first
