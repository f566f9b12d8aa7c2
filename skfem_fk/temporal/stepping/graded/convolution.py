"""The history sum of L1 and L2, advanced in blocks of steps by matrix products.

With the kernel as a sum of exponentials, each term y = ∫ e^(−λ (t − s)) v′(s) ds follows a
recurrence, so that a step costs the same however many came before (Jiang, Zhang, Zhang and Zhang,
Commun. Comput. Phys. 21, 2017).
"""

from typing import Any

import numpy as np

from ....checks.machine import CHUNK_OF_POINTS
from ....checks.threads import slices
from ....core.run import widened
from ....core.snapshots import Snapshot, taken
from ....memories.memory import Memory
from ..kernels import kernel_of
from .interpolant import Interpolant

# The relative accuracy of the history and of the solves: below the error of any affordable grid.
ACCURACY = 1e-10
_BLOCK = 16  # steps in a block; longer blocks save compressions, but lengthen each step's sum
_KERNEL_ACCURACY = 1e-15  # the kernel's terms are never stored, so high accuracy costs little
_MOST_COMPRESSED = 64  # rows of compressed history; a million steps need about 40


class Convolution:
    """Computes ∫ ω(t_n − s) v'(s) ds, with a memory's kernel ω, as v_0, v_1, … arrive one by one.

    Steps of the current block enter directly. Earlier ones act through the terms of the kernel's
    sum of exponentials, which follow a recurrence. Those hundreds of terms are never stored, since
    most have decayed or are nearly dependent. After each block, a small SVD compresses them to the
    twenty or so combinations that later steps can tell apart. What it drops changes the sum at a
    lag t by at most `ACCURACY` · ω(t) times the 2-norm of the increments of v. If `exact`, the
    whole run is one block, and nothing is compressed.

    Everything lives in the array `rows`. With `first` as the start of the current block, it holds::

        unused | compressed history | v_(first−1), v_first, …, v_(n−1) | sums for steps n, …

    The rows at the end hold what earlier blocks contribute to the coming steps. Each is replaced by
    its step's value, so the sum for a step is one product with adjacent rows.
    """

    def __init__(self, interpolant: Interpolant, memory: Memory, exact: bool) -> None:
        self.kernel = kernel_of(
            memory, interpolant.steps[1:].min(), interpolant.grid[-1], _KERNEL_ACCURACY
        )
        self.is_exact = exact
        self._lay_out(interpolant)
        self.first = self.last = 0
        self.terms = np.zeros((len(self.kernel.rates), 0))  # maps compressed rows to exponentials

    def begin(self, v: np.ndarray) -> None:
        """Allocate the rows, and store `v` as the value at t = 0."""
        # Rows that are never written take no memory.
        self.rows = np.zeros((self.offset + 2 + self.block, v.size), v.dtype)
        self.rows[self.offset + 1] = v.ravel()

    def split(self) -> tuple[Any, np.ndarray]:
        """Return `lead` and `past` with ∫ ω(t − s) v'(s) ds = lead · v − past at the next t."""
        if self.last - self.first == self.block:
            self._compress()
        weights = self.interpolant.derivative(self.kernel, self.first, self.last + 1)
        weights = self.kernel.at_points(weights)
        lead, weights[-1] = weights[-1].copy(), 1.0
        rows = self.rows[self.offset : self.offset + len(weights)]
        return lead, self.kernel.weigh(-weights, rows)

    def append(self, values: np.ndarray, divisor: np.ndarray) -> None:
        """Store v = `values` / `divisor` as the value at the next step."""
        self.last += 1
        self.rows = widened(self.rows, values)
        row = self.rows[self.offset + 1 + self.last - self.first]
        np.divide(values, divisor, out=row.reshape(values.shape))

    def scale(self, factor: np.ndarray) -> None:
        """Multiply the whole history by a `factor`: a number, or one for each point."""
        self.rows = widened(self.rows, factor)
        self._live[:] *= np.ravel(factor)

    def snapshot(self) -> Snapshot:
        position = np.array([self.first, self.last])
        return {
            "position": position,
            "terms": self.terms,
            "rows": self._live,
        } | self.kernel.snapshot()

    def restore(self, state: Snapshot, interpolant: Interpolant) -> None:
        """Continue from a checkpoint's `state`, which was taken on the grid of `interpolant`."""
        self._lay_out(interpolant)
        self.kernel.restore(state)
        self.first, self.last = taken(state, "position", 2).tolist()
        self.terms = taken(state, "terms", len(self.kernel.rates), None)
        size = self.rows.shape[1]
        live = taken(state, "rows", self.terms.shape[1] + 2 + self.block, size)
        self.rows = np.zeros((self.offset + 2 + self.block, size), np.result_type(self.rows, live))
        self._live[:] = live

    def _lay_out(self, interpolant: Interpolant) -> None:
        """Set the length of a `block`, and the `offset` of the row that holds v_(first−1)."""
        self.interpolant, steps = interpolant, len(interpolant.grid) - 1
        self.block = steps if self.is_exact else min(steps, _BLOCK)
        self.offset = 0 if self.block == steps else _MOST_COMPRESSED
        self.rows_in_use = self.offset // 2 + 2 + self.block

    @property
    def _live(self) -> np.ndarray:
        """The rows that are in use, as a view."""
        return self.rows[self.offset - self.terms.shape[1] :]

    def _compress(self) -> None:
        """Merge the finished block into the compressed history, and sum that for the next one."""
        kernel, grid, offset = self.kernel, self.interpolant.grid, self.offset
        now, old = grid[self.last], self.terms.shape[1]
        decayed = np.exp(-kernel.rates * (now - grid[self.first]))[:, None] * self.terms
        # Work with increments of v, so that a constant has no history whatever is dropped.
        recent = -self.interpolant.responses(kernel.rates, self.first, self.last).cumsum(axis=1)
        terms = np.hstack([decayed, recent[:, :-1]])
        kept = self._distinguishable(terms)
        self.first, self.terms = self.last, terms @ kept.T
        update = np.hstack([kept[:, :old], -np.diff(kept[:, old:], prepend=0, append=0)])
        lags = grid[self.last + 1 : self.last + 1 + self.block] - now
        rates = kernel.rates
        sums = [_decayed(w, lags, rates[own]) @ self.terms[own] for own, w in kernel.by_kernel()]
        forecast = np.reshape(sums, (*kernel.weights.shape[:-1], len(lags), len(kept)))

        for part in slices(self.rows.shape[1], CHUNK_OF_POINTS):
            chunk = self.rows[:, part]
            compressed = (update @ chunk[offset - old :].view(float)).view(chunk.dtype)
            chunk[offset - len(compressed) : offset] = compressed
            chunk[offset : offset + 2] = chunk[-2:]
            coming = chunk[offset + 2 : offset + 2 + len(lags)]
            kernel.weigh(kernel.at_points(forecast, part), compressed, coming)

    def _distinguishable(self, terms: np.ndarray) -> np.ndarray:
        """Return orthonormal combinations of the history's rows that later steps still feel.

        `terms` maps those rows to the exponentials of the memory kernel, and has a column for each.
        The result is shaped (combinations, columns).
        """
        kernel, grid = self.kernel, self.interpolant.grid
        now, soonest = grid[self.last], self.interpolant.steps[self.last + 1]
        lags = 1 / kernel.grid[1:]  # closer lags would tell no further terms apart
        lags = np.append(soonest, lags[(soonest < lags) & (lags < grid[-1] - now)])
        seen = []
        for own, weights in kernel.by_kernel()[:: kernel.stride]:
            future = _decayed(weights, lags, kernel.excess[own])
            future /= np.maximum(np.abs(future).sum(axis=1, keepdims=True), np.finfo(float).tiny)
            seen.append(future @ terms[own])
        _, singular, rows = np.linalg.svd(np.vstack(seen), full_matrices=False)
        return rows[singular > ACCURACY][:_MOST_COMPRESSED]


def _decayed(weights: np.ndarray, lags: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return weight · exp(−rate · lag), shaped (lags, rates)."""
    return weights * np.exp(-np.outer(lags, rates))
