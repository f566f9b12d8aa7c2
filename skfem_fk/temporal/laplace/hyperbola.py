"""Quadrature rules for the inverse Laplace transform, on hyperbolas round the singularities.

On a hyperbola that opens to the left, e^(zt) falls double-exponentially and the trapezoidal rule
converges geometrically (Weideman and Trefethen, Math. Comp. 76, 2007). The shape in that paper is
optimal for singularities on the negative axis. Here they may lie off the axis, so a grid of shapes
is searched instead.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...checks.machine import ROUNDING

DEPTH = 36.0  # left of Re z = −DEPTH / t, the factor e^(zt) is below the rounding error

# The numbers of vertices, openings and scales that are tried, in three ever finer searches. All
# shapes are for times up to 1.
_GRIDS = [(4, 10, 20), (6, 6, 6), (6, 6, 6)]
# The least vertex, and then two bounds on the largest one. A large vertex magnifies rounding
# errors.
_VERTEX_RANGE = (0.1, 2.0, 6.0)
_OPENING_RANGE = (0.02, 1.45)  # the range of π/2 − angle: from a hairpin to nearly a vertical line
_SCALE_RANGE = (0.3, 3e3)  # the upper end grows with the squared height of the obstacles
# The fractions of the angle that are tried for the right edge of the strip in which the integrand
# is analytic.
_TURNS = (0.03, 0.06, 0.12, 0.25, 0.45, 0.7, 1.0)
_SPARE_DIGITS = 34.0  # natural logarithm of 1 / (a few rounding errors)


@dataclass(frozen=True)
class Hyperbola:
    """The contour z(u) = vertex + scale (sin(iu − angle) + sin(angle)), with a midpoint rule.

    The rule has `count` nodes with u > 0, which lie `spacing` apart in u.
    """

    vertex: float
    scale: float
    angle: float
    spacing: float
    count: float  # infinite where no rule will do

    def rule(self, half: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes z and weights w for f(t) ≈ Σ w exp(z t) F(z), where F transforms f.

        With `half`, only the upper half of the contour is used, and f is the real part of the sum.
        """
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
    """Return the hyperbola with fewest nodes that meets `accuracy` at times from `first` to `last`.

    The singularities lie to the left of and below the `obstacles`, or are mirror images of such
    points. The transform may grow like z^−(1 + order) near them.
    """
    unit = _design(round(first / last, 12), tuple(np.round(obstacles * last, 6)), accuracy, order)
    return Hyperbola(unit.vertex / last, unit.scale / last, unit.angle, unit.spacing, unit.count)


@lru_cache(maxsize=256)
def _design(first: float, obstacles: tuple[complex, ...], accuracy: float, order: int) -> Hyperbola:
    """Return the best hyperbola for the times from `first` to 1, from a search of shapes.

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
    """Return nodes z and weights w such that f(t) = Σ w F(z), up to rounding.

    The transform F of f must be regular off the negative axis. The hyperbola is the one for all
    times from `t` to `last`.
    """
    nodes, weights = design(t, last, np.zeros(1, complex), ROUNDING / 10, 0).rule(half=False)
    return nodes, weights * np.exp(nodes * t)
