"""Read Netgen's ``.vol``: keywords on lines of their own, each with a count and that many lines.

Every element has the number of its region, and many regions may share a name.
"""

import re
from collections import Counter
from functools import partial

import numpy as np

from ..contents import CellGroup, Contents, damaged, tagged, wrong_format
from ..text import Table, content_lines, integer, require_count

_HEXAHEDRON = [0, 3, 2, 1, 4, 7, 6, 5, 10, 9, 11, 8, 14, 13, 15, 12, 16, 19, 18, 17]
# By dimension and number of nodes: the kind, and where each of VTK's nodes is in Netgen's order.
_ELEMENTS = {
    (2, 3): ("triangle", [0, 1, 2]),
    (2, 6): ("triangle6", [0, 1, 2, 5, 3, 4]),
    (2, 4): ("quad", [0, 1, 2, 3]),
    (2, 8): ("quad8", [0, 1, 2, 3, 4, 7, 5, 6]),
    (3, 4): ("tetra", [0, 2, 1, 3]),
    (3, 10): ("tetra10", [0, 2, 1, 3, 5, 7, 4, 6, 9, 8]),
    (3, 8): ("hexahedron", _HEXAHEDRON[:8]),
    (3, 20): ("hexahedron20", _HEXAHEDRON),
    (3, 5): ("pyramid", [0, 1, 2, 3, 4]),
    (3, 6): ("wedge", [0, 1, 2, 3, 4, 5]),
}
_NAME_LISTS = ["materials", "bcnames", "cd2names", "cd3names"]  # by codimension
_KEYWORD = re.compile(r"[a-z][a-z0-9_]*")
_TWO_LINE_SEGMENTS = ["surf1", "surf2", "p1", "p2"]  # a heading in very old files

_Sections = dict[str, list[str]]


def read(text: str) -> Contents:
    """Return the nodes, cells and groups in the text of a Netgen file."""
    sections = _sections(text)
    if (dim := integer("".join(sections.get("dimension", ["3"])[:1]))) not in (1, 2, 3):
        raise damaged(f"its dimension is {dim}")
    names = {
        dim - codimension: _names(_listed(sections, key))
        for codimension, key in enumerate(_NAME_LISTS)
    }
    uses = Counter(name for each in names.values() for name in each.values())

    def groups(of_dim: int, region: int) -> list[str]:
        """Return a region's name, and its number too unless the name is one unique word."""
        name = names.get(of_dim, {}).get(region, "")
        if uses[name] == 1 and len(name.split()) == 1:
            return [name]
        return [each for each in (name, str(region) if region else "") if each]

    blocks = []
    for kind, cells, regions in _elements(sections):
        blocks += tagged(kind, cells - 1, regions, partial(groups, CellGroup(kind, cells).dim))
    contents = Contents(Table(_listed(sections, "points"), "points").reals(0, dim), blocks)
    # Names of edges and points are lost; Netgen gives "default" to all that the user left alone.
    contents.unread = [name for name in uses if name != "default" and not _is_filler(name)]
    if "curvedelements" in sections:
        contents.cautions.append(
            "the curving by Mesh.Curve is not read, so the cells are straight. For curved cells, "
            "call SecondOrder() on the Netgen mesh before saving it"
        )
    return contents


def _sections(text: str) -> _Sections:
    """Return the lines that follow each keyword."""
    lines = content_lines(text, "#")
    if lines[:1] != ["mesh3d"]:
        raise wrong_format("Netgen files begin with mesh3d")
    sections: _Sections = {}
    current: list[str] = []
    for line in lines:
        if line == "endmesh":  # the geometry follows
            break
        if line[0].islower() and _KEYWORD.fullmatch(line):
            current = []
            sections.setdefault(line, current)  # an identification may have any name
        elif line[0] == "s" and line.split() == _TWO_LINE_SEGMENTS:
            current = sections["two lines"] = []
        else:
            current.append(line)
    else:
        if "facedescriptors" in sections:  # only older versions may end without it
            raise damaged("it is cut off before endmesh")
    return sections


def _listed(sections: _Sections, key: str) -> list[str]:
    """Return the lines of a section without its count, which is checked; none if it is absent."""
    count, *lines = sections.get(key, ["0"]) or [""]
    if key == "edgesegmentsgi2" and "two lines" in sections:
        lines = lines[::2]
    if require_count(integer(count), len(lines), key) < len(lines):
        raise damaged(f"it has more {key} than it says")
    return lines


def _names(lines: list[str]) -> dict[int, str]:
    """Return the name of each region by its number."""
    pairs = (line.split(maxsplit=1) for line in lines)
    return {integer(pair[0]): pair[1] for pair in pairs if len(pair) == 2}


def _is_filler(name: str) -> bool:
    """Return whether `name` is a placeholder that meshio makes up, such as cd2_1."""
    return bool(re.fullmatch(r"cd\d_\d+", name))


def _elements(sections: _Sections) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """Return the kind, the nodes and the regions of each sort of element."""
    found = []
    for key in sections:
        if not key.startswith(("pointelements", "edgesegments", "surfaceelements", "volumeel")):
            continue
        table = Table(_listed(sections, key), key)
        if key == "pointelements":
            found.append(("vertex", table.integers(0, 1), table.column(1)))
        elif key == "edgesegmentsgi3":
            found.append(("line", table.integers(0, 2), table.column(6) + 1))
        elif key in ("edgesegments", "edgesegmentsgi", "edgesegmentsgi2"):
            found.append(("line", table.integers(2, 2), table.column(0)))
        elif key in ("surfaceelements", "surfaceelementsgi", "surfaceelementsuv"):
            found += _cells(table, 2, table.column(1), count_column=4)
        elif key == "volumeelements":
            found += _cells(table, 3, table.column(0), count_column=1)
        else:
            raise ValueError(f"its {key} are not supported. Export it in Gmsh's format")
    return found


def _cells(
    table: Table, dim: int, regions: np.ndarray, count_column: int
) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """Return the kind, the nodes and the regions of each sort of cell in a `table`.

    Each row has its number of nodes in `count_column`, followed by the nodes.
    """
    counts, found = table.column(count_column), []
    for count in np.unique(counts).tolist():
        if (dim, count) not in _ELEMENTS:
            raise ValueError(
                f"its {dim}-D elements of {count} nodes are not supported. Mesh it with "
                "triangles, quadrilaterals, tetrahedra or hexahedra"
            )
        (kind, order), rows = _ELEMENTS[dim, count], counts == count
        found.append((kind, table.integers(count_column + 1, count, rows)[:, order], regions[rows]))
    return found
