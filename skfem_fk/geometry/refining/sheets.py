"""Refine intervals, quadrilaterals and hexahedra, with no hanging vertex.

A cut across a cell halves all its edges along one reference axis. The neighbours share some of
these, so the cut runs on through a whole sheet of cells. On a tensor mesh a sheet is one interval
of one axis, and the result is a tensor mesh again.
"""

from itertools import product

import numpy as np
from skfem import Mesh

from .edges import Edges
from .subdivision import Children, Subdivision


def sheets_of(mesh: Mesh, periodic: tuple[int, ...]) -> np.ndarray:
    """Return the number of the sheet that cuts each reference axis of each cell, (dim, cells).

    A sheet is a layer of cells through which one cut must run, so as to leave no hanging vertex.
    """
    dim, bits = mesh.dim(), mesh.refdom.p
    steps = bits[:, None, :] - bits[:, :, None]  # from one local vertex to another
    along = [np.nonzero((unit == steps.T).all(axis=-1)) for unit in np.eye(dim)]
    edges = Edges(mesh, np.hstack(along))
    parallel = edges.of_cells.reshape(dim, -1, mesh.nelements)
    firsts = np.broadcast_to(parallel[:, :1], parallel.shape)
    return edges.families(periodic, np.array([firsts.ravel(), parallel.ravel()]))[parallel[:, 0]]


def sliced(mesh: Mesh, places: np.ndarray) -> Subdivision:
    """Return the subdivision that cuts each cell at the reference coordinates `places`.

    `places` is shaped (dim, cells), and 1 means no cut. It must cut whole sheets.
    """
    bits, parts = mesh.refdom.p.astype(int), []
    is_cut = places < 1
    levels = np.stack([np.zeros(places.shape), places, np.ones(places.shape)], axis=1)
    for half in product((0, 1), repeat=mesh.dim()):
        upper = np.array(half)[:, None]
        cells = np.flatnonzero((is_cut >= upper).all(axis=0))
        # Each corner's place on each axis: 0 or 2 at the cell's ends, and 1 on the cut.
        steps = np.where(is_cut[:, None, cells], (bits + upper)[..., None], 2 * bits[..., None])
        corners = np.take_along_axis(levels[:, :, cells], steps, axis=1)
        parts.append(Children(_diagonals(mesh, cells, steps), corners, cells))
    children = Children.joined(parts)
    keys, numbers = np.unique(children.vertices, return_inverse=True)
    is_new = keys >= mesh.nvertices
    vertices = np.where(is_new, mesh.nvertices + np.cumsum(is_new) - 1, keys)
    vertices = vertices[numbers.reshape(children.vertices.shape)]
    return Subdivision.of(mesh, Children(vertices, children.corners, children.parents))


def _diagonals(mesh: Mesh, cells: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return a key for each corner of the new cells, equal in all cells that share the vertex.

    An old vertex has its number as its key. A new vertex lies within an edge, a face or a cell, and
    its larger key encodes a diagonal of that: the lowest vertex and the one opposite.

    `steps` places the corners in their parent `cells`, (dim, corners, cells): 0 or 2 at the ends of
    an axis, and 1 on the cut.
    """
    bits, count = mesh.refdom.p.astype(int), int(mesh.nvertices)
    vertices = mesh.t[:, cells].astype(np.int64)
    is_near = (np.abs(steps[:, None] - 2 * bits[:, :, None, None]) <= 1).all(axis=0)
    lowest = np.where(is_near, vertices[:, None], count).argmin(axis=0)
    by_bits = np.empty((2,) * len(bits), int)
    by_bits[tuple(bits)] = np.arange(bits.shape[1])
    opposite = by_bits[tuple(steps - bits[:, lowest])]
    first, second = (np.take_along_axis(vertices, each, axis=0) for each in (lowest, opposite))
    return np.where(first == second, first, (first + 1) * count + second)
