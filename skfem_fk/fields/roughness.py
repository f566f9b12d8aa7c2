"""Find where a function varies too fast for the quadrature points, and what they miss there.

The scheme sees a function only at those points, so a peak between two of them is lost, and one on
top of them is inflated. Two quadrature rules can agree on such a function and both be wrong. Here a
cell, or a facet of a wall (a boundary with its condition), is *rough* if the polynomial through the
rule's values misses the function at scattered points or at the corners. In a rough cell, many more
points give the mean of f − polynomial, which is what the rule misses. A *row* of the points is one
such cell or facet.

A solve warns if what is missed changes the function's *amount*, the sum over the cells of |∫ f|.
Errors of opposite sign along a jump cancel in the amount, as they do in the solution, but a source
and a sink do not hide each other. A thin barrier shows only in the amount of 1/D, and data that
vary in time count by their integral over the run. `mesh_error` solves again with `Corrected`
values.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..checks import ranks
from ..checks.accuracy import warn_inaccurate
from ..geometry.points import Points
from .expression import Expression
from .fits import Fit, is_rough

_TOLERATED = 0.01  # the relative error of the amount that passes without a warning
# A sum over time below this share of the sum of its terms' sizes is only rounding, as for an echo.
_CANCELLED = 1e-10
_NEGLIGIBLE = _TOLERATED / 10  # the total relative misfit of rough cells that are not sampled again
_NOISE = 1.5  # n scattered points get a mean wrong by about this, times n^(−3/4) of the misfit
_BUDGET = 10_000  # points on the whole mesh for a warning; a correction takes ten times as many
_CLOSER = 10  # the factor by which the budget grows for a closer look at the rough cells
_FEWEST, _MOST = 8, 16_384  # the bounds on the scattered points in one cell
# A run is cut at these shares of its length, and data are sampled in the middle of each part.
_SHARES_OF_TIME = np.array([0, 1e-4, 1e-2, 0.26, 0.57, 1])
# About the most switches of the data that cut a run; more would slow a short one.
_MOST_SWITCHES = 9
# A cell holds a strong barrier if its mean exceeds its harmonic mean by this factor; see
# test_mesh_error_sees_a_barrier.
_BARRIER = 10

_Function: TypeAlias = Callable[[Points], np.ndarray]


class Samples:
    """A `function` sampled at the rule's `points`, and at about `budget` scattered ones in all.

    Attributes
    ----------
    own, others
        The values at the rule's points and at the scattered ones, (components, rows, points).
    weights
        The weights of the scattered points, which add up to 1.
    """

    def __init__(self, function: _Function, points: Points, fit: Fit, budget: float) -> None:
        count = 2 ** int(np.log2(np.clip(budget / points.shape[0], _FEWEST, _MOST)))
        self.fit, (X, self.weights, self._modes) = fit, fit.scattered(count)
        if points.basis is points.cell_basis:
            self.extra = replace(points, X=X, are_extra=True)
        else:
            self.extra = replace(points, coordinates=self.fitted(points.x), are_extra=True)
        self.own = _components(function(points), points)
        fitted = self.fitted(self.own)
        others = _where_defined(function, self.extra)
        self.others = np.where(np.isfinite(others), others, fitted)

    def fitted(self, own: np.ndarray) -> np.ndarray:
        """Return the polynomial fit of quadrature point values, at the scattered points."""
        return own @ self.fit.to_modes @ self._modes

    def misfits(self) -> np.ndarray:
        """Return the mean of |f − its polynomial fit| by cell or facet; 0 if the fit is good."""
        fitted, size = self.fitted(self.own), self.size
        misfits = np.abs(self.others - fitted) @ self.weights
        return (misfits * is_rough(self.others, fitted, size)).max(axis=0)

    @property
    def size(self) -> float:
        """The largest absolute value among all the samples."""
        return max(np.abs(self.own).max(), np.abs(self.others).max())

    def corrected(self, conducts: bool) -> np.ndarray:
        """Return the values at the quadrature points, adjusted to the right mean in each cell.

        A thin barrier hardly changes the mean of a conductivity, but does change the mean of its
        reciprocal. If the function `conducts`, whichever of the two corrections changes the values
        more is taken. A strong barrier is spread over its cell, since the penalty of a wall would
        bypass it at any degree.
        """
        own, others = self.own, self.others
        if np.iscomplexobj(own):
            return self._moved(own.real, others.real) + 1j * self._moved(own.imag, others.imag)
        moved = self._moved(own, others)
        if not conducts:
            return moved
        with np.errstate(all="ignore"):  # an entry off the diagonal need not be positive
            in_series = 1 / self._moved(1 / own, 1 / others)
            changes = [np.abs(np.log(each / own)).mean(axis=2) for each in (moved, in_series)]
            harmonic = 1 / (1 / in_series @ self.fit.shares[:, None])
        is_positive = (np.minimum(own.min(2), others.min(2)) > 0)[..., None]
        is_strong = _BARRIER * harmonic < moved @ self.fit.shares[:, None]
        moved = np.where(is_positive & (changes[1] > changes[0])[..., None], in_series, moved)
        return np.where(is_positive & is_strong, harmonic, moved)

    def _moved(self, own: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return the values `own`, moved to make up the mean that the samples `others` show.

        They move towards the largest or the smallest sample, so that they stay in range.
        """
        misfits = others - self.fitted(own)
        missed = misfits @ self.weights
        noise = _NOISE * len(self.weights) ** -0.75 * np.abs(misfits) @ self.weights
        missed = (missed - missed.clip(-noise, noise))[..., None]
        both = np.concatenate([own, others], axis=2)
        bound = np.where(missed > 0, both.max(2, keepdims=True), both.min(2, keepdims=True))
        room = (bound - own) @ self.fit.shares[:, None]
        share = np.divide(missed, room, out=np.zeros_like(missed), where=room != 0)
        return own + share.clip(0, 1) * (bound - own)


