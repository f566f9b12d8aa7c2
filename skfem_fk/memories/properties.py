"""What the solvers need to know of a memory, found from its symbol φ."""

import numpy as np

from ..checks.machine import ROUNDING
from .families import MultiRate, MultiTerm, Tempered, TruncatedPowerLaw
from .memory import Memory

_FAR_APART = np.array([1e-40, 1e40])  # a φ(s) / s that is the same at both is a constant
_TESTED_RANGE = np.array([1e-6, 1e6])  # the same for a user's symbol, which was tried there
_SAME_LIMIT = 1e-6  # relative: two values of a user's symbol that differ by rounding
_SLOPE_STEPS = np.array([1e-30, 1e-60])  # for φ′(0); a power of 0.999 still tells them apart
_SAME_SLOPE = 1e-9  # of those two; a finite φ′(0) makes them agree to rounding
_SHORT = 1e-6  # of the run: the times that a grid's grading has to serve


def jump_across_cut(memory: Memory, excess: np.ndarray) -> np.ndarray:
    """Return Im φ just above the cut, `excess` beyond its start."""
    if isinstance(memory, MultiTerm):
        return np.power.outer(excess, memory.alphas) @ (memory.weights * _sin_pi(memory.alphas))
    if isinstance(memory, Tempered):
        return excess**memory.alpha * _sin_pi(memory.alpha)
    if isinstance(memory, MultiRate | TruncatedPowerLaw):  # no smooth density; they are fitted
        return 0 * excess
    s = -np.maximum(memory.onset + excess, np.nextafter(memory.onset, np.inf))  # not the tip itself
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.imag(memory.symbol(s + 0j)))


def is_linear(memory: Memory) -> bool:
    """Whether φ(s) is one multiple of s throughout, which is normal diffusion."""
    # Far out, a user's formula may overflow.
    is_known = isinstance(memory, MultiTerm | Tempered | MultiRate | TruncatedPowerLaw)
    ratios = [memory.symbol(s) / s for s in (_FAR_APART if is_known else _TESTED_RANGE)]
    return bool(np.ptp(ratios) < ROUNDING * np.max(ratios))


def mobile_share(memory: Memory) -> float:
    """Return the limit of s / φ(s), which is m / g at t = 0; NaN if there is none."""
    s = _FAR_APART[1] ** np.array([0.5, 1] if type(memory) is Memory else [3, 6])
    near, far = s / memory.symbol(s)
    return float(far) if np.isclose(near, far, rtol=_SAME_LIMIT, atol=0) else np.nan


def mean_wait(memory: Memory) -> float:
    """Return φ′(0), the time that passes on average in a unit of Brownian time."""
    coarse, fine = np.imag(memory.symbol(1j * _SLOPE_STEPS)) / _SLOPE_STEPS
    return float(fine) if np.isclose(coarse, fine, rtol=_SAME_SLOPE, atol=0) else np.inf


def short_time_order(memory: Memory, end: float) -> float:
    """Return the α for which φ resembles s^α over times much shorter than `end`."""
    return round(float(np.angle(memory.symbol(1j / (_SHORT * end)))) / (np.pi / 2), 12)


def _sin_pi(alpha: np.ndarray | float) -> np.ndarray:
    """sin πα, exactly zero at α = 1."""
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
