"""Read Medit's text format: keywords, each with a count and a table of numbers.

The last column of a table is a reference, which becomes the name of a group. Coordinates keep all
their digits, although version 1 declares single precision.
"""

import re

import numpy as np

from ..contents import CellGroup, Contents, by_number, damaged, tagged, wrong_format
from ..text import integer, integers, reals, require_count

# For each keyword: the kind of cell, and its number of nodes.
_ELEMENTS = {
    "edges": ("line", 2),
    "triangles": ("triangle", 3),
    "quadrilaterals": ("quad", 4),
    "tetrahedra": ("tetra", 4),
    "hexahedra": ("hexahedron", 8),
    "hexaedra": ("hexahedron", 8),
    "prisms": ("wedge", 6),
    "pentahedra": ("wedge", 6),
    "pyramids": ("pyramid", 5),
    "edgesp2": ("line3", 3),
    "trianglesp2": ("triangle6", 6),
    "tetrahedrap2": ("tetra10", 10),
}
_HIGHER_ORDER = re.compile(r"(edges|triangles|quadrilaterals|[a-z]*hedra|prisms|pyramids)[pq]\d.*")
_KEYWORD = re.compile(r"([a-z][a-z]\w*)")  # at least two letters, since 1e-3 has one


def read(text: str) -> Contents:
    """Return the nodes, cells and groups in the text of a Medit file."""
    text = re.sub(r'#.*|"[^"\n]*"', "", text).lower()
    if text.lstrip().startswith("mfem"):
        raise ValueError(
            "it is in MFEM's format, not Medit's, and that is not supported. Save it as VTK, with "
            "Mesh::PrintVTK"
        )
    _, *pieces = _KEYWORD.split(text)
    sections = list(zip(pieces[::2], pieces[1::2]))
    named = dict(sections)
    if not {"dimension", "vertices"} <= named.keys():
        raise wrong_format("Medit files have a Dimension and Vertices")
    if (dim := integer(named["dimension"])) not in (1, 2, 3):
        raise damaged(f"its Dimension is {dim}")

    blocks: list[CellGroup] = []
    for keyword, body in sections:
        if keyword in _ELEMENTS:
            kind, count = _ELEMENTS[keyword]
            table = integers(_table(body, count + 1, keyword))
            blocks += tagged(kind, table[:, :-1] - 1, table[:, -1], by_number)
        elif _HIGHER_ORDER.fullmatch(keyword):
            raise ValueError(f"its {keyword} are not supported. Save a mesh of the first order")
    return Contents(_table(named["vertices"], dim + 1, "vertices")[:, :dim], blocks)


def _table(body: str, width: int, what: str) -> np.ndarray:
    """Parse a count and that many rows of `width` numbers, and return the rows."""
    count, *words = body.split() or [""]
    if require_count(integer(count), len(words) // width, what) * width < len(words):
        if len(body.strip().splitlines()) == 1 + integer(count):  # as Gmsh writes them
            raise ValueError(
                f"its {what} have further nodes, which this format does not support. Save a mesh "
                "of the first order, or use Gmsh's own format"
            )
        raise damaged(f"it has more {what} than it says")
    return reals(words).reshape(-1, width)
