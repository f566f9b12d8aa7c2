"""Reduce a scikit-fem basis to the arrays needed to evaluate fields and to assemble vectors."""

import numpy as np
from numpy.polynomial.legendre import legvander
from skfem import CellBasis
from skfem.refdom import RefLine

from ..elements import gauss_rule
from ..elements.legendre import ElementLegendre
from ..linalg import Quadrature
from .evaluation import rows_of
from .grid import point_ranks


def quadrature_of(
    basis: CellBasis, volumes: np.ndarray | None = None, weight: np.ndarray | float = 1.0
) -> Quadrature:
    """Return the `Quadrature` of a basis, for integrals in the measure `weight` dx.

    Exact `volumes` of affine cells, if given, replace the volumes that the basis computed. For an
    element with components, each scalar component becomes a further copy of the cells.
    """
    dx = (basis.dx if volumes is None else np.outer(volumes, basis.W)) * weight
    size = int(basis.N)
    if rows_of(basis.basis[0]).ndim == 3:
        return _stacked(basis, dx)
    table = _table([np.asarray(each[0]) for each in basis.basis])
    dofs = basis.element_dofs.T
    factors = None
    if isinstance(basis.elem, ElementLegendre) and has_product_rule(basis):
        line, ranks = point_ranks(basis.X)
        order = np.ravel_multi_index(tuple(ranks), [len(line)] * len(ranks))
        factors = [legvander(2 * line - 1, basis.elem.degree).T] * len(ranks), order
    return Quadrature(table, dx, dofs, size, factors)


def _stacked(basis: CellBasis, dx: np.ndarray) -> Quadrature:
    """Return the `Quadrature` of a basis with components, with a copy of the cells for each.

    Each component keeps only the shape functions that are not zero in it. Fixed zeros pad all
    components to the same number of functions.
    """
    shapes = np.array([rows_of(each) for each in basis.basis])
    is_used = np.abs(shapes).max(axis=(2, 3)) > 0
    kept = np.argsort(~is_used, axis=0, kind="stable")[: is_used.sum(axis=0).max()]
    rows = np.arange(shapes.shape[1])
    dofs = np.where(is_used[kept, rows, None], basis.element_dofs[kept], basis.N)
    table = _table(list(shapes[kept, rows].reshape(len(kept), -1, dx.shape[1])))
    return Quadrature(table, np.tile(dx, (len(rows), 1)), dofs.reshape(len(kept), -1).T, basis.N)


def _table(shapes: list[np.ndarray]) -> np.ndarray:
    """Stack the values of the shape functions, each (cells, points), into one table.

    It is shaped (functions, points) if all cells agree, and otherwise (cells, functions, points).
    """
    if all(not each.strides[0] or (each == each[0]).all() for each in shapes):
        return np.array([each[0] for each in shapes])
    return np.stack(shapes, axis=1)


def has_product_rule(basis: CellBasis) -> bool:
    """Whether the quadrature is the same Gauss rule along each axis."""
    line, ranks = point_ranks(basis.X)
    if len(line) ** len(ranks) != len(basis.W):
        return False
    points, weights = gauss_rule(RefLine, len(line))
    return np.allclose(line, points) and np.allclose(basis.W, weights[ranks].prod(axis=0))
