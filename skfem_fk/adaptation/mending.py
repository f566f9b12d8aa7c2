"""Make a quadrature rule get the mean of a function right in every cell.

The scheme sees a function only at its quadrature points. Two rules can agree on a jump or a narrow
peak and both be wrong, so comparing degrees does not show that error. Here a cell is *rough* if the
polynomial through those values misses the function elsewhere, near the corners above all. In a
rough cell, many scattered points give the mean of f − polynomial, which is what the rule misses.
The values are then moved towards the largest or the smallest one until they have the right mean,
so that they stay within the function's range. Wall data are treated alike, facet by facet.

A thin barrier hardly changes the mean of a conductivity, but does that of its reciprocal. There the
mean that changes the values more is taken.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from skfem import CellBasis
from skfem.refdom import Refdom, RefLine, RefQuad, RefTri

from ..elements import (
    ElementLineLegendre,
    ElementModal,
    ElementQuadLegendre,
    ElementTriDubiner,
    is_simplex,
)
from ..fields.callables import argument_count
from ..geometry.evaluation import mode_table
from ..geometry.facets import wall_basis

INSET = 1e-7  # of a cell: a jump this close to a facet counts as on it

_ROUGH = 0.02  # of the function's range in a cell; a jump is missed by half of it
_ROUNDING = 1e-11  # of the function's size
_NOISE = 1.5  # n scattered points get a mean wrong by about this, times n^(−3/4) of the misfit
_SCREENING_POINTS = 100_000  # on the whole mesh, to find narrow peaks
_FINE_POINTS = 1_000_000  # on all rough cells
_FINE_POINTS_EACH_STEP = 50_000  # the same for a function of time
_FEWEST, _FEWEST_FINE, _MOST = 8, 128, 4096  # points in a cell
_IRRATIONAL = np.sqrt([2, 7])  # steps that keep the scattered points apart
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

    def mended(
        self, function: Callable, on_walls: bool = False, conducts: bool = False
    ) -> Callable:
        """Return a function that differs from `function` only at the quadrature points."""
        if on_walls and self.basis.mesh.dim() == 1:
            return function
        mended = _Mended(
            function, self._facet_rule if on_walls else self._cell_rule, self, conducts
        )
        return mended.at if mended.takes_time else lambda x: mended.at(x, 0.0)

    @cached_property
    def _cell_rule(self) -> "_Rule":
        return _Rule(self.basis.elem, *self.basis.quadrature)

    @cached_property
    def _facet_rule(self) -> "_Rule":
        mesh = self.basis.mesh
        side = wall_basis(self.basis, mesh.boundary_facets()[:1])
        return _Rule(_FACET_ELEMENTS[mesh.brefdom](self.basis.elem.degree), side.X, side.W)


class _Mended:
    """One function. It knows its cells only by the points `x` that it is called with."""

    def __init__(self, function: Callable, rule: "_Rule", mender: Mender, conducts: bool) -> None:
        self.function, self.rule, self.mender, self.conducts = function, rule, mender, conducts
        self.takes_time = argument_count("field", function, {1: "f(x)", 2: "f(x, t)"}) == 2
        self.rows: dict[tuple[int, bytes], np.ndarray] = {}  # the rough ones, by wall or subdomain

    def at(self, x: np.ndarray, t: float) -> ArrayLike:
        result = self._call(x, t)
        if np.ndim(x) != 3 or x.shape[2] != len(self.rule.W) or np.isscalar(result):
            return result
        with suppress(Exception):  # a function need only work where the scheme calls it
            if (key := (x.shape[1], x[:, 0, 0].tobytes())) not in self.rows:
                self.rows[key] = self._rough_rows(x)
            if len(rows := self.rows[key]):
                values = _components(result, x).copy()
                values[:, rows] = self._with_right_means(x[:, rows], t)
                return _shaped_like(result, values, x)
        return result

    def _call(self, x: np.ndarray, t: float) -> ArrayLike:
        return self.function(x, t) if self.takes_time else self.function(x)

    def _values(self, x: np.ndarray, t: float) -> np.ndarray:
        return _components(self._call(x, t), x)

    def _rough_rows(self, x: np.ndarray) -> np.ndarray:
        fit, weights = self.rule.scattered(_SCREENING_POINTS / x.shape[1], _FEWEST)
        elsewhere, is_rough = x @ fit, np.zeros(x.shape[1], bool)
        for t in self.mender.end * _SHARES_OF_TIME if self.takes_time else [0.0]:
            own = self._values(x, t)
            others = _finite(self._values(elsewhere, t), own @ fit)
            misses, spread = np.abs(others - own @ fit), np.abs(others - own[..., :1]).max(axis=2)
            size = max(np.abs(own).max(), np.abs(others).max())
            here = (misses.max(axis=2) > _ROUGH * spread + _ROUNDING * size).any(axis=0)
            if here.any():
                corners = elsewhere[:, here, : self.rule.element.refdom.nnodes]
                misfit = (misses[:, here] @ weights).max(axis=0) / size
                function = partial(self._values, t=t)
                self.mender.rough.append(RoughCells(function, x[:, here, 0], corners, misfit))
            is_rough |= here
        return np.flatnonzero(is_rough)

    def _with_right_means(self, x: np.ndarray, t: float) -> np.ndarray:
        budget = _FINE_POINTS_EACH_STEP if self.takes_time else _FINE_POINTS
        fit, weights = self.rule.scattered(budget / x.shape[1], _FEWEST_FINE)
        own = self._values(x, t)
        others = _finite(self._values(x @ fit, t), own @ fit)

        def mend(own: np.ndarray, others: np.ndarray) -> np.ndarray:
            misfits = others - own @ fit
            missed = misfits @ weights
            noise = _NOISE * len(weights) ** -0.75 * np.abs(misfits) @ weights
            missed = (missed - missed.clip(-noise, noise))[..., None]
            both = np.concatenate([own, others], axis=2)
            bound = np.where(missed > 0, both.max(2, keepdims=True), both.min(2, keepdims=True))
            room = (bound - own) @ (self.rule.W / self.rule.W.sum())[:, None]
            share = np.divide(missed, room, out=np.zeros_like(missed), where=room != 0)
            return own + share.clip(0, 1) * (bound - own)

        if np.iscomplexobj(own):
            return mend(own.real, others.real) + 1j * mend(own.imag, others.imag)
        mended = mend(own, others)
        if not self.conducts:
            return mended
        with np.errstate(all="ignore"):  # an entry off the diagonal need not be positive
            in_series = 1 / mend(1 / own, 1 / others)
            changes = [np.abs(np.log(each / own)).mean(axis=2) for each in (mended, in_series)]
        is_barrier = (changes[1] > changes[0]) & (np.minimum(own.min(2), others.min(2)) > 0)
        return np.where(is_barrier[..., None], in_series, mended)


class _Rule:
    """A quadrature rule, and the polynomials of `element` that are fitted to values on it."""

    def __init__(self, element: ElementModal, X: np.ndarray, W: np.ndarray) -> None:
        self.element, self.W, table = element, W, mode_table(element, X)
        self._to_modes = np.linalg.solve((table * W) @ table.T, table * W).T
        self._scattered: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def scattered(self, budget: float, fewest: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the matrix from values at this rule to their fit at other points, and weights."""
        count = 2 ** int(np.log2(np.clip(budget, fewest, _MOST)))
        if count not in self._scattered:
            X, weights = _scattered_points(self.element.refdom, count)
            self._scattered[count] = self._to_modes @ mode_table(self.element, X), weights
        return self._scattered[count]


def _scattered_points(refdom: type[Refdom], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Take the corners, and a Kronecker sequence that crowds towards the facets like Gauss's."""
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


def _finite(values: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, fallback)


def _components(result: Any, x: np.ndarray) -> np.ndarray:
    """Return what a function gave for `x`, be it a vector or a matrix, as (components, …)."""
    if _is_nested(result, x):
        return np.concatenate([_components(part, x) for part in result])
    return np.broadcast_to(np.asarray(result) * 1.0, (1, *x.shape[1:]))


def _shaped_like(result: Any, components: np.ndarray, x: np.ndarray) -> np.ndarray:
    if len(components) == 1:
        return components[0]
    depth = 2 if _is_nested(result[0], x) else 1
    return components.reshape(*[len(x)] * depth, *x.shape[1:])


def _is_nested(result: ArrayLike, x: np.ndarray) -> bool:
    return isinstance(result, tuple | list) or np.ndim(result) >= x.ndim
