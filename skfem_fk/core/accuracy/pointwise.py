"""Warn of errors in time in point values and fluxes, which a tolerance in L² does not bound.

A run with error control keeps the *gap* of each state: its difference from the second solution that
gave its error estimate. The value of the gap at a point is the error estimate for that point.
"""

import numpy as np

from ...checks.accuracy import span, warn_inaccurate
from ...checks.machine import TINY

# The factor by which a gap must exceed the tolerance to cause a warning. A gap is the error of the
# less accurate solution of the two, so it overstates the error of the state.
_FAR_ABOVE = 1000
# A gap below the first fraction of a flux never warns, and one above the second always does.
_FLUX_THRESHOLDS = (0.01, 1.0)


def warn_of_point_errors(
    times: np.ndarray, gaps: np.ndarray, scales: np.ndarray, tol: float, atol: float
) -> None:
    """Warn if the error estimates `gaps` of point values are far above ``atol + tol · scale``.

    `scales` holds the size of the solution near the points at each time, so that a zero crossing or
    an absorbing wall does not count as a small value. Each time uses the largest scale from then
    on, so that the start of a curve that is yet to rise does not count as one either.
    """
    peaks = np.maximum.accumulate(scales[::-1])[::-1]
    if (wrong := gaps > _FAR_ABOVE * (atol + tol * peaks)).any():
        gap, error = gaps[wrong].max(), (gaps[wrong] / np.maximum(peaks, gaps)[wrong]).max()
        warn_inaccurate(
            f"The values at these points may have a relative error of {error:.0e}"
            f"{span(times[wrong])}: tol={tol:g} holds in the L² norm, and the solution is far "
            "larger elsewhere. Solve again with points=, so that it holds where you read it; or "
            f"with atol={gap:.0e}, if errors of that size do not matter."
        )


def warn_of_flux_errors(
    times: np.ndarray, gaps: np.ndarray, scales: np.ndarray, tol: float
) -> None:
    """Warn if the error estimates `gaps` of a flux are far above ``tol · scale``.

    `scales` holds the size of the flux, or a typical size, at each time. Each time uses the largest
    scale from then on.
    """
    peaks = np.maximum.accumulate(scales[::-1])[::-1]
    if (wrong := gaps > np.clip(_FAR_ABOVE * tol, *_FLUX_THRESHOLDS) * peaks).any():
        gain = (gaps[wrong] / np.maximum(peaks[wrong], TINY)).max() / tol
        warn_inaccurate(
            f"The flux may be far less accurate than tol={tol:g}{span(times[wrong])}: it is a "
            "large coefficient of the wall times a small difference, which magnifies the error of "
            f"u up to {gain:.0e} times. Lower tol, or give so stiff a wall as dirichlet."
        )
