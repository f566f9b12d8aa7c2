"""The error in time at single points, where a tolerance on the L² norm promises little.

A run with error control keeps the *gap* between each state and the rival that it was checked
against. Read at a point, the gap is that point's error estimate.
"""

import numpy as np

from ..checks.accuracy import warn_inaccurate

# A gap is the error of the rival that a state was checked against, and so overstates its own.
_FAR_ABOVE = 1000


def warn_of_point_errors(gaps: np.ndarray, scales: np.ndarray, tol: float) -> None:
    """Warn if at some time the largest gap is far above `tol` times the largest scale.

    Both are (times, points). A scale is the size of the solution near a point, so that a zero
    crossing or an absorbing wall does not count as a small value.
    """
    gap, scale = np.abs(gaps).max(axis=1, initial=0.0), scales.max(axis=1, initial=0.0)
    if (wrong := gap > _FAR_ABOVE * tol * scale).any():
        error = (gap[wrong] / np.maximum(scale[wrong], gap[wrong])).max()
        warn_inaccurate(
            f"The values at these points may have a relative error of {error:.0e}: tol={tol:g} "
            "holds in the L² norm, and the solution is far larger elsewhere. Solve again with "
            "points=, so that it holds where you read it."
        )
