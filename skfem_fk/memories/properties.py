"""Properties of a memory that the solvers need, computed from its symbol φ."""

import numpy as np

from ..checks.machine import ROUNDING
from .families import MultiRate, MultiTerm, Tempered, TruncatedPowerLaw
from .memory import Memory

_FAR_APART = np.array([1e-40, 1e40])  # if φ(s) / s is the same at both of these s, it is constant
_TESTED_RANGE = np.array([1e-6, 1e6])  # these s serve for a user's symbol, which was tested there
_SAME_LIMIT = 1e-6  # the relative difference of two values of a user's symbol that is mere rounding
# Two steps for φ′(0). Even s^0.999 gives different slopes with them.
_SLOPE_STEPS = np.array([1e-30, 1e-60])
_SAME_SLOPE = 1e-9  # the relative difference of those two slopes up to which φ′(0) counts as finite
_SHORT = 1e-6  # the share of the run at which the order is measured, for the grading of a grid


def jump_across_cut(memory: Memory, excess: np.ndarray) -> np.ndarray:
    """Return Im φ(s) just above the branch cut, at s = −(onset + `excess`)."""
    if isinstance(memory, MultiTerm):
        return np.power.outer(excess, memory.alphas) @ (memory.weights * _sin_pi(memory.alphas))
    if isinstance(memory, Tempered):
        return excess**memory.alpha * _sin_pi(memory.alpha)
    if isinstance(memory, MultiRate | TruncatedPowerLaw):  # these get a Gauss rule instead
        return 0 * excess
    s = -np.maximum(memory.onset + excess, np.nextafter(memory.onset, np.inf))  # off the cut's tip
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.imag(memory.symbol(s + 0j)))


def is_linear(memory: Memory) -> bool:
    """Return whether φ(s) is a constant multiple of s, which means normal diffusion."""
    # Far out, a user's formula may overflow.
    is_known = isinstance(memory, MultiTerm | Tempered | MultiRate | TruncatedPowerLaw)
    ratios = [memory.symbol(s) / s for s in (_FAR_APART if is_known else _TESTED_RANGE)]
    return bool(np.ptp(ratios) < ROUNDING * np.max(ratios))


def mobile_share(memory: Memory) -> float:
    """Return the limit of s / φ(s) for large s, or NaN if there is none.

    That is the ratio of the mobile concentration to the total one at t = 0.
    """
    s = _FAR_APART[1] ** np.array([0.5, 1] if type(memory) is Memory else [3, 6])
    near, far = s / memory.symbol(s)
    return float(far) if np.isclose(near, far, rtol=_SAME_LIMIT, atol=0) else np.nan


def mean_wait(memory: Memory) -> float:
    """Return φ′(0), the mean time that passes in a unit of Brownian time; it may be infinite."""
    coarse, fine = np.imag(memory.symbol(1j * _SLOPE_STEPS)) / _SLOPE_STEPS
    return float(fine) if np.isclose(coarse, fine, rtol=_SAME_SLOPE, atol=0) else np.inf


def short_time_order(memory: Memory, end: float) -> float:
    """Return the α for which φ resembles s^α over times much shorter than `end`."""
    return round(float(np.angle(memory.symbol(1j / (_SHORT * end)))) / (np.pi / 2), 12)


def _sin_pi(alpha: np.ndarray | float) -> np.ndarray:
    """Return sin(π α), which is exactly zero at α = 1."""
    return np.sin(np.pi * np.minimum(alpha, 1 - alpha))


def inverse_symbol(memory: Memory, value: float) -> float:
    """Return the positive s for which φ(s) has a given `value`, rounded up."""
    low = high = 1.0
    while memory.symbol(high) < value and high < np.finfo(float).max / 2:
        low, high = high, 2 * high
    while memory.symbol(low) > value and low > np.finfo(float).tiny:
        low, high = low / 2, low
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if memory.symbol(middle) < value else (low, middle)
    return high
