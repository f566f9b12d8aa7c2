"""Continuous subspaces of low degree, on which a multilevel solver corrects the smooth errors.

A prolongation holds, in each column, one function of the coarser space in terms of the finer one.
The functions are those of the reference cell, so the spaces are nested on curved cells too. See
Dobrev, Lazarov, Vassilevski and Zikatanov, "Two-level preconditioning of discontinuous Galerkin
approximations of second-order elliptic equations", Numer. Linear Algebra Appl. 13 (2006).
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from skfem import CellBasis
from skfem.refdom import Refdom

from ...elements import ElementModal, is_simplex
from ...geometry.evaluation import mode_table
from ...geometry.periodic import match_sides
from ...geometry.sides import Side, vertex_functions
from ...linalg import Quadrature

_NOISE = 1e-10  # a prolongation's entries are simple fractions, so smaller ones are rounding

Coarse: TypeAlias = Callable[[], list[sparse.csr_matrix]]
"""A picklable function that builds the prolongations, finest first; ``list`` stands for none."""


def modal_levels(basis: CellBasis, axes: tuple[int, ...]) -> Coarse:
    """Return the coarse levels of an LDG basis: continuous quadratics, and then linears.

    Levels above the degree of the basis are left out. `axes` are the periodic axes.
    """
    mesh = basis.mesh
    merged = np.arange(mesh.p.shape[1])
    for axis in axes:
        partner = match_sides(mesh, axis)[2]
        merged = np.where(partner < 0, merged, np.minimum(merged, merged[partner]))
    return partial(_modal_levels, basis.elem, merged[mesh.t])


def broken_levels(first: Side, second: Side) -> Coarse:
    """Return coarse levels like `modal_levels`, but continuous only across the given facets.

    `first` and `second` are the two sides of those facets.
    """
    mesh = first.basis.mesh
    corners = [(side.vertices * mesh.nelements + side.cells).ravel() for side in (first, second)]
    links = sparse.csr_matrix((np.ones(len(corners[0])), corners), (mesh.t.size,) * 2)
    vertices = connected_components(links, directed=False)[1].astype(np.int64)
    return partial(_modal_levels, first.basis.elem, vertices.reshape(mesh.t.shape))


def general_levels(basis: CellBasis, quadrature: Quadrature, vertices: np.ndarray) -> Coarse:
    """Return the coarse level of any basis: continuous linears that vanish at the fixed unknowns.

    There is none unless the element's space is strictly larger than the linears. A discontinuous
    modal basis gets its `modal_levels` instead.
    """
    if isinstance(basis.elem, ElementModal) and quadrature.cellwise:
        return modal_levels(basis, ())
    mesh, table = basis.mesh, quadrature.table
    is_plain = is_simplex(mesh.refdom) or len(mesh.t) == 2 ** mesh.dim()
    if table.ndim == 3 or not is_plain or table.shape[0] <= len(mesh.t):
        return list
    linears = vertex_functions(mesh.refdom, basis.X).T
    local = np.linalg.lstsq(table.T, linears, rcond=None)[0]
    if np.abs(table.T @ local - linears).max() > _NOISE:
        return list
    rows = range(len(quadrature.dofs) // mesh.nelements)  # each component has its own linears
    vertices = np.hstack([vertices + row * (vertices.max() + 1) for row in rows])
    return partial(_free_linears, local, quadrature.dofs.T, vertices, quadrature.size)


def _modal_levels(element: ElementModal, vertices: np.ndarray) -> list[sparse.csr_matrix]:
    """Build the prolongations of a modal `element`; `vertices` numbers each cell's vertices."""
    if element.degree == 0:
        return []
    refdom, vertices = element.refdom, _renumbered(vertices)
    dofs = np.arange(vertices.shape[1] * element.interior_dofs).reshape(-1, element.interior_dofs).T
    if element.degree == 1:
        return [_prolongation(_nodal_functions(element, 1, refdom.p), dofs, vertices)]
    lattice = np.array(list(product((0, 0.5, 1), repeat=len(refdom.p)))).T
    X = lattice[:, lattice.sum(axis=0) <= 1] if is_simplex(refdom) else lattice
    nodes = _quadratic_nodes(refdom, X, vertices)
    return [
        _prolongation(_nodal_functions(element, 2, X), dofs, nodes),
        _prolongation(vertex_functions(refdom, X).T, nodes, vertices),
    ]


def _free_linears(
    local: np.ndarray, dofs: np.ndarray, vertices: np.ndarray, size: int
) -> list[sparse.csr_matrix]:
    """Build the prolongation from the linears that vanish at all fixed unknowns, if any do.

    `local` holds the linears of one cell in its shape functions. In `dofs`, the number `size`
    stands for every fixed unknown.
    """
    vertices = _renumbered(vertices)
    is_free = np.ones(vertices.max() + 1, bool)
    for function, vertex in np.argwhere(np.abs(local) > _NOISE):
        is_free[vertices[vertex, dofs[function] == size]] = False
    return [_prolongation(local, dofs, vertices)[:size][:, is_free]] if is_free.any() else []


def _nodal_functions(element: ElementModal, degree: int, X: np.ndarray) -> np.ndarray:
    """Return the modal coefficients of the Lagrange functions with nodes `X`, (modes, nodes).

    `X` holds reference coordinates.
    """
    degree_of = sum if is_simplex(element.refdom) else max
    low = [index for index, mode in enumerate(element.modes) if degree_of(mode) <= degree]
    functions = np.zeros((element.interior_dofs, len(low)))
    functions[low] = np.linalg.inv(mode_table(element, X)[low].T)
    return functions


def _quadratic_nodes(refdom: type[Refdom], X: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    """Return a global number for each quadratic node `X` of each cell, (nodes, cells).

    `X` holds reference coordinates. Each node is a vertex, or the middle of an edge, a face or a
    cell. It is identified by its kind and by the lowest of the pairs of vertices that it lies
    midway between.
    """
    count, keys = int(vertices.max()) + 1, []
    middles = (refdom.p[:, :, None] + refdom.p[:, None]) / 2
    for node in X.T:
        first, second = np.nonzero((middles == node[:, None, None]).all(axis=0))
        pair = (vertices[first] * count + vertices[second]).min(axis=0)
        keys.append(pair * (refdom.nnodes + 1) + len(first))
    return _renumbered(np.array(keys))


def _prolongation(local: np.ndarray, fine: np.ndarray, coarse: np.ndarray) -> sparse.csr_matrix:
    """Assemble a global prolongation from that of one cell, `local`, (fine, coarse functions).

    `fine` and `coarse` number the functions of each cell, (functions, cells). Each row of the
    result is taken from just one of the cells that have that fine function.
    """
    owners = np.zeros(fine.max() + 1, int)
    owners[fine.ravel()] = np.arange(fine.size)
    functions, cells = np.divmod(owners, fine.shape[1])
    rows = sparse.csr_matrix(np.where(np.abs(local) > _NOISE, local, 0))[functions]
    columns = coarse[rows.indices, np.repeat(cells, np.diff(rows.indptr))]
    matrix = sparse.csr_matrix((rows.data, columns, rows.indptr), (len(owners), coarse.max() + 1))
    matrix.sum_duplicates()
    # Where a cell is its own periodic neighbour, entries can cancel.
    matrix.data[np.abs(matrix.data) < _NOISE] = 0
    matrix.eliminate_zeros()
    return matrix


def _renumbered(labels: np.ndarray) -> np.ndarray:
    """Return the `labels` numbered from 0 without gaps, in the same order."""
    return np.unique(labels, return_inverse=True)[1].reshape(labels.shape)
