"""Find the facets that a user means by the name of a boundary.

A wall is a boundary with its condition. A facet is open if it lies on the boundary of the whole
mesh and is not periodic. A cut is a facet between the parts of two MPI ranks. Wherever a function
takes a `name`, that is the user's argument to blame in an error message.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from skfem import Mesh
from skfem.mesh.mesh_dg import MeshDG

from ...checks.accuracy import warn_inaccurate
from ...checks.types import Name
from ...fields.sampling import look_up
from ...geometry.periodic import format_point, side_facets

SIDE_NAMES = (("left", "right"), ("bottom", "top"), ("front", "back"))  # as in scikit-fem


class LenientName(str):
    """A boundary name that leaves the default names of the bounding box's sides available.

    Normally a mesh with named boundaries has no default "left", "right" and so on. Programs written
    for version 0.1.0 rely on those, since it read few names from formats other than Gmsh's.
    """


class MeshPart(NamedTuple):
    """How the mesh of one MPI rank lies in the whole mesh; it is stored as ``mesh.part``.

    Attributes
    ----------
    cuts
        The facets that this rank shares with other ranks.
    sides
        This rank's facets on each side of the whole mesh's bounding box, by the side's name.
    known
        The names of the boundaries of which some rank has a facet. None stands for the whole
        boundary.
    """

    cuts: np.ndarray
    sides: dict[str, np.ndarray]
    known: set[Name | None]


def cuts_of(mesh: Mesh) -> np.ndarray:
    """Return the facets that `mesh` shares with other ranks; a whole mesh has none."""
    return mesh.part.cuts if hasattr(mesh, "part") else np.empty(0, int)


def lies_on_other_ranks(key: Name | None, mesh: Mesh) -> bool:
    """Return whether some MPI rank has a facet of the boundary `key`, even if `mesh` has none."""
    return hasattr(mesh, "part") and bool({key, str(key)} & mesh.part.known)


def boundary_facets(name: str, key: Name, mesh: Mesh) -> np.ndarray:
    """Return the facets of the boundary `key`, sorted and without an orientation."""
    return np.unique(np.asarray(named_facets(name, key, mesh)))


def named_facets(name: str, key: Name, mesh: Mesh) -> np.ndarray:
    """Return the facets of the boundary `key` as the mesh stores them, with any orientation.

    If the mesh has no named boundaries, the sides of its bounding box have default names.
    """
    groups = mesh.boundaries or _box_sides(mesh)
    is_lenient = any(isinstance(own, LenientName) for own in groups)
    is_free = is_lenient and all(str(own).lower() != key for own in groups)
    if is_free and key in (sides := _box_sides(mesh)):
        warn_inaccurate(
            f"{name}: the mesh's file has no boundary {key!r}, so that side of the bounding box is "
            f"taken. Use one of {list(groups)}, or name the side with mesh.with_boundaries."
        )
        groups = sides
    facets = look_up(name, key, groups, "boundary")
    if not len(facets) and not lies_on_other_ranks(key, mesh):
        raise ValueError(
            f"{name}: the boundary {key!r} has no facets. If load_mesh warned that it could not "
            "read this group, name it with mesh.with_boundaries."
        )
    return facets


def wall_names(mesh: Mesh) -> list[Name]:
    """Return the names by which a user may refer to the boundaries of `mesh`."""
    return [] if isinstance(mesh, MeshDG) else list(mesh.boundaries or _box_sides(mesh))


def require_facets(name: str, stray: np.ndarray, mesh: Mesh, complaint: str) -> None:
    """Raise a ValueError with the `complaint` and the place of the first `stray` facet, if any."""
    if len(stray):
        place = format_point(mesh.p[:, mesh.facets[:, stray[0]]].mean(axis=1))
        raise ValueError(f"{name} includes the facet at {place}, which {complaint}.")


def require_one_wall(wall: Name, name: str = "wall") -> Name:
    """Return `wall`, after checking that it is the name or number of a single boundary."""
    if not isinstance(wall, str | int | np.integer):
        raise TypeError(
            f"{name} must be the name of one boundary, such as 'left'; got {wall!r:.60}. Join "
            "several with mesh.with_boundaries."
        )
    return wall


def open_facets(mesh: Mesh, axes: tuple[int, ...]) -> np.ndarray:
    """Return the boundary facets that are neither periodic along `axes` nor cuts between ranks."""
    paired = [facets for axis in axes for facets in side_facets(mesh, axis)]
    return np.setdiff1d(mesh.boundary_facets(), np.concatenate([cuts_of(mesh), *paired]))


def inner_facets(facets: np.ndarray, mesh: Mesh) -> np.ndarray:
    """Return those of the `facets` that have a cell on both sides, counting other ranks' cells."""
    return facets[(mesh.f2t[1, facets] >= 0) | np.isin(facets, cuts_of(mesh))]


def outer_facets(wall: Name | None, mesh: Mesh, axes: tuple[int, ...]) -> np.ndarray:
    """Return the facets of a named `wall`, or all `open_facets` if `wall` is None.

    A wall with an interior or a periodic facet is refused. `axes` are the periodic axes.
    """
    outer = open_facets(mesh, axes)
    facets = outer if wall is None else boundary_facets("wall", wall, mesh)
    stray, name = np.setdiff1d(facets, outer), f"wall={wall!r}"
    advice = "is inside the mesh. Name outer facets; only flux and outflow read others, with out_of"
    require_facets(name, inner_facets(stray, mesh), mesh, advice)
    require_facets(name, stray, mesh, "is periodic. Name outer facets that are not periodic")
    return facets


def terms_on(
    terms: Sequence[tuple[np.ndarray, sparse.csr_matrix]], facets: np.ndarray, wall: Name | None
) -> list[sparse.csr_matrix]:
    """Return the matrices of the boundary `terms` that lie entirely on the `facets` of a `wall`.

    Each term is a pair of its facets and its matrix, from ``with_form``. A term that lies only
    partly on a named wall is refused.
    """
    shares = [np.isin(own, facets).sum() / max(len(own), 1) for own, _ in terms]
    if wall is not None and any(0 < share < 1 for share in shares):
        raise ValueError(
            f"wall={wall!r} covers only part of a boundary that with_form put a term on. "
            "Add the term on each part by itself."
        )
    return [term for share, (_, term) in zip(shares, terms) if share == 1]


def _box_sides(mesh: Mesh) -> dict[Name, np.ndarray]:
    """Return the facets on each side of the bounding box, by scikit-fem's default names.

    scikit-fem's own ``with_defaults`` fails on a MeshLine.
    """
    if hasattr(mesh, "part"):
        return {name: own for name, own in mesh.part.sides.items() if name in mesh.part.known}
    sides = [zip(SIDE_NAMES[axis], side_facets(mesh, axis)) for axis in range(len(mesh.p))]
    return {name: facets for pair in sides for name, facets in pair if len(facets)}
