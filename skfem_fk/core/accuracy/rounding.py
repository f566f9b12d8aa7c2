"""The error that rounding in K causes, which no time method can remove.

A rounded K has a slightly wrong slowest mode. By the time t that mode has met the shift φ(1 / t),
so the space is asked for its relative error at that shift.
"""

from ...checks.accuracy import warn_inaccurate
from ...checks.machine import LARGEST_EXPONENT
from ..system import System

_TRUSTED = 1e-5  # the estimate is too rough to warn of less


def is_serious(error: float, tol: float) -> bool:
    return not error <= max(tol, _TRUSTED)


def rounding_error(system: System, end: float, tol: float) -> float:
    """Return the estimate for times up to `end`, and warn if it exceeds `tol`."""
    slowest = float(system.least_kappa)
    if slowest * end > LARGEST_EXPONENT:  # nothing is left to be wrong about
        end = LARGEST_EXPONENT / slowest
    if not end or system.has_own_mass:  # the estimate is one for diffusion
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
