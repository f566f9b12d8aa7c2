"""Data that depend on time, without steps: Duhamel's principle on a contour.

A load b g(t) adds ∫ E(t − s) b g(s) ds to the solution, where E is the inverse transform of T⁻¹.
A rule E(τ) ≈ Σ w e^(zτ) T(z)⁻¹ that serves all lags τ turns this into

    Σ w y(z, t) T(z)⁻¹ b,    y = ∫ e^(z (t − s)) g(s) ds from 0 to t,

so that g enters through scalars alone. No rule reaches the lag 0, and y falls only like 1 / z. But
the future of g does not matter: if it is continued beyond t by something smooth that dies out, the
same integral over the future adds nothing to the true u, and cancels the first powers of 1 / z.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...checks import ranks
from ...checks.types import Load
from ...core.resolve import resolve
from ...core.system import System
from ...core.terms import At, Datum, Term
from ...linalg import Solved
from ...signals.piecewise import Signal
from ...signals.record import signal_of
from ...signals.tabulation import tabulated_by_component
from .panel_rules import Ends, SampledRule, sample_count
from .transform import Transform

_SAMPLE_COST = 100  # of y at one node, for each time and each piece of g; in the units of `Budget`
_MULTIPLES = (0.2, 1, 4)  # of the rate at which g changes; each cancels one power of 1 / z


class Duhamel(Transform):
    """Each of `loads` is a part of it. So are the initial value and the constant data together."""

    def __init__(
        self,
        system: System,
        decay: float,
        loads: list[Load],
        signals: list[Signal],
        keeps_start: bool = False,
    ) -> None:
        super().__init__(system, decay)
        steady, self.signals, self.rate = self.system.right, signals, 0.0
        varying = (Term(_from_centre, Datum(load)) for load in loads)
        self.system = replace(self.system, right=(*steady, *varying))
        self.is_real = self.system.is_real and all(np.isrealobj(each.series) for each in signals)
        has_data = any(isinstance(b := t.operand, Datum) and b.vector.any() for t in steady)
        self.has_start = keeps_start or bool(ranks.anywhere(has_data))
        self.parts = self.has_start + len(loads)
        owners = np.append(np.zeros(len(steady)), 1 + np.arange(len(loads)))
        self.selection = np.equal.outer(np.arange(1 - self.has_start, 1 + len(loads)), owners)

    def solve(self, nodes: np.ndarray, accuracies: np.ndarray) -> Iterator[Solved]:
        repeated, selection = nodes.repeat(self.parts), np.tile(self.selection, (len(nodes), 1))
        return resolve(self.system, repeated, accuracies, self.centre, selection=selection)

    def landmarks(self) -> np.ndarray:
        found = np.empty(0)
        for signal in self.signals:
            means = np.abs(signal.series[:, 0])
            is_switch = np.diff(means > means.max(axis=0) / 2, axis=0).any(axis=1)
            found = np.union1d(found, signal.edges[1:-1][is_switch])
        return found

    def shortest_lag(self, times: np.ndarray, accuracy: float) -> float:
        """A rule reaches |z| = −log(accuracy) / lag, and what is left of y must be small there."""
        fastest = max(signal.rates(times).max() for signal in self.signals) + abs(self.centre)
        reach = -np.log(accuracy) * accuracy ** (1 / len(_MULTIPLES)) / fastest
        return min(reach, *(signal.ages(times).min() for signal in self.signals))

    def panel_rule(self, times: np.ndarray) -> SampledRule:
        return SampledRule(times, self.kernel, self.parts)

    def line_cost(self, path: list[Ends], nodes: float, times: np.ndarray) -> float:
        steps = sum(len(times) + len(signal.series) for signal in self.signals)
        kernel, solve = _SAMPLE_COST * steps, self.matrices.structure.solve_cost
        samples = 2 * sample_count(path, times[-1])  # since panels are split and sampled again
        return (nodes * solve + samples * kernel) / (solve + kernel)

    def kernel(self, nodes: np.ndarray, times: np.ndarray) -> np.ndarray:
        z = nodes + self.centre
        columns = [np.exp(np.outer(times, z))[:, :, None]] if self.has_start else []
        for signal in self.signals:
            y, rates = signal.convolved(z, times), signal.rates(times)[:, None] + abs(self.centre)
            # The future is a sum of exponentials that agrees with g in its first derivatives. Their
            # rates differ, since a rule would lose digits on a multiple pole.
            taylor, term = signal.derivatives(times, len(_MULTIPLES)), np.ones(())
            for multiple in _MULTIPLES:
                term = term / (nodes + multiple * rates)
                y += term[:, :, None] * taylor[0][:, None]
                taylor = taylor[1:] + (multiple * rates - self.centre) * taylor[:-1]
            y *= nodes[:, None]  # since the loads are divided by them
            columns.append(y)
        return np.concatenate(columns, axis=2).reshape(len(times), -1)


def _from_centre(at: At) -> np.ndarray:
    """Return a factor that falls like that of a constant load, with its pole inside the contour."""
    return 1 / at.nodes


def separated(
    system: System, times: np.ndarray, tol: float
) -> tuple[list[Load], list[Signal]] | None:
    """Return the loads that vary in time and their signals; None if there would be too many."""
    if not len(times):
        return [], []
    loads = [load for load, _ in system.forcing.records]
    signals = [signal_of(record, times[-1]) for _, record in system.forcing.records]
    for values, to_load, labels in system.forcing.functions:
        if (table := tabulated_by_component(values, labels, times, tol)) is None:
            return None
        if len(table[0]):
            loads += map(to_load, table[0])
            signals.append(table[1])
    return loads, signals
