"""Refine a mesh of any kind, and keep its named boundaries and subdomains."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike
from skfem import Mesh
from skfem.mesh.mesh_dg import MeshDG
from skfem.refdom import RefWedge

from ...checks.arguments import require_unmasked
from ...checks.limits import require_memory
from ...checks.types import Name
from ...elements import is_simplex
from ..periodic import match_sides
from .bisection import bisected
from .sheets import sheets_of, sliced
from .subdivision import Subdivision

_DOUBLES_PER_NODE = 50  # the working memory for each node of a new cell, in doubles


def refine(mesh: Mesh, cells: ArrayLike | Name | None = None) -> Mesh:
    """Return a finer mesh, with the boundary and subdomain names of `mesh`.

    Every edge of the chosen cells is halved, and neighbours are cut as far as needed to leave no
    hanging vertex. Among quadrilaterals and hexahedra a cut runs through the whole mesh, so a
    tensor mesh stays one. Opposite sides that match still do. The domain stays as it is: curved
    cells keep their shape, and a polygon does not become rounder.

    Parameters
    ----------
    mesh
        A straight or curved mesh of intervals, triangles, quadrilaterals, tetrahedra or hexahedra.
        A `MeshSurface` and a `MeshNetwork` keep their flat cells.
    cells
        Cell numbers, a mask or the name of a subdomain. By default, all cells.

    Returns
    -------
    skfem.Mesh
        A mesh of the same class. Its cells come in the order of the cells they were cut from.

    Examples
    --------
    >>> mesh = skfem.MeshTet().with_boundaries({"floor": lambda x: x[2] == 0})
    >>> finer = fk.refine(mesh)
    >>> finer.nelements, len(finer.boundaries["floor"])
    (40, 8)
    """
    _require_refinable(mesh)
    chosen, periodic = _mask(mesh, cells), _matching_axes(mesh)
    children = np.count_nonzero(chosen) * 2 ** mesh.dim()
    require_memory(children * len(mesh.elem.doflocs) * _DOUBLES_PER_NODE, "Refine fewer cells.")
    return halved(mesh, chosen, periodic).mesh


def halved(mesh: Mesh, chosen: np.ndarray, periodic: tuple[int, ...]) -> Subdivision:
    """Return the subdivision that halves all edges of the cells in the mask `chosen`.

    Opposite sides along the `periodic` axes stay matched.
    """
    if is_simplex(mesh.refdom):
        return bisected(mesh, chosen, periodic)
    sheets = sheets_of(mesh, periodic)
    return sliced(mesh, np.where(np.isin(sheets, sheets[:, chosen]), 0.5, 1))


def _require_refinable(mesh: object) -> None:
    if not isinstance(mesh, Mesh):
        raise TypeError(f"mesh must be a scikit-fem mesh, not {type(mesh).__name__}.")
    if isinstance(mesh, MeshDG):
        raise ValueError(
            "mesh is one of scikit-fem's periodic meshes, which have no usable facets. Refine an "
            "ordinary mesh, and give periodic=True to LDG."
        )
    if mesh.refdom is RefWedge:
        raise ValueError("mesh has prisms, which cannot be refined. Use mesh.to_meshtet().")


def _mask(mesh: Mesh, cells: ArrayLike | Name | None) -> np.ndarray:
    """Check the `cells` argument of `refine`, and return it as a mask of the mesh's cells."""
    require_unmasked("cells", cells)
    count, mask = mesh.nelements, np.full(mesh.nelements, cells is None)
    if isinstance(cells, str):
        if cells not in (names := mesh.subdomains or {}):
            raise ValueError(f"cells: the mesh has no subdomain {cells!r}; it has {list(names)}.")
        cells = names[cells]
    if cells is None or not (array := np.asarray(cells)).size:
        return mask
    if array.dtype == bool:
        if array.shape != (count,):
            raise ValueError(f"cells is a mask of shape {array.shape}, but must be ({count},).")
        return array
    if array.dtype.kind not in "iu":
        raise TypeError(
            "cells must be cell numbers, a mask or a subdomain's name, such as "
            f"mesh.elements_satisfying(test); got {cells!r:.60}."
        )
    if not 0 <= array.min() <= array.max() < count:
        raise ValueError(f"cells must hold numbers from 0 to {count - 1}, the cells of the mesh.")
    mask[array] = True
    return mask


def _matching_axes(mesh: Mesh) -> tuple[int, ...]:
    """Return the axes along which the mesh could be periodic."""
    axes = []
    for axis in range(len(mesh.p)):
        with suppress(ValueError):
            match_sides(mesh, axis)
            axes.append(axis)
    return tuple(axes)
