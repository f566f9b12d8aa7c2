"""Read SU2's format: lines ``KEY= value``, each count followed by that many lines of numbers."""

import numpy as np

from ..contents import CellGroup, Contents, damaged, wrong_format
from ..text import Table, content_lines, integer, require_count

# The kind and the number of nodes of each element type. SU2 has VTK's types and node orders.
_ELEMENTS = {
    3: ("line", 2),
    5: ("triangle", 3),
    9: ("quad", 4),
    10: ("tetra", 4),
    12: ("hexahedron", 8),
    13: ("wedge", 6),
    14: ("pyramid", 5),
}
_LISTS = {"NPOIN": "nodes", "NELEM": "elements", "MARKER_ELEMS": "elements in a marker"}


def read(text: str) -> Contents:
    """Return the nodes, cells and markers in the text of an SU2 file."""
    values: dict[str, int] = {}
    nodes, blocks, markers = None, [], []
    for key, value, lines in _entries(text):
        if key in ("NPOIN", "NELEM", "NDIME", "NMARK"):
            if key in values:
                raise ValueError(
                    "it has several zones, which are separate meshes. Save each in its own file"
                )
            values[key] = integer(value)
        if key == "MARKER_TAG":
            markers.append(value)
        elif key == "NPOIN":
            nodes = Table(lines, "nodes")
        elif key == "NELEM":
            blocks += _blocks(lines, [])
        elif key == "MARKER_ELEMS" and markers[-1:] != ["SEND_RECEIVE"]:
            blocks += _blocks(lines, _last_names(markers))
    if values.get("NDIME") not in (2, 3):
        raise wrong_format("SU2 files say NDIME= 2 or 3")
    if nodes is None or "NELEM" not in values:
        raise damaged("NPOIN or NELEM is missing")
    require_count(values.get("NMARK", 0), len(markers), "markers")
    return Contents(nodes.reals(0, values["NDIME"]), blocks)


def _entries(text: str) -> list[tuple[str, str, list[str]]]:
    """Return each key with its value, and the lines that it counts."""
    lines, entries = content_lines(text, "%"), []
    starts = [index for index, line in enumerate(lines) if "=" in line]
    for start, end in zip(starts, [*starts[1:], len(lines)]):
        key, _, value = (part.strip() for part in lines[start].partition("="))
        key, listed = key.upper(), lines[start + 1 : end]
        if key in _LISTS and require_count(integer(value), len(listed), _LISTS[key]) < len(listed):
            raise damaged(f"it has more {_LISTS[key]} than {key} says")
        entries.append((key, value, listed))
    if entries and entries[-1][0] == "MARKER_TAG":
        raise damaged("it is cut off within a marker")
    return entries


def _last_names(markers: list[str]) -> list[str]:
    """Return the group names for the last of the `markers`: its name, and a number.

    The number is the name itself if that is a number, and otherwise the previous marker's number
    plus 1. It is left out if a marker already has it as a name.
    """
    if not markers:
        raise damaged("MARKER_ELEMS comes before MARKER_TAG")
    number = 0
    for marker in markers:
        number = int(marker) if marker.isdecimal() else number + 1
    return [markers[-1]] if str(number) in markers else [markers[-1], str(number)]


def _blocks(lines: list[str], groups: list[str]) -> list[CellGroup]:
    """Parse lines of elements into one block for each kind, all in the same `groups`."""
    table, blocks = Table(lines, "elements"), []
    types = table.column(0)
    for number in np.unique(types).tolist():
        if number not in _ELEMENTS:
            raise ValueError(
                f"it has elements of SU2 type {number}, which are not supported. Save a mesh of "
                "the first order"
            )
        kind, count = _ELEMENTS[number]
        blocks.append(CellGroup(kind, table.integers(1, count, types == number), groups))
    return blocks
