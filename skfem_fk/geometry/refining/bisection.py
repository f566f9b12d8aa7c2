"""Refine triangles and tetrahedra locally, with no hanging vertex.

All edges of the chosen cells are marked. Then every triangle with a marked edge, be it a cell or a
face, marks its longest edge too, which keeps the angles away from zero. Last, each cell is halved
across its marked edges, longest first. All cells agree on that order, so two neighbours cut their
common face alike. See Plaza and Carey, "Local refinement of simplicial grids based on the
skeleton", Appl. Numer. Math. 32 (2000).
"""

from itertools import combinations

import numpy as np
from skfem import Mesh

from .edges import Edges
from .subdivision import Children, Subdivision

# The corners of a triangle's four similar quarters, (corners, quarters). The numbers 0 to 2 are
# its vertices, and 3 to 5 the midpoints of its edges 01, 02 and 12.
_SIMILAR_QUARTERS = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2], [5, 4, 3]]).T


def bisected(mesh: Mesh, chosen: np.ndarray, periodic: tuple[int, ...]) -> Subdivision:
    """Return the subdivision of a simplex mesh that halves all edges of the `chosen` cells.

    Opposite sides along the `periodic` axes stay matched.
    """
    pairs = np.array(list(combinations(range(len(mesh.t)), 2))).T
    edges = Edges(mesh, pairs)
    ranks = _ranks(edges, periodic)
    is_marked = _closure(ranks[edges.of_cells], pairs, chosen)[ranks]
    middles = mesh.nvertices + np.cumsum(is_marked) - 1
    # Marked edges are cut in descending rank. The appended entry serves index −1, "no such edge".
    urgency = np.append(np.where(is_marked, ranks, -1), -1)

    cells, done = Children.whole(mesh), []
    if mesh.dim() == 2:
        is_full = is_marked[edges.of_cells].all(axis=0)
        done.append(_quarters(cells[is_full], pairs, middles[edges.of_cells[:, is_full]]))
        cells = cells[~is_full]
    while len(cells):
        numbers = edges.between(*cells.vertices[pairs])
        first = urgency[numbers].argmax(axis=0)
        edge = numbers[first, np.arange(len(cells))]
        is_cut = urgency[edge] >= 0
        done.append(cells[~is_cut])
        cells = _halves(cells[is_cut], pairs[:, first[is_cut]], middles[edge[is_cut]])
    return Subdivision.of(mesh, Children.joined(done))


def _ranks(edges: Edges, periodic: tuple[int, ...]) -> np.ndarray:
    """Return the rank of each edge by ascending length. Only periodic images share a rank."""
    families = edges.families(periodic)
    start, end = edges.mesh.p[:, edges.ends].swapaxes(0, 1)
    lengths = np.zeros(families.max() + 1)
    lengths[families] = np.linalg.norm(end - start, axis=0)
    return lengths.argsort(kind="stable").argsort()[families]


def _closure(ranks: np.ndarray, pairs: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return a mask, indexed by rank, of the edges that must be halved.

    These are the edges of the `chosen` cells, and the longest edge of every triangle that has a
    marked edge. `ranks` is shaped (edges of a cell, cells), and `pairs` gives the local vertices of
    those edges.
    """
    triples = combinations(range(pairs.max() + 1), 3)
    triangles = np.hstack([ranks[np.isin(pairs, triple).all(axis=0)] for triple in triples])
    longest = triangles.max(axis=0)
    is_marked = np.zeros(ranks.max() + 1, bool)
    fresh = ranks[:, chosen]
    while fresh.size:
        is_marked[fresh] = True
        fresh = longest[is_marked[triangles].any(axis=0) & ~is_marked[longest]]
    return is_marked


def _halves(cells: Children, ends: np.ndarray, middles: np.ndarray) -> Children:
    """Return both halves of each cell, cut across the edge between its local vertices `ends`.

    In each half, the edge's midpoint replaces one end. `middles` holds the midpoints' vertex
    numbers.
    """
    each, halves = np.arange(len(cells)), []
    place = (cells.corners[:, ends[0], each] + cells.corners[:, ends[1], each]) / 2
    for end in ends:
        vertices, corners = cells.vertices.copy(), cells.corners.copy()
        vertices[end, each], corners[:, end, each] = middles, place
        halves.append(Children(vertices, corners, cells.parents))
    return Children.joined(halves)


def _quarters(cells: Children, pairs: np.ndarray, middles: np.ndarray) -> Children:
    """Return the four similar quarters of triangles whose edges are all halved.

    `middles` holds the vertex numbers of the edges' midpoints, (3, cells).
    """
    vertices = np.vstack([cells.vertices, middles])
    corners = np.hstack([cells.corners, cells.corners[:, pairs].mean(axis=1)])
    return Children.joined(
        [Children(vertices[each], corners[:, each], cells.parents) for each in _SIMILAR_QUARTERS.T]
    )
