"""Find in how many dimensions a file's cells lie, and whether they only bound its model."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .contents import Contents

# A coordinate counts as constant if it varies by no more than the sum of these two fractions.
_FLAT = 1e-9  # relative to the mesh's extent
_ROUNDING = 1e-15  # relative to the coordinate itself, for a small mesh far from the origin
_ENTITIES = {1: "Curve", 2: "Surface", 3: "Volume"}


def spanned_axes(points: np.ndarray, cells: np.ndarray, dim: int, contents: Contents) -> np.ndarray:
    """Return the axes along which some `cells` of dimension `dim` extend; at least `dim` of them.

    With more than `dim` axes, the cells form a surface or a network. Cells that are plainly only
    the boundary of the file's model are refused. A curved surface is accepted, since it may bound a
    solid on purpose.
    """
    used = points[np.unique(cells)]
    extents = np.ptp(used, axis=0)
    allowed = _FLAT * extents.max() + _ROUNDING * np.abs(used).max(axis=0)
    is_spanned = extents > allowed
    is_spanned[np.argsort(-extents, kind="stable")[:dim]] = True
    count = is_spanned.sum()
    if dim < contents.model_dim and (dim == 1 or count == dim):
        raise _only_boundary(contents.model_dim)
    # A few nodes off the cells' plane are reference points; as many as the cells have are a body.
    is_elsewhere = (np.abs(points - used[0]) > allowed)[:, ~is_spanned].any(axis=1)
    # Gmsh 2.2 does not record the model, but a plane model's named curves are seldom connected.
    is_outline = (dim, count) == (1, 2) and contents.may_lack_cells
    if is_elsewhere.sum() >= len(used) or (is_outline and _is_in_pieces(cells)):
        raise _only_boundary(dim + 1)
    return np.flatnonzero(is_spanned)


def _is_in_pieces(segments: np.ndarray) -> bool:
    return bool(np.ptp(connected_pieces(segments, segments.max() + 1)[segments]))


def connected_pieces(links: np.ndarray, count: int) -> np.ndarray:
    """Return the connected component of each of `count` points, joined by `links`, (n, 2)."""
    graph = sparse.coo_matrix((np.ones(len(links)), links.T), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _only_boundary(model_dim: int) -> ValueError:
    """Return the error for a file that holds only the boundary of its model."""
    return ValueError(
        f"its model is {model_dim}-D, but it holds only the boundary. Mesh the inside too. Gmsh "
        f"saves only physical groups, so add a Physical {_ENTITIES[model_dim]} there"
    )
