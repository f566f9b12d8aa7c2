"""Read VTK's legacy format, as text or binary, with any kind of dataset.

meshio fails on the binary scalars and the structured grids that VTK itself writes.
"""

import math
import re
from urllib.parse import unquote

import meshio
import numpy as np

from ..contents import Contents, damaged, wrong_format
from ..text import decoded, integer, integers, reals, require_count
from .arrays import contents_of

# By VTK's cell type: the kind, and the order of the nodes. Pixels and voxels have their own order.
_CELLS = {
    1: ("vertex", range(1)),
    3: ("line", range(2)),
    21: ("line3", range(3)),
    5: ("triangle", range(3)),
    22: ("triangle6", range(6)),
    8: ("quad", [0, 1, 3, 2]),
    9: ("quad", range(4)),
    23: ("quad8", range(8)),
    28: ("quad9", range(9)),
    10: ("tetra", range(4)),
    24: ("tetra10", range(10)),
    11: ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
    12: ("hexahedron", range(8)),
    25: ("hexahedron20", range(20)),
    29: ("hexahedron27", range(27)),
    13: ("wedge", range(6)),
    14: ("pyramid", range(5)),
}
# The cell type of each section of POLYDATA. These cells may have any number of nodes.
_POLYDATA = {"VERTICES": 2, "LINES": 4, "POLYGONS": 7, "TRIANGLE_STRIPS": 6}
# By such a type and a number of nodes: the equivalent type in `_CELLS`.
_SHORT = {(2, 1): 1, (4, 2): 3, (6, 3): 5, (7, 3): 5, (7, 4): 9}
_TYPES = {"float": "f4", "double": "f8", "char": "i1", "short": "i2", "int": "i4", "long": "i8"}
_TYPES |= {f"unsigned_{name}": f"u{code[1]}" for name, code in _TYPES.items() if code[0] == "i"}
_TYPES |= {"signed_char": "i1", "vtkidtype": "i4", "bit": "u1"}
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_COMPONENTS |= dict.fromkeys(["GLOBAL_IDS", "PEDIGREE_IDS", "EDGE_FLAGS"], 1)
# The most points that a structured grid may claim, unless the file has a byte for each point.
_LARGEST_BARE_GRID = 10**6
_HEADER = re.compile(
    rb"(?i)\s*#\s*vtk DataFile Version\s*(\d)[^\r\n]*(?:\r\n?|\n)(?:[^\r\n]*[\r\n])??\s*"
    rb"(ASCII|BINARY)[ \t]*(?:\r\n?|\n)"
)


