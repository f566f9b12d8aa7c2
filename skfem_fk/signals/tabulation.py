"""Write a function of space and time as a few shapes in space, times polynomials in time.

The shapes come from Gram-Schmidt on samples of the function. The function's coordinates in those
shapes are interpolated on pieces of time, which are halved until the highest terms are negligible.
A misfit counts in proportion to the width of its piece, unless an output follows within a few
widths. So a jump is enclosed after some twenty halvings, and a kink after ten.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from ..checks import ranks
from ..checks.threads import own_threads
from .piecewise import SAME_TIME, Signal

FEWEST_SAMPLES = 512  # the fewest times at which a function is sampled over a run
# An interval from t = 0 is first sampled at this share of its length, since data may be undefined
# at 0.
EARLIEST = 1e-9
MOST_SHAPES = 8  # each costs a solve at every node; with more, steps are cheaper

# The work allowed for all samples, and the overhead of one call, both counted in values at points.
# They take about 0.1 s and 40 µs.
_WORK, _CALL = 2.4e7, 1e4
_DEGREE = 8  # the degree of the pieces; their samples are evenly spaced, so that halves reuse them
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(np.linspace(-1, 1, _DEGREE + 1), _DEGREE))
_SHARE = 1e-2  # a piece's accuracy as a share of tol, and the shapes' accuracy as a share of that
_FAINT = 1e-6  # a misfit is relative to at least this share of the largest value so far
_MOST_HALVINGS = 100  # a function that needs more is singular
_MOST_WORK = 100  # a function that needs this many times the first pieces is taken for noise


def sample_count(points: int) -> int:
    """Return how often a function at so many `points` can be sampled in about 0.1 s.

    The result is at least `FEWEST_SAMPLES`.
    """
    return max(int(_WORK / (points + _CALL)), FEWEST_SAMPLES)


def tabulated_by_component(
    function: Callable[[float], np.ndarray],
    labels: np.ndarray | None,
    times: np.ndarray,
    tol: float,
) -> tuple[np.ndarray, Signal] | None:
    """Return the shapes and the signal of a `function` with several components, or None.

    The result is as from `tabulated`, but each component, which is a group of values with equal
    `labels`, is accurate to `tol` relative to its own size.
    """
    if labels is None:
        return tabulated(function, times, tol)
    peaks = np.zeros(np.shape(function(times[-1])))

    def watched(t: float) -> np.ndarray:
        np.maximum(peaks, np.abs(values := function(t)), out=peaks)
        return values

    table, sizes = tabulated(watched, times, tol), np.zeros(labels.max() + 1)
    np.maximum.at(sizes, np.broadcast_to(labels, peaks.shape), peaks)
    if table is None or (sizes[sizes > 0] >= np.sqrt(_SHARE) * sizes.max()).all():
        return table
    units = np.where(sizes > 0, sizes, 1)[labels]
    table = tabulated(lambda t: function(t) / units, times, tol)
    return table and (table[0] * units, table[1])


@own_threads()
def tabulated(
    function: Callable[[float], np.ndarray], times: np.ndarray, tol: float
) -> tuple[np.ndarray, Signal] | None:
    """Return shapes and a signal with function(t) ≈ Σ signal_k(t) · shapes[k], to `tol`.

    The signal reaches to the last of the positive output `times`. The result is None if the
    function needs more than `MOST_SHAPES` shapes, or is too noisy or too singular in time.
    """
    accuracy = max(_SHARE * tol, SAME_TIME / _SHARE)
    shapes = _Shapes(function, np.shape(function(times[-1])), _SHARE * accuracy)
    edges = _first_edges(times, sample_count(ranks.largest(shapes.rows.shape[1])))
    starts, ends, parents = edges[:-1], edges[1:], np.arange(len(edges) - 1)
    most = _MOST_WORK * len(parents)
    for _ in range(_MOST_HALVINGS):
        widths, places = ends - starts, np.linspace(starts, ends, _DEGREE + 1, axis=1)
        places[0, 0] = EARLIEST * ends[0]
        if len(starts) > most or (values := shapes.coordinates(places)) is None:
            return None
        series, following = _TO_LEGENDRE @ values, np.searchsorted(times, ends)
        amounts = np.linalg.norm(values, axis=2).mean(axis=1) * widths
        sizes = _sizes(np.bincount(parents, amounts) / np.diff(edges), edges, times)[parents]
        influence = widths / np.minimum(np.diff(edges)[parents], times[following] - starts)
        errors = np.linalg.norm(series[:, -2:], axis=(1, 2)) * influence / sizes
        is_rough = (errors > accuracy) & (widths > _DEGREE * SAME_TIME * ends)
        if not is_rough.any():
            is_singular = errors.max() > accuracy / np.sqrt(_SHARE)  # beyond what doubles resolve
            signal = Signal(np.append(0, ends), series, int((np.bincount(parents) > 1).sum()))
            return None if is_singular else (shapes.found(), signal)
        parents, middles = parents.repeat(1 + is_rough), places[is_rough, _DEGREE // 2]
        starts, ends = (np.sort(np.append(each, middles)) for each in (starts, ends))
    return None


class _Shapes:
    """Orthonormal `rows` that span a function's samples to a relative `accuracy`.

    `times` lists the samples so far in order, and `known` holds their coordinates in the rows.
    """

    def __init__(
        self, function: Callable[[float], np.ndarray], shape: tuple[int, ...], accuracy: float
    ) -> None:
        self.function, self.shape, self.accuracy = function, shape, accuracy
        self.rows, self.largest = np.empty((0, int(np.prod(shape)))), 0.0
        self.times, self.known = np.array([np.inf]), np.zeros((1, 0))

    def found(self) -> np.ndarray:
        """Return the shapes so far, each shaped like the function's values."""
        return self.rows.reshape(len(self.rows), *self.shape)

    def coordinates(self, times: np.ndarray) -> np.ndarray | None:
        """Return the function's coordinates just before `times`, along a new last axis.

        New shapes are added as needed. The result is None if that makes more than `MOST_SHAPES`.
        """
        times = times * (1 - SAME_TIME)
        near = self.times[np.searchsorted(self.times, times * (1 - SAME_TIME / 4))]
        # Sample in random order: times that are far apart give shapes that differ clearly.
        new = np.random.default_rng(0).permutation(
            np.unique(times[near > times * (1 + SAME_TIME / 4)])
        )
        found = np.zeros((len(new), MOST_SHAPES), complex)
        for row, t in zip(found, new.tolist()):
            if len(coordinates := self._sample(t)) > MOST_SHAPES:
                return None
            row[: len(coordinates)] = coordinates
        count, order = len(self.rows), np.argsort(np.append(self.times, new))
        earlier = np.pad(self.known, ((0, 0), (0, count - self.known.shape[1])))
        found = found[:, :count] if found.imag.any() else found.real[:, :count]
        self.times = np.append(self.times, new)[order]
        self.known = np.vstack([earlier, found])[order]
        return self.known[np.searchsorted(self.times, times * (1 - SAME_TIME / 4))]

    def _sample(self, t: float) -> np.ndarray:
        """Return the function's coordinates at `t`, after adding a shape if it needs one."""
        values = self.function(t).ravel()
        coordinates = self._products(values)
        rest, size = values - coordinates @ self.rows, np.linalg.norm(coordinates)
        self.largest = max(self.largest, float(size))
        if _norm(rest) <= self.accuracy * size + SAME_TIME * self.largest:
            return coordinates
        rest = rest - self._products(rest) @ self.rows  # a second pass, in case the first cancelled
        self.rows = np.vstack([self.rows, rest / _norm(rest)])
        return self._products(values)

    def _products(self, values: np.ndarray) -> np.ndarray:
        """Return the inner product of `values` with each shape, summed over all ranks."""
        return ranks.total(self.rows.conj() @ values)


