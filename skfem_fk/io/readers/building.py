"""Turn the nodes, cells and groups of any file into a scikit-fem mesh with its names.

The cells of the highest dimension are the mesh, and their groups its subdomains. Groups of cells
that have one dimension less are its boundaries. Whatever is neither is reported, never dropped.
"""

from collections import defaultdict
from dataclasses import replace
from typing import TypeAlias

import meshio
import numpy as np
from skfem import Mesh
from skfem.io.meshio import from_meshio

from ...geometry.embedded import MeshNetwork, MeshSurface
from ...spaces.stated.boundaries import LenientName
from .contents import CellGroup, Contents, checked_points, damaged, shape_of
from .embedding import spanned_axes
from .shapes import COMPLETE, CORNERS, HALVED, SUPPORTED, completed, halved, is_collapsed

_Groups: TypeAlias = dict[str, np.ndarray]


def build(contents: Contents) -> tuple[Mesh, list[str]]:
    """Return the mesh, and the names of the groups that are neither subdomains nor boundaries."""
    blocks = [block for block in contents.blocks if len(block.cells)]
    points = checked_points(contents.points, blocks)
    if not (dim := max((block.dim for block in blocks), default=0)):
        raise ValueError("it has no cells. Generate the mesh before saving it")
    bodies = sorted((block for block in blocks if block.dim == dim), key=lambda block: block.kind)
    kind, listed, owners, points = _as_one_kind(bodies, points)
    axes = spanned_axes(points, listed, dim, contents)
    if len(axes) > dim:
        kind, listed, owners = _as_simplices(kind, listed, owners, points, contents)

    # Drop duplicates, since a cell in two groups is listed twice.
    corner_count = CORNERS[shape_of(kind)]
    kept, numbers = np.unique(_first_equal_rows(listed[:, :corner_count]), return_inverse=True)
    cells = listed[kept]

    # Put the corners first and drop unused nodes, so that scikit-fem keeps the numbering.
    corners = np.unique(cells[:, :corner_count])
    used = np.concatenate([corners, np.setdiff1d(cells[:, corner_count:], corners)])
    renumber = np.full(len(points), len(used))
    renumber[used] = np.arange(len(used))
    coordinates = points[used][:, axes]
    mesh = from_meshio(
        meshio.Mesh(coordinates, [(kind, renumber[cells])], cell_data=contents.skfem_data)
    )
    if len(axes) > dim:  # scikit-fem has read its own names, but dropped the last coordinate
        embedded = MeshSurface if dim == 2 else MeshNetwork
        mesh = embedded(coordinates.T, mesh.t, mesh.boundaries, mesh.subdomains)

    walls = [block for block in blocks if block.dim == dim - 1 and block.groups]
    boundaries = {**(mesh.boundaries or {}), **_boundaries(mesh, walls, renumber)}
    subdomains = {**(mesh.subdomains or {}), **_groups(bodies, owners, numbers)}
    for name, nodes in contents.node_sets.items():
        _add_node_set(mesh, name, renumber[nodes], boundaries, subdomains)

    named = [name for block in blocks if not block.is_tag for name in block.groups]
    others = dict.fromkeys([*named, *contents.node_sets, *contents.unread])
    unread = [name for name in others if name not in boundaries and name not in subdomains]
    if len(used) > len(corners):  # both cells at a face may have brought a node for its centre
        mesh = replace(mesh, doflocs=np.ascontiguousarray(mesh.doflocs[:, : mesh.dofs.N]))
    if contents.is_lenient:
        boundaries = {LenientName(name): facets for name, facets in boundaries.items()}
    mesh = mesh.with_boundaries(boundaries) if boundaries else mesh
    return mesh.with_subdomains(subdomains) if subdomains else mesh, unread


def _as_one_kind(
    bodies: list[CellGroup], points: np.ndarray
) -> tuple[str, np.ndarray, np.ndarray, np.ndarray]:
    """Merge the blocks of cells in `bodies` into cells of one kind that scikit-fem has.

    Return that kind, the cells, the index in `bodies` of each cell, and the points with any new
    nodes.
    """
    kinds = sorted({block.kind for block in bodies})
    if unknown := [kind for kind in kinds if kind not in SUPPORTED]:
        raise ValueError(
            f"it has {' and '.join(unknown)} cells, which are not supported. Mesh it with "
            "triangles, quadrilaterals, tetrahedra or hexahedra, of order 1 or 2"
        )
    parts = []
    for kind in kinds:
        indices = [index for index, block in enumerate(bodies) if block.kind == kind]
        cells = np.vstack([bodies[index].cells for index in indices]).astype(np.int64)
        owners = np.repeat(indices, [len(bodies[index].cells) for index in indices])
        if kind in COMPLETE:
            cells, points = completed(kind, cells, points)
        parts.append((COMPLETE.get(kind, kind), cells, owners))

    collapsed = {
        kind: flags for kind, cells, _ in parts if (flags := is_collapsed(kind, cells)).any()
    }
    if unsupported := collapsed.keys() - {"quad"}:
        kind = min(unsupported)
        raise ValueError(
            f"some of its {kind} cells repeat a corner, first cell {collapsed[kind].argmax()}, and "
            "such collapsed cells are not supported. Mesh it with proper triangles or tetrahedra"
        )
    if collapsed or any(shape_of(kind) == "triangle" for kind in kinds):
        parts = [_as_triangles(*part, points) for part in parts]
    if len({kind for kind, _, _ in parts}) > 1:
        raise ValueError(
            f"it mixes {' and '.join(kinds)} cells, and a scikit-fem mesh has one kind. Mesh it "
            "with one order, and in 3-D with only tetrahedra or only hexahedra"
        )
    _, all_cells, all_owners = zip(*parts)
    return parts[0][0], np.vstack(all_cells), np.concatenate(all_owners), points


