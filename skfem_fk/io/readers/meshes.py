"""Load a mesh with its names, or say why that cannot be done."""

from collections import defaultdict
from dataclasses import replace
from os import PathLike
from typing import Any

import meshio
import numpy as np
from skfem import Mesh
from skfem.io.meshio import from_meshio

from ..files import as_path
from .foreign import read_foreign
from .gmsh import Block, as_utf8, read_gmsh

_CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4, "hexahedron": 8}
_CORNERS |= {"triangle6": 3, "quad9": 4, "tetra10": 4, "hexahedron27": 8}


def load_mesh(path: str | PathLike[str]) -> Mesh:
    """Return the scikit-fem mesh in a file, with its boundaries and subdomains.

    Parameters
    ----------
    path
        Gmsh 2.2 or 4.1, text or binary, or any other format that meshio reads. A group without a
        name is named by its number, as a string.

    Raises
    ------
    ValueError
        If the file is damaged, or holds something that one scikit-fem mesh cannot represent.
    """
    file = as_path(path)
    content = file.read_bytes()
    try:
        if not content or content.isspace():
            raise ValueError("it is empty. Write the file again")
        if file.suffix.lower() == ".msh":
            content = as_utf8(content)
        # scikit-fem stores its own names as cell data, which meshio reads well.
        if b"$MeshFormat" in content[:4096] and b'"skfem:' not in content:
            return _build(*read_gmsh(content), {})
        return _build(*read_foreign(file, content))
    except (ValueError, IndexError, KeyError) as error:
        raise ValueError(f"Cannot load the mesh in {path}: {error}.") from error


def _build(points: np.ndarray, blocks: list[Block], encoded: dict[str, Any]) -> Mesh:
    blocks = [block for block in blocks if len(block.cells)]
    dim = max((block.dim for block in blocks), default=0)
    bodies = [block for block in blocks if block.dim == dim]
    kind = _single_kind(bodies, dim)
    listed = np.vstack([block.cells for block in bodies])
    # A cell in two groups is listed twice.
    first = _first_equal_rows(listed)
    kept, numbers = np.unique(first, return_inverse=True)
    cells = listed[kept]

    # Corners first and no unused nodes, so that scikit-fem keeps the numbering.
    corners = np.unique(cells[:, : _CORNERS[kind]])
    used = np.concatenate([corners, np.setdiff1d(cells, corners)])
    renumber = np.full(len(points), -1)
    renumber[used] = np.arange(len(used))
    coordinates = _flat_coordinates(np.asarray(points[used], float), dim)
    mesh = from_meshio(meshio.Mesh(coordinates, [(kind, renumber[cells])], cell_data=encoded))

    walls = [block for block in blocks if block.dim == dim - 1 and block.groups]
    facets = _find_facets(mesh, walls, renumber)
    return replace(
        mesh,
        _boundaries={**(mesh.boundaries or {}), **_groups(walls, facets)} or None,
        _subdomains={**(mesh.subdomains or {}), **_groups(bodies, numbers)} or None,
    )


def _single_kind(bodies: list[Block], dim: int) -> str:
    kinds = sorted({block.kind for block in bodies})
    if not dim:
        raise ValueError("it has no cells. Generate the mesh before saving it")
    if len(kinds) > 1:
        raise ValueError(
            f"it mixes {' and '.join(kinds)} cells, and a scikit-fem mesh has one kind. "
            "Recombine all of them or none"
        )
    if kinds[0] not in _CORNERS:
        raise ValueError(f"it has {kinds[0]} cells. Use one of {', '.join(_CORNERS)}")
    return kinds[0]


def _flat_coordinates(points: np.ndarray, dim: int) -> np.ndarray:
    if not np.isfinite(points).all():
        raise ValueError("a coordinate is NaN or infinite. Write the file again")
    if np.abs(points[:, dim:]).max(initial=0) > 1e-10 * np.ptp(points, axis=0).max():
        cells, place, group = (
            ("lines", "on the x axis", "Surface") if dim == 1 else ("flat", "at z = 0", "Volume")
        )
        raise ValueError(
            f"its cells are {cells}, but it does not lie {place}. Move it there; or, if it is only "
            f"the boundary of your domain, add a Physical {group}: Gmsh saves only physical groups"
        )
    return points[:, :dim]


def _find_facets(mesh: Mesh, walls: list[Block], renumber: np.ndarray) -> np.ndarray:
    """Return the facet numbers of the cells of all `walls`, in order."""
    if not walls:
        return np.empty(0, int)
    rows = [renumber[block.cells[:, : len(mesh.facets)]] for block in walls]
    facets = _first_equal_rows(np.vstack([mesh.facets.T, *rows]))[mesh.nfacets :]
    if stray := [name for name, each in _groups(walls, facets).items() if each[-1] >= mesh.nfacets]:
        raise ValueError(
            f"the group {stray[0]!r} has elements that are not facets of the mesh. Embed it, or "
            "put the region that it bounds into a physical group"
        )
    return facets


def _groups(blocks: list[Block], numbers: np.ndarray) -> dict[str, np.ndarray]:
    """Collect `numbers`, one for each cell of `blocks`, by group."""
    members = defaultdict(list)
    ends = np.cumsum([len(block.cells) for block in blocks], dtype=int)
    for block, part in zip(blocks, np.split(numbers, ends)):
        for name in block.groups:
            members[name].append(part)
    return {name: np.unique(np.hstack(parts)).astype(np.int32) for name, parts in members.items()}


def _first_equal_rows(rows: np.ndarray) -> np.ndarray:
    """Return, for each row, the first row that has the same set of entries."""
    _, first, inverse = np.unique(np.sort(rows), axis=0, return_index=True, return_inverse=True)
    return first[inverse.ravel()]
