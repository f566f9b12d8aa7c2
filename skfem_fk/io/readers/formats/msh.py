"""Read Gmsh's formats 2.2 and 4.1, text or binary.

meshio's reader keeps one physical group per entity, confuses equal names or numbers of different
dimensions, and fails on Mesh.SaveAll. The groups matter, since they name boundaries and materials.

Throughout, `size` is the number of bytes of a size_t in a binary file, and 0 in a text file.
"""

import re
from collections import defaultdict
from typing import TypeAlias

import numpy as np

from ..contents import CellGroup, Contents, Labels, damaged
from ..text import Table, content_lines, integer, integers, reals, require_count

# By Gmsh's element type: the kind, and the number of nodes.
_ELEMENTS = {
    15: ("vertex", 1),
    1: ("line", 2),
    8: ("line3", 3),
    2: ("triangle", 3),
    9: ("triangle6", 6),
    3: ("quad", 4),
    16: ("quad8", 8),
    10: ("quad9", 9),
    4: ("tetra", 4),
    11: ("tetra10", 10),
    5: ("hexahedron", 8),
    17: ("hexahedron20", 20),
    12: ("hexahedron27", 27),
}
_HEXAHEDRON = [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26]
# Where each of VTK's nodes is in Gmsh's order, for the element types in which the two differ.
_VTK_ORDER = {11: [*range(8), 9, 8], 17: _HEXAHEDRON[:20], 12: _HEXAHEDRON}
_HEAD = 4096  # bytes in which to look for the header, since comments may come first
_ONE = b"\x01\x00\x00\x00"  # the integer 1, by which a binary file shows that it is little-endian

_Sections: TypeAlias = dict[str, bytes]
_Raw: TypeAlias = list[tuple[int, np.ndarray, list[int]]]  # element type, nodes, physical tags


def is_msh(content: bytes) -> bool:
    """Return whether `content` begins like a Gmsh file of any version."""
    return b"$MeshFormat" in content[:_HEAD] or content[:_HEAD].lstrip().startswith(b"$NOD")


def is_plain(content: bytes) -> bool:
    """Return whether `read` supports this file. Other variants are left to Gmsh's library."""
    sections = _sections(content)
    if "MeshFormat" not in sections or sections.keys() & {"PartitionedEntities", "ParametricNodes"}:
        return False
    version, size = _header(sections)
    is_known = version == b"4.1" or version.startswith(b"2")
    return is_known and (not size or _ONE in sections["MeshFormat"])


def checked(content: bytes) -> bytes:
    """Return a file prepared for Gmsh's library: from its header on, and any text with LF ends.

    A file that claims more nodes or elements than it could hold is refused.
    """
    sections = _sections(content)
    is_binary = "MeshFormat" in sections and _header(sections)[1]
    for name in sections.keys() & {"NOD", "ELM", "Nodes", "ParametricNodes", "Elements"}:
        heading = re.match(rb"[\d \t]*", sections[name].lstrip())
        for count in heading[0].split()[:2] if heading else ():
            require_count(int(count[:30]), len(sections[name]), f"entries in ${name}")
    content = content[max(content.find(b"$MeshFormat", 0, _HEAD), 0) :].lstrip()
    return content if is_binary else content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def read(content: bytes) -> Contents:
    """Return the nodes, cells and physical groups in the bytes of a Gmsh file."""
    sections = _sections(content)
    version, size = _header(sections)
    if missing := {"Nodes", "Elements"} - sections.keys():
        raise ValueError(f"it has no ${min(missing)}. Generate the mesh before saving it")
    if not size:
        sections = {name: text.replace(b"\r", b"\n") for name, text in sections.items()}
    names = _names(sections.get("PhysicalNames", b""))
    if version == b"4.1":
        entities = _entities(sections.get("Entities"), size)
        tags, points = _nodes_4(sections["Nodes"], size)
        raw = _elements_4(sections["Elements"], size, entities)
    else:
        entities = {}
        tags, points = _nodes_2(sections["Nodes"], size)
        raw = (_binary_elements_2 if size else _text_elements_2)(sections["Elements"])
    if names and raw and not any(physical for _, _, physical in raw) and not entities:
        raise ValueError(
            "it names physical groups but no element belongs to one, as happens with Mesh.SaveAll "
            "in format 2.2. Turn that off, or use format 4.1"
        )

    labels, blocks = Labels(tags, "the node"), []
    for number, nodes, physical in raw:
        cells = labels.require(nodes)[:, _VTK_ORDER.get(number, slice(None))]
        block = CellGroup(_ELEMENTS[number][0], cells)
        groups = [names.get((block.dim, abs(tag)), str(abs(tag))) for tag in physical]
        blocks.append(block._replace(groups=groups))
    model_dim = min(max((dim for dim, _ in entities or names), default=0), 3)
    contents = Contents(points, blocks, unread=list(names.values()), model_dim=model_dim)
    contents.may_lack_cells = not entities
    return contents


