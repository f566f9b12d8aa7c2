"""Make a quadrature rule get the mean of a function right in every cell.

The scheme sees a function only at its quadrature points. Two rules can agree on a jump or a narrow
peak and both be wrong, so comparing degrees does not show that error. Here a cell is *rough* if the
polynomial through those values misses the function elsewhere, near the corners above all. In a
rough cell, many scattered points give the mean of f − polynomial, which is what the rule misses.
The values are then moved towards the largest or the smallest one until they have the right mean,
so that they stay within the function's range. Wall data are treated alike, facet by facet.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from skfem import CellBasis
from skfem.refdom import RefLine, RefQuad, RefTri

from ..elements import (
    ElementLineLegendre,
    ElementModal,
    ElementQuadLegendre,
    ElementTriDubiner,
    is_simplex,
)
from ..fields.callables import argument_count
from ..geometry.facets import wall_basis

INSET = 1e-7  # of a cell: a jump this close to a facet counts as on it

_ROUGH = 0.02  # of the function's range in a cell; a jump is missed by half of it
_ROUNDING = 1e-11  # of the function's size
_NOISE = 0.04  # of the mean misfit: what the scattered points get wrong of a smooth function
_SCREENING_POINTS = 100_000  # on the whole mesh, to find narrow peaks
_FINE_POINTS = 1_000_000  # on all rough cells
_FINE_POINTS_EACH_STEP = 50_000  # the same for a function of time
_FEWEST, _FEWEST_FINE, _MOST = 8, 128, 4096  # points in a cell
_SHARES_OF_TIME = np.array([0.13, 0.41, 0.74, 1])  # when a function of time is screened
_FACET_ELEMENTS = {
    RefLine: ElementLineLegendre,
    RefTri: ElementTriDubiner,
    RefQuad: ElementQuadLegendre,
}


@dataclass(frozen=True)
class RoughCells:
    """Cells or wall facets in which `function` is no polynomial."""

    function: Callable[[np.ndarray], np.ndarray]  # gives (components, …)
    inside: np.ndarray  # (dim, rows): a point in each
    corners: np.ndarray  # (dim, rows, corners)
    misfit: np.ndarray  # (rows,): ∫ |f − polynomial|, over the size of f and the row's measure


class Mender:
    """Mends functions for `basis`, up to the time `end`, and lists where they are `rough`."""

    def __init__(self, basis: CellBasis, end: float) -> None:
        self.basis, self.end = basis, end
        self.rough: list[RoughCells] = []

    def mended(self, function: Callable, on_walls: bool = False) -> Callable:
        """Return a function that differs from `function` only at the quadrature points."""
        if on_walls and self.basis.mesh.dim() == 1:
            return function
        takes_time = argument_count("field", function, {1: "f(x)", 2: "f(x, t)"}) == 2
        rule = self._facet_rule if on_walls else _Rule(self.basis.elem, *self.basis.quadrature)
        plans: dict[tuple[int, bytes], np.ndarray] = {}

        def of_space_and_time(x: np.ndarray, t: float) -> Any:
            result = function(x, t) if takes_time else function(x)
            if np.ndim(x) != 3 or x.shape[2] != len(rule.W) or np.isscalar(result):
                return result
            key = x.shape[1], x[:, 0, 0].tobytes()  # tells one wall or subdomain from another
            if key not in plans:
                times = self.end * _SHARES_OF_TIME if takes_time else [t]
                plans[key] = self._screen([frozen(each) for each in times], x, rule)
            if not len(rows := plans[key]):
                return result
            values = _components(result, x).copy()
            values[:, rows] = _with_right_means(frozen(t), x[:, rows], rule, takes_time)
            return _shaped_like(result, values, x)

        def frozen(t: float) -> Callable[[np.ndarray], np.ndarray]:
            return lambda x: _components(function(x, t) if takes_time else function(x), x)

        return of_space_and_time if takes_time else lambda x: of_space_and_time(x, 0.0)

    @cached_property
    def _facet_rule(self) -> "_Rule":
        mesh = self.basis.mesh
        side = wall_basis(self.basis, mesh.boundary_facets()[:1])
        return _Rule(_FACET_ELEMENTS[mesh.brefdom](self.basis.elem.degree), side.X, side.W)

    def _screen(self, functions: list[Callable], x: np.ndarray, rule: "_Rule") -> np.ndarray:
        """Return the rows of `x` in which one of `functions` is rough."""
        fit, weights = rule.scattered(_SCREENING_POINTS / x.shape[1], _FEWEST)
        elsewhere, is_rough = x @ fit, np.zeros(x.shape[1], bool)
        for function in functions:
            own, others = function(x), function(elsewhere)
            misses = np.abs(others - own @ fit)
            spread = np.abs(others - own[..., :1]).max(axis=2)
            size = max(np.abs(own).max(), np.nanmax(np.abs(others), initial=0))
            here = (misses.max(axis=2) > _ROUGH * spread + _ROUNDING * size).any(axis=0)
            if here.any():
                corners = elsewhere[:, here, : rule.element.refdom.nnodes]
                misfit = (misses[:, here] @ weights).max(axis=0) / size
                self.rough.append(RoughCells(function, x[:, here, 0], corners, misfit))
            is_rough |= here
        return np.flatnonzero(is_rough)


@dataclass(frozen=True, eq=False)
class _Rule:
    element: ElementModal
    X: np.ndarray
    W: np.ndarray

    def scattered(self, count: float, fewest: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the matrix from values at this rule to their fit at other points, and weights."""
        return _scattered(self, 2 ** int(np.log2(np.clip(count, fewest, _MOST))))


