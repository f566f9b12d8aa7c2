"""Sample the data over the whole run, before any step is taken.

A step sees a source, wall value or reaction only at its few stages. So each is first reduced to a
*signal*, its sum over space with random weights, which is sampled densely in time and needs no
solve. The signals show where data are switched, so that a step can end there, and where they are
smooth enough for a long step to miss nothing.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.polynomial import legendre

from ....checks.threads import own_threads
from ....core.norms import ComponentNorms, Grouping, usable_scales
from ....core.system import System
from ....signals.piecewise import SAME_TIME
from ....signals.tabulation import EARLIEST, FEWEST_SAMPLES, sample_count

# Checkpoints of version 3 are recognised by their switches, so these constants are part of that
# format.
_RESCAN = 4  # an output this many times earlier than the last scan's end gets its own scan
_MOST_SWITCHES = 128  # the most switches that one scan finds in a signal
_NOISE = 1e-12  # changes below this share of a signal are rounding errors
_CONTINUOUS = 1e-4  # a change that bisection shrinks to this share of itself is no jump
_SINGULAR = 10.0  # a load is unbounded if its first sample exceeds all others by this factor
_RIPPLE = 0.01  # the relative variation of the state at which a remainder is evaluated


class Scan:
    """How the data of `system` behave in time, up to the last of the `outputs`.

    - `switches` are the times of jumps, and of changes that are too fast for the samples.
    - `has_ramps` says that there are such fast changes; a switch may lie anywhere on one.
    - `samples` holds a pair (times, signals) for each scan.
    - `mean_loads` is the mean size of the forcing in each component.
    - `is_singular` says that the forcing is unbounded at t = 0, but the solution is not.
    - `spin` is about the rate at which a complex reaction turns the phase of u.
    - `fastest` is the largest |κ|, and `growth` the largest −Re κ, if κ depends on t.
    """

    def __init__(self, system: System, outputs: np.ndarray, components: ComponentNorms) -> None:
        self.system, evolution, matrices = system, system.evolution, system.matrices
        self.switches: list[float] = []
        self.has_ramps = False
        self.samples: list[tuple[np.ndarray, np.ndarray]] = []
        self.mean_loads, self.is_singular = np.zeros(components.count), False
        self.spin = self.growth = self.fastest = 0.0
        labels = components.labels.copy()
        labels[matrices.multipliers] = labels[matrices.fixed]  # those rows hold the wall's values
        self.groups, self.of_rows = Grouping(labels, components.count), components.of_rows
        if system.forcing.is_steady and not evolution.varying:
            return
        self.weights, state = np.random.default_rng(0).random((2, matrices.size))
        self.point_weights = matrices.sample(self.weights).reshape(len(self.of_rows), -1)
        sizes = components.spread(usable_scales(components.largest(system.initial)))
        self.state = matrices.sample(sizes * state)
        # The remainder gets a nearly constant state, or a gradient term would drown the others.
        self.level = (
            sizes * matrices.sample(state).mean() * (matrices.quadrature.constant + _RIPPLE * state)
        )
        self.constant: np.ndarray | None = None
        with suppress(Exception), np.errstate(all="ignore"):  # fails if the terms use the time
            self.constant = self._terms_in_u(object())  # type: ignore[arg-type]
        end = np.inf
        samples = FEWEST_SAMPLES if evolution.remainder else sample_count(matrices.points)
        if self.constant is not None and system.forcing.is_steady and not evolution.kappa:
            samples = 2  # there is nothing to find
        with np.errstate(all="ignore"):
            for t in outputs[outputs > 0][::-1]:
                if t < end / _RESCAN:
                    self._scan(t, samples)
                    end, samples = t, min(samples, FEWEST_SAMPLES)

    def is_polynomial(self, start: float, end: float, degree: int, tol: float) -> bool:
        """Return whether the data between two times follow a polynomial in t of that `degree`.

        The test uses the stored samples of the data's randomly weighted sums over space. The misfit
        may be `tol` times the variation of such a sum over all times of its scan.
        """
        for times, signals in self.samples:
            seen = signals[(start < times) & (times < end)]
            if len(seen) > degree + 1:
                powers = np.linalg.qr(legendre.legvander(np.linspace(-1, 1, len(seen)), degree))[0]
                misfit = np.abs(seen - powers @ (powers.T @ seen)).max(axis=0)
                variation = np.abs(signals[1:] - signals[-1]).max(axis=0)
                if (misfit > tol * variation + _NOISE * np.abs(seen).max(axis=0)).any():
                    return False
        return True

    @own_threads()
    def _scan(self, end: float, samples: int) -> None:
        """Sample the data at evenly spaced times up to `end`; record their sizes and jumps."""
        times = end * np.append(EARLIEST, np.arange(1, samples + 1) / samples)
        sizes, signals = map(np.array, zip(*map(self._sample, times.tolist())))
        self.samples.append((times, signals))
        self.mean_loads = np.maximum(self.mean_loads, sizes[1:].mean(axis=0))
        early, late = (
            size / self.system.stepping.inertia(1 / t) for size, t in zip(sizes, times[:2])
        )
        self.is_singular = bool(
            ((sizes[0] > _SINGULAR * sizes[1:].max(axis=0)) & (early < late)).any()
        )
        count = self.groups.count
        if self.system.evolution.has_terms_in_u and np.iscomplexobj(signals):
            state = np.abs(self._tested(self.state))
            self.spin = max(self.spin, (np.abs(signals[:, count : 2 * count]) / state).max())
        for part, signal in enumerate(signals.T):
            for early, late in _jumps(partial(self._signal, part), times, signal):
                if not np.isclose(early, self.switches, SAME_TIME, 0).any():
                    self.switches.append(early)
                    self.has_ramps |= np.nextafter(early, late) < late

    def _signal(self, part: int, t: float) -> complex:
        """Return entry `part` of the data's randomly weighted sums over space, at time `t`."""
        return self._sample(t)[1][part]

    def _tested(self, values: np.ndarray) -> np.ndarray:
        """Return for each component the sum of `values` at the points, with random weights."""
        rows = (values.reshape(self.point_weights.shape) * self.point_weights).sum(axis=1)
        return np.add.reduceat(rows, np.searchsorted(self.of_rows, range(self.groups.count)))

    def _terms_in_u(self, t: float) -> np.ndarray:
        """Return a randomly weighted sum over space of the terms in u, for each component.

        The terms are the reaction and the `Remainder`, at the time `t` and a made-up state.
        """
        evolution, signals = self.system.evolution, np.zeros(self.groups.count)
        if evolution.remainder:
            load = _finite(evolution.remainder.signal(self.level, t))
            signals = signals + self.groups.reduced(np.add, load * self.weights)
        if evolution.reaction:
            signals = signals + self._tested(_finite(evolution.reaction(self.state, t)))
        return signals

    def _sample(self, t: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the size of the forcing at `t` in each component, and a vector of sums.

        The sums are over space, with random weights. They are those of the forcing, of the terms in
        u, and of κ if it depends on t, in that order. Each of the three has an entry for every
        component.
        """
        system, groups = self.system, self.groups
        sizes = of_forcing = np.zeros(groups.count)
        if system.forcing:
            load = system.forcing(t)
            sizes, of_forcing = groups.largest(load), groups.reduced(np.add, load * self.weights)
        signals = [of_forcing, self._terms_in_u(t) if self.constant is None else self.constant]
        if system.evolution.kappa:
            signals.append(self._tested(rates := system.evolution.kappa(t)))
            self.growth = max(self.growth, -rates.real.min())
            self.fastest = max(self.fastest, np.abs(rates).max())
        return sizes, np.concatenate(signals)


def _finite(array: np.ndarray) -> np.ndarray:
    """Return `array` with zeros for NaN and infinity, which a made-up state may cause."""
    return np.where(np.isfinite(array), array, 0)


def _jumps(
    signal: Callable[[float], complex], times: np.ndarray, values: np.ndarray
) -> list[tuple[float, float]]:
    """Return a short interval of time round each abrupt change in the `values` of a `signal`."""
    rises = np.diff(values)
    roughness = np.abs(np.diff(np.pad(rises, 1, "reflect"), 2))
    sizes = np.abs(rises)
    neighbours = np.pad(sizes, 1)
    abrupt = (roughness > sizes / 2) & (sizes >= np.maximum(neighbours[:-2], neighbours[2:]) / 2)
    found = np.flatnonzero(abrupt & (sizes > _NOISE * np.abs(values[1:]).max()))
    found = found[np.argsort(-sizes[found])[:_MOST_SWITCHES]]
    switches = [_bisect(signal, *times[i : i + 2], *values[i : i + 2]) for i in found]
    return sorted(each for each in switches if each[0] > 2 * times[0])


def _bisect(
    signal: Callable[[float], complex], early: float, late: float, before: complex, after: complex
) -> tuple[float, float]:
    """Return a narrower interval round the change of a `signal` from `before` to `after`.

    Bisection follows the half with the larger change, down to adjacent floats or until the signal
    proves continuous.
    """
    least = _CONTINUOUS * abs(after - before)
    while early < (middle := (early + late) / 2) < late and abs(after - before) > least:
        value = signal(middle)
        if abs(value - before) > abs(after - value):
            late, after = middle, value
        else:
            early, before = middle, value
    return early, late
