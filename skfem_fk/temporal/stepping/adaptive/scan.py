"""Look at the data over the whole run, before any step is taken.

A step sees a source, wall value or reaction only at its few stages. So their sum with random
weights is first sampled densely, which needs no solve. That signal shows where data are switched,
so that a step can end there, and where they are smooth enough for a long step to miss nothing.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.polynomial import legendre

from ....checks.threads import own_threads
from ....core.system import System
from ....signals.tabulation import EARLIEST, FEWEST_SAMPLES, sample_count

# Checkpoints of version 3 are recognised by the switches, so these are part of that format.
_RESCAN = 4  # an output this many times earlier than the last scan's end gets its own scan
_MOST_SWITCHES = 128  # of one scan
_NOISE = 1e-12  # of the signal
_CONTINUOUS = 1e-4  # a jump that bisection shrinks to this share of itself is none
_SINGULAR = 10.0  # a load is unbounded if its first sample exceeds all others by this factor
_RIPPLE = 0.01  # of the state at which a remainder is looked at


class Scan:
    """What the data of `system` do, up to the last of the `outputs`.

    `switches` are the times of jumps, and of changes that are too fast for the samples; it
    `has_ramps` if there are such changes, whose switch may lie anywhere on them. The forcing has
    the size `mean_load`, and `is_singular` if it is unbounded at t = 0 but the solution is not.
    A complex reaction turns u at about the rate `spin`.
    """

    def __init__(self, system: System, outputs: np.ndarray) -> None:
        self.system = system
        self.switches: list[float] = []
        self.has_ramps = False
        self.samples: list[tuple[np.ndarray, np.ndarray]] = []
        self.mean_load, self.is_singular, self.spin = 0.0, False, 0.0
        if system.forcing.is_steady and not system.evolution.needs_newton:
            return
        self.weights, state = np.random.default_rng(0).random((2, system.matrices.size))
        self.point_weights = system.matrices.sample(self.weights).ravel()
        self.state = system.matrices.sample((np.abs(system.initial).max() or 1.0) * state)
        # Nearly a constant, since a term with a gradient would drown the others.
        self.level = self.state.mean() * (system.matrices.quadrature.constant + _RIPPLE * state)
        self.constant: complex | None = None
        with suppress(Exception), np.errstate(all="ignore"):  # unless the remainder uses the time
            self.constant = self._remainder(object())  # type: ignore[arg-type]
        end = np.inf
        samples = (
            FEWEST_SAMPLES if system.evolution.remainder else sample_count(system.matrices.points)
        )
        with np.errstate(all="ignore"):
            for t in outputs[outputs > 0][::-1]:
                if t < end / _RESCAN:
                    self._scan(t, samples)
                    end, samples = t, FEWEST_SAMPLES

    def is_polynomial(self, start: float, end: float, degree: int, tol: float) -> bool:
        """Return whether the samples between two times lie on a polynomial."""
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
        times = end * np.append(EARLIEST, np.arange(1, samples + 1) / samples)
        sizes, *parts = np.transpose([self._look(t) for t in times])
        self.samples.append((times, np.transpose(parts)))
        sizes = sizes.real
        self.mean_load = max(self.mean_load, sizes[1:].mean())
        early, late = sizes[:2] / [self.system.stepping.inertia(1 / t) for t in times[:2]]
        self.is_singular = sizes[0] > _SINGULAR * sizes[1:].max() and early < late
        if self.system.evolution.needs_newton and np.iscomplexobj(parts):
            size = abs(self.state.ravel() @ self.point_weights)
            self.spin = max(self.spin, np.abs(parts[1]).max() / size)
        for part, signal in enumerate(parts, 1):
            for early, late in _jumps(partial(self._signal, part), times, signal):
                self.switches.append(early)
                self.has_ramps |= np.nextafter(early, late) < late

    def _signal(self, part: int, t: float) -> complex:
        return self._look(t)[part]

    def _remainder(self, t: float) -> complex:
        if not (remainder := self.system.evolution.remainder):
            return 0.0
        return np.nan_to_num(remainder.load(self.level, t), posinf=0, neginf=0) @ self.weights

    def _look(self, t: float) -> tuple[float, complex, complex]:
        """Return the size of the forcing, its signal and that of the terms in u."""
        forcing, reaction = self.system.forcing, self.system.evolution.reaction
        load = forcing(t) if forcing else np.zeros(1)
        rate = self._remainder(t) if self.constant is None else self.constant
        if reaction:
            rates = reaction(self.state, t).ravel()
            if not np.isfinite(own := rates @ self.point_weights):  # outside its domain
                own = np.nan_to_num(rates, posinf=0, neginf=0) @ self.point_weights
            rate += own
        return np.abs(load).max(), load @ self.weights if forcing else 0.0, rate


def _jumps(
    signal: Callable[[float], complex], times: np.ndarray, values: np.ndarray
) -> list[tuple[float, float]]:
    """Return a short interval of time round each abrupt change."""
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
    """Follow the larger change down to adjacent floats, or until it proves continuous."""
    least = _CONTINUOUS * abs(after - before)
    while early < (middle := (early + late) / 2) < late and abs(after - before) > least:
        value = signal(middle)
        if abs(value - before) > abs(after - value):
            late, after = middle, value
        else:
            early, before = middle, value
    return early, late
