"""Measured data: a table in time, times a shape in space."""

from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks.arguments import flag, increasing, numbers
from .piecewise import SAME_TIME, Signal


class Record:
    """A table of values in time, for any argument that may depend on t.

    The solver knows the times of its jumps and kinks, so it need not find them by sampling.

    Parameters
    ----------
    times
        Numbers that increase, and need not start at 0. Beyond them, the first and the last value
        hold.
    values
        One for each time, real or complex.
    shape
        What the values multiply. It is whatever the argument takes: a field; for a source, also a
        `Delta`; for a drift, a vector; for a load, a vector or a form.
    hold
        Whether each value is kept until the next time. By default, they are joined by lines.

    Attributes
    ----------
    times, values, shape, hold
        As given.

    Examples
    --------
    >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1)))
    >>> doses = fk.Record([0, 0.001, 5, 5.002], [1000, 0, 1000, 0], hold=True)
    >>> fk.solve(fk.Problem(space, alpha=1, source=doses), [1, 9]).integrate().round(6)
    array([1., 3.])
    """

    def __init__(
        self, times: ArrayLike, values: ArrayLike, shape: Any = 1, hold: bool = False
    ) -> None:
        try:
            self.times = increasing("times", times)
        except TypeError:
            _refuse_dates(times)
            raise
        self.values = np.array(numbers("values", values), ndmin=1)
        if self.values.shape != self.times.shape:
            raise ValueError(
                f"values has shape {self.values.shape}, but needs one number for each of the "
                f"{len(self.times)} times. Give the dependence on x as shape=."
            )
        self.shape, self.hold = shape, flag("hold", hold)

    def __repr__(self) -> str:
        return (
            f"Record({len(self.times):,} values from t = {self.times[0]:g} to {self.times[-1]:g})"
        )


def _refuse_dates(times: ArrayLike) -> None:
    """Raise a `TypeError` with the remedy if `times` holds dates or durations.

    They may be those of numpy, Python or pandas.
    """
    for entry in np.ravel(times):
        if isinstance(entry, np.datetime64) or hasattr(entry, "year"):
            kind, unit, elapsed = "dates", "datetime64", "(times - times[0])"
        elif isinstance(entry, np.timedelta64 | timedelta):
            kind, unit, elapsed = "durations", "timedelta64", "times"
        else:
            continue
        raise TypeError(
            f"times holds {kind}, but must be numbers in the problem's unit of time. For hours, "
            f"convert them: times = np.array(times, '{unit}[us]'); "
            f"times = {elapsed} / np.timedelta64(1, 'h')"
        ) from None


def value_of(record: Record, t: Any) -> Any:
    """Return a record's value at one time or many; at a jump, the value just before it."""
    if not record.hold:
        return np.interp(t, record.times, record.values)
    before = np.maximum(t * (1 - SAME_TIME), np.finfo(float).tiny)
    return record.values[np.maximum(np.searchsorted(record.times, before) - 1, 0)]


def integral_of(record: Record, start: float, end: float) -> complex:
    """Return the integral of a record's values over time, from `start` to `end`."""
    inside = record.times[slice(*np.searchsorted(record.times, [start, end]))]
    edges = np.concatenate([[start], inside, [end]])
    return np.diff(edges) @ value_of(record, (edges[1:] + edges[:-1]) / 2)


def signal_of(record: Record, end: float) -> Signal:
    """Return a record's values from t = 0 to `end` as a piecewise polynomial `Signal`."""
    edges = np.concatenate([[0], record.times[(record.times > 0) & (record.times < end)], [end]])
    values = value_of(record, edges)
    series = [values[1:]] if record.hold else [(values[1:] + values[:-1]) / 2, np.diff(values) / 2]
    return Signal(edges, np.transpose(series)[:, :, None], len(edges) - 2)
