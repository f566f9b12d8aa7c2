"""What the methods with a grid that is fixed in advance have in common."""

import numpy as np

from ...checks.accuracy import warn_inaccurate
from ...signals.record import Record, value_of

_LONG_STEP = 0.5  # step · κ from which the interpolation of e^(κt) u is off by some percent
_MISSED = 0.05  # of the range of a record: a pulse this high between two steps is worth a warning
_MOST_LANDMARKS = 2000  # keeps the fingerprint cheaper than the run


def warn_of_missed_pulses(record: Record, grid: np.ndarray) -> None:
    """The scheme sees a record at the grid only, and so misses any detour in between."""
    inside = (record.times > 0) & (record.times < grid[-1])
    times, values, seen = record.times[inside], record.values[inside], value_of(record, grid)
    before, after = (seen[np.searchsorted(grid, times, "right") - each] for each in (1, 0))
    detours = (np.abs(values - before) + np.abs(after - values) - np.abs(after - before)) / 2
    if (missed := times[detours > _MISSED * np.abs(np.append(values, seen) - seen[0]).max()]).size:
        warn_inaccurate(
            f"The steps pass over a pulse of a Record, first at t = {missed[0]:g}, "
            "so the result can be far off. Take more steps, or leave out method."
        )


def landmarks_of(grid: np.ndarray) -> np.ndarray:
    """Return some of the times at which a run on that `grid` reads its data."""
    return grid[1:][:: 1 + (len(grid) - 1) // _MOST_LANDMARKS]


def warn_if_steps_are_long(step: float, rate: float, measure: str) -> bool:
    """Warn, and return True, if a `step` does not resolve a `rate`: that `measure` of κ."""
    if is_long := bool(step * rate > _LONG_STEP):
        warn_inaccurate(
            f"The steps are too long for kappa: step · {measure} is {step * rate:.3g} and should "
            "be well below 1, or the result can be far off. Take more steps, or leave out method."
        )
    return is_long
