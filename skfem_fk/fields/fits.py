"""Fit polynomials to values at quadrature points, and tell where they miss the function."""

from functools import lru_cache

import numpy as np
from skfem.assembly.basis import AbstractBasis
from skfem.refdom import Refdom

from ..elements import MODAL_ELEMENTS, ElementModal, degree_of, is_simplex
from ..geometry.evaluation import mode_table

INSET = 1e-7  # a jump within this share of a cell from a facet counts as on the facet

# The misfit above which a cell is rough, as a share of the range of its values. A polynomial misses
# a jump by half of that range.
_ROUGH = 0.02
_ROUNDING = 1e-11  # a misfit below this share of the function's size is rounding
_IRRATIONAL = np.sqrt([2, 7])  # steps that keep the scattered points apart


def is_rough(values: np.ndarray, fitted: np.ndarray, size: float) -> np.ndarray:
    """Return whether a polynomial's `fitted` values miss `values`, along the last axis.

    `size` is the size of the whole function, which sets the level of rounding errors.
    """
    spread = np.abs(values - fitted.mean(axis=-1, keepdims=True)).max(axis=-1)
    return np.abs(values - fitted).max(axis=-1) > _ROUGH * spread + _ROUNDING * size


class Fit:
    """The L² projection on the polynomials of one `degree`, by a rule with points X and weights W.

    Values at the rule's points, times `to_modes`, give the coefficients in the modal `element`;
    times `at_rule`, they give the projection at the same points. `shares` are the weights, scaled
    to add up to 1. The fit `is_exact` if it reproduces every polynomial of that degree.
    """

    def __init__(self, refdom: type[Refdom], degree: int, X: np.ndarray, W: np.ndarray) -> None:
        self.refdom, self.element, self.shares = refdom, MODAL_ELEMENTS[refdom](degree), W / W.sum()
        table = mode_table(self.element, X)
        self.to_modes = (table * W).T / (table**2 @ W)
        self.at_rule = self.to_modes @ table
        self.is_exact = np.allclose(table @ self.to_modes, np.eye(len(table)))
        self._scattered: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    @staticmethod
    def of(basis: AbstractBasis) -> "Fit | None":
        """Return the exact fit of the highest degree that the basis's quadrature rule allows.

        The `basis` may be on cells or on facets. The result is None on cells that have no modal
        element, such as prisms.
        """
        refdom = basis.mesh.refdom if len(basis.X) == basis.mesh.dim() else basis.mesh.brefdom
        rule = tuple(map(tuple, basis.X)), tuple(basis.W)
        # A continuous element's rule on a simplex has few points for its degree.
        own = 0 if isinstance(basis.elem, ElementModal) else degree_of(basis.elem)
        return _highest_fit(refdom, own, *rule) if refdom in MODAL_ELEMENTS else None

    def scattered(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the reference corners and `count` other points, their weights, and the modes.

        The modes are the shape functions of `element`, evaluated at those points.
        """
        if count not in self._scattered:
            X, weights = _scattered_points(self.refdom, count)
            self._scattered[count] = X, weights, mode_table(self.element, X)
        return self._scattered[count]


@lru_cache(maxsize=8)
def _highest_fit(refdom: type[Refdom], own: int, X: tuple, W: tuple) -> Fit:
    """Return the exact fit of the highest degree for a rule, trying at least the degree `own`."""
    degree = min(max(round(len(W) ** (1 / len(X))) - 1, own), MODAL_ELEMENTS[refdom].highest_degree)
    while not (fit := Fit(refdom, degree, np.array(X), np.array(W))).is_exact:
        degree -= 1
    return fit


def _scattered_points(refdom: type[Refdom], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners of a reference cell and `count` other points, with their weights.

    The other points are a Kronecker sequence, which crowds towards the facets as Gauss points do.
    """
    dim = len(refdom.p)
    steps = np.array([1 / count, *_IRRATIONAL])[:dim, None]
    angles = np.pi * ((np.arange(count) + 0.5) * steps % 1)
    X, weights = (1 - np.cos(angles)) / 2, np.sin(angles).prod(axis=0)
    for axis in range(1, dim) if is_simplex(refdom) else ():  # collapse the box
        X[:axis] *= 1 - X[axis]
        weights = weights * (1 - X[axis]) ** axis
    centre = refdom.p.mean(axis=1, keepdims=True)
    X = centre + (1 - 2 * INSET) * (np.hstack([refdom.p, X]) - centre)
    # A corner gets a little weight, so that a sliver which only it sees counts for something.
    weights = np.append(np.full(refdom.nnodes, weights.mean() / count), weights)
    return X, weights / weights.sum()
