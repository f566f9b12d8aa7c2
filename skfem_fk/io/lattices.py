"""Evenly spaced nodes on a reference cell, in VTK's order, and the small cells between them.

A node is a tuple of integers, in units of 1 / order. VTK lists the vertices first, then the nodes
inside each edge, inside each face, and inside the cell. A simplex is cut into small ones by Kuhn's
triangulation, which has one simplex for each order in which the axes can be walked.
"""

from itertools import permutations, product
from typing import TypeAlias

import numpy as np
from skfem.refdom import Refdom

from ..elements import is_simplex

Node: TypeAlias = tuple[int, ...]

_SIMPLEX_EDGES = ((0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3))
_TETRAHEDRON_FACES = ((0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1))

# Vertices, edges, faces and the interior of a box: 0 and 1 are ends, * runs between them.
# meshio marks its files as version 0.1, for which VTK expects 01* before 11*.
_BOX_PARTS = {
    1: "0 1 *",
    2: "00 10 11 01 *0 1* *1 0* **",
    3: "000 100 110 010 001 101 111 011 *00 1*0 *10 0*0 *01 1*1 *11 0*1 00* 10* 01* 11* "
    "0** 1** *0* *1* **0 **1 ***",
}


def lagrange_nodes(refdom: type[Refdom], order: int) -> list[Node]:
    """Return the nodes of VTK's Lagrange cell, in units of 1 / order."""
    dim = len(refdom.p)
    if is_simplex(refdom):
        return [tuple(node[1:].tolist()) for node in _barycentric(dim + 1, order)]
    ranges = {"0": [0], "1": [order], "*": range(1, order)}
    return [
        node[::-1]
        for part in _BOX_PARTS[dim].split()
        for node in product(*(ranges[sign] for sign in part[::-1]))
    ]


def small_cells(refdom: type[Refdom], order: int) -> np.ndarray:
    """Return straight cells that fill the reference cell, as indices of `lagrange_nodes`."""
    dim, nodes = len(refdom.p), lagrange_nodes(refdom, order)
    index = {node: number for number, node in enumerate(nodes)}
    shapes = _kuhn_simplices(dim) if is_simplex(refdom) else [np.array(lagrange_nodes(refdom, 1))]
    cells = [
        [index.get(tuple(corner), -1) for corner in (shape + node).tolist()]
        for node in nodes
        for shape in shapes
    ]
    return np.array([cell for cell in cells if min(cell) >= 0])


def mirror(refdom: type[Refdom], order: int) -> np.ndarray:
    """Return the permutation of the nodes that turns a cell inside out."""
    nodes = lagrange_nodes(refdom, order)
    index = {node: number for number, node in enumerate(nodes)}
    if len(refdom.p) == 1:
        return np.array([index[(order - x,)] for (x,) in nodes])
    return np.array([index[node[::-1]] for node in nodes])  # the first and last axes swap


def _barycentric(corners: int, order: int) -> list[np.ndarray]:
    """Return the nodes of a simplex in VTK's order, in barycentric units of 1 / order.

    The vertices come first, then the nodes inside edges and faces. The interior nodes follow
    recursively, as the nodes of a smaller simplex.
    """
    unit = np.eye(corners, dtype=int)
    if order <= 0:
        return [np.zeros(corners, int)] if order == 0 else []
    nodes = list(order * unit)
    for start, end in _SIMPLEX_EDGES[: corners * (corners - 1) // 2]:
        nodes += [(order - step) * unit[start] + step * unit[end] for step in range(1, order)]
    for face in _TETRAHEDRON_FACES if corners == 4 else ():
        nodes += [(node + 1) @ unit[list(face)] for node in _barycentric(3, order - 3)]
    return nodes + [node + 1 for node in _barycentric(corners, order - corners)]


def _kuhn_simplices(dim: int) -> list[np.ndarray]:
    """Return the simplices that tile the lattice, each as its corners, (dim + 1, dim).

    The corners are offsets from a node, and all simplices are positively oriented.
    """
    moves = np.eye(dim, dtype=int) - np.eye(dim, k=-1, dtype=int)
    shapes = []
    for path in permutations(moves):
        corners = np.cumsum([np.zeros(dim, int), *path], axis=0)
        if np.linalg.det(path) < 0:
            corners[[0, 1]] = corners[[1, 0]]
        shapes.append(corners)
    return shapes
