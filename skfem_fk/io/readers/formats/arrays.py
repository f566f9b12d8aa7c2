"""Find the groups in meshio's view of a file, most of which are arrays with a number per cell."""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import meshio
import numpy as np

from ..contents import CellGroup, Contents, damaged, tagged
from ..text import integers

# In these, 0 marks a cell that is in no group.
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
_MANY_VALUES = 100  # an array with more, and a new one in most cells, numbers the cells
_GHOSTS, _HIDDEN_CELL, _HIDDEN_POINT = "vtkGhostType", 32, 2  # as in vtkDataSetAttributes


def contents_of(data: meshio.Mesh, *others: meshio.Mesh) -> Contents:
    """Convert a mesh. The `others` have further cells and arrays on the same points."""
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
    """VTK hides a cell by a bit of its own, or by one of any of its points."""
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
    """Return an array as one integer per cell, if that is what it is."""
    if array.size != count or _BOOKKEEPING.match(name):
        return None
    if array.dtype.kind not in "iu":  # some formats have no other numbers than doubles
        is_named = name in _REFERENCES or _MATERIAL.search(name)
        if not is_named or array.dtype.kind != "f" or (array % 1 != 0).any():
            return None
    tags = array.ravel().astype(np.int64)
    return np.maximum(tags, 0) if name == "CellEntityIds" else tags  # Gmsh's -1 means none


def _holds_groups(name: str, tags: np.ndarray) -> bool:
    is_numbering = len(np.unique(tags)) > max(_MANY_VALUES, len(tags) / 2)
    return name in _REFERENCES or not is_numbering


def _main_array(names: list[str]) -> str | None:
    """Return the array whose groups go by their bare numbers; the others are "array:number"."""
    references = [name for name in names if name in _REFERENCES]
    materials = [name for name in names if _MATERIAL.search(name)]
    return next((each[0] for each in (references[:1], materials, names) if len(each) == 1), None)


def _namer(data: meshio.Mesh, dim: int, prefix: str, has_zero: bool) -> Callable[[int], list[str]]:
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
    """MED puts each node into one family, which belongs to any number of groups."""
    families = defaultdict(list)
    for tag, names in getattr(data, "point_tags", {}).items():
        for name in names:
            families[name].append(tag)
    tags = data.point_data.get("point_tags", [])
    return {name: np.flatnonzero(np.isin(tags, each)) for name, each in families.items()}
