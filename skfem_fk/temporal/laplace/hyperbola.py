"""Quadrature rules for the inverse Laplace transform, on hyperbolas round the singularities.

On a hyperbola that opens to the left, e^(zt) falls double-exponentially and the trapezoidal rule
converges geometrically (Weideman and Trefethen, Math. Comp. 76, 2007). Their shape is optimal for
singularities on the negative axis. Ours may lie higher, so a grid of shapes is searched instead.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...checks.machine import ROUNDING

DEPTH = 36.0  # what lies left of −DEPTH / t is below the rounding error at time t

# The shapes that are tried, for times up to 1: vertex, opening and scale, on ever finer grids.
_GRIDS = [(4, 10, 20), (6, 6, 6), (6, 6, 6)]
_VERTEX_RANGE = (0.1, 2.0, 6.0)  # the least; the bounds of the largest, which magnifies rounding
_OPENING_RANGE = (0.02, 1.45)  # of π/2 − angle: from a hairpin to nearly the Bromwich line
_SCALE_RANGE = (0.3, 3e3)  # the upper end grows with the squared height of the obstacles
_TURNS = (0.03, 0.06, 0.12, 0.25, 0.45, 0.7, 1.0)  # shares of the angle, for the strip's right edge
_SPARE_DIGITS = 34.0  # natural logarithm of 1 / (a few rounding errors)


@dataclass(frozen=True)
class Hyperbola:
    """z(u) = vertex + scale (sin(iu − angle) + sin(angle)), at `count` midpoints for u > 0."""

    vertex: float
    scale: float
    angle: float
    spacing: float
    count: float  # infinite where no rule will do

    def rule(self, half: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return z and w for f(t) ≈ Σ w exp(z t) F(z), of which `half` takes the real part."""
        count = int(self.count)
        u = self.spacing * (np.arange(0 if half else -count, count) + 0.5)
        # Written without the difference of sines, which cancels on a large scale.
        offsets = (
            1j * np.cos(self.angle) * np.sinh(u) - 2 * np.sin(self.angle) * np.sinh(u / 2) ** 2
        )
        nodes = self.vertex + self.scale * offsets
        slopes = self.scale * np.cos(1j * u - self.angle)
        weights = self.spacing * slopes / (np.pi if half else 2 * np.pi)
        return nodes, weights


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
    digits, points = -np.log(accuracy), np.array(obstacles)
    points = points[digits + points.real * first > 0][:, None, None, None]
    highest_vertex = np.clip(_SPARE_DIGITS - digits, *_VERTEX_RANGE[1:]) + order
    largest_scale = _SCALE_RANGE[1] * (1 + points.imag.max()) ** 2
    ranges = [(_VERTEX_RANGE[0], highest_vertex), _OPENING_RANGE, (_SCALE_RANGE[0], largest_scale)]
    wanted, turns = digits + points.real * first, np.reshape(_TURNS, (-1, 1, 1, 1))
    for grid in _GRIDS:
        axes = [low * (high / low) ** np.linspace(0, 1, n) for (low, high), n in zip(ranges, grid)]
        vertex, opening, scale = np.ix_(*axes)
        angle = np.pi / 2 - opening
        growth = vertex + scale * (np.sin(angle) - np.sin(angle * (1 - turns)))
        rightwards = (turns * angle / (digits + growth)).max(axis=0)
        x, y = (points.real - vertex) / scale - np.sin(angle), points.imag / scale
        # Re arcsin(x + iy), in real arithmetic.
        sines = 2 * x / (np.sqrt((x + 1) ** 2 + y**2) + np.sqrt((x - 1) ** 2 + y**2))
        room = -np.arcsin(np.maximum(sines, -1)) - angle - ROUNDING
        steepness = order * np.log(1 + wanted / (vertex * first))
        spacing = 2 * np.pi * np.minimum(rightwards, (room / (wanted + steepness)).min(axis=0))
        reach = 2 * np.arcsinh(np.sqrt((digits / first + vertex) / (2 * scale * np.sin(angle))))
        i, j, k = best = np.unravel_index((spacing / reach).argmax(), grid)
        ranges = [(axis[max(n - 1, 0)], axis[: n + 2][-1]) for axis, n in zip(axes, best)]
    count = np.ceil(reach[best] / spacing[best]) if spacing[best] > 0 else np.inf
    return Hyperbola(*map(float, (axes[0][i], axes[2][k], angle[0, j, 0], spacing[best], count)))


def exact_rule(t: float, last: float) -> tuple[np.ndarray, np.ndarray]:
    """Return z and w for f(t) = Σ w F(z) to rounding, if F is regular off the negative axis.

    The hyperbola would also serve the times up to `last`.
    """
    nodes, weights = design(t, last, np.zeros(1, complex), ROUNDING / 10, 0).rule(half=False)
    return nodes, weights * np.exp(nodes * t)
