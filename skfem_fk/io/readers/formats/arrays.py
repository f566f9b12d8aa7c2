"""Convert a meshio mesh to `Contents`, and find its groups.

Most formats store groups as an array with one integer, a tag, per cell.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import meshio
import numpy as np

from ..contents import CellGroup, Contents, damaged, tagged
from ..text import integers

# meshio's names for the arrays of tags of various formats. In these, 0 marks a cell in no group.
_REFERENCES = {
    "gmsh:physical",
    "medit:ref",
    "cell_tags",
    "nastran:ref",
    "su2:tag",
    "netgen:index",
    "ugrid:ref",
    "tetgen:ref",
}
_MATERIAL = re.compile(
    r"mat(erial)?s?(_?ids?)?$|material|region|domain|attribute|entityids|marker|tags?$|physical",
    re.IGNORECASE,
)
_BOOKKEEPING = re.compile(r"vtk|skfem:|gmsh:(?!physical)|obj:|(Global|Pedigree)\w*Id")
# An array with more distinct values than this, and a new value in most cells, is a numbering of
# the cells and holds no groups.
_MANY_VALUES = 100
_GHOSTS, _HIDDEN_CELL, _HIDDEN_POINT = "vtkGhostType", 32, 2  # as in vtkDataSetAttributes


def contents_of(data: meshio.Mesh, *others: meshio.Mesh) -> Contents:
    """Return the contents of a meshio mesh. The `others` add cells and arrays on its points."""
    blocks, arrays = [], defaultdict(list)
    if _GHOSTS in data.cell_data | data.point_data:
        _drop_blanked(data)
    for mesh in (data, *others):
        for index, whole in enumerate(_block(each) for each in mesh.cells):
            blocks.append(whole)
            for name, members in mesh.cell_sets.items():
                chosen = members[index] if index < len(members) else None
                if not name.startswith("gmsh:") and chosen is not None and len(chosen):
                    blocks.append(CellGroup(whole.kind, whole.cells[chosen], [name]))
            for name, parts in mesh.cell_data.items():
                if (tags := _tags(name, np.asarray(parts[index]), len(whole.cells))) is not None:
                    arrays[whole.dim, name].append((whole, tags))

    top = max((block.dim for block in blocks), default=0)
    values = {key: np.hstack([tags for _, tags in parts]) for key, parts in arrays.items()}
    kept = [key for key in arrays if _holds_groups(key[1], values[key])]
    for dim, name in kept:
        is_main = name == _main_array([other for of_dim, other in kept if of_dim == dim])
        has_zero = dim == top and name not in _REFERENCES and bool(values[dim, name].any())
        names = _namer(data, dim, "" if is_main else f"{name}:", has_zero)
        for whole, tags in arrays[dim, name]:
            blocks += tagged(whole.kind, whole.cells, tags, names)[1:]

    skfem_data = {name: each for name, each in data.cell_data.items() if name.startswith("skfem:")}
    families = [name for each in getattr(data, "cell_tags", {}).values() for name in each]
    return Contents(data.points, blocks, _node_sets(data), families, skfem_data=skfem_data)


def _drop_blanked(mesh: meshio.Mesh) -> None:
    """Remove the cells that VTK marks as hidden, or that have a hidden point, in place."""
    of_points = integers(np.ravel(mesh.point_data.get(_GHOSTS, np.zeros(len(mesh.points)))))
    for index, block in enumerate(mesh.cells):
        nodes = _block(block).cells
        flags = (
            integers(np.ravel(mesh.cell_data[_GHOSTS][index])) if _GHOSTS in mesh.cell_data else 0
        )
        is_shown = (flags & _HIDDEN_CELL == 0) & ~(of_points[nodes] & _HIDDEN_POINT).any(axis=1)
        block.data = nodes[is_shown]
        for parts in mesh.cell_data.values():
            parts[index] = parts[index][is_shown]


def _block(source: meshio.CellBlock) -> CellGroup:
    """Return a meshio block of cells as a `CellGroup` that is in no group."""
    kind = source.type
    if kind.startswith("polyhedron"):
        return CellGroup("polyhedron", np.zeros((len(source), 1), int))
    cells = np.asarray(source.data)
    if cells.dtype.kind not in "iuf" or (len(cells) and not cells.size):
        raise damaged("a cell has no nodes, or some that are not numbers")
    cells = integers(cells).reshape(len(cells), -1 if len(cells) else 1)
    if kind == "polygon":
        kind = {3: "triangle", 4: "quad"}.get(cells.shape[1], kind)
    return CellGroup({"tetra4": "tetra"}.get(kind, kind), cells)


def _tags(name: str, array: np.ndarray, count: int) -> np.ndarray | None:
    """Return an array of cell data as one integer tag per cell, or None if it holds no tags."""
    if array.size != count or _BOOKKEEPING.match(name):
        return None
    if array.dtype.kind not in "iu":  # some formats have no other numbers than doubles
        is_named = name in _REFERENCES or _MATERIAL.search(name)
        if not is_named or array.dtype.kind != "f" or (array % 1 != 0).any():
            return None
    tags = array.ravel().astype(np.int64)
    return np.maximum(tags, 0) if name == "CellEntityIds" else tags  # Gmsh's -1 means none


def _holds_groups(name: str, tags: np.ndarray) -> bool:
    """Return whether an array of `tags` marks groups, and does not merely number the cells."""
    is_numbering = len(np.unique(tags)) > max(_MANY_VALUES, len(tags) / 2)
    return name in _REFERENCES or not is_numbering


def _main_array(names: list[str]) -> str | None:
    """Return the array whose groups are named by their bare numbers, or None if it is unclear.

    The groups of the other arrays are named "array:number".
    """
    references = [name for name in names if name in _REFERENCES]
    materials = [name for name in names if _MATERIAL.search(name)]
    return next((each[0] for each in (references[:1], materials, names) if len(each) == 1), None)


def _namer(data: meshio.Mesh, dim: int, prefix: str, has_zero: bool) -> Callable[[int], list[str]]:
    """Return a function from a tag to the names of its groups, for cells of dimension `dim`.

    A tag that the file does not name is called `prefix` + number. Tag 0 is a group only with
    `has_zero`.
    """
    known: dict[int, list[str]] = {}
    if not prefix:
        pairs = {name: np.ravel(v) for name, v in data.field_data.items() if np.size(v) == 2}
        known = {
            int(v[0]): [name] for name, v in pairs.items() if v.dtype.kind in "iu" and v[1] == dim
        }
        known |= {tag: names for tag, names in getattr(data, "cell_tags", {}).items() if names}
    return partial(_names, known, prefix, has_zero)


def _names(known: dict[int, list[str]], prefix: str, has_zero: bool, tag: int) -> list[str]:
    return known.get(tag, [f"{prefix}{tag}"]) if tag or has_zero else []


def _node_sets(data: meshio.Mesh) -> dict[str, np.ndarray]:
    """Return the nodes of each named group in a MED file.

    MED puts each node into one family, which belongs to any number of groups.
    """
    families = defaultdict(list)
    for tag, names in getattr(data, "point_tags", {}).items():
        for name in names:
            families[name].append(tag)
    tags = data.point_data.get("point_tags", [])
    return {name: np.flatnonzero(np.isin(tags, each)) for name, each in families.items()}