def _norm(values: np.ndarray) -> float:
    return np.sqrt(ranks.total(np.linalg.norm(values) ** 2))


def _first_edges(times: np.ndarray, samples: int) -> np.ndarray:
    """Return the edges of the first pieces, from 0 to the last of the output `times`.

    The `samples` are shared among the outputs. An output that is far later than the one before gets
    about a quarter of `FEWEST_SAMPLES`, or more.
    """
    starts = np.append(0, times[:-1])
    shares = 1 - starts / times
    counts = np.ceil(shares * max(samples / shares.sum(), FEWEST_SAMPLES / 4) / _DEGREE).astype(int)
    fractions = np.concatenate([np.arange(count) / count for count in counts])
    # Vary the widths: unequal pieces cannot all fall into step with an oscillation.
    fractions += np.sin(2 * np.pi * fractions) / 100
    return np.append(starts.repeat(counts) + (times - starts).repeat(counts) * fractions, times[-1])


def _sizes(means: np.ndarray, edges: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return for each of the first pieces the size of the function around it.

    `means` holds the mean norm of the function on each piece, and `times` are the outputs.
    """
    padded, following = np.pad(means, 1), times[np.searchsorted(times, edges[1:])]
    so_far = np.maximum.accumulate(means)[np.searchsorted(edges, following) - 1]
    around = np.max([padded[:-2], means, padded[2:], _FAINT * so_far], axis=0)
    return np.maximum(around, np.finfo(float).tiny)
