"""Quadrature rules for the inverse Laplace transform, on hyperbolas round the singularities."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..equation import Spectrum
from ..memories import Memory

_DEPTH = 36.0  # exp(−36) is below the rounding error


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
        argument = 1j * self.spacing * (np.arange(0 if half else -count, count) + 0.5) - self.angle
        nodes = self.vertex + self.scale * (np.sin(argument) + np.sin(self.angle))
        weights = self.spacing * self.scale * np.cos(argument) / (np.pi if half else 2 * np.pi)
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
    # exp(vertex) multiplies the rounding errors.
    vertex = np.geomspace(0.1, np.clip(34 - digits, 2, 9) + order, 12)[:, None, None]
    angle = np.pi / 2 - np.geomspace(0.02, 1.45, 20)[:, None]
    scale = np.geomspace(0.3, 3e3 * (1 + height) ** 2, 50)

    spacing = np.zeros((12, 20, 50))
    for share in (0.03, 0.06, 0.12, 0.25, 0.45, 0.7, 1.0):
        growth = vertex + scale * (np.sin(angle) - np.sin(angle * (1 - share)))
        spacing = np.maximum(spacing, 2 * np.pi * share * angle / (digits + growth))
    for obstacle in obstacles:
        if (wanted := digits + obstacle.real * first) > 0:
            room = -np.arcsin((obstacle - vertex) / scale - np.sin(angle) + 0j).real - angle
            room -= 1e-13  # on a huge scale, what is left is rounding
            steepness = order * np.log(1 + wanted / (vertex * first))
            spacing = np.minimum(spacing, 2 * np.pi * room / (wanted + steepness))
    reach = 2 * np.arcsinh(np.sqrt((digits / first + vertex) / (2 * scale * np.sin(angle))))
    counts = np.where(spacing > 0, reach / np.maximum(spacing, 1e-300), np.inf)
    i, j, k = np.unravel_index(counts.argmin(), counts.shape)
    return Hyperbola(
        vertex[i, 0, 0], scale[k], angle[j, 0], spacing[i, j, k], np.ceil(counts[i, j, k])
    )


def abscissa(memory: Memory, spectrum: Spectrum) -> float:
    """Return the largest real part of a pole; it is 0 unless the operator itself makes u grow."""
    if not spectrum.growth:
        return 0.0
    if spectrum.spin:
        points = _poles(memory, spectrum, np.geomspace(1e-12, 1e12, 600))
        return 1.1 * points.real.max(initial=0.0)
    low, high = -690.0, 690.0
    for _ in range(64):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if memory.symbol(np.exp(middle)) < spectrum.growth else (low, middle)
        )
    return float(np.exp(high))


def staircase(memory: Memory, spectrum: Spectrum, shift: float, first: float) -> np.ndarray:
    """Return obstacles that bound the poles left of `shift` which still matter at time `first`."""
    if not spectrum.spin:
        return np.zeros(1, complex)
    points = _poles(memory, spectrum, np.geomspace(1e-4, 1e8, 250) / first) - shift
    levels = -np.linspace(0, _DEPTH, 10) / first
    heights = [1.12 * points.imag[points.real >= level].max(initial=0.0) for level in levels[1:]]
    return levels[:-1] + 1j * np.array(heights)


def _poles(memory: Memory, spectrum: Spectrum, radii: np.ndarray) -> np.ndarray:
    """Sample the z in the upper half-plane for which −φ(z) may be an eigenvalue."""
    z = np.outer(radii, np.exp(1j * np.radians(np.arange(180))))
    inside = spectrum.contains(-memory.symbol(z))
    inside[:, :-1] |= inside[:, 1:]  # what lies between two rays counts for both
    return z[inside]
