"""Piecewise polynomials in time, and their convolutions with exponentials."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from ..checks.machine import CHUNK
from ..checks.threads import slices
from .filon import gauss_nodes, moments

# Times with this relative distance count as equal. An output that near to a jump of the data means
# the state just before the jump.
SAME_TIME = 8 * np.finfo(float).eps


@dataclass(frozen=True)
class Signal:
    """Several functions g(t) that are polynomials on the pieces between `edges`.

    The edges start at 0, and `series` holds the Legendre coefficients on each piece.
    """

    edges: np.ndarray
    series: np.ndarray  # (pieces, degrees, functions)
    breaks: int  # about how many jumps and kinks the functions have

    def pieces(self, times: np.ndarray) -> np.ndarray:
        """Return the index of the piece that leads up to each of the positive `times`."""
        return np.searchsorted(self.edges, times * (1 - SAME_TIME)) - 1

    def ages(self, times: np.ndarray) -> np.ndarray:
        """Return for each of the `times` how long ago its piece began."""
        return times - self.edges[self.pieces(times)]

    def derivatives(self, times: np.ndarray, count: int) -> np.ndarray:
        """Return g, g′ and so on at the `times`, shaped (count, times, functions)."""
        pieces = self.pieces(times)
        halves = np.diff(self.edges)[pieces, None] / 2
        series, x = self.series[pieces].swapaxes(0, 1), self.ages(times)[:, None] / halves - 1
        found = []
        for _ in range(count):
            found.append(legendre.legval(x, series, tensor=False))
            series = legendre.legder(series) / halves
        return np.array(found)

    def rates(self, times: np.ndarray) -> np.ndarray:
        """Return the rate at which g changes at each of the `times`, but at least 1 / t.

        The change is measured relative to the largest value of g so far.
        """
        value, slope, bend = np.linalg.norm(self.derivatives(times, 3), axis=2)
        largest = np.maximum.accumulate(np.linalg.norm(self.series, axis=(1, 2)))
        size = np.maximum(largest[self.pieces(times)], value) + np.finfo(float).tiny
        return np.max([1 / times, slope / size, np.sqrt(bend / size)], axis=0)

    def convolved(self, z: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return y(t) = ∫ exp(z (t − s)) g(s) ds from 0 to t, shaped (times, z, functions)."""
        pieces, ages, widths = self.pieces(times), self.ages(times), np.diff(self.edges)
        y = np.zeros((len(z), self.series.shape[2]), complex)
        at_starts = np.zeros((len(times), *y.shape), complex)
        for chunk in slices(pieces[-1], CHUNK // y.size):
            decays, ends = _pieces(z, widths[chunk], self.series[chunk])
            for decay, end in zip(decays, ends):
                end += decay * y
                y = end
            rows = np.flatnonzero((chunk.start < pieces) & (pieces <= chunk.stop))
            at_starts[rows] = ends[pieces[rows] - chunk.start - 1]
        decays, recent = _pieces(z, ages, _cut(self.series[pieces], ages / widths[pieces]))
        return decays * at_starts + recent


def _pieces(z: np.ndarray, widths: np.ndarray, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how each piece advances the convolution y of `Signal.convolved`.

    The first result is the factor exp(z · width) of the old y, and the second is the integral over
    the piece, shaped (pieces, z, functions).
    """
    distinct, which = np.unique(widths, return_inverse=True)  # a table has few distinct widths
    integrals, decays = moments(np.outer(-distinct / 2, z), series.shape[1])
    added = np.einsum("kpz,pkf->pzf", integrals[:, which], series * widths[:, None, None] / 2)
    return decays[which, :, None], added


def _cut(series: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the Legendre series of the same polynomials on the first `shares` of their pieces."""
    nodes, to_legendre = gauss_nodes(series.shape[1])
    table = legendre.legvander(np.outer(shares, nodes + 1) - 1, len(nodes) - 1)
    return to_legendre @ table @ series
