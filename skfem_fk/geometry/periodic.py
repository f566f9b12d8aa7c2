"""Match the opposite sides of a mesh by their geometry."""

from numbers import Integral

import numpy as np
from skfem import CellBasis, Mesh
from skfem.mesh.mesh_dg import MeshDG

from ..checks import ranks
from .evaluation import cell_heights, cell_nodes, is_embedded

AXIS_NAMES = "xyz"

# Two coordinates count as equal within the smaller of these two tolerances.
_OF_EXTENT = 1e-7  # relative to the mesh's extent; a file may hold single precision
_OF_THINNEST_CELL = 1e-3  # relative to the width of the thinnest cell

_NODES_ACROSS = 4  # the width, in nodes, of the boxes that `joined_nodes` numbers together


def periodic_axes(periodic: object, dim: int) -> tuple[int, ...]:
    """Turn a bool, one bool per axis, or axis numbers into axis numbers."""
    if isinstance(periodic, bool | np.bool_):
        return tuple(range(dim)) if periodic else ()
    entries = (
        list(periodic) if isinstance(periodic, tuple | list | set | range | np.ndarray) else None
    )
    usage = "periodic must be True, False, axis numbers such as (0,), or one bool per axis"
    if entries is None or not all(isinstance(each, Integral | np.bool_) for each in entries):
        raise TypeError(f"{usage}; got {periodic!r}.")
    flags = [isinstance(each, bool | np.bool_) for each in entries]
    if all(flags) and len(entries) == dim:
        return tuple(np.flatnonzero(entries).tolist())
    if any(flags) or len(set(entries)) < len(entries) or not set(entries) <= set(range(dim)):
        raise ValueError(f"{usage}; got {periodic!r} for a mesh with axes 0 to {dim - 1}.")
    return tuple(sorted(map(int, entries)))


def wrapped_axes(mesh: Mesh) -> tuple[int, ...]:
    """Return the axes along which one of scikit-fem's periodic meshes joins opposite sides.

    A joined vertex has one number but several places, which must lie a whole extent apart.
    """
    if not isinstance(mesh, MeshDG):
        return ()
    corners = cell_nodes(mesh)[:, : len(mesh.t)].reshape(mesh.dim(), -1)
    _, first, vertices = np.unique(mesh.t.ravel(), return_index=True, return_inverse=True)
    shifts = np.abs(corners - corners[:, first[vertices]]) / np.ptp(corners, axis=1)[:, None]
    periods = np.round(shifts)
    is_plain = np.allclose(shifts, periods, rtol=0, atol=_OF_EXTENT)
    return tuple(np.flatnonzero(periods.any(axis=1)).tolist()) if is_plain else ()


def side_facets(mesh: Mesh, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the boundary facets at the lowest and at the highest coordinate along `axis`."""
    facets = mesh.boundary_facets()
    corners = mesh.p[axis, mesh.facets[:, facets]]
    slack = ranks.least(_slack(mesh, axis))
    vertices = mesh.p[axis, mesh.t]
    start, end = ranks.least(vertices.min()), ranks.largest(vertices.max())
    if end - start <= slack:  # a surface or a network need not extend along every axis
        return facets[:0], facets[:0]
    low, high = corners <= start + slack, corners >= end - slack
    return facets[low.all(axis=0)], facets[high.all(axis=0)]


def match_sides(mesh: Mesh, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Match the two sides of a mesh that are normal to `axis`, or raise a `ValueError`.

    Return the facets of the high side, their partners on the low side, and the partner of each
    vertex, which is −1 for a vertex on neither side.
    """
    low, high = side_facets(mesh, axis)
    if not len(low) or not len(high):
        raise ValueError(
            f"periodic: the mesh has no flat side at each end of axis {axis} "
            f"({AXIS_NAMES[axis]}). Leave that axis out."
        )
    from scipy.spatial import KDTree  # slow to import

    slack = np.array([_slack(mesh, each) for each in range(len(mesh.p))])
    across = (mesh.p - mesh.p[:, :1]).T / slack * (np.arange(len(mesh.p)) != axis)
    partner = np.full(mesh.p.shape[1], -1)
    for here, there in ((low, high), (high, low)):
        own, other = np.unique(mesh.facets[:, here]), np.unique(mesh.facets[:, there])
        distance, nearest = KDTree(across[other]).query(across[own], p=np.inf)
        if distance.max() > 1:
            raise _mismatch("vertex", mesh.p[:, own[distance.argmax()]], axis)
        partner[own] = other[nearest]

    by_corners = {frozenset(mesh.facets[:, facet]): facet for facet in low}
    partners = np.array([by_corners.pop(frozenset(partner[mesh.facets[:, f]]), -1) for f in high])
    if unmatched := [*high[partners < 0], *by_corners.values()]:
        raise _mismatch("facet", mesh.p[:, mesh.facets[:, unmatched[0]]].mean(axis=1), axis)
    return high, partners, partner


def joined_nodes(basis: CellBasis, axes: tuple[int, ...]) -> np.ndarray:
    """Return a number for each node of a Lagrange basis, equal for partners along periodic `axes`.

    Nodes that are close get close numbers, which keeps a large sparse product in the cache.
    """
    x = basis.doflocs
    volume = basis.dx.sum() if is_embedded(basis.mesh) else np.ptp(x, axis=1).prod()
    side = _NODES_ACROSS * (volume / basis.N) ** (1 / basis.mesh.dim())
    numbers = np.argsort(np.lexsort(x // side))
    # A vertex that is in no cell has no equation, so it shares the number of one that is.
    is_unused = np.bincount(basis.element_dofs.ravel(), minlength=basis.N) == 0
    numbers[is_unused] = numbers[basis.element_dofs[0, 0]]
    for axis in axes:
        from scipy.spatial import KDTree  # slow to import

        high, low = (basis.get_dofs(side).all() for side in match_sides(basis.mesh, axis)[:2])
        across = basis.doflocs.T * (np.arange(len(x)) != axis)
        numbers[high] = numbers[low[KDTree(across[low]).query(across[high])[1]]]
    return np.unique(numbers, return_inverse=True)[1]


def format_point(point: np.ndarray) -> str:
    """Return a point as text for a message, such as "(0.5, 1)"."""
    return "(" + ", ".join(f"{each:.10g}" for each in point) + ")"


def _slack(mesh: Mesh, axis: int) -> float:
    """Return how far apart two coordinates along `axis` may be and still count as equal."""
    coordinates = mesh.p[axis, mesh.t]
    if is_embedded(mesh):  # a cell, or the whole mesh, may have no width along the axis
        extent, widths = np.ptp(mesh.p, axis=1).max(), cell_heights(mesh)
    else:
        extent, widths = np.ptp(coordinates), np.ptp(coordinates, axis=0)
    size = min(_OF_EXTENT * extent, _OF_THINNEST_CELL * widths.min())
    return size + 4 * np.spacing(np.abs(coordinates).max())


def _mismatch(kind: str, point: np.ndarray, axis: int) -> ValueError:
    """Return the error for a vertex or a facet at `point` that has no periodic partner."""
    return ValueError(
        f"periodic: the two sides along axis {axis} ({AXIS_NAMES[axis]}) do not match; the {kind} "
        f"at {format_point(point)} has no partner opposite. Mesh both sides alike (in Gmsh, with "
        "Periodic Curve or Periodic Surface), or leave that axis out."
    )
