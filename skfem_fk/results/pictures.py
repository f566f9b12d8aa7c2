"""Hand the states of a solution to ParaView or to matplotlib."""

from pathlib import Path
from typing import Any

import numpy as np

from ..checks.arguments import real_number
from ..io.writers.pieces import save_pieces
from ..io.writers.series import Frame, save_series
from .readings import SAME_PRINTED_TIME, Readings


def save_frames(
    path: Path, readings: Readings, fields: dict[str, Any], kappa: bool, gradient: bool
) -> None:
    """Write the states for ParaView, with further `fields`, and with κ and ∇u if asked.

    A ``.vtu`` file gets the last state alone, and other formats get the series.
    """
    space, times, states = readings.space, readings.t, readings.u
    if kappa:
        if readings.kappa is None:
            raise ValueError(
                "kappa=True needs a solution of a Problem whose kappa does not depend on t; use "
                "fields= instead."
            )
        fields = fields | {"kappa": readings.kappa.as_read()}
    if gradient:
        readings.quantity.require_wall_values("gradient=True", space)

    def frame(n: int) -> Frame:
        shown = dict(fields)
        for name, given in fields.items():
            if isinstance(given, np.ndarray) and given.shape == states.shape:
                shown[name] = given[n]
        if gradient:
            shown["gradient"] = tuple(space.gradient(states[n], times[n]))
        return _finite_time(times, n), states[n], shown

    # The mobile part of a density may be NaN at t = 0.
    numbers = [n for n, u in enumerate(states) if not np.isnan(u).all()]
    numbers = sorted(numbers, key=times.__getitem__)
    frames = map(frame, numbers[-1:] if path.suffix.lower() == ".vtu" else numbers)
    save = save_pieces if space.comm else save_series
    save(path, space.basis, frames, space.shares_points)


def chosen_states(readings: Readings, t: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Return all times and states, or only those at the stored time `t`."""
    times = readings.t
    if t is None:
        return times, readings.u
    if t == np.inf and times[-1] == np.inf:
        return times[-1:], readings.u[-1:]
    nearest = int(np.abs(times - real_number("t", t)).argmin())
    if not np.isclose(times[nearest], t, rtol=SAME_PRINTED_TIME, atol=0):
        raise ValueError(f"t={t} is not a stored time; the nearest is {times[nearest]:g}.")
    return times[[nearest]], readings.u[[nearest]]


def _finite_time(times: np.ndarray, n: int) -> float:
    """Return the time at which ParaView shows state `n`.

    ParaView has no infinite time, so the steady state is shown at twice the time before it: at 1 if
    that is 0, and at 0 if there is none.
    """
    if times[n] < np.inf:
        return times[n]
    return 2 * times[n - 1] or 1.0 if n else 0.0
