"""The error that one step of a `Pair` adds to the solution at the next output.

The distance between the pair's two solutions cannot guide the step size. It includes the errors of
earlier steps, and both solutions may skip the same transient. So the error is estimated from the
*tail* of the fine solution's Legendre series on the step: its terms beyond the degree of the coarse
solution. Each component's tail is relative to the size of that component. The tail of the data
counts too.
"""

from typing import NamedTuple

import numpy as np

from ....checks.machine import ROUNDING, TINY
from .pair import Pair
from .scan import Scan

_LASTING = 1 / 30  # the share of a step's tail that is left at its end, where Radau is best
_DAMPED = np.pi / 3  # if arg φ(iω) is smaller, as for α < 2/3, no mode of K can oscillate
_UNRESOLVED = 0.02  # data count as unresolved once their tail nears this share of their size
_CANCELLATION = 1e-11  # the relative rounding error of the terms that cancel in a density
# For e^(λt), the coarse method's error at the end of a step is about 3 · tail^(8/5).
_END_ERROR, _END_POWER = 3.0, 8 / 5


class StepError(NamedTuple):
    """The relative errors of one step.

    `tail` is the largest tail of a component, `lasting` the part of a tail that is still felt at
    the next output, and `of_data` the error in the integral of the forcing.
    """

    tail: float
    lasting: float
    of_data: float


def first_step(horizon: float, tol: float) -> float:
    """Return the length of a first step, whose error is still `tol` a time `horizon` later.

    The solution is singular at the start, so the last terms of its Legendre series on the step are
    taken to be as large as u itself.
    """
    return horizon * np.sqrt(tol / _LASTING)


