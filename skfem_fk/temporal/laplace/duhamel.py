"""Data that depend on time, without steps: Duhamel's principle on a contour.

A load b g(t) adds ∫ E(t − s) b g(s) ds to the solution, where E is the inverse transform of T⁻¹.
A rule E(τ) ≈ Σ w e^(zτ) T(z)⁻¹ that serves all lags τ turns this into

    Σ w y(z, t) T(z)⁻¹ b,    y = ∫ e^(z (t − s)) g(s) ds from 0 to t,

so that g enters through scalars alone. No rule reaches the lag 0, and y falls only like 1 / z. But
the future of g does not matter: if it is continued beyond t by something smooth that dies out, the
same integral over the future adds nothing to the true u, and cancels the first powers of 1 / z.
"""

from copy import copy

import numpy as np

from ...checks.types import Load
from ..record import signal_of
from ..signals import Signal
from ..system import System
from ..tabulation import tabulated
from .transform import Resolvent

_SMOOTHNESS = 3  # powers of 1 / z that are cancelled


class Duhamel(Resolvent):
    """Its first part is the response to the constant data, and each of `loads` adds one."""

    def __init__(
        self, system: System, decay: float, loads: list[Load], signals: list[Signal]
    ) -> None:
        super().__init__(system, decay)
        self.loads, self.signals = np.array(loads), signals
        self.is_real &= all(
            np.isrealobj(each) for each in (self.loads, *(s.series for s in signals))
        )
        self.parts, self.rate, self.age = 1 + len(loads), 0.0, np.inf

    def for_times(self, times: np.ndarray) -> "Duhamel":
        """`age` is the shortest time for which the data have been smooth at an output."""
        special = copy(self)
        special.age = min(signal.ages(times).min() for signal in self.signals)
        special.age /= max(1, special.age * abs(self.centre))
        return special

    def shortest_lag(self, times: np.ndarray, accuracy: float) -> float:
        # A rule reaches |z| = −log(accuracy) / lag, and y has to be that small there.
        return self.age * min(-np.log(accuracy) * accuracy ** (1 / _SMOOTHNESS), 1)

    def kernel(self, nodes: np.ndarray, times: np.ndarray) -> np.ndarray:
        z, fading = nodes + self.centre, 1 / self.age - self.centre
        columns = [np.exp(np.outer(times, z))[:, :, None]]
        for signal in self.signals:
            # The future is exp(−fading τ) times a polynomial with these Taylor coefficients.
            y, taylor = signal.convolved(z, times), signal.derivatives(times, _SMOOTHNESS)
            for power in range(1, _SMOOTHNESS + 1):
                y += taylor[0][:, None] * (z + fading)[:, None] ** -power
                taylor = taylor[1:] + fading * taylor[:-1]
            columns.append(y * z[:, None])  # since the loads are divided by z, like a constant one
        return np.concatenate(columns, axis=2).reshape(len(times), -1)


def separated(
    system: System, times: np.ndarray, tol: float
) -> tuple[list[Load], list[Signal]] | None:
    """Return the loads that vary in time and their signals; None if there would be too many."""
    if not len(times):
        return [], []
    loads = [load for load, _ in system.forcing.records]
    signals = [signal_of(record, times[-1]) for _, record in system.forcing.records]
    for values, to_load in system.forcing.functions:
        if (table := tabulated(values, times, tol)) is None:
            return None
        if len(table[0]):
            loads += map(to_load, table[0])
            signals.append(table[1])
    return loads, signals
