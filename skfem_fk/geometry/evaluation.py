"""Evaluate the geometry and the shape functions at any reference points."""

from copy import copy
from typing import Any

import numpy as np
from skfem.element import ElementH1, ElementLinePp


def cell_nodes(mesh: Any, cells: Any = slice(None)) -> np.ndarray:
    """Return the nodes that define the cells' shapes, (dim, nodes, cells)."""
    return mesh.doflocs[:, mesh.dofs.element_dofs[:, cells]]


def node_functions(mesh: Any, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return their weights at `X`, (nodes, points), and the gradients, (nodes, dim, points)."""
    element = mesh.elem()
    values, gradients = zip(*(element.lbasis(X, i) for i in range(len(element.doflocs))))
    return np.array(values), np.array(gradients)


def physical_points(mesh: Any, X: np.ndarray, cells: Any = slice(None)) -> np.ndarray:
    """Return the images of `X` in the cells, (dim, cells, points)."""
    return cell_nodes(mesh, cells).swapaxes(1, 2) @ node_functions(mesh, X)[0]


def jacobian_determinants(mesh: Any, X: np.ndarray, cells: Any = slice(None)) -> np.ndarray:
    """Return them at `X`, (cells, points)."""
    nodes, gradients = cell_nodes(mesh, cells), node_functions(mesh, X)[1]
    return np.linalg.det(np.einsum("inc,njq->cqij", nodes - nodes[:, :1], gradients, optimize=True))


def shape_values(basis: Any, X: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the shape functions at `X`, (dim, 1 or cells, points), as (functions, …)."""
    element = without_cache(basis.elem)
    if type(element).gbasis is not ElementH1.gbasis:
        X = np.broadcast_to(X, (len(X), len(cells), X.shape[2]))
        return np.array([element.gbasis(basis.mapping, X, i, cells)[0] for i in range(basis.Nbfun)])
    flat = X.reshape(len(X), -1)
    return np.reshape([element.lbasis(flat, i)[0] for i in range(basis.Nbfun)], (-1, *X.shape[1:]))


def without_cache(element: Any) -> Any:
    """Return a copy; ElementLinePp would reuse its values for any equal number of points."""
    element = copy(element)
    if isinstance(element, ElementLinePp):
        element.lbasis(np.empty((1, 0)), 0)
    if hasattr(element, "elem"):
        element.elem = without_cache(element.elem)
    if hasattr(element, "elems"):
        element.elems = [without_cache(part) for part in element.elems]
    return element


def points_per_direction(basis: Any) -> int:
    return int(np.ceil(len(basis.W) ** (1 / basis.mesh.dim()) - 1e-9))
