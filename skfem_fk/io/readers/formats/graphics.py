"""STL, OBJ, PLY and OFF, in which programs for graphics store surfaces. meshio reads their faces.

These formats repeat a vertex wherever a normal or a texture changes, and STL does so in every
triangle. meshio also drops the names of an OBJ file's groups and of an STL file's solids.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..contents import CellGroup, Contents, checked_points, tagged
from ..embedding import connected_pieces, spanned_axes
from ..text import decoded
from . import foreign

SUFFIXES = (".stl", ".obj", ".ply", ".off")

_SINGLE = 3e-7  # of the largest coordinate: how far apart a file may put two copies of a vertex
_OF_EDGE = 1e-2  # of a vertex's longest edge: a larger gap is meant, however few digits there are

# A line that begins a face, or else a keyword and the names that hold for the faces after it.
_LINES = {
    ".obj": rb"(?m)^[ \t]*(?:f|(g|o)\b([^\r\n]*))(?=\s)",
    ".stl": rb"(?m)^[ \t]*(?:facet|(solid)\b([^\r\n]*))(?=\s)",
}


def read(file: Path, content: bytes) -> Contents:
    """Return the faces of a file; those of a surface in 3-D with their names, and joined."""
    suffix = file.suffix.lower()
    if suffix == ".obj":  # meshio wants as many normals and texture points as there are vertices
        content = re.sub(rb"(?m)^[ \t]*v[nt]\s.*\n", b"", content)
    contents = foreign.read(file, content)
    blocks = [block for block in contents.blocks if block.cells.size]
    points = checked_points(contents.points, blocks)
    edges = [np.stack([each.cells, np.roll(each.cells, 1, axis=1)], axis=2) for each in blocks]
    ends = np.vstack([np.empty((0, 2), int), *(each.reshape(-1, 2) for each in edges)])
    if not len(ends) or len(spanned_axes(points, ends, 2, contents)) < 3:
        return contents
    copies = _first_copies(points, ends)
    blocks = [block._replace(cells=copies[block.cells]) for block in blocks]
    if suffix in _LINES:
        blocks += _named(blocks, re.findall(_LINES[suffix], content))
    return replace(contents, blocks=blocks, unread=[])


def _first_copies(points: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return for each point the first one at the same place; `ends` lists the edges, (n, 2)."""
    from scipy.spatial import KDTree  # slow to import

    def lengths(pairs: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)

    np.maximum.at(longest := np.zeros(len(points)), ends.ravel(), lengths(ends).repeat(2))
    pairs = KDTree(points).query_pairs(_SINGLE * np.abs(points).max(), output_type="ndarray")
    are_one = lengths(pairs) <= _OF_EDGE * longest[pairs].min(axis=1)
    labels = connected_pieces(pairs[are_one], len(points))
    return np.unique(labels, return_index=True)[1][labels]


def _named(blocks: list[CellGroup], lines: list[tuple[bytes, bytes]]) -> list[CellGroup]:
    """Return the groups of the faces in `blocks`, from the keywords and texts of the `lines`."""
    current: dict[bytes, list[str]] = {}
    names: list[list[str]] = [[]]  # of each run of faces
    for keyword, text in filter(any, lines):
        words = decoded(text).split()
        current[keyword] = words if keyword == b"g" or not words else [" ".join(words)]
        names.append([name for each in current.values() for name in each])
    is_face = np.array([not keyword for keyword, _ in lines], bool)
    runs, counts = np.cumsum(~is_face)[is_face], [len(block.cells) for block in blocks]
    if len(runs) != sum(counts):  # a binary STL file has no lines
        return []
    return [
        group
        for block, own in zip(blocks, np.split(runs, np.cumsum(counts)))
        for group in tagged(block.kind, block.cells, own, names.__getitem__)[1:]
    ]
