"""Read Gmsh's formats 2.2 and 4.1, text or binary.

meshio's reader keeps one physical group per entity, confuses equal names or numbers of different
dimensions, and fails on Mesh.SaveAll. Groups are what walls and materials are named by.
"""

import codecs
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

# Gmsh's element number: meshio's name, the dimension, and the number of nodes.
_ELEMENTS = {
    15: ("vertex", 0, 1),
    1: ("line", 1, 2),
    8: ("line3", 1, 3),
    2: ("triangle", 2, 3),
    9: ("triangle6", 2, 6),
    3: ("quad", 2, 4),
    10: ("quad9", 2, 9),
    4: ("tetra", 3, 4),
    11: ("tetra10", 3, 10),
    5: ("hexahedron", 3, 8),
    12: ("hexahedron27", 3, 27),
}
_MESHIO_ORDER = {
    11: [*range(8), 9, 8],
    12: [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26],
}

_Raw = list[tuple[int, np.ndarray, list[int]]]  # element number, node tags, physical tags


class Block(NamedTuple):
    """Cells of one kind that all belong to the same `groups`."""

    kind: str
    dim: int
    cells: np.ndarray
    groups: list[str]


def as_utf8(content: bytes) -> bytes:
    """Undo what a text editor may have done to the encoding."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def read_gmsh(content: bytes) -> tuple[np.ndarray, list[Block]]:
    """Return the points, (n, 3), and the cells. A `ValueError` says what is wrong."""
    sections = _sections(content)
    version, is_binary, size = sections["MeshFormat"].split()[:3]
    if version != b"4.1" and not version.startswith(b"2"):
        raise ValueError(f"it has format {version.decode()}. Save it with -format msh41 or msh22")
    if "PartitionedEntities" in sections:
        raise ValueError("it is partitioned. Save it without partitions")
    if is_binary == b"1" and b"\x01\x00\x00\x00" not in sections["MeshFormat"]:
        raise ValueError("it has a foreign byte order. Save it as text")
    if missing := {"Nodes", "Elements"} - sections.keys():
        raise ValueError(f"it has no ${min(missing)}. Generate the mesh before saving it")
    if is_binary != b"1":
        sections = {name: text.replace(b"\r", b"\n") for name, text in sections.items()}
    read = _read_version_4 if version == b"4.1" else _read_version_2
    tags, points, raw = read(sections, int(size) if is_binary == b"1" else 0)

    names = _names(sections.get("PhysicalNames", b""))
    if names and not any(physical for _, _, physical in raw):
        raise ValueError(
            "it names physical groups but no element belongs to one, as happens with Mesh.SaveAll "
            "in format 2.2. Turn that off, or use format 4.1"
        )
    order, blocks = np.argsort(tags), []
    for number, nodes, physical in raw:
        kind, dim, _ = _ELEMENTS[number]
        cells = order[np.searchsorted(tags, nodes, sorter=order) % len(tags)]
        if (tags[cells] != nodes).any():
            raise ValueError("an element refers to a node that is missing. Write the file again")
        groups = [names.get((dim, abs(tag)), str(abs(tag))) for tag in physical]
        blocks.append(Block(kind, dim, cells[:, _MESHIO_ORDER.get(number, slice(None))], groups))
    return points, blocks


class _Numbers:
    """The numbers of a section, in order. `size` is that of a size_t, or 0 in a text file."""

    def __init__(self, content: bytes, size: int) -> None:
        self.types = {"int": "<i4", "size": f"<u{size}", "double": "<f8"}
        self.content, self.position = content, 0
        self.parsed = None if size else np.array(content.split(), dtype=float)

    def take(self, kind: str, count: int) -> np.ndarray:
        if self.parsed is None:
            values = np.frombuffer(self.content, self.types[kind], count, self.position)
            self.position += values.nbytes
        else:
            values = self.parsed[self.position : self.position + count]
            self.position += count
        if len(values) != count:
            raise ValueError("a section is shorter than it says. Write the file again")
        return values if kind == "double" else values.astype(np.int64)

    def counted(self) -> list[int]:
        return self.take("int", self.take("size", 1)[0]).tolist()

    def finish(self) -> None:
        rest = (
            self.content[self.position :].strip()
            if self.parsed is None
            else self.parsed[self.position :]
        )
        if len(rest):
            raise ValueError("a section is longer than it says. Write the file again")


def _read_version_4(sections: dict[str, bytes], size: int) -> tuple[np.ndarray, np.ndarray, _Raw]:
    physical: dict[tuple[int, int], list[int]] = {}
    if "Entities" in sections:
        numbers = _Numbers(sections["Entities"], size)
        for dim, count in enumerate(numbers.take("size", 4)):
            for _ in range(count):
                (tag,) = numbers.take("int", 1)
                numbers.take("double", 6 if dim else 3)
                physical[dim, tag] = numbers.counted()
                if dim:
                    numbers.counted()

    numbers, tags, points = _Numbers(sections["Nodes"], size), [], []
    for _ in range(numbers.take("size", 4)[0]):
        (dim, _, parametric), (count,) = numbers.take("int", 3), numbers.take("size", 1)
        width = 3 + dim * parametric
        tags.append(numbers.take("size", count))
        points.append(numbers.take("double", count * width).reshape(count, width)[:, :3])
    numbers.finish()

    numbers, raw = _Numbers(sections["Elements"], size), []
    for _ in range(numbers.take("size", 4)[0]):
        (dim, tag, number), (count,) = numbers.take("int", 3), numbers.take("size", 1)
        width = 1 + _node_count(number)
        nodes = numbers.take("size", count * width).reshape(count, width)[:, 1:]
        raw.append((number, nodes, physical.get((dim, tag), [])))
    numbers.finish()
    model = max((dim for dim, _ in physical), default=0)
    if model > max((_ELEMENTS[number][1] for number, _, _ in raw), default=0):
        shape = ["Curve", "Surface", "Volume"][model - 1]
        raise ValueError(
            f"its model is {model}-D but it has no cells of that dimension. Gmsh saves only "
            f"physical groups: add a Physical {shape}, and mesh with -{model}"
        )
    return np.concatenate(tags), np.vstack(points), raw


def _read_version_2(sections: dict[str, bytes], size: int) -> tuple[np.ndarray, np.ndarray, _Raw]:
    line, _, content = sections["Nodes"].lstrip().partition(b"\n")
    if size:
        nodes = np.frombuffer(content, [("tag", "<i4"), ("x", "<f8", 3)], int(line))
        tags, points = nodes["tag"], nodes["x"]
    else:
        table = np.array(content.split(), dtype=float).reshape(int(line), 4)
        tags, points = table[:, 0].astype(np.int64), table[:, 1:]

    line, _, content = sections["Elements"].lstrip().partition(b"\n")
    numbers, remaining, rows = _Numbers(content, size), int(line), defaultdict(list)
    while remaining > 0:
        if size:
            number, count, labels = numbers.take("int", 3).tolist()
        else:
            (_, number, labels), count = numbers.take("int", 3).tolist(), 1
        width = bool(size) + labels + _node_count(number)
        for row in (
            numbers.take("int", count * width).reshape(count, width)[:, bool(size) :].tolist()
        ):
            rows[number, row[0] if labels else 0].append(row[labels:])
        remaining -= max(count, 1)
    numbers.finish()
    return tags, points, [(n, np.array(r), [tag] if tag else []) for (n, tag), r in rows.items()]


def _sections(content: bytes) -> dict[str, bytes]:
    sections, position, opening = {}, 0, re.compile(rb"\$(\w+)[ \t]*(?:\r\n|\r|\n)")
    while match := opening.search(content, position):
        closing = b"$End" + match[1]
        if (end := content.find(closing, match.end())) < 0:
            raise ValueError(f"it is cut off within ${match[1].decode()}. Write the file again")
        sections[match[1].decode()], position = content[match.end() : end], end + len(closing)
    return sections


def _names(content: bytes) -> dict[tuple[int, int], str]:
    try:
        text = content.decode()
    except UnicodeDecodeError:
        raise ValueError(
            "the names of its groups are not UTF-8. Save it in that encoding"
        ) from None
    found = re.findall(r'(\d+)\s+(\d+)\s+"([^\r\n]*)"', text)
    if text.split() and len(found) != int(text.split()[0]):
        raise ValueError("$PhysicalNames is malformed. Each name must be in double quotes")
    return {(int(dim), int(tag)): name for dim, tag, name in found if name}


def _node_count(number: int) -> int:
    if number not in _ELEMENTS:
        raise ValueError(
            f"it has elements of Gmsh type {number}, such as prisms, pyramids, incomplete or "
            "third-order ones. Use one kind of simplex or box, of order 1 or complete order 2"
        )
    return _ELEMENTS[number][2]
