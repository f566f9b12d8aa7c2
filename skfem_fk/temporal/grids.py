"""Graded time grids and the weights of the L1 formula.

The solution behaves like t^α at the start, so the times t_n = T (n / N)^γ crowd there. The L1
formula is the Caputo derivative of the piecewise linear interpolant on them, as in Liu and Deng.
"""

from math import gamma, log

import numpy as np
from numpy.typing import ArrayLike

from ..checks.arguments import fractional_order, increasing_times, positive_number, whole_number
from ..checks.limits import require_memory
from ..checks.machine import TINY

_ARRAYS = 12  # the number of arrays of a grid's length that a method keeps


def graded_grid(end: float, steps: int, grading: float = 1.0) -> np.ndarray:
    """Return the times ``end * (n / steps) ** grading`` for n = 0, …, steps.

    Returns
    -------
    numpy.ndarray
        The ``steps + 1`` times.

    Raises
    ------
    ValueError
        If the grading is so steep that the first step underflows.

    Examples
    --------
    >>> fk.temporal.graded_grid(end=9, steps=3, grading=2)
    array([0., 1., 4., 9.])
    """
    end, steps = positive_number("end", end), whole_number("steps", steps, least=1)
    grading = positive_number("grading", grading)
    if grading > (steepest := steepest_grading(end, steps, TINY)):
        raise ValueError(
            f"grading={grading:g} makes the first of {steps} steps underflow. "
            f"Use a grading of at most {int(steepest)}."
        )
    require_memory(_ARRAYS * steps, "Take fewer steps.")
    return time_grid(end * (np.arange(steps + 1) / steps) ** grading)


def steepest_grading(end: float, steps: int, first_step: float) -> float:
    """Return the largest grading for which the first step is at least `first_step` long.

    That bound holds both for the step itself and for its share of `end`.
    """
    return (min(log(end), 0) - log(first_step)) / log(steps) if steps > 1 else np.inf


def time_grid(value: ArrayLike) -> np.ndarray:
    """Check a time grid that the user gave, and return it as an array."""
    grid = increasing_times("grid", value)
    if len(grid) < 2 or grid[0] != 0:
        raise ValueError("grid must start at 0 and hold at least one later time.")
    if np.diff(grid).min() < TINY / 2:
        raise ValueError(f"grid has a step below {TINY:g}; grade it less steeply.")
    return grid


def l1_weights(grid: ArrayLike, alpha: float) -> np.ndarray:
    """Return the L1 weights A_0, …, A_(n−1) for the last time of `grid`, newest first.

    The Caputo derivative there is approximately Σ A_i (u^(n−i) − u^(n−i−1)). The weights keep
    their digits at any grading.

    Returns
    -------
    numpy.ndarray
        One weight for each step.

    Examples
    --------
    >>> fk.temporal.l1_weights([0, 1, 2], alpha=0.5).round(4)
    array([1.1284, 0.4674])
    """
    times, power = time_grid(grid), 1 - fractional_order(alpha)
    steps, lags = np.diff(times)[::-1], times[-1] - times[:0:-1]
    # (lag + step)^power − lag^power, without the subtraction
    rises = lags[1:] ** power * np.expm1(power * np.log1p(steps[1:] / lags[1:]))
    return np.append(steps[0] ** power, rises) / steps / gamma(1 + power)