@lru_cache(maxsize=8)
def _scattered(rule: _Rule, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Take the corners, and a Kronecker sequence that crowds towards the facets like Gauss's."""
    element, dim = rule.element, len(rule.X)
    steps = np.sqrt([[0], [2], [7]])[:dim] + np.eye(dim, 1) / count
    angles = np.pi * ((np.arange(count) + 0.5) * steps % 1)
    X, weights = (1 - np.cos(angles)) / 2, np.sin(angles).prod(axis=0)
    for axis in range(1, dim) if is_simplex(element.refdom) else ():
        X[:axis] *= 1 - X[axis]
        weights = weights * (1 - X[axis]) ** axis
    centre = element.refdom.p.mean(axis=1, keepdims=True)
    X = centre + (1 - 2 * INSET) * (np.hstack([element.refdom.p, X]) - centre)
    # A corner has the weight of a typical point, so that a sliver counts for something.
    weights = np.append(np.full(element.refdom.nnodes, weights.mean() / count), weights)

    own, others = (
        np.array([element.lbasis(points, i)[0] for i in range(element.interior_dofs)])
        for points in (rule.X, X)
    )
    projection = np.linalg.solve((own * rule.W) @ own.T, own * rule.W)
    return projection.T @ others, weights / weights.sum()


def _with_right_means(function: Callable, x: np.ndarray, rule: _Rule, is_timed: bool) -> np.ndarray:
    budget = _FINE_POINTS_EACH_STEP if is_timed else _FINE_POINTS
    fit, weights = rule.scattered(budget / x.shape[1], _FEWEST_FINE)
    own, others = function(x), function(x @ fit)

    def mend(own: np.ndarray, others: np.ndarray) -> np.ndarray:
        others = np.where(np.isfinite(others), others, own @ fit)
        misfits = others - own @ fit
        missed, noise = misfits @ weights, _NOISE * np.abs(misfits) @ weights
        missed = (missed - missed.clip(-noise, noise))[..., None]
        both = np.concatenate([own, others], axis=2)
        bound = np.where(missed > 0, both.max(2, keepdims=True), both.min(2, keepdims=True))
        room = (bound - own) @ (rule.W / rule.W.sum())[:, None]
        share = np.divide(missed, room, out=np.zeros_like(missed), where=room != 0)
        return own + share.clip(0, 1) * (bound - own)

    if np.iscomplexobj(own):
        return mend(own.real, others.real) + 1j * mend(own.imag, others.imag)
    return mend(own, others)


def _components(result: Any, x: np.ndarray) -> np.ndarray:
    """Return what a function gave for `x`, be it a vector or a matrix, as (components, …)."""
    if isinstance(result, tuple | list) or np.ndim(result) >= x.ndim:
        return np.concatenate([_components(part, x) for part in result])
    if np.shape(result) == (len(x),) != (1,):  # a constant vector
        return _components(tuple(result), x)
    return np.broadcast_to(np.asarray(result) * 1.0, (1, *x.shape[1:]))


def _shaped_like(result: Any, components: np.ndarray, x: np.ndarray) -> np.ndarray:
    depth = 0
    while isinstance(result, tuple | list) or np.ndim(result) >= x.ndim:
        result, depth = result[0], depth + 1
    if len(components) == 1:
        return components[0]
    return components.reshape(*[len(x)] * depth, *x.shape[1:])
