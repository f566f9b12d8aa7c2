"""Evaluate the geometry and the shape functions at any reference points.

Throughout, `X` holds points in the reference cell. It is shaped (dim, points) unless a function
says otherwise.
"""

from copy import copy
from itertools import count

import numpy as np
from skfem import CellBasis, Element, Mesh
from skfem.element import ElementH1, ElementLinePp
from skfem.mapping import Mapping, MappingIsoparametric

from ..checks.machine import TINY
from ..elements import ElementModal

_ALL = slice(None)


def is_embedded(mesh: Mesh) -> bool:
    """Whether the cells have fewer dimensions than the space, as on a surface or a network."""
    return len(mesh.p) > mesh.dim()


def cell_nodes(mesh: Mesh, cells: np.ndarray | slice = _ALL) -> np.ndarray:
    """Return the nodes that define the cells' shapes, (dim, nodes, cells)."""
    return mesh.doflocs[:, mesh.dofs.element_dofs[:, cells]]


def node_functions(mesh: Mesh, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and gradients of the geometry's shape functions at reference points `X`.

    They are shaped (nodes, points) and (nodes, dim, points). The gradients are with respect to the
    reference coordinates.
    """
    element = mesh.elem()
    values, gradients = zip(*(element.lbasis(X, i) for i in range(len(element.doflocs))))
    return np.array(values), np.array(gradients)


def physical_points(mesh: Mesh, X: np.ndarray, cells: np.ndarray | slice = _ALL) -> np.ndarray:
    """Return the images of the reference points `X` in the cells, (dim, cells, points)."""
    return cell_nodes(mesh, cells).swapaxes(1, 2) @ node_functions(mesh, X)[0]


def jacobians(mesh: Mesh, X: np.ndarray, cells: np.ndarray | slice = _ALL) -> np.ndarray:
    """Return ∂x_i / ∂X_j of each cell's map at the reference points `X`, (cells, points, i, j)."""
    nodes, gradients = cell_nodes(mesh, cells), node_functions(mesh, X)[1]
    return np.einsum("inc,njq->cqij", nodes - nodes[:, :1], gradients, optimize=True)


def jacobian_determinants(
    mesh: Mesh, X: np.ndarray, cells: np.ndarray | slice = _ALL
) -> np.ndarray:
    """Return the ratio of physical to reference volume at reference points `X`, (cells, points).

    It is negative in a left-handed cell. A cell of a surface or a network has no handedness.
    """
    matrices = jacobians(mesh, X, cells)
    if is_embedded(mesh):
        return spanned_volumes(matrices.transpose(2, 3, 0, 1))
    return np.linalg.det(matrices)


def spanned_volumes(edges: np.ndarray) -> np.ndarray:
    """Return the length of one edge, or the area of the parallelogram of two; (axes, edges, …)."""
    spanned = edges[:, 0] if edges.shape[1] == 1 else np.cross(edges[:, 0], edges[:, 1], axis=0)
    return np.linalg.norm(spanned, axis=0)


def cell_heights(mesh: Mesh) -> np.ndarray:
    """Return the length of each segment of a network, or the least height of each triangle."""
    volumes = spanned_volumes(mesh.p[:, mesh.t[1:]] - mesh.p[:, mesh.t[:1]])
    return volumes if mesh.dim() == 1 else volumes / np.maximum(mesh.params(), TINY)


def tangent_projectors(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """Return the projectors onto the tangent spaces of `cells`, (axes, axes, cells, 1).

    The mesh is a surface or a network.
    """
    mapping = mesh.mapping()
    return np.einsum("irc,rjc->ijc", mapping.A[:, :, cells], mapping.invA[:, :, cells])[..., None]


def shape_values(basis: CellBasis, X: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the shape functions at the reference points `X`, (dim, 1 or cells, points).

    The result is shaped (functions, 1 or cells, points). For an element with components it is
    (functions, rows, cells, points), with one row for each scalar component.
    """
    element = without_cache(basis.elem)
    if type(element).gbasis is not ElementH1.gbasis:
        X = np.broadcast_to(X, (len(X), len(cells), X.shape[2]))
        return np.array(
            [rows_of(element.gbasis(basis.mapping, X, i, cells)) for i in range(basis.Nbfun)]
        )
    flat = X.reshape(len(X), -1)
    return np.reshape([element.lbasis(flat, i)[0] for i in range(basis.Nbfun)], (-1, *X.shape[1:]))


def shape_gradients(basis: CellBasis, X: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the physical gradients of the shape functions at the reference points `X`.

    `X` is (dim, 1 or cells, points). The result is shaped (functions, dim, cells, points). For a
    vector element, the axis of the components comes before that of the derivatives.
    """
    element, mapping = without_cache(basis.elem), uncached_mapping(basis.mapping)
    X = np.broadcast_to(X, (len(X), len(cells), X.shape[2]))
    gradients = [element.gbasis(mapping, X, i, cells)[0].grad for i in range(basis.Nbfun)]
    if gradients[0] is None:
        raise TypeError(f"gradient is not defined for {type(element).__name__}. Leave it out.")
    return np.array(gradients)


def rows_of(fields: tuple[np.ndarray, ...]) -> np.ndarray:
    """Stack the `fields` of one shape function into one row per scalar component.

    The result is shaped (rows, cells, points), or (cells, points) for a scalar element.
    """
    if len(fields) == 1 and fields[0].ndim == 2:
        return np.asarray(fields[0])
    return np.concatenate([np.reshape(each, (-1, *each.shape[-2:])) for each in fields])


def rows_in_cells(basis: CellBasis) -> np.ndarray:
    """Return the shape functions at the first cell's quadrature points, (functions, rows, points).

    The functions of a skeleton element live on the facets, and are zero at these points.
    """
    shapes = [rows_of(tuple(field[..., :1, :] for field in each)) for each in basis.basis]
    return np.reshape(shapes, (basis.Nbfun, -1, len(basis.W)))


def mode_table(element: ElementModal, X: np.ndarray) -> np.ndarray:
    """Return the modes at the reference points `X`, (modes, points)."""
    return np.array([element.lbasis(X, i)[0] for i in range(element.interior_dofs)])


def without_cache(element: Element) -> Element:
    """Return a copy of `element` that has no cached values.

    scikit-fem's ElementLinePp would reuse its values for any other points of the same number.
    """
    element = copy(element)
    if isinstance(element, ElementLinePp) and element.dim == 1:  # ElementQuadP derives from it
        element.lbasis(np.empty((1, 0)), 0)
    if hasattr(element, "elem"):
        element.elem = without_cache(element.elem)
    if hasattr(element, "elems"):
        element.elems = [without_cache(part) for part in element.elems]
    return element


def uncached_mapping(mapping: Mapping) -> Mapping:
    """Return `mapping` with an empty cache, for use with one set of points.

    scikit-fem caches Jacobians for ever, by the bytes of the points and not by their shape. A mesh
    with no interior facet has only empty arrays of points there, and would get the Jacobians of the
    degree that was used before.
    """
    if type(mapping) is not MappingIsoparametric:
        return mapping
    return MappingIsoparametric(mapping.mesh, mapping.elem, mapping.bndelem)


def points_per_direction(basis: CellBasis) -> int:
    """Return the points per axis of the smallest product rule with as many as the basis's rule."""
    return side_length(len(basis.W), basis.mesh.dim())


def side_length(items: int, dim: int) -> int:
    """Return the smallest integer n for which n**dim is at least `items`."""
    return next(side for side in count() if side**dim >= items)
