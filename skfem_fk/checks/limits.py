"""Raise a clear error when a run needs too much memory, or its solution overflows."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import numpy as np

_ROOT = Path("/")
_NEGLIGIBLE = 1e7  # bytes below which the limits are not read; the imports alone take far more


def require_finite(u: np.ndarray, t: float) -> np.ndarray:
    """Return `u`, the state at time `t`, or raise `OverflowError` if it is not finite."""
    if not np.isfinite(u).all():
        raise OverflowError(
            f"The solution overflows at t = {t:.6g}. Ask for earlier times; or, if kappa is "
            "negative, add a constant c to it, which scales a solution without source by "
            "exp(-c t). If the space is an Operator, check that its matrix is that of -L."
        )
    return u


def require_memory(doubles: float, remedy: str) -> None:
    """Raise `MemoryError` if this many `doubles` exceed what the machine, cgroup or ulimit allows.

    The message ends with the `remedy`.
    """
    if (needed := 8 * doubles) < _NEGLIGIBLE:
        return
    limits = [*_installed_memory(), *_cgroup_limits(), *_address_space()]
    allowed, source = min(limits, default=(np.inf, ""))
    if needed > allowed:
        raise MemoryError(
            f"This needs about {needed / 1e9:,.1f} GB of memory and {source} "
            f"{allowed / 1e9:,.1f} GB. {remedy}"
        )


def _installed_memory() -> Iterator[tuple[float, str]]:
    """Yield the bytes of physical memory, if known, with a phrase for the error message."""
    with suppress(AttributeError, ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "the machine has"


def _cgroup_limits() -> Iterator[tuple[float, str]]:
    """Yield each cgroup memory limit on this process in bytes, with a phrase for the message.

    Parent groups count too: Slurm sets the limit on the job, and runs the process in a task below
    it.
    """
    try:
        memberships = (_ROOT / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, path = membership.split(":", 2)
        if not controllers:  # version 2
            mount, name = "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):
            mount, name = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        group = PurePosixPath(path.lstrip("/"))
        for level in (group, *group.parents):
            with suppress(
                ValueError, OSError
            ):  # no limit ("max"), or a level that a container hides
                limit = int((_ROOT / mount / level / name).read_text())
                yield limit, "the job or container is allowed"


def _address_space() -> Iterator[tuple[float, str]]:
    """Yield the bytes that ``ulimit -v`` still allows, if set, with a phrase for the message.

    Libraries and thread stacks count against that limit, so what is already mapped is subtracted.
    """
    try:
        import resource
    except ImportError:  # Windows
        return
    limit, mapped = resource.getrlimit(resource.RLIMIT_AS)[0], 0
    if limit != resource.RLIM_INFINITY:
        with suppress(OSError):
            pages = int((_ROOT / "proc/self/statm").read_text().split()[0])
            mapped = pages * resource.getpagesize()
        yield max(limit - mapped, 0), "the limit on the address space (ulimit -v) leaves"
