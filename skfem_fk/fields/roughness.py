"""Find where a function varies too fast for the quadrature points, and what they miss there.

The scheme sees a function only at those points, so a peak between two of them is lost, and one on
top of them is inflated. Two rules can agree on such a function and both be wrong. Here a cell, or a
facet of a wall, is *rough* if the polynomial through the rule's values misses the function at
scattered points or at the corners. In a rough cell, many more points give the mean of
f − polynomial, which is what the rule misses.

A solve warns if that changes the function's amount, Σ over the cells of |∫ f|. Errors of opposite
sign along a jump cancel in it, as they do in the solution, but a source and a sink do not hide each
other. `mesh_error` solves again with `Corrected` values.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from ..checks.accuracy import warn_inaccurate
from ..geometry.points import Points
from .expression import Expression
from .fits import Fit, is_rough

_TOLERATED = 0.01  # of the amount, without a warning
_NEGLIGIBLE = _TOLERATED / 10  # the misfit of all the rough cells that get no closer look
_NOISE = 1.5  # n scattered points get a mean wrong by about this, times n^(−3/4) of the misfit
_BUDGET = 10_000  # points on the whole mesh for a warning; a correction takes ten times as many
_CLOSER = 10  # times as many again go into the rough cells
_FEWEST, _MOST = 8, 16_384  # points in one cell
_SHARES_OF_TIME = np.array([0.13, 0.41, 0.74, 1])  # when a function of time is looked at

_Function: TypeAlias = Callable[[Points], np.ndarray]


class Samples:
    """A `function` at the rule's `points`, and at about `budget` others in their rows.

    Attributes
    ----------
    own, others
        The values at both, (components, rows, points).
    weights
        Those of the other points, which add up to 1.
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
        return own @ self.fit.to_modes @ self._modes

    def misfits(self) -> np.ndarray:
        """Return the mean of |f − polynomial| in each row that is rough, and 0 in the others."""
        fitted, size = self.fitted(self.own), self.size
        misfits = np.abs(self.others - fitted) @ self.weights
        return (misfits * is_rough(self.others, fitted, size)).max(axis=0)

    @property
    def size(self) -> float:
        return max(np.abs(self.own).max(), np.abs(self.others).max())

    def corrected(self, conducts: bool) -> np.ndarray:
        """Return `own`, moved until each row has the right mean.

        A thin barrier hardly changes the mean of a conductivity, but does that of its reciprocal.
        If the function `conducts`, the mean that changes the values more is taken.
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
        is_barrier = (changes[1] > changes[0]) & (np.minimum(own.min(2), others.min(2)) > 0)
        return np.where(is_barrier[..., None], in_series, moved)

    def _moved(self, own: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Move the values towards the largest or the smallest one, so that they stay in range."""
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
    """The cells or wall facets of `points`, in which `function` is no polynomial."""

    function: _Function
    points: Points
    corners: np.ndarray  # (dim, rows, corners)
    misfit: np.ndarray  # (rows,): the mean of |f − polynomial|, over the size of f

    def at(self, x: np.ndarray) -> np.ndarray:
        """Return (components, …) at `x`, which has equally many lines of points in each row."""
        rows = np.arange(len(self.misfit)).repeat(x.shape[1] // len(self.misfit))
        points = replace(self.points.part(rows), coordinates=x, are_extra=True)
        return _where_defined(self.function, points)


class Corrected(Expression):
    """An expression whose values at one rule's points have the right means, up to the time `end`.

    It lists where it is `rough` when it is first read there.
    """

    def __init__(self, plain: Expression, end: float) -> None:
        vars(self).update(vars(plain))
        self.plain, self.times = plain, end * _SHARES_OF_TIME if plain.takes_time else [0.0]
        self.rough: list[RoughCells] = []
        self._rows: np.ndarray | None = None

    def at(self, points: Points, t: float = 0.0) -> np.ndarray:
        values, fit = self.plain.at(points, t), Fit.of(points.basis)
        if not (self.holds_function and points.are_of_rule and points.rows is None and fit):
            return values
        if self._rows is None:
            self._rows = self._rough_rows(points, fit)
        if not len(self._rows):
            return values
        budget = _CLOSER * _BUDGET * (1 if self.takes_time else _CLOSER)  # once in every step
        samples = Samples(partial(self.plain.at, t=t), points.part(self._rows), fit, budget)
        components = _components(values, points).astype(samples.own.dtype)
        components[:, self._rows] = samples.corrected(self.conducts)
        return components.reshape(*values.shape[:-2], *points.shape)

    def _rough_rows(self, points: Points, fit: Fit) -> np.ndarray:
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


def warn_unresolved(expression: Expression, points: Points, weight: Expression, t: float) -> None:
    """Warn if the rule gets the amount of `expression` wrong, in the measure `weight` dx."""
    basis, fit = points.cell_basis, Fit.of(points.basis)
    if not expression.holds_function or not fit or basis.mapping is not basis.mesh.mapping():
        return
    if expression.has_changed():  # what the solve uses can no longer be looked at
        return

    def density(points: Points) -> np.ndarray:
        return expression.at(points, t) * weight.at(points)

    # Cells count as affine; that changes the measure a little, and alike for all rules.
    volumes, first = points.basis.dx.sum(axis=1), Samples(density, points, fit, _BUDGET)
    doubts, sizes = first.misfits() * volumes, np.abs(first.own) @ fit.shares * volumes
    order = np.argsort(doubts)
    if not len(rows := order[np.cumsum(doubts[order]) > _NEGLIGIBLE * sizes.sum()]):
        return
    closer = Samples(density, points.part(rows), fit, _CLOSER * _BUDGET)
    means = first.own @ fit.shares
    found = (np.abs(means) * volumes).sum()
    means[:, rows] += (closer.others - closer.fitted(closer.own)) @ closer.weights
    sizes[:, rows] = np.abs(closer.others) @ closer.weights * volumes[rows]
    right = (np.abs(means) * volumes).sum()
    # ∫ |f| is the scale, since f may change sign within each cell and leave no amount.
    if abs(found - right) > _TOLERATED * max(sizes.sum(), right):
        warn_inaccurate(
            f"{expression.name} varies too fast for the mesh: the quadrature points give it an "
            f"integral of size {found:.3g}, and a finer rule gives {right:.3g}. Refine the mesh "
            "there, by hand or with mesh_tol= when you solve. Put jumps on facets; a point mass "
            "is a Delta."
        )


def _where_defined(function: _Function, points: Points) -> np.ndarray:
    try:
        values = function(points)
    except Exception:  # a user's function need only work where the scheme calls it
        values = np.full((1, 1), np.nan)
    return _components(values, points)


def _components(values: np.ndarray, points: Points) -> np.ndarray:
    """Put the axes of a vector or a matrix into one."""
    return np.broadcast_to(values, (*values.shape[:-2], *points.shape)).reshape(-1, *points.shape)
