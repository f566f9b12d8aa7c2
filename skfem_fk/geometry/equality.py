"""Compare two meshes that were built separately."""

from collections.abc import Mapping

import numpy as np
from skfem import Mesh


def have_same_cells(first: Mesh, second: Mesh) -> bool:
    """Whether two meshes have the same class, nodes and cells, in the same numbering."""
    return first is second or (
        type(first) is type(second)
        and np.array_equal(first.doflocs, second.doflocs)
        and np.array_equal(first.t, second.t)
    )


def have_same_names(first: Mesh, second: Mesh) -> bool:
    """Whether two meshes have the same named boundaries and subdomains."""
    return first is second or (
        _members(first.boundaries) == _members(second.boundaries)
        and _members(first.subdomains) == _members(second.subdomains)
    )


def _members(groups: Mapping[str, np.ndarray] | None) -> dict[str, set[tuple[int, int]]]:
    """Return the cells or facets of each group, each with its orientation."""
    return {
        name: set(zip(group, getattr(group, "ori", np.zeros(len(group), int))))
        for name, group in (groups or {}).items()
    }
