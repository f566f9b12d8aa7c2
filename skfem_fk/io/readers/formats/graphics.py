"""Read STL, OBJ, PLY and OFF, the surface formats of graphics programs, with meshio's help.

These formats repeat a vertex wherever a normal or a texture changes, and STL does so in every
triangle. meshio also drops the names of an OBJ file's groups and of an STL file's solids.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..contents import CellGroup, Contents, checked_points, damaged, tagged
from ..embedding import connected_pieces, spanned_axes
from ..text import decoded
from . import foreign

SUFFIXES = (".stl", ".obj", ".ply", ".off")

_STL_HEADER, _STL_FACET = 84, 50  # the bytes of the header and of a triangle in a binary STL file
# Two points are copies of one vertex if their distance is within both of these fractions.
_SINGLE = 3e-7  # relative to the largest coordinate; files may hold single precision
_OF_EDGE = 1e-2  # relative to each point's longest edge; a larger gap is taken to be deliberate

# A line that begins a face, or else a keyword and the names that hold for the faces after it.
_LINES = {
    ".obj": rb"(?m)^[ \t]*(?:f|(g|o)\b([^\r\n]*))(?=\s)",
    ".stl": rb"(?m)^[ \t]*(?:facet|(solid)\b([^\r\n]*))(?=\s)",
}


def read(file: Path, content: bytes) -> Contents:
    """Return the faces in a file as its contents.

    If they form a surface in 3-D, copies of a vertex are merged, and the names of groups are read.
    """
    suffix = file.suffix.lower()
    content = _PLAIN[suffix](content) if suffix in _PLAIN else content
    contents = foreign.read(file, content)
    blocks = [block for block in contents.blocks if block.cells.size]
    if suffix == ".ply" and (claim := re.search(rb"element face (\d+)", content)):
        count = sum(len(block.cells) for block in blocks if not block.groups)
        if count < int(claim[1]):
            raise damaged(f"it is cut off after {count:,} of its {int(claim[1]):,} faces")
    if suffix == ".obj" and re.search(rb"(?m)^[ \t]*l\s", content):
        contents.cautions.append("the lines were left out, since only faces are read from OBJ")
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


def _plain_stl(content: bytes) -> bytes:
    """Return an STL file without what meshio stumbles over: padding, capitals and odd normals."""
    if not re.match(rb"(?is)\s*solid\b.{0,300}?\s(facet\s+normal|endsolid)\b", content):
        size = _STL_HEADER + _STL_FACET * int.from_bytes(content[80:_STL_HEADER], "little")
        if len(content) < size:
            raise damaged("it is cut off, or no STL file")
        return content[:size]
    names = rb"(?im)^\s*(solid\b[^\r\n]*|facet\s+normal\b|vertex\s[^\r\n]*)"
    lines = [line.strip() for line in re.findall(names, content)]
    facets = (
        b"facet normal 0 0 0" if line[:1] in b"fF" else line[:5].lower() + line[5:]
        for line in lines
    )
    return b"\n".join([*facets, b"endsolid\n"])


def _plain_obj(content: bytes) -> bytes:
    """Return an OBJ file without comments and continued lines, and without normals and textures.

    meshio would require as many normals and texture coordinates as there are vertices.
    """
    content = re.sub(rb"\\\r?\n", b" ", re.sub(rb"(?m)(^|[ \t])#[^\r\n]*", b"", content))
    if re.search(rb"(?m)^[ \t]*f\s(.*\s)?-\d", content):
        raise ValueError("negative vertex numbers are not supported. Save it again from MeshLab")
    return re.sub(rb"(?m)^[ \t]*v[nt]\s.*\n", b"", content)


def _plain_ply(content: bytes) -> bytes:
    """Return a PLY file without empty elements, and with the names that meshio knows."""
    header, end, body = content.partition(b"end_header")
    header = re.sub(rb"(?m)^element (?!vertex|face)\w+ 0\s*\n(property.*\n)*", b"", header)
    properties = re.findall(rb"(?m)^property (list)?", header.partition(b"element face")[2])
    header = re.sub(rb"\bvertex_index\b", b"vertex_indices", header)
    if properties.count(b"list") > 1 or (len(properties) > 1 and b"format ascii" not in header):
        raise ValueError(
            "textures on faces are not supported, nor in a binary PLY file any other property of "
            "theirs. Save it as text, and without textures"
        )
    return header + end + body


_PLAIN = {".stl": _plain_stl, ".obj": _plain_obj, ".ply": _plain_ply}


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
    names: list[list[str]] = [[]]  # the group names of each run of faces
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