@dataclass(frozen=True)
class RoughCells:
    """The cells or wall facets of `points`, in which `function` is far from a polynomial."""

    function: _Function
    points: Points
    corners: np.ndarray  # (dim, rows, corners)
    misfit: np.ndarray  # (rows,): the mean of |f − polynomial|, divided by the size of f

    def at(self, x: np.ndarray) -> np.ndarray:
        """Return the function's values at the coordinates `x`, as (components, lines, points).

        `x` has the shape (dim, lines, points), with equally many lines in each cell or facet.
        """
        rows = np.arange(len(self.misfit)).repeat(x.shape[1] // len(self.misfit))
        points = replace(self.points.part(rows), coordinates=x, are_extra=True)
        return _where_defined(self.function, points)


class Corrected(Expression):
    """An expression whose values at one rule's points are adjusted to have the right means.

    A function of time is examined up to the time `end`, and between the `switches` of the data. The
    first reading at the rule's points fills the list `rough`.
    """

    def __init__(self, plain: Expression, end: float, switches: ArrayLike = ()) -> None:
        vars(self).update(vars(plain))
        self.plain = plain
        self.times = [*periods(end, switches), end] if plain.takes_time else [0.0]
        self.rough: list[RoughCells] = []
        self._rows: np.ndarray | None = None

    def at(self, points: Points, t: float = 0.0) -> np.ndarray:
        values, fit = self.plain.at(points, t), Fit.of(points.basis)
        is_own = points.are_quadrature_points and points.rows is None
        if not (self.holds_function and is_own and fit) or self.takes_state:
            return values
        if self._rows is None:
            self._rows = self._rough_rows(points, fit)
        if not len(self._rows):
            return values
        budget: float = _CLOSER**2 * _BUDGET
        if self.takes_time:  # the budget is then spent thousands of times
            budget = _BUDGET * min(len(self._rows) / _CLOSER, _CLOSER)
        samples = Samples(partial(self.plain.at, t=t), points.part(self._rows), fit, budget)
        components = _components(values, points).astype(samples.own.dtype)
        components[:, self._rows] = samples.corrected(self.conducts)
        return components.reshape(*values.shape[:-2], *points.shape)

    def _rough_rows(self, points: Points, fit: Fit) -> np.ndarray:
        """Return the cells or facets where the polynomial `fit` misses the function at any time.

        Each finding is also appended to `rough`.
        """
        rows = np.empty(0, int)
        for t in self.times:
            function = partial(self.plain.at, t=t)
            samples = Samples(function, points, fit, _CLOSER * _BUDGET)
            if len(here := np.flatnonzero(misfits := samples.misfits())):
                corners = samples.extra.x[:, here, : fit.refdom.nnodes]
                shares = misfits[here] / samples.size
                self.rough.append(RoughCells(function, points.part(here), corners, shares))
                rows = np.union1d(rows, here)
        return rows


def periods(end: float, switches: ArrayLike) -> dict[float, float]:
    """Cut a run into parts, also at the `switches` of its data; return {middle: length} of each."""
    inner = np.extract(np.less(switches, end), switches)
    edges = np.union1d(end * _SHARES_OF_TIME, inner[:: 1 + len(inner) // _MOST_SWITCHES])
    return dict(zip((edges[:-1] + edges[1:]) / 2, np.diff(edges)))


def warn_unresolved(
    expression: Expression,
    points: Points,
    weight: Expression | None = None,
    durations: Mapping[float, float] | None = None,
) -> None:
    """Warn if `expression` varies too fast for the quadrature at `points` to integrate it.

    The test compares Σ |∫ f| over the cells, in the measure `weight` dx, with its value from more
    points. A function of time is summed over the times in `durations`, each weighted by its
    duration. A coefficient of the operator L has no `weight`, and may have a pole at a vertex, as
    the drift 1/r has: u is smooth there all the same.
    """
    basis = points.cell_basis
    if not expression.holds_function or basis.mapping is not basis.mesh.mapping():
        return
    moments = (durations or {}) if expression.takes_time else {0.0: 1.0}
    if not moments or expression.takes_state or not (fit := Fit.of(points.basis)):
        return
    amounts, peak = np.zeros((2, 3)), 0.0
    if points.shape[0]:  # else it is a wall of which only other ranks have facets
        amounts, peak = _amounts_of(expression, points, weight, moments, fit)
    (own, reciprocal), peak = ranks.total(amounts), ranks.largest(peak)
    finding = _wrong_amount("it", *own) or _wrong_amount("its reciprocal", *reciprocal)
    if peak and not own[0]:
        finding = f"it reaches {peak:.3g} at a vertex, and the quadrature points see nothing of it"
    if finding:
        warn_inaccurate(
            f"{expression.name} varies too fast for the mesh: {finding}. Refine the mesh there, by "
            "hand or with mesh_tol= when you solve. Put jumps on facets; a point mass is a Delta."
        )


@np.errstate(all="ignore")
def _amounts_of(
    expression: Expression,
    points: Points,
    weight: Expression | None,
    moments: Mapping[float, float],
    fit: Fit,
) -> tuple[np.ndarray, float]:
    """Return three integrals of an expression f and of 1 / f, shaped (2, 3), and a peak.

    They are Σ |∫ f| over the cells by the quadrature rule, the same by more points, and ∫ |f|. The
    peak is the largest value at a vertex if the quadrature sees only zeros, and else 0.
    """
    basis, amounts = points.cell_basis, np.zeros((2, 3))

    def density(points: Points) -> np.ndarray:
        values = sizes = np.zeros(())
        for t, length in moments.items():
            part = length * expression.at(points, t)
            values, sizes = values + part, sizes + np.abs(part)
        values = np.where(np.abs(values) < _CANCELLED * sizes, 0, values)
        if np.ndim(values) == 4:  # a matrix
            return np.einsum("ii...->i...", values)
        if points.basis is not basis:  # the weight's own values are those in the cells
            points = replace(points, coordinates=points.x, are_extra=True)
        return np.asarray(values * weight.at(points) if weight else values)

    def resistance(points: Points) -> np.ndarray:
        return 1 / np.where((values := density(points)) <= 0, np.spacing(first.size), values)

    first = Samples(density, points, fit, _BUDGET)
    misfits, peak = first.misfits(), 0.0
    if misfits.any() or not first.size:
        if expression.has_changed():  # the function that the solve used is gone
            return amounts, peak
        tips = _where_defined(density, replace(points, coordinates=points.vertices, are_extra=True))
        is_pole = ~np.isfinite(tips) | (tips == 0) * expression.conducts
        if weight is None:
            misfits[is_pole.any(axis=(0, 2))] = 0
        peak = 0.0 if first.size else np.abs(tips[~is_pole]).max(initial=0)
    amounts[0] = _amounts(density, points, first, misfits)
    if expression.conducts and (misfits.any() or ranks.has_communicator()):
        series = Samples(resistance, points, fit, _BUDGET)
        amounts[1] = _amounts(resistance, points, series, series.misfits() * (misfits > 0))
    return amounts, peak


def _amounts(
    function: _Function, points: Points, first: Samples, misfits: np.ndarray
) -> tuple[float, float, float]:
    """Return Σ |∫ f| over the cells by the quadrature rule, then by more points, and ∫ |f|.

    More points are spent only on the cells or facets whose `misfits`, in the `first` samples,
    matter.
    """
    # Cells count as affine; that changes the measure a little, and alike for all rules.
    fit, volumes = first.fit, points.basis.dx.sum(axis=1) / len(first.own)
    doubts, sizes = misfits * volumes, np.abs(first.own) @ fit.shares * volumes
    means, order = first.own @ fit.shares, np.argsort(doubts)
    found = (np.abs(means) * volumes).sum()
    if len(rows := order[np.cumsum(doubts[order]) > _NEGLIGIBLE * sizes.sum()]):
        closer = Samples(function, points.part(rows), fit, _CLOSER * _BUDGET)
        means[:, rows] += (closer.others - closer.fitted(closer.own)) @ closer.weights
        sizes[:, rows] = np.abs(closer.others) @ closer.weights * volumes[rows]
    return found, (np.abs(means) * volumes).sum(), sizes.sum()


def _wrong_amount(name: str, found: float, right: float, size: float) -> str | None:
    """Return a phrase for the warning if the integral `found` is too far from `right`, or None."""
    # ∫ |f| is the scale, since f may change sign within each cell and leave no amount.
    if not abs(found - right) > _TOLERATED * max(size, right):
        return None
    return (
        f"the quadrature points give {name} an integral of size {found:.3g}, and a finer rule "
        f"gives {right:.3g}"
    )


def _where_defined(function: _Function, points: Points) -> np.ndarray:
    """Return `function` at `points`, as (components, cells or facets, points); NaN if it raises."""
    try:
        values = function(points)
    except Exception:  # a user's function need only work where the scheme calls it
        values = np.full((1, 1), np.nan)
    return _components(values, points)


def _components(values: np.ndarray, points: Points) -> np.ndarray:
    """Return `values` broadcast to the shape (components, cells or facets, points in each).

    The leading axes of a vector or a matrix are merged into the first. A scalar has one component.
    """
    return np.broadcast_to(values, (*values.shape[:-2], *points.shape)).reshape(-1, *points.shape)
