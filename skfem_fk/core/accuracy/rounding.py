"""Estimate the error that rounding in the stiffness matrix K causes; no time method removes it.

Rounding makes the slowest mode of K slightly wrong. At the time t, what counts is the matrix
φ(1 / t) M + K, where φ is the symbol of the memory. So the relative error is estimated for that
matrix.
"""

from ...checks.accuracy import warn_inaccurate
from ...checks.machine import LARGEST_EXPONENT
from ..system import System

_TRUSTED = 1e-5  # the smallest error worth a warning, since the estimate is rough


def is_serious(error: float, tol: float) -> bool:
    """Whether an estimated rounding `error` deserves a warning; NaN does."""
    return not error <= max(tol, _TRUSTED)


def rounding_error(system: System, end: float, tol: float) -> float:
    """Return the relative error from rounding in K up to the time `end`; warn if it is serious."""
    slowest = float(system.least_kappa)
    if slowest * end > LARGEST_EXPONENT:  # the solution has underflowed by then
        end = LARGEST_EXPONENT / slowest
    if not end or system.has_own_mass:  # the estimate holds only for diffusion
        return 0.0
    shift = system.least_symbol(1 / end)
    error = system.matrices.rounding_error(shift, system.solver.counts)
    if is_serious(error, tol):
        warn_inaccurate(
            f"Rounding in the stiffness matrix may cause a relative error of {min(error, 1):.0e} "
            "by the last time, whatever the method. Reduce the contrast in diffusivity or cell "
            "size, strengthen a very weak Robin wall, or ask for earlier times."
        )
    return error
