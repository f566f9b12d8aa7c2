"""Convert cells to a kind that scikit-fem has, without changing the domain that they cover.

An incomplete second-order box lacks the nodes in the middle of its faces and of itself. Its
serendipity map is a special case of the complete map, so the missing nodes are the values of the
serendipity map at those places: for a face,

    x = ½ Σ mid-edge nodes − ¼ Σ corners,

and for a hexahedron ¼ Σ mid-edge nodes − ¼ Σ corners. Quadrilaterals among triangles are cut in
two along a diagonal. Node orders are VTK's.
"""

import numpy as np

from .contents import shape_of

CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4, "hexahedron": 8}
# The kinds that scikit-fem lacks, and what `completed` turns them into.
COMPLETE = {"line3": "line", "quad8": "quad9", "hexahedron20": "hexahedron27"}
SUPPORTED = {*CORNERS, *COMPLETE, "triangle6", "quad9", "tetra10", "hexahedron27"}
# The kind of triangle that `halved` makes of each kind of quadrilateral.
HALVED = {"quad": "triangle", "quad9": "triangle6"}

# The corners and then the mid-edge nodes of the faces at −x, +x, −y, +y, −z and +z.
_HEXAHEDRON_FACES = [
    [0, 3, 7, 4, 11, 19, 15, 16],
    [1, 2, 6, 5, 9, 18, 13, 17],
    [0, 1, 5, 4, 8, 17, 12, 16],
    [3, 2, 6, 7, 10, 18, 14, 19],
    [0, 1, 2, 3, 8, 9, 10, 11],
    [4, 5, 6, 7, 12, 13, 14, 15],
]
# The two halves on either side of the diagonal 0-2, and of the diagonal 1-3.
_HALVES = np.array(
    [[[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]], [[0, 1, 3, 4, 8, 7], [1, 2, 3, 5, 6, 8]]]
)


def completed(kind: str, cells: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Convert `cells` of a `kind` in `COMPLETE`; return them, and the points with any new nodes."""
    if kind == "line3":  # a mesh of lines is straight
        return cells[:, :2], points
    x = points[cells]
    if kind == "quad8":
        added = [_face_centres(x)]
    else:
        added = [_face_centres(x[:, face]) for face in _HEXAHEDRON_FACES]
        added.append((x[:, 8:].sum(axis=1) - x[:, :8].sum(axis=1)) / 4)
    numbers = len(points) + np.arange(len(added) * len(cells)).reshape(len(added), -1)
    return np.hstack([cells, numbers.T]), np.vstack([points, *added])


def halved(quads: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return two triangles for each quadrilateral in turn.

    The cut is the shorter diagonal, unless that lies outside the cell. The choice does not depend
    on the corner that a cell begins with, so a cell that is listed twice is cut alike.
    """
    a, b, c, d = points[quads[:, :4].T]
    first, second = ((c - a) ** 2).sum(axis=1), ((d - b) ** 2).sum(axis=1)
    lowest_is_odd = quads[:, :4].argmin(axis=1) % 2 == 1
    takes_second = np.where(first == second, lowest_is_odd, second < first)
    takes_second |= _lies_outside(a, c, b, d)
    takes_second &= ~_lies_outside(b, d, a, c)
    width = 3 if quads.shape[1] == 4 else 6
    columns = _HALVES[takes_second.astype(int), :, :width].reshape(len(quads), -1)
    return np.take_along_axis(quads, columns, axis=1).reshape(-1, width)


def is_collapsed(kind: str, cells: np.ndarray) -> np.ndarray:
    """Return a mask of the cells that repeat a corner.

    Some programs write a triangle as such a quadrilateral, or a prism as such a hexahedron.
    """
    corners = np.sort(cells[:, : CORNERS[shape_of(kind)]], axis=1)
    return (corners[:, 1:] == corners[:, :-1]).any(axis=1)


def _face_centres(x: np.ndarray) -> np.ndarray:
    """Return the centres of serendipity quadrilaterals with the nodes `x`, (cells, 8, 3)."""
    return x[:, 4:].sum(axis=1) / 2 - x[:, :4].sum(axis=1) / 4


def _lies_outside(
    start: np.ndarray, end: np.ndarray, one: np.ndarray, other: np.ndarray
) -> np.ndarray:
    """Return whether the diagonal from `start` to `end` lies outside each quadrilateral.

    It is inside only if the corners `one` and `other` are strictly on opposite sides of it.
    """
    normals = [np.cross(end - start, corner - start) for corner in (one, other)]
    return (normals[0] * normals[1]).sum(axis=1) >= 0