def _as_triangles(
    kind: str, cells: np.ndarray, owners: np.ndarray, points: np.ndarray
) -> tuple[str, np.ndarray, np.ndarray]:
    """Return the kind, the cells and their `owners` after cutting quadrilaterals in two."""
    if kind not in HALVED:
        return kind, cells, owners
    triangles = halved(cells, points)
    is_proper = ~is_collapsed("triangle", triangles)
    if not is_proper.reshape(-1, 2).any(axis=1).all():
        raise damaged("a quadrilateral has fewer than three different corners")
    return HALVED[kind], triangles[is_proper], np.repeat(owners, 2)[is_proper]


def _as_simplices(
    kind: str, cells: np.ndarray, owners: np.ndarray, points: np.ndarray, contents: Contents
) -> tuple[str, np.ndarray, np.ndarray]:
    """Return the kind, the cells and their `owners` as first-order triangles or segments.

    `MeshSurface` and `MeshNetwork` have no other cells.
    """
    kind, cells, owners = _as_triangles(kind, cells, owners, points)
    if kind == "triangle6":
        contents.cautions.append(
            "the second-order cells of the surface were made flat, since a MeshSurface has no "
            "others. Mesh it more finely, with first-order cells"
        )
    return shape_of(kind), cells[:, : CORNERS[shape_of(kind)]], owners


def _boundaries(mesh: Mesh, walls: list[CellGroup], renumber: np.ndarray) -> _Groups:
    """Return the mesh's facet numbers for each group in `walls`, the file's blocks of facets.

    `renumber` maps the file's node numbers to the mesh's.
    """
    if not walls:
        return {}
    # Corners have the lowest numbers, wherever a format puts the other nodes.
    width, rows = len(mesh.facets), []
    for block in walls:
        fits = CORNERS.get(shape_of(block.kind), 1) == width
        corners = np.sort(renumber[block.cells])[:, :width]
        rows.append(corners if fits else np.full((len(corners), width), -1))
    facets = _first_equal_rows(np.vstack([mesh.facets.T, *rows]))[mesh.nfacets :]
    owners = np.repeat(np.arange(len(walls)), [len(each) for each in rows])

    is_outer = np.isin(facets, mesh.boundary_facets())
    is_meant = is_outer | ~np.array([block.outer_only for block in walls])[owners]
    if (stray := owners[is_meant & (facets >= mesh.nfacets)]).size:
        raise ValueError(
            f"the group {walls[stray[0]].groups[0]!r} has elements that are not facets of the "
            "mesh. Embed them, leave them out, or mesh and save the region that they bound"
        )
    return _groups(walls, owners[is_meant], facets[is_meant])


def _add_node_set(
    mesh: Mesh, name: str, nodes: np.ndarray, boundaries: _Groups, subdomains: _Groups
) -> None:
    """Add a set of `nodes` to `subdomains` if it fills cells, or else to `boundaries`.

    A boundary consists of the facets that the nodes span. An existing group of the same name is
    more precise, and is kept.
    """
    is_member = np.zeros(mesh.nvertices, bool)
    is_member[nodes[nodes < len(is_member)]] = True
    cells = np.flatnonzero(is_member[mesh.t].all(axis=0))
    if cells.size and np.unique(mesh.t[:, cells]).size == is_member.sum():
        subdomains.setdefault(name, cells.astype(np.int32))
    elif (facets := np.flatnonzero(is_member[mesh.facets].all(axis=0))).size:
        outer = facets[mesh.f2t[1, facets] < 0]  # inner ones may just cut across a corner
        boundaries.setdefault(name, (outer if outer.size else facets).astype(np.int32))


def _groups(blocks: list[CellGroup], owners: np.ndarray, numbers: np.ndarray) -> _Groups:
    """Return the sorted cell or facet `numbers` of each named group.

    `owners` gives the index in `blocks` for each number, and must be ascending.
    """
    members = defaultdict(list)
    starts = np.searchsorted(owners, np.arange(1, len(blocks)))
    for block, part in zip(blocks, np.split(numbers, starts)):
        for name in block.groups if part.size else ():
            members[name].append(part)
    return {name: np.unique(np.hstack(parts)).astype(np.int32) for name, parts in members.items()}


def _first_equal_rows(rows: np.ndarray) -> np.ndarray:
    """Return, for each row, the first row that has the same set of entries."""
    rows = np.sort(rows)
    order = np.lexsort(rows.T)  # stable, and several times faster than np.unique on rows
    is_new = np.append(True, np.diff(rows[order], axis=0).any(axis=1))
    first = np.empty(len(rows), int)
    first[order] = order[is_new][np.cumsum(is_new) - 1]
    return first
