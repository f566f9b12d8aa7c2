"""The weights that stand for a factor f(z) on a uniform grid, and sums of them over a history.

A backward difference formula turns the derivative z into δ(ζ) / step, where ζ is the delay by one
step. So f(z) becomes a convolution with the Taylor coefficients of f(δ(ζ) / step) (Lubich, Numer.
Math. 52, 1988). They come from Cauchy's formula on a circle, by one FFT.
"""

import numpy as np
from scipy.fft import fft

from ....checks.threads import slices
from ....core.factors import FactorTable
from ....core.resolve import MOST_VALUES
from ....core.system import System
from ....core.terms import Datum, Term

_OVERSAMPLING = 8  # points on the circle for each weight; the weights then lose under two digits
_CHECKED = 24  # the number of those points at which factors that vary in space are interpolated
_ACCURACY = 1e-12  # the accuracy of that interpolation
_BLOCK = 64  # steps in a block, whose sums over all earlier blocks are one matrix product


class Circle:
    """Computes the convolution weights of a system's terms, by Cauchy's formula on a circle.

    They serve `steps` steps of the length `step`, with the backward difference formula of `order`.
    """

    def __init__(self, system: System, steps: int, step: float, order: int) -> None:
        count, eps = _OVERSAMPLING * (steps + 1), np.finfo(float).eps
        # A negative κ moves the cut into the right half-plane, and the circle must stay off it.
        growth = step * max(-np.min(np.real(system.kappa)), 0.0)
        if growth >= 1 / 2:
            raise ValueError(
                f"steps is too small for kappa: step · (−min kappa) is {growth:.3g}, and must be "
                "well below 1/2. Take more steps, or leave out method."
            )
        limit = 1 - growth if order == 1 else 2 - np.sqrt(1 + 2 * growth)
        self.radius = limit * eps ** (1 / (count + steps))
        delays = self.radius * np.exp(2j * np.pi * np.arange(count) / count)
        self.z = ((1 - delays) + (order == 2) * (1 - delays) ** 2 / 2) / step
        # The unit step, from the first step on. Order 2 needs its first value raised by a half.
        self.unit_step = delays / (1 - delays) + (order == 2) * delays / 2
        self.steps, self.is_real = steps, system.has_real_operator
        some = np.geomspace(1, count // 2, _CHECKED).astype(int) - 1
        checked = self.z[np.union1d(some, -some)]
        self.table = FactorTable(system, checked, np.full(len(checked), _ACCURACY))

    def weights(self, term: Term) -> np.ndarray:
        """Return the convolution weights of a `term`, with one row for each lag from 0 on.

        A row is a number, or the values at the quadrature points. For a term with data, the rows
        are instead the factors of those data at each time of the grid.
        """
        table, lags = self.table, np.arange(self.steps + 1)[:, None]
        applied = (self.z * self.unit_step)[:, None] if isinstance(term.operand, Datum) else 1.0
        is_uniform, columns = table.of(term, table.at(self.z[:1])).shape[1] == 1, []
        for part in slices(1 if is_uniform else len(table.partition), MOST_VALUES // len(self.z)):
            some = table.restricted(part)
            series = fft(applied * some.of(term, some.at(self.z)), axis=0)[: len(lags)]
            series = series / len(self.z) / self.radius**lags
            columns.append(series.real if self.is_real else series)
        rows = np.hstack(columns)
        return rows[:, 0] if is_uniform else np.array(list(map(table.spread, rows)))


class LagSum:
    """The convolution of fixed `weights` with a history that grows by one row at each step."""

    def __init__(self, weights: np.ndarray) -> None:
        self.weights, self.first = weights, -1
        self.is_at_points = weights.ndim > 1

    def __call__(self, rows: np.ndarray, n: int) -> np.ndarray:
        """Return Σ weights[n − j] · rows[j] over the steps j before `n`."""
        weights, first = self.weights, n - n % _BLOCK
        if rows.ndim > 2:
            weights = weights if self.is_at_points else weights[:, None, None]
            return np.einsum("j...,j...->...", weights[n:0:-1], rows[:n])
        if first != self.first:
            lags = np.subtract.outer(
                np.arange(first, min(first + _BLOCK, len(weights))), range(first)
            )
            self.first, self.earlier = first, weights[lags.astype(int)] @ rows[:first]
        return self.earlier[n - first] + weights[n - first : 0 : -1].copy() @ rows[first:n]