class _Numbers:
    """A cursor over the numbers of one section, in a text or a binary file."""

    def __init__(self, content: bytes, size: int) -> None:
        self.types = {"int": "<i4", "size": f"<u{size}", "double": "<f8"}
        self.content, self.position = content, 0
        self.parsed = None if size else reals(content.split())

    def take(self, kind: str, count: int, width: int = 1) -> np.ndarray:
        """Read `count` entries of `width` numbers each, and return them as one flat array."""
        if self.parsed is None:
            left = (len(self.content) - self.position) // np.dtype(self.types[kind]).itemsize
        else:
            left = len(self.parsed) - self.position
        total = width * require_count(count, left // width, "entries in a section")
        if self.parsed is None:
            values = np.frombuffer(self.content, self.types[kind], total, self.position)
            self.position += values.nbytes
            return values if kind == "double" else values.astype(np.int64)
        values = self.parsed[self.position : self.position + total]
        self.position += total
        return values if kind == "double" else integers(values)

    def count(self) -> int:
        """Read one size_t."""
        return int(self.take("size", 1)[0])

    def finish(self) -> None:
        """Call the file damaged if the section has numbers left."""
        if self.parsed is None:
            is_done = not self.content[self.position :].strip()
        else:
            is_done = self.position == len(self.parsed)
        if not is_done:
            raise damaged("a section is longer than it says")


def _header(sections: _Sections) -> tuple[bytes, int]:
    """Return the version, and the bytes of a size_t if the file is binary, or else 0."""
    words = sections.get("MeshFormat", b"").split()
    if len(words) < 3 or (words[1] == b"1" and words[2] not in (b"4", b"8")):
        raise damaged("its $MeshFormat is malformed")
    return words[0], int(words[2]) if words[1] == b"1" else 0


def _entities(content: bytes | None, size: int) -> dict[tuple[int, int], list[int]]:
    """Return the physical tags of each entity, by its dimension and tag."""
    physical: dict[tuple[int, int], list[int]] = {}
    if content is None:
        return physical
    numbers = _Numbers(content, size)
    for dim, count in enumerate(numbers.take("size", 4)):
        for _ in range(count):
            (tag,) = numbers.take("int", 1).tolist()
            numbers.take("double", 6 if dim else 3)
            physical[dim, tag] = numbers.take("int", numbers.count()).tolist()
            if dim:
                numbers.take("int", numbers.count())  # skip the entities that bound this one
    return physical


def _nodes_4(content: bytes, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels and the coordinates, (nodes, 3), in $Nodes of format 4.1."""
    numbers, tags, points = _Numbers(content, size), [np.empty(0, int)], [np.empty((0, 3))]
    blocks, total, _, _ = numbers.take("size", 4).tolist()
    require_count(total, len(content), "nodes")
    for _ in range(blocks):
        (dim, _, is_parametric), count = numbers.take("int", 3).tolist(), numbers.count()
        width = 3 + (abs(dim) if is_parametric else 0)
        tags.append(numbers.take("size", count))
        points.append(numbers.take("double", count, width).reshape(count, width)[:, :3])
    numbers.finish()
    return np.concatenate(tags), np.vstack(points)


def _elements_4(content: bytes, size: int, physical: dict[tuple[int, int], list[int]]) -> _Raw:
    """Return the blocks in $Elements of format 4.1, with the `physical` tags of their entities."""
    numbers, raw = _Numbers(content, size), []
    blocks, total, _, _ = numbers.take("size", 4).tolist()
    require_count(total, len(content), "elements")
    for _ in range(blocks):
        (dim, tag, number), count = numbers.take("int", 3).tolist(), numbers.count()
        width = 1 + _node_count(number)
        nodes = numbers.take("size", count, width).reshape(count, width)[:, 1:]
        raw.append((number, nodes, physical.get((dim, tag), [])))
    numbers.finish()
    return raw


def _nodes_2(content: bytes, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels and the coordinates, (nodes, 3), in $Nodes of format 2.2."""
    line, _, content = content.lstrip().partition(b"\n")
    if size:
        record = np.dtype([("tag", "<i4"), ("x", "<f8", 3)])
        count = require_count(integer(line), len(content) // record.itemsize, "nodes")
        nodes = np.frombuffer(content, record, count)
        return nodes["tag"], nodes["x"]
    values = reals(content.split())
    if 4 * require_count(integer(line), len(values) // 4, "nodes") < len(values):
        raise damaged("it has more nodes than it says")
    table = values.reshape(-1, 4)
    return integers(table[:, 0]), table[:, 1:]


def _text_elements_2(content: bytes) -> _Raw:
    """Return the elements of a text file of format 2.2, in blocks by type and physical tag.

    A line has the element's label, its type, a count of tags, the tags and the nodes.
    """
    count, *lines = content_lines(content.decode(errors="replace"), "#") or [""]
    if require_count(integer(count), len(lines), "elements") < len(lines):
        raise damaged("it has more elements than it says")
    table, raw = Table(lines, "elements"), []
    types, tag_counts = table.column(1), table.column(2)
    physical = np.where(tag_counts > 0, table.column(3), 0)
    order = np.lexsort([physical, types])
    is_new = (np.diff(types[order]) != 0) | (np.diff(physical[order]) != 0)
    runs = np.split(order, np.flatnonzero(is_new) + 1) if lines else []
    for rows in sorted(runs, key=lambda rows: rows[0]):
        number, tag = int(types[rows[0]]), int(physical[rows[0]])
        first = 3 + tag_counts[rows]  # the column of each element's first node
        if (table.widths[rows] != first + _node_count(number)).any():
            raise damaged("an element has not as many nodes as its type")
        raw.append((number, table.integers(first, _node_count(number), rows), [tag] if tag else []))
    return raw


def _binary_elements_2(content: bytes) -> _Raw:
    """Return the elements of a binary file of format 2.2, in blocks by type and physical tag."""
    line, _, content = content.lstrip().partition(b"\n")
    remaining = require_count(integer(line), len(content), "elements")
    numbers, rows = _Numbers(content, 8), defaultdict(list)
    while remaining > 0:
        number, count, tag_count = numbers.take("int", 3).tolist()
        width = 1 + require_count(tag_count, len(content), "tags") + _node_count(number)
        for row in numbers.take("int", count, width).reshape(count, width).tolist():
            rows[number, row[1] if tag_count else 0].append(row[1 + tag_count :])
        remaining -= max(count, 1)
    numbers.finish()
    return [
        (number, np.array(nodes), [tag] if tag else []) for (number, tag), nodes in rows.items()
    ]


def _sections(content: bytes) -> _Sections:
    """Return the bytes between each $Name and its $EndName, by name."""
    sections, position, opening = {}, 0, re.compile(rb"\$(\w+)[ \t]*(?:\r\n|\r|\n)")
    while match := opening.search(content, position):
        closing = (b"$END" if match[1] in (b"NOD", b"ELM") else b"$End") + match[1]
        if (end := content.find(closing, match.end())) < 0:
            raise damaged(f"it is cut off within ${match[1].decode()}")
        sections[match[1].decode()], position = content[match.end() : end], end + len(closing)
    return sections


def _names(content: bytes) -> dict[tuple[int, int], str]:
    """Return the names in $PhysicalNames, by the dimension and the tag of each group."""
    try:
        text = content.decode()
    except UnicodeDecodeError:
        raise ValueError(
            "the names of its groups are not UTF-8. Save it in that encoding"
        ) from None
    found = re.findall(r'\b(\d)\s+(\d{1,18})\s+"([^\r\n]*)"', text)
    if text.split() and len(found) != integer(text):
        raise ValueError("$PhysicalNames is malformed. Each name must be in double quotes")
    return {(int(dim), int(tag)): name for dim, tag, name in found if name}


def _node_count(number: int) -> int:
    """Return the number of nodes of a Gmsh element type, or raise if it is not supported."""
    if number not in _ELEMENTS:
        raise ValueError(
            f"it has elements of Gmsh type {number}, such as prisms, pyramids or third-order ones, "
            "which are not supported. Mesh it with simplices or boxes, of order 1 or 2"
        )
    return _ELEMENTS[number][1]
