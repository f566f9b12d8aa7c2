"""Say when a run is too large for the machine, or out of range."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np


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
