"""The error in time of point values and fluxes, of which a tolerance in L² promises little.

A run with error control keeps the *gap* between each state and the rival that it was checked
against. Read at a point, the gap is that point's error estimate.
"""

import numpy as np

from ...checks.accuracy import span, warn_inaccurate
from ...checks.machine import TINY

# A gap is the error of the rival that a state was checked against, and so overstates its own.
_FAR_ABOVE = 1000
_OF_FLUX = (
    0.01,
    1.0,
)  # a gap below the first share of a flux never warns, and one above the second does


def warn_of_point_errors(
    times: np.ndarray, gaps: np.ndarray, scales: np.ndarray, tol: float, atol: float
) -> None:
    """Warn if a gap is far above `atol` plus `tol` times the largest scale from its time on.

    A scale is the size of the solution near the points, so that a zero crossing or an absorbing
    wall does not count as a small value. Nor does the start of a curve that is yet to rise.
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
    """Do the same for the `gaps` of a flux, whose `scales` are its size or a typical one."""
    peaks = np.maximum.accumulate(scales[::-1])[::-1]
    if (wrong := gaps > np.clip(_FAR_ABOVE * tol, *_OF_FLUX) * peaks).any():
        gain = (gaps[wrong] / np.maximum(peaks[wrong], TINY)).max() / tol
        warn_inaccurate(
            f"The flux may be far less accurate than tol={tol:g}{span(times[wrong])}: it is a "
            "large coefficient of the wall times a small difference, which magnifies the error of "
            f"u up to {gain:.0e} times. Lower tol, or give so stiff a wall as dirichlet."
        )
