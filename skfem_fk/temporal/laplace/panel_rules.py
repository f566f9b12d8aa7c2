"""Integrate a kernel times a polynomial, along a straight panel in the complex plane.

The weights of a panel are ∫ k(z, t) P_n(x(z)) dz / 2πi. Here k is the kernel, such as e^(zt), P_n
is a Legendre polynomial, and x runs from −1 at the panel's start to 1 at its end.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from ...checks.machine import CHUNK
from ...checks.threads import slices
from ...signals.filon import moments
from .hyperbola import DEPTH

Ends = tuple[complex, complex]

# The number of points of one Gauss rule, and the change in the phase of e^(zt) that it can
# integrate.
_POINTS, _RADIANS = 64, 100.0
# How far a detour lies to the left of a panel, as a fraction of the panel's length. Farther away,
# the panel's polynomials are too large.
_DETOUR = 0.2
_LONG = 8  # the number of Gauss rules on a panel above which a detour takes fewer


class FilonRule:
    """The panel rule for the kernel e^(zt) at some `times`.

    Its cost does not grow with the number of oscillations of the kernel.
    """

    parts = 1

    def __init__(self, times: np.ndarray) -> None:
        self.times = times

    def bounds(self, nodes: np.ndarray) -> np.ndarray:
        """Return max |e^(zt)| over each row of `nodes` z, as (rows, times, parts).

        A subclass has another kernel in place of e^(zt), with one part for each right-hand side.
        """
        return np.exp(np.outer(nodes.real.max(axis=1), self.times))[:, :, None]

    def weights(self, panels: list[Ends], count: int) -> list[np.ndarray]:
        """Return for each panel the integrals of the kernel times Legendre polynomials, over 2πi.

        Each array has the shape (times, parts, count), for the first `count` polynomials.
        """
        starts, ends = np.reshape(panels, (-1, 2, 1)).swapaxes(0, 1)
        # The moments are taken towards the right, where e^(zt) is largest.
        halves, signs = (ends - starts) / 2, np.where(ends.real < starts.real, -1, 1)
        factors = np.exp(np.where(signs > 0, ends, starts) * self.times) * halves / (2j * np.pi)
        weights = moments(signs * halves * self.times, count)[0] * factors
        weights *= signs ** np.arange(count)[:, None, None]
        return list(weights.transpose(1, 2, 0)[:, :, None])


class SampledRule(FilonRule):
    """The panel rule for any `kernel` that is a mixture of e^(zτ), by Gauss quadrature.

    The lags τ reach up to the last of the `times`. The kernel maps nodes and times to an array
    (times, nodes · `parts`), and must have no poles off the real axis.
    """

    def __init__(
        self, times: np.ndarray, kernel: Callable[[np.ndarray, np.ndarray], np.ndarray], parts: int
    ) -> None:
        self.times, self.kernel, self.parts = times, kernel, parts

    def bounds(self, nodes: np.ndarray) -> np.ndarray:
        return np.abs(self._at(nodes)).max(axis=2).swapaxes(0, 1)

    def weights(self, panels: list[Ends], count: int) -> list[np.ndarray]:
        if not panels:
            return []
        cut = [_stretches(*panel, self.times[-1]) for panel in panels]
        owners = np.repeat(np.arange(len(panels)), [len(each) for each in cut])
        stretches = [pair for each in cut for pair in each]
        firsts, lasts = np.reshape(stretches, (-1, 2, 1)).swapaxes(0, 1)
        starts, ends = np.reshape(panels, (-1, 2, 1))[owners].swapaxes(0, 1)
        places, masses = _gauss_rule()
        z, dz = firsts + (lasts - firsts) * (places + 1) / 2, (lasts - firsts) * masses / 2
        x = 2 * (z - starts) / (ends - starts) - 1
        total = np.zeros((len(panels), len(self.times), self.parts, count), complex)
        for some in slices(len(owners), CHUNK // (_POINTS * len(self.times) * self.parts)):
            own, values = owners[some], self._at(z[some]).transpose(1, 0, 3, 2)
            polynomials = legvander(x[some], count - 1) * dz[some, :, None]
            added = values.reshape(len(own), -1, _POINTS) @ polynomials
            np.add.at(total, own, added.reshape(len(own), *total.shape[1:]))
        return list(total / (2j * np.pi))

    def _at(self, nodes: np.ndarray) -> np.ndarray:
        """Return the kernel at `nodes`, as (times, *nodes.shape, parts)."""
        values = self.kernel(nodes.ravel(), self.times)
        return values.reshape(len(self.times), *nodes.shape, self.parts)


def sample_count(panels: list[Ends], last: float) -> int:
    """Return at how many nodes a `SampledRule` evaluates its kernel, for times up to `last`."""
    return _POINTS * sum(len(_stretches(*panel, last)) for panel in panels)


def _stretches(start: complex, end: complex, last: float) -> list[Ends]:
    """Return a path from `start` to `end`, in stretches that each take one Gauss rule.

    A polynomial has no singularity, so a long panel can be bypassed on its left. There the long
    lags have died out, and the kernel turns slowly.
    """
    length, corners = abs(end - start), [start, end]
    clearance = min(abs(start.imag), abs(end.imag))  # from the kernel's poles
    is_long = length > _LONG * _reach(max(start.real, end.real), last)
    if is_long and clearance > _DETOUR * length / 2:
        corners[1:1] = [start - _DETOUR * length, end - _DETOUR * length]
    return [pair for leg in pairwise(corners) for pair in pairwise(_cuts(*leg, last))]


def _cuts(start: complex, end: complex, last: float) -> list[complex]:
    """Return the points that cut the line from `start` to `end` into one piece per Gauss rule."""
    if start.real < end.real:
        return _cuts(end, start, last)[::-1]
    cuts, direction = [start], (end - start) / abs(end - start)
    while abs(end - cuts[-1]) > (reach := _reach(cuts[-1].real, last)):
        cuts.append(cuts[-1] + reach * direction)
    return [*cuts, end]


def _reach(abscissa: float, last: float) -> float:
    """Return the longest path that one Gauss rule can integrate e^(zt) over, for t ≤ `last`.

    The path lies at Re z = `abscissa`, or to the left of it.
    """
    return _RADIANS * max(1 / last, -abscissa / DEPTH)


@cache
def _gauss_rule() -> tuple[np.ndarray, np.ndarray]:
    return leggauss(_POINTS)
