"""Warnings and checkpoint times for L1, L2 and CQ, whose time grid is fixed in advance."""

import numpy as np

from ...checks.accuracy import warn_inaccurate
from ...signals.record import Record, value_of

_LONG_STEP = 0.5  # above this value of step · κ, interpolating e^(κt) u is off by some percent
_MISSED = 0.05  # a pulse between two steps gets a warning above this share of the record's range
# Times at which a checkpoint's fingerprint reads data, so that it stays cheaper than the run.
_MOST_LANDMARKS = 2000


def warn_of_missed_pulses(record: Record, grid: np.ndarray) -> None:
    """Warn if a `record` has a pulse between two times of the `grid`, where no step sees it."""
    inside = (record.times > 0) & (record.times < grid[-1])
    times, values, seen = record.times[inside], record.values[inside], value_of(record, grid)
    before, after = (seen[np.searchsorted(grid, times, "right") - each] for each in (1, 0))
    detours = (np.abs(values - before) + np.abs(after - values) - np.abs(after - before)) / 2
    extent = np.abs(np.append(values, seen) - seen[0]).max()
    if (missed := times[detours > _MISSED * extent]).size:
        warn_inaccurate(
            f"The steps pass over a pulse of a Record, first at t = {missed[0]:g}, "
            "so the result can be far off. Take more steps, or leave out method."
        )


def landmarks_of(grid: np.ndarray) -> np.ndarray:
    """Return some of the times at which a run on that `grid` reads its data."""
    return grid[1:][:: 1 + (len(grid) - 1) // _MOST_LANDMARKS]


def warn_if_steps_are_long(step: float, rate: float, measure: str) -> bool:
    """Return whether a `step` is too long to resolve a `rate`, and warn if so.

    `measure` is the name of that rate in the warning, such as "max |kappa|".
    """
    if is_long := bool(step * rate > _LONG_STEP):
        warn_inaccurate(
            f"The steps are too long for kappa: step · {measure} is {step * rate:.3g} and should "
            "be well below 1, or the result can be far off. Take more steps, or leave out method."
        )
    return is_long
