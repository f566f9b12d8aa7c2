"""Reduce a scikit-fem basis to the arrays that sampling and loading need."""

import numpy as np
from numpy.polynomial.legendre import legvander
from skfem import CellBasis
from skfem.refdom import RefLine

from ..elements import gauss_rule
from ..elements.legendre import ElementLegendre
from ..geometry.grid import point_ranks
from ..linalg import Quadrature


def quadrature_of(
    basis: CellBasis,
    free: np.ndarray | None = None,
    volumes: np.ndarray | None = None,
    weight: np.ndarray | float = 1.0,
) -> Quadrature:
    """Keep only the `free` unknowns, and integrate in the measure `weight` dx.

    Exact `volumes` of affine cells replace the basis's own.
    """
    shapes = [np.asarray(function[0]) for function in basis.basis]
    if all(not each.strides[0] or (each == each[0]).all() for each in shapes):
        table = np.array([each[0] for each in shapes])
    else:
        table = np.stack(shapes, axis=1)
    dofs, size = basis.element_dofs.T, int(basis.N)
    if free is not None:
        numbers = np.full(size, len(free))
        numbers[free] = np.arange(len(free))
        dofs, size = numbers[dofs], len(free)
    dx = basis.dx if volumes is None else np.outer(volumes, basis.W)
    factors = None
    if isinstance(basis.elem, ElementLegendre) and has_product_rule(basis):
        line, ranks = point_ranks(basis.X)
        order = np.ravel_multi_index(tuple(ranks), [len(line)] * len(ranks))
        factors = [legvander(2 * line - 1, basis.elem.degree).T] * len(ranks), order
    return Quadrature(table, dx * weight, dofs, size, factors)


def has_product_rule(basis: CellBasis) -> bool:
    """Whether the quadrature is the same Gauss rule along each axis."""
    line, ranks = point_ranks(basis.X)
    if len(line) ** len(ranks) != len(basis.W):
        return False
    points, weights = gauss_rule(RefLine, len(line))
    return np.allclose(line, points) and np.allclose(basis.W, weights[ranks].prod(axis=0))
