"""Solve for data that depend on time without taking steps, by Duhamel's principle on a contour.

Let T(z) be the system's left side, and E the inverse transform of T⁻¹. A load b g(t), with a vector
b and a scalar signal g, adds ∫ E(t − s) b g(s) ds to the solution. A quadrature rule E(τ) ≈ Σ w
e^(zτ) T(z)⁻¹ that is accurate for all lags τ = t − s turns this into

    Σ w y(z, t) T(z)⁻¹ b,    y = ∫ e^(z (t − s)) g(s) ds from 0 to t,

so that g enters only through the scalars y. But no rule is accurate down to the lag 0, and y falls
only like 1 / z. The remedy is that the future of g does not affect u(t). So g is continued beyond t
by a smooth function that dies out. The same integral over that future adds nothing to the true u,
but cancels the first powers of 1 / z in y.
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

# The cost of y at one node, for each time and each polynomial piece of g, in the units of `Budget`.
_SAMPLE_COST = 100
# The decay rates of the exponentials that continue g, as multiples of the rate at which g changes.
# Each cancels one power of 1 / z.
_MULTIPLES = (0.2, 1, 4)


class Duhamel(Transform):
    """The transform of a solution whose data include `loads` times `signals` that vary in time.

    It has several *parts*, each of which is solved at every node. Each of the loads is one part.
    The initial value and the constant data together are another, which comes first if `has_start`.
    """

    def __init__(
        self,
        system: System,
        decay: float,
        loads: list[Load],
        signals: list[Signal],
        keeps_start: bool = False,
    ) -> None:
        super().__init__(system, decay)
        self.signals = signals
        self.rate = 0.0  # the kernel already holds the factor exp(centre · t)
        steady = self.system.right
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
        """Return the least lag t − s at which the contour quadrature rule must be accurate.

        The lag is that in Duhamel's integral ∫ E(t − s) b g(s) ds, for data b g(t) and the solution
        operator E. A rule for that lag has nodes up to |z| = −log(accuracy) / lag. Beyond them, the
        factor of the transform, ∫ e^(z (t − s)) g(s) ds with g continued smoothly past t, must be
        negligible. So the faster g changes, the shorter the lag.
        """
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
            y *= nodes[:, None]  # this undoes the factor `_from_centre` of the loads
            columns.append(y)
        return np.concatenate(columns, axis=2).reshape(len(times), -1)


def _from_centre(at: At) -> np.ndarray:
    """Return 1 / (z − centre), the factor of a load that varies in time.

    It falls like the factor of a constant load, and has its pole inside the contour.
    """
    return 1 / at.nodes


def separated(
    system: System, times: np.ndarray, tol: float
) -> tuple[list[Load], list[Signal]] | None:
    """Return the data that vary in time as Σ_j b_j g_j(t): the load vectors b_j, and the g_j.

    The result is None if the data cannot be written as a few such products, to `tol`.
    """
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
