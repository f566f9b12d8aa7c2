"""Say when a run is too large for the machine, or out of range."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import numpy as np

_ROOT = Path("/")
_NEGLIGIBLE = 1e7  # bytes, far less than the imports took; a small job need not read the limits


def require_finite(u: np.ndarray, t: float) -> np.ndarray:
    """Return `u`, the state at time `t`, unless it has overflowed."""
    if not np.isfinite(u).all():
        raise OverflowError(
            f"The solution overflows at t = {t:.6g}. Ask for earlier times; or, if kappa is "
            "negative, add a constant c to it, which scales a solution without source by "
            "exp(-c t). If the space is an Operator, check that its matrix is that of -L."
        )
    return u


def require_memory(doubles: float, remedy: str) -> None:
    """Refuse work that needs more `doubles` than the machine, a cgroup or a ulimit allows."""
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
    with suppress(AttributeError, ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "the machine has"


def _cgroup_limits() -> Iterator[tuple[float, str]]:
    """A limit may sit on any group above ours: Slurm puts it on the job, and us in a task."""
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
            with suppress(ValueError, OSError):  # "max", or a level that a container hides
                limit = int((_ROOT / mount / level / name).read_text())
                yield limit, "the job or container is allowed"


def _address_space() -> Iterator[tuple[float, str]]:
    """Libraries and thread stacks count against ``ulimit -v``, so take off what is mapped."""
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
