"""Say when a run is inaccurate, too large for the machine, or out of range."""

import inspect
import os
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

from .equation import Space
from .memories import Memory

_PACKAGE = str(Path(__file__).parent.parent) + os.sep


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked for, or may be."""


def warn_inaccurate(message: str) -> None:
    """Warn, and point at the caller's line however deep we are."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def warn_of_rounding(space: Space, memory: Memory, end: float, tol: float) -> None:
    error = space.rounding_error(memory.symbol(1 / end)) if end else 0.0
    if not error <= max(tol, 1e-5):
        warn_inaccurate(
            f"Rounding in the stiffness matrix may cause a relative error of {min(error, 1):.0e} "
            "by the last time, whatever the method. Reduce the contrast in diffusivity or cell "
            "size, strengthen a very weak Robin wall, or ask for earlier times."
        )


def require_finite(u: np.ndarray, t: float) -> np.ndarray:
    if not np.isfinite(u).all():
        raise OverflowError(
            f"The solution overflows at t = {t:.6g}. Ask for earlier times; or, if kappa is "
            "negative, add a constant c to it, which scales a solution without source by "
            "exp(-c t). If the space is an Operator, check that its matrix is that of -L."
        )
    return u


def require_memory(doubles: float, remedy: str) -> None:
    needed, present = 8 * doubles, _installed_memory()
    if needed > present:
        raise MemoryError(
            f"This needs about {needed / 1e9:,.1f} GB of memory and the machine has "
            f"{present / 1e9:,.1f} GB. {remedy}"
        )


def _installed_memory() -> float:
    """The physical memory in bytes, or a container's share of it; infinite if unknown."""
    limits = [np.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)
