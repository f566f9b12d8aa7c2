"""Tell in how many dimensions the cells of a file lie, and whether they only bound its model."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .contents import Contents

_FLAT = 1e-9  # of the mesh's extent: what rounding leaves of a constant coordinate
_ROUNDING = 1e-15  # of the coordinate itself, for a small mesh far from the origin
_ENTITIES = {1: "Curve", 2: "Surface", 3: "Volume"}


def spanned_axes(points: np.ndarray, cells: np.ndarray, dim: int, contents: Contents) -> np.ndarray:
    """Return the axes along which some `cells` of dimension `dim` extend; at least `dim` of them.

    With more than `dim`, they are a surface or a network. Cells that are plainly only the boundary
    of the file's model are refused. A curved surface is not, since it may bound a solid on purpose.
    """
    used = points[np.unique(cells)]
    extents = np.ptp(used, axis=0)
    allowed = _FLAT * extents.max() + _ROUNDING * np.abs(used).max(axis=0)
    is_spanned = extents > allowed
    is_spanned[np.argsort(-extents, kind="stable")[:dim]] = True
    count = is_spanned.sum()
    if dim < contents.model_dim and (dim == 1 or count == dim):
        raise _only_boundary(contents.model_dim)
    # A few nodes elsewhere are reference points; as many as it has itself are a body.
    is_elsewhere = (np.abs(points - used[0]) > allowed)[:, ~is_spanned].any(axis=1)
    # Gmsh 2.2 does not record its model, but the named walls of a plane one seldom hang together.
    is_outline = (dim, count) == (1, 2) and contents.may_lack_cells
    if is_elsewhere.sum() >= len(used) or (is_outline and _is_in_pieces(cells)):
        raise _only_boundary(dim + 1)
    return np.flatnonzero(is_spanned)


def _is_in_pieces(segments: np.ndarray) -> bool:
    return bool(np.ptp(connected_pieces(segments, segments.max() + 1)[segments]))


def connected_pieces(links: np.ndarray, count: int) -> np.ndarray:
    """Number the connected pieces of `count` points, which are joined by `links`, (n, 2)."""
    graph = sparse.coo_matrix((np.ones(len(links)), links.T), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _only_boundary(model_dim: int) -> ValueError:
    return ValueError(
        f"its model is {model_dim}-D, but it holds only the boundary. Mesh the inside too. Gmsh "
        f"saves only physical groups, so add a Physical {_ENTITIES[model_dim]} there"
    )