class LocalError:
    """Estimates the error of the step that a `pair` has last attempted.

    A component that has decayed to the rounding error of its peak no longer needs relative
    accuracy, as long as another one is larger. With `follows_decay`, it still does.
    """

    def __init__(self, pair: Pair, scan: Scan, follows_decay: bool) -> None:
        self.pair, self.scan, self.follows_decay = pair, scan, follows_decay
        self.system, self.components = pair.system, pair.goal.components
        # An algebraic component, like a pressure, leaves no error to later steps.
        masses = self.system.mass.transposed().apply(
            1.0, np.random.default_rng(0).random(self.system.matrices.size)
        )
        self.is_differential = self.components.largest(masses) > 0

    def __call__(self, horizon: float, is_past_start: bool) -> StepError:
        """Return the errors of the step, given the time `horizon` to the next output.

        A step `is_past_start` if no singularity, at t = 0 or at a switch of the data, is near.
        """
        least = self._least_sizes()
        found = self._estimate(least, horizon, is_past_start)
        if max(found.lasting, found.of_data) > self.pair.tol and self.components.count > 1:
            noise = self.components.norms(self.pair.noise)
            return self._estimate(least + noise / self.pair.tol, horizon, is_past_start)
        return found

    def _estimate(self, least: np.ndarray, horizon: float, is_past_start: bool) -> StepError:
        """Return the step's errors, with each component counted as at least its `least` norm."""
        tails = self._tails(least)
        lasting = tails * self._lasting_shares(least, horizon)
        if is_past_start and self.system.evolution.varying:
            # No mode is known to decay then, and a brief transition can decide all that follows.
            lasting = np.maximum(lasting, _END_ERROR * tails**_END_POWER)
        return StepError(
            tails.max(), lasting[self.is_differential].max(), self._of_data(least, horizon)
        )

    def _least_sizes(self) -> np.ndarray:
        """Return the norms below which the components need no relative accuracy."""
        pair = self.pair
        if self.follows_decay or self.components.count == 1:
            return pair.goal.least_norms
        faded = np.minimum(ROUNDING * pair.peaks / pair.goal.tol, np.hypot.reduce(pair.norms[-1]))
        return np.maximum(pair.goal.least_norms, faded)

    def _tails(self, least: np.ndarray) -> np.ndarray:
        """Return each component's tail, divided by its norm or by `least` if that is larger.

        The tail consists of the terms of the Legendre series in time beyond the coarse solution's
        degree.
        """
        pair, norms, trial = self.pair, self.components.norms, self.pair.trials[1]
        cancelled = self.system.stepping.cancelled(norms, pair.fine.unknown, pair.t, pair.step)
        least = np.maximum(least, _CANCELLATION * cancelled / pair.tol)
        sizes = np.maximum(pair.norms[::3].max(axis=0), least)
        tails = (
            norms(self._tail(trial.outputs)).sum(axis=0) / np.maximum(sizes, TINY) * (sizes > TINY)
        )
        if (modulation := trial.calculus.modulation) is None:
            return tails
        values = np.concatenate([np.ones_like(modulation[:1]), modulation])
        return tails + np.abs(self._tail(values.reshape(len(values), -1))).max()

    def _lasting_shares(self, least: np.ndarray, horizon: float) -> np.ndarray:
        """Return for each component the share of its tail that may still matter after `horizon`.

        The tail consists of the terms of the Legendre series in time beyond the coarse solution's
        degree. Most modes last only if they are slower than 1 / horizon. Modes that oscillate add
        up their errors, which are smaller than the tail by three powers of step · frequency.
        """
        system, pair = self.system, self.pair
        step, kappa = pair.step, pair.trials[1].calculus.kappa
        before, after = np.log(pair.norms[[0, -1]] + least + TINY)
        decay = before - after
        if not pair.fine.kernel.is_local:  # a power law's decay does not keep errors alive
            decay = np.minimum(decay, step * (system.memory.onset + np.real(kappa).max()))
        turn = step * np.abs(np.imag(kappa)).max()
        if np.max(np.angle(symbol := system.memory.symbol(1j / step))) > _DAMPED:
            spectrum = system.spectrum
            turn += (spectrum.spin + spectrum.spread + self.scan.spin) / np.min(abs(symbol))
        adding_up = np.maximum(decay, turn) ** 3 * (1 + pair.t / step)
        return np.minimum(_LASTING * np.maximum((step / horizon) ** 2, adding_up), 1.0)

    def _of_data(self, least: np.ndarray, horizon: float) -> float:
        """Return the relative error in the integral of the forcing, whose jumps u may not show.

        It is relative to the loads (the right-hand sides), or, if that is larger, to a load that
        would double u within the `horizon`.
        """
        system, loads, components = self.system, self.pair.loads, self.components
        if system.forcing.is_steady:
            return 0.0

        def largest(rows: np.ndarray) -> np.ndarray:
            return self.scan.groups.largest(rows).max(axis=0)

        # Cap the scale at the mean load, or an unbounded source would loosen its own tolerance.
        means = self.scan.mean_loads
        sizes = np.minimum(largest(loads[1:]), np.where(means > 0, means, np.inf))
        # The quadrature is of a higher order than the polynomial, but only on smooth data.
        tails = largest(self._tail(loads))
        shares = tails / np.maximum(largest(loads), TINY)
        errors = tails * np.maximum(np.sqrt(shares), (shares / _UNRESOLVED) ** 2)
        level = components.spread(least / components.of_one) * system.matrices.quadrature.constant
        felt = largest(system.mass.apply(1.0, np.column_stack([self.pair.fine.u, level])).T)
        felt *= system.stepping.inertia(1 / horizon)
        return float((errors / (np.maximum(sizes, felt) + TINY)).max() * self.pair.step / horizon)

    def _tail(self, values: np.ndarray) -> np.ndarray:
        """Return the Legendre coefficients in time beyond the coarse solution's degree.

        `values` has a row for the start of the step, and one for each stage of the fine solution.
        """
        return self.pair.trials[1].calculus.rule.to_legendre[self.pair.coarse.count + 1 :] @ values