class _Stream:
    """A cursor in a file of keyword lines, between which numbers are text or big-endian bytes."""

    def __init__(self, content: bytes, is_binary: bool) -> None:
        self.content = content if is_binary else decoded(content).encode()
        self.position, self.is_binary = 0, is_binary

    def skip(self, pattern: bytes) -> bytes:
        """Advance past a match of `pattern` at the cursor, and return the match, or b"" if none."""
        match = re.compile(pattern).match(self.content, self.position)
        self.position = match.end() if match else self.position
        return match[0] if match else b""

    def words(self) -> list[str]:
        """Read the words of the next line that is not blank, after any METADATA block."""
        self.skip(rb"(?s)\s*METADATA\b.*?(?:\n[ \r]*\n|\Z)")
        return decoded(self.skip(rb"\s*[^\n]*\n?")).split()

    def array(self, type_name: str, count: int) -> np.ndarray:
        """Read `count` values of a VTK type. Strings are skipped, and give an empty array."""
        name, left = type_name.lower(), len(self.content) - self.position
        require_count(count, 8 * left, "numbers")
        if name in ("string", "utf8_string"):
            return self._strings(count)
        sized = re.fullmatch(r"vtktype(u|i|f)[a-z]*(8|16|32|64)", name)
        code = f"{sized[1]}{int(sized[2]) // 8}" if sized else _TYPES.get(name)
        if code in (None, "f1"):
            raise ValueError(f"its arrays of type {type_name[:40]!r} are not supported. Use int")
        if not self.is_binary:
            words = self.content[self.position :].split(maxsplit=count)
            require_count(count, len(words), "numbers")
            self.position = len(self.content) - sum(map(len, words[count:]))
            values = reals(words[:count])
            return values if "f" in code or (np.abs(values) >= 2**53).any() else integers(values)
        dtype, stored = np.dtype(f">{code}"), (count + 7) // 8 if name == "bit" else count
        require_count(stored, left // dtype.itemsize, "numbers")
        values = np.frombuffer(self.content, dtype, stored, self.position)
        self.position += values.nbytes
        return np.unpackbits(values)[:count] if name == "bit" else values

    def _strings(self, count: int) -> np.ndarray:
        """Skip `count` strings, and return an empty array.

        In a binary file, each string begins with its length, whose first two bits tell how many
        bytes that length takes.
        """
        for _ in range(require_count(count, len(self.content) - self.position, "strings")):
            if self.is_binary:
                size = 8 >> (self.content[self.position] >> 6)
                prefix = int.from_bytes(self.content[self.position : self.position + size], "big")
                self.position += size + prefix % 2 ** (8 * size - 2)
            else:
                self.skip(rb"[^\n]*\n?")
        return np.empty(0)


def read(content: bytes) -> Contents:
    """Return the nodes, cells and groups in the bytes of a legacy VTK file."""
    if not (header := _HEADER.match(content)):
        raise wrong_format("VTK files begin with # vtk DataFile Version")
    stream = _Stream(content[header.end() :], header[2].upper() == b"BINARY")
    parts: dict[str, np.ndarray] = {}
    lists: dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
    arrays: dict[str, dict[str, np.ndarray]] = {"DATASET": {}, "POINT_DATA": {}, "CELL_DATA": {}}
    owner, count = "DATASET", 0
    while words := stream.words():
        keyword = words[0].upper()
        if keyword in arrays:
            owner, count = keyword, 0 if keyword == "DATASET" else integer(words[1])
        elif keyword == "POINTS":
            parts[keyword] = stream.array(words[2], 3 * integer(words[1])).reshape(-1, 3)
        elif keyword.endswith("_COORDINATES"):
            parts[keyword] = stream.array(words[2], integer(words[1]))
        elif keyword in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            parts[keyword.replace("ASPECT_RATIO", "SPACING")] = reals(words[1:])[[0, 1, 2]]
        elif keyword == "CELL_TYPES":
            parts[keyword] = stream.array("int", integer(words[1]))
        elif keyword == "CELLS" or keyword in _POLYDATA:
            lists[keyword] = _lists(stream, integer(words[1]), integer(words[2]))
        else:
            arrays[owner] |= _attributes(stream, keyword, words[1:], count)

    if "DIMENSIONS" in parts:
        points, cells = _structured(parts, room=max(len(content), _LARGEST_BARE_GRID))
    else:
        points, cells = parts.get("POINTS", np.empty((0, 3))), _unstructured(lists, parts)
    total = sum(len(rows) for _, _, rows in cells)
    tags = {name: array for name, array in arrays["CELL_DATA"].items() if array.size == total}
    mesh = meshio.Mesh(
        points,
        [(kind, nodes) for kind, nodes, _ in cells],
        cell_data={name: [array[rows] for _, _, rows in cells] for name, array in tags.items()},
        point_data={name: a for name, a in arrays["POINT_DATA"].items() if a.size == len(points)},
        field_data=arrays["DATASET"],
    )
    return contents_of(mesh)


def _lists(stream: _Stream, count: int, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the nodes of all cells, and where each cell starts and how many it has."""
    if stream.skip(rb"\s*OFFSETS"):
        offsets = integers(stream.array(stream.words()[0], count))
        nodes = integers(stream.array(stream.words()[1], size))
        return nodes, offsets[:-1], np.diff(offsets)
    nodes = integers(stream.array("int", size))
    values, starts, position = nodes.tolist(), [], 0
    for _ in range(require_count(count, size, "cells")):  # each begins with its length
        starts.append(position + 1)
        position += 1 + max(values[position], 0)
    if position != size:
        raise damaged("its list of cells is not as long as it says")
    return nodes, np.array(starts, int), nodes[np.array(starts, int) - 1]


def _attributes(
    stream: _Stream, keyword: str, words: list[str], count: int
) -> dict[str, np.ndarray]:
    """Read one entry of the data, and return the arrays in it that could be groups."""
    colours = "unsigned_char" if stream.is_binary else "float"
    found = {}
    if keyword == "SCALARS":
        stream.skip(rb"(?i)\s*LOOKUP_TABLE[^\n]*\n?")
        found[unquote(words[0])] = stream.array(words[1], count * integer([*words, "1"][2]))
    elif keyword == "FIELD":
        for _ in range(integer(words[1])):
            if (entry := stream.words())[0] != "NULL_ARRAY":
                size = integer(entry[1]) * integer(entry[2])
                found[unquote(entry[0])] = stream.array(entry[3], size)
    elif keyword in _COMPONENTS:
        stream.array(words[1], count * _COMPONENTS[keyword])
    elif keyword == "TEXTURE_COORDINATES":
        stream.array(words[2], count * integer(words[1]))
    elif keyword in ("COLOR_SCALARS", "LOOKUP_TABLE"):
        stream.array(colours, integer(words[1]) * (4 if keyword == "LOOKUP_TABLE" else count))
    else:
        raise damaged(f"{keyword[:40]!r} stands where a keyword should")
    return found


def _unstructured(
    lists: dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]], parts: dict[str, np.ndarray]
) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """Return the kind, the nodes and the numbers in the file of each sort of cell."""
    cells, first = [], 0
    for keyword in (each for each in ("CELLS", *_POLYDATA) if each in lists):
        nodes, starts, lengths = lists[keyword]
        if keyword in _POLYDATA:
            types = np.full(len(starts), _POLYDATA[keyword])
        elif len(types := integers(parts.get("CELL_TYPES", np.empty(0)))) != len(starts):
            raise damaged("it has not as many CELL_TYPES as CELLS")
        for (general, length), special in _SHORT.items():
            types[(types == general) & (lengths == length)] = special
        for number in np.unique(types).tolist():
            if number not in _CELLS:
                raise ValueError(
                    f"its cells of VTK type {number} are not supported. Open it in ParaView, "
                    "apply Tetrahedralize, and save it again"
                )
            (kind, order), rows = _CELLS[number], np.flatnonzero(types == number)
            if (lengths[rows] != len(order)).any():
                raise damaged(f"a {kind} cell has not {len(order)} nodes")
            cells.append((kind, nodes[starts[rows, None] + np.array(order)], first + rows))
        first += len(starts)
    return cells


def _structured(
    parts: dict[str, np.ndarray], room: int
) -> tuple[np.ndarray, list[tuple[str, np.ndarray, np.ndarray]]]:
    """Return the points and the cells of a structured grid, in which x runs fastest.

    The cells have the layout that `_unstructured` returns. A grid of more than `room` points is
    refused.
    """
    shape = integers(parts["DIMENSIONS"]).tolist()
    if min(shape) < 1 or math.prod(shape) > room:
        raise ValueError(
            f"it claims a grid of {shape} points, and holds no data for them. Build such a mesh "
            "with MeshHex.init_tensor"
        )
    if (points := parts.get("POINTS")) is None:
        origin, spacing = parts.get("ORIGIN", np.zeros(3)), parts.get("SPACING", np.ones(3))
        axes = [
            parts.get(f"{name}_COORDINATES", start + step * np.arange(count))
            for name, start, step, count in zip("XYZ", origin, spacing, shape)
        ]
        if [len(axis) for axis in axes] != shape:
            raise damaged("its coordinates do not fit its DIMENSIONS")
        points = np.column_stack([x.ravel("F") for x in np.meshgrid(*axes, indexing="ij")])
    counts = [count for count in shape if count > 1]
    numbers = np.arange(math.prod(counts)).reshape(counts, order="F")
    origins = numbers[tuple(slice(-1) for _ in counts)].ravel("F")
    steps = numbers[tuple(slice(2) for _ in counts)].ravel("F")
    kind, order = _CELLS[[1, 3, 8, 11][len(counts)]]
    return points, [(kind, origins[:, None] + steps[list(order)], np.arange(len(origins)))]
