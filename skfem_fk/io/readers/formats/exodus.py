"""Read Exodus II: element blocks, side sets and node sets, as arrays in a netCDF file.

The layout is that of Appendix A of the Exodus II manual (SAND92-2137). Classic netCDF is read by
scipy, and netCDF-4, which is HDF5, by h5py.
"""

import io
import re
import warnings
from dataclasses import dataclass, field

import numpy as np

from ....checks.extras import import_extra
from ..contents import CellGroup, Contents, damaged, shape_of, wrong_format
from ..text import decoded, integers, require_count

SUFFIXES = {".e", ".exo", ".ex2", ".exii", ".exoii", ".g", ".gen"}
CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")  # the first bytes of a classic netCDF file

_WANTED = re.compile(
    r"coord[xyz]?|connect\d+|(eb|[nse]s|els|fs)_(names|prop1)|(elem|side)_ss\d+|node_ns\d+|"
    r"elem_els\d+"
)
_BEST_COMPRESSION = 1100  # a bound on the compression ratio; deflate cannot exceed 1032

# The kind of cell, by the first letters of a block's type and then by the number of nodes.
_KINDS = {
    ("SPH", "CIR", "POI"): {1: "vertex"},
    ("BAR", "BEA", "TRU", "EDG", "ROD"): {2: "line", 3: "line3"},
    ("TRI",): {3: "triangle", 6: "triangle6"},
    ("QUA", "SHE"): {2: "line", 3: "triangle", 4: "quad", 8: "quad8", 9: "quad9"},
    ("TET",): {4: "tetra", 10: "tetra10"},
    ("HEX",): {8: "hexahedron", 20: "hexahedron20", 27: "hexahedron27"},
}
# Exodus has the upright edges before those on top, and the centre before the faces.
_HEXAHEDRON_ORDER = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15, 23, 24, 25, 26, 21, 22, 20]
# For each shape of cell: the kind of its sides, and the corners of each side.
_SIDES = {
    "line": ("vertex", [[0], [1]]),
    "triangle": ("line", [[0, 1], [1, 2], [2, 0]]),
    "quad": ("line", [[0, 1], [1, 2], [2, 3], [3, 0]]),
    "tetra": ("triangle", [[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]]),
    "hexahedron": (
        "quad",
        [[0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [0, 4, 7, 3], [0, 3, 2, 1], [4, 5, 6, 7]],
    ),
}


@dataclass
class _File:
    """The netCDF arrays that describe the mesh, and the element type of each, by name."""

    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    element_types: dict[str, str] = field(default_factory=dict)

    def add(self, key: str, array: np.ndarray, element_type: bytes | str | np.ndarray) -> None:
        self.arrays[key] = np.array(array)
        self.element_types[key] = _text(np.asarray(element_type).flat[0]).upper()

    def indices(self, key: str) -> np.ndarray:
        """Return the array `key`, which counts from 1 in the file, as indices from 0."""
        if (array := self.arrays[key]).dtype.kind not in "iu":
            raise damaged(f"{key} does not hold integers")
        return array.astype(np.int64) - 1

    def groups(self, prefix: str, stem: str) -> list[tuple[str, int]]:
        """Return the name and the index of each group that has an array `stem` + index."""
        indices = sorted(int(key[len(stem) :]) for key in self.arrays if key.startswith(stem))
        names = self.names(prefix)
        return [(names[i - 1] if 0 < i <= len(names) else str(i), i) for i in indices]

    def names(self, prefix: str) -> list[str]:
        """Return the names of the groups of one sort, such as "eb" for element blocks.

        A group without a name is called by its ID.
        """
        rows = np.atleast_2d(self.arrays.get(f"{prefix}_names", np.empty((0, 0))))
        names = [_text(row.tobytes()) for row in rows]
        ids = integers(self.arrays.get(f"{prefix}_prop1", np.empty(0)).ravel())
        ids = np.append(ids, np.arange(len(ids), len(names)) + 1)
        return [name or str(number) for name, number in zip(names + [""] * len(ids), ids)]


def read(content: bytes) -> Contents:
    """Return the nodes, cells and groups in the bytes of an Exodus file."""
    file = _open(content)
    if "coord" in file.arrays:
        axes = list(np.atleast_2d(file.arrays["coord"]))
    else:
        axes = [file.arrays[key] for key in ("coordx", "coordy", "coordz") if key in file.arrays]
    if not axes or any(axis.dtype.kind != "f" or axis.shape != (axes[0].size,) for axis in axes):
        raise wrong_format("Exodus files have coordinates")
    points = np.column_stack(axes)

    connectivity = [(name, f"connect{index}") for name, index in file.groups("eb", "connect")]
    bodies = [_element_block(file, key, name) for name, key in connectivity]
    types = [file.element_types[key] for _, key in connectivity]
    blocks = bodies + _side_sets(file, bodies, types, dim=len(axes))
    for name, index in file.groups("els", "elem_els"):
        owners, rows = _locate(file.indices(f"elem_els{index}").ravel(), bodies)
        blocks += [
            CellGroup(b.kind, b.cells[rows[owners == i]], [name]) for i, b in enumerate(bodies)
        ]

    contents = Contents(points, blocks, unread=file.names("es") + file.names("fs"))
    taken = {name for block in blocks for name in block.groups if name.isdecimal()}
    for name, index in file.groups("ns", "node_ns"):
        nodes = file.indices(f"node_ns{index}").ravel()
        if ((nodes < 0) | (nodes >= len(points))).any():
            raise damaged(f"the node set {name!r} refers to a node that is missing")
        contents.node_sets[f"nodeset_{name}" if name in taken else name] = nodes
    return contents


def _open(content: bytes) -> _File:
    if content.startswith(b"CDF\x05"):
        raise ValueError(
            "netCDF's 64-bit data format is not supported. Convert it with: nccopy -k nc4"
        )
    if not content.startswith((*CLASSIC, b"\x89HDF")):
        raise wrong_format("Exodus files are netCDF")
    try:
        return _open_classic(content) if content.startswith(CLASSIC) else _open_hdf5(content)
    except ImportError:
        raise
    except Exception as error:  # either library raises whatever a broken header leads it to
        if str(error).startswith("it is damaged"):
            raise
        raise damaged("it is cut off, or its netCDF header does not fit its data") from error


def _open_classic(content: bytes) -> _File:
    from scipy.io import netcdf_file  # slow to import, and rarely needed

    file = _File()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with netcdf_file(io.BytesIO(content)) as source:
            for key, variable in source.variables.items():
                if _WANTED.fullmatch(key):
                    file.add(key, variable.data, getattr(variable, "elem_type", b""))
    return file


def _open_hdf5(content: bytes) -> _File:
    h5py, file = import_extra("h5py", "h5py", "Reading Exodus in netCDF-4"), _File()
    with h5py.File(io.BytesIO(content), "r") as source:
        for key in filter(_WANTED.fullmatch, source):
            dataset = source[key]
            room = _BEST_COMPRESSION * len(content) // dataset.dtype.itemsize
            require_count(dataset.size, room, f"entries in {key}")
            file.add(key, dataset[()], dataset.attrs.get("elem_type", b""))
    return file


def _text(value: object) -> str:
    text = decoded(value.partition(b"\0")[0]) if isinstance(value, bytes) else str(value)
    return text.strip()


def _element_block(file: _File, key: str, name: str) -> CellGroup:
    """Return the cells in the array `key` as the group `name`, with nodes in VTK's order."""
    cells, element_type = file.indices(key), file.element_types[key]
    count = cells.shape[1] if cells.ndim == 2 else 0
    for prefixes, kinds in _KINDS.items():
        if element_type.startswith(prefixes) and count in kinds:
            is_hexahedron = shape_of(kinds[count]) == "hexahedron"
            order = _HEXAHEDRON_ORDER[:count] if is_hexahedron else slice(None)
            return CellGroup(kinds[count], cells[:, order], [name])
    raise ValueError(
        f"its block {name!r} has {element_type or 'untyped'} elements, which are not supported. "
        "Mesh it with triangles, quadrilaterals, tetrahedra or hexahedra, of order 1 or 2"
    )


def _locate(elements: np.ndarray, bodies: list[CellGroup]) -> tuple[np.ndarray, np.ndarray]:
    """Return the block and the row of `elements`, which are counted through all blocks."""
    starts = np.cumsum([0] + [len(block.cells) for block in bodies])
    if ((elements < 0) | (elements >= starts[-1])).any():
        raise damaged("a set refers to an element that is missing")
    owners = np.searchsorted(starts, elements, side="right") - 1
    return owners, elements - starts[owners]


def _side_sets(file: _File, bodies: list[CellGroup], types: list[str], dim: int) -> list[CellGroup]:
    """Return the side sets as blocks of facets, or of cells for the faces of a shell.

    `types` holds the Exodus element type of each of the `bodies`.
    """
    sets = []
    for name, index in file.groups("ss", "elem_ss"):
        owners, rows = _locate(file.indices(f"elem_ss{index}").ravel(), bodies)
        if (sides := file.indices(f"side_ss{index}").ravel()).shape != rows.shape:
            raise damaged(f"the side set {name!r} has not as many sides as elements")
        sets += [(name, i, rows[owners == i], sides[owners == i]) for i in np.unique(owners)]

    # By the manual, a triangle in 3-D is a shell with edges 3 to 5. Some writers use 1 to 3.
    on_triangles = [each for each in sets if types[each[1]].startswith("TRI")]
    used = np.concatenate([np.empty(0, int), *(sides for *_, sides in on_triangles)])
    triangles_are_shells = dim == 3 and bool((used > 2).any())
    if dim == 3 and len(used) and (used == 2).all():  # a shell's first edge, or else the third
        named = np.vstack([bodies[i].cells[rows, :3] for _, i, rows, _ in on_triangles])
        inner_if_shell = _count_inner(named[:, :2], bodies)
        inner_if_plane = _count_inner(named[:, ::2], bodies)
        triangles_are_shells = inner_if_shell <= inner_if_plane

    blocks = []
    for name, i, rows, sides in sets:
        body, is_triangle = bodies[i], types[i].startswith("TRI")
        if "SHELL" in types[i] or (is_triangle and triangles_are_shells):
            # A shell's first two sides are its faces, which are the cell itself.
            blocks.append(CellGroup(body.kind, body.cells[rows[sides < 2]], [name]))
            rows, sides = rows[sides >= 2], sides[sides >= 2] - 2
        kind, corners = _SIDES.get(shape_of(body.kind), ("vertex", [[0]]))
        if ((sides < 0) | (sides >= len(corners))).any():
            raise damaged(f"the side set {name!r} refers to a side that its element has not")
        blocks.append(CellGroup(kind, body.cells[rows[:, None], np.array(corners)[sides]], [name]))
    return blocks


def _count_inner(edges: np.ndarray, bodies: list[CellGroup]) -> int:
    """Return how many of the `edges`, (n, 2), are shared by two 2-D cells of the `bodies`."""
    planes = [body.cells[:, _SIDES[shape_of(body.kind)][1]] for body in bodies if body.dim == 2]
    # As a complex number, an edge is one value that `np.unique` can count.
    codes = np.concatenate([(np.sort(each) @ [1, 1j]).ravel() for each in planes])
    codes, counts = np.unique(codes, return_counts=True)
    return int(np.isin(np.sort(edges) @ [1, 1j], codes[counts > 1]).sum())
