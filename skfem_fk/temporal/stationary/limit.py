"""The state at t = ∞ of a linear problem whose data end up constant."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...checks import ranks
from ...checks.machine import LATE_TIME
from ...checks.types import Coefficients, Load
from ...core.goal import Goal
from ...core.run import Run
from ...core.system import System
from ...signals.forcing import Forcing
from ...signals.record import signal_of
from .converging import Converging, require_time_invariance
from .final_value import FinalValue

# The time over which a decay that outweighs a possible growth is looked for, in units of 1 / the
# growth rate.
_FOLLOWED = 1e3
_EARLY = np.geomspace(1e-9, 1e9, 37)  # the times that are sampled for the size of a function of t
# Two groups of late times, within each of which a function of t must be constant. The first shows a
# slow trend. The second shows an oscillation, since a double still resolves fractions there.
_LATE = LATE_TIME / np.geomspace(1, 1e10, 12), 1e12 + np.geomspace(0.1, 1e5, 24)


@dataclass(frozen=True)
class Limit:
    """The time method that computes the state at t = ∞, and no other."""

    def start(self, system: System, times: np.ndarray, goal: Goal) -> Run:
        require_time_invariance("np.inf in times", system)
        _require_settling(system)
        return _Settling(system, times, goal)


class _Settling(Converging):
    """The run that computes the state at t = ∞."""

    def __init__(self, system: System, times: np.ndarray, goal: Goal) -> None:
        super().__init__(system, times, goal)
        data = final_data(system.forcing, system.matrices.size, goal.tol)
        self.final = FinalValue(system, *data, goal.tol)

    def solve(self, chosen: np.ndarray, accuracy: float) -> np.ndarray:
        u = self.final.solve(accuracy)
        self.doubt = self.final.doubt
        return u[None]

    def error(self, u: Coefficients, gap: Coefficients) -> float:
        """Return the relative error of the limit `u`, given its `gap` to the previous solve.

        A conserved quantity may be zero, so the error may also be taken relative to the initial
        value.
        """
        error = super().error(u, gap)
        start = self.final.conserves * self.goal.size_near(self.system.initial)
        return min(error, self.goal.relative(self.goal.size(gap), start)) if start else error

    def advice(self) -> str:
        return (
            "Some mode decays so slowly that it cannot be told from one that stays. Ask for a "
            "finite time in place of np.inf."
        )


def _require_settling(system: System) -> None:
    """Refuse a system whose solution may grow, or oscillate for ever."""
    known = system.singularities
    growth = known.abscissa(system) - system.least_kappa
    if growth > 0 and known.decay(system, _FOLLOWED / growth) <= growth:
        raise ValueError(
            "np.inf in times has no limit, or none that is known to be finite: kappa is negative, "
            f"or L lets u grow, at a rate of up to {growth:.3g}. Ask for a finite time."
        )
    if known.may_oscillate(system):
        raise ValueError(
            "np.inf in times has no limit, or none that is known: some mode may not be damped, "
            "and swing for ever. Damp it everywhere, or ask for a finite time."
        )


def final_data(forcing: Forcing, size: int, tol: float) -> tuple[Load, Load | None]:
    """Return the load at t = ∞, and the time integral of the `forcing` minus that load.

    The integral is None if the forcing holds a function of t, since it is then unknown.
    """
    nothing = np.zeros(size)
    load, impulse = sum(forcing.constants, nothing), nothing
    for shape, record in forcing.records:
        load = load + record.values[-1] * shape
        if (end := record.times[-1]) > 0:
            signal = signal_of(record, end)
            excess = signal.series[:, 0, 0] - record.values[-1]
            impulse = impulse + (np.diff(signal.edges) @ excess) * shape
    for values, to_load, _ in forcing.functions:
        load = load + to_load(_final_values(values, tol))
    return load, None if forcing.functions else impulse


def _final_values(values: Callable[[float], np.ndarray], tol: float) -> np.ndarray:
    """Return ``values(t)`` at a very late time; raise a ValueError unless it settles to `tol`."""
    with suppress(ValueError, ArithmeticError):  # as for one that overflows
        last = values(LATE_TIME)
        sizes = [np.abs(values(t)).max(initial=0.0) for t in (*_EARLY, LATE_TIME)]
        allowed = tol * ranks.largest(max(sizes))
        gaps = (values(t) - values(group[0]) for group in _LATE for t in group[1:])
        if all(np.abs(gap).max(initial=0.0) <= allowed for gap in gaps):
            return last
    raise ValueError(
        "np.inf in times has no limit: the source, load or wall data do not end up constant, or "
        "overflow. Ask for finite times; for data that swing, use response."
    )
