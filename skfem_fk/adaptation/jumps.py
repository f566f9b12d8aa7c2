"""The jumps of a computed solution across facets, which show the error in the adjacent cells.

On discontinuous elements they are those of u, and its distance from the Dirichlet values. On
continuous ones they are those of the normal flux, turned into the size of the missing polynomial.
"""

from dataclasses import replace

import numpy as np

from ..elements import degree_of, is_simplex
from ..geometry.sides import Side, branching_facets
from ..spaces.discrete.generated import Generated
from ..spaces.scheme.integrals import Faces, on
from ..spaces.stated.walls import Wall

# The ratio of the kink h [∂u/∂n] to the error in a cell, divided by the degree. For a smooth u the
# ratio is 8 at degree 1, and 21 at degree 2; for a rough u it is less.
_KINK_PER_ERROR = 6


def value_jumps(
    space: Generated, states: np.ndarray, cells: np.ndarray, times: np.ndarray, walls: list[Wall]
) -> np.ndarray:
    """Return the mean jump of u on the facets of some `cells`, as (times, facets of the mesh).

    On the Dirichlet `walls`, it is the distance from their values.
    """
    medium, mesh = space.medium, space.basis.mesh
    modes = states.reshape(len(times), mesh.nelements, -1)
    jumps = np.zeros((len(times), mesh.nfacets))

    def trace(faces: Faces, rows: np.ndarray) -> np.ndarray:
        return np.einsum("tfi,fiq->tfq", modes[:, faces.cells[rows]], faces.shapes(rows))

    first, second = medium.pairs
    rows = np.flatnonzero(np.isin(first.cells, cells) | np.isin(second.cells, cells))
    inner = np.abs(trace(first, rows) - trace(second, rows)).mean(axis=2)
    jumps[:, first.side.facets[rows]] = jumps[:, second.side.facets[rows]] = inner
    for wall in walls:
        own = trace(medium.outer, medium.rows(wall))
        given = [np.broadcast_to(wall.values(t), wall.points.shape) for t in times]
        jumps[:, wall.facets] = np.abs(own - given).mean(axis=2)
    return jumps


def slope_jumps(space: Generated, states: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the errors that the kinks of u suggest round some `cells`, (times, mesh facets).

    They are proportional to h [∂u/∂n], with the cell's height h over the facet. Where D or the
    weight jumps, so may the true slope; the fluxes w D ∂u/∂n are compared instead.
    """
    basis, medium, mesh = space.basis, space.medium, space.basis.mesh
    facets = np.setdiff1d(mesh.t2f[:, cells], branching_facets(mesh))
    facets = facets[mesh.f2t[1, facets] >= 0]  # interior ones only
    first = Side.of(basis, facets)
    jumps = np.zeros((len(states), mesh.nfacets))
    if not len(facets):
        return jumps
    conduction = medium.diffusivity * medium.weight.values
    conduction = np.eye(len(mesh.p))[:, :, None, None] if space.is_immobile else conduction
    fluxes, conductances = [], []
    for side in first, replace(first, cells=mesh.f2t[1, facets]):
        faces = Faces(medium.cells, side)
        mean = on(conduction, faces.cells).mean(axis=-1, keepdims=True)
        conormals = np.einsum("ij...,j...->i...", mean, faces.normals)
        directions = np.einsum("rj...,j...->r...", faces.inverse, conormals)
        slopes = (faces.gradients[faces.placement] * directions.swapaxes(0, 1)[:, :, None]).sum(1)
        fluxes.append(
            np.einsum("tif,fiq->tfq", states[:, basis.element_dofs[:, side.cells]], slopes)
        )
        widths = basis.dx[side.cells].sum(axis=1) / (faces.areas * faces.W).sum(axis=1)
        widths = widths * (mesh.dim() if is_simplex(mesh.refdom) else 1)
        conductances.append((conormals * faces.normals).sum(axis=0).mean(axis=1) / widths)
    scales = np.maximum(*conductances) * _KINK_PER_ERROR * degree_of(basis.elem)
    jumps[:, facets] = np.abs(np.add(*fluxes)).mean(axis=2) / scales
    return jumps


def jumping_facets(space: Generated, values: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Return a mask of the `facets` where a field jumps, from its `values` at quadrature points.

    The means of a smooth field in two neighbours differ by less than it varies within them.
    """
    mesh, medium = space.basis.mesh, space.medium
    is_jump = np.zeros(mesh.nfacets, bool)
    first, second = (faces.side for faces in medium.pairs)
    rows = np.isin(first.facets, facets) | np.isin(second.facets, facets)
    sides = np.broadcast_to(values, space.basis.dx.shape)[[first.cells[rows], second.cells[rows]]]
    spread = (np.ptp(sides.real, axis=2) + np.ptp(sides.imag, axis=2)).sum(axis=0)
    is_apart = np.abs(np.subtract(*sides.mean(axis=2))) > spread
    is_jump[first.facets[rows]] = is_jump[second.facets[rows]] = is_apart
    return is_jump[facets]
