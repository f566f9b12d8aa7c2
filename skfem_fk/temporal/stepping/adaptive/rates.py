"""The few rates of a sum of exponentials at which adaptive steps keep their history.

The history at the rate λ is y = ∫ e^(−(λ + κ)(t − s)) (u′ + κ u) ds. The kernel has hundreds of
rates, but y is a smooth function of λ outside a range that moves with the steps. So y is stored at
every rate within that range, and interpolated outside it.
"""

from functools import cached_property

import numpy as np

from ..exponentials import Exponentials

# The history is interpolated at this many slow rates, and at fast ones that lie these numbers of
# grid points above `high`. Both give about 1e-12, and are part of the checkpoint format.
_SLOW_NODES = 12
_TAIL_OFFSETS = np.array([0, 1, 2, 3, 5, 9])


class StoredRates:
    """The kernel's rates from `low` to `high`, and a few on either side that stand for the rest.

    `low` and `high` are indices into `kernel.grid`. `values` are the stored rates, and `excess`
    their distances above the kernel's onset.

    Below 1 / elapsed time, the history is an entire function of the rate; far above 1 / step, it is
    a smooth function of the rate's reciprocal. Both ends are interpolated, so the count grows only
    with log(elapsed / step). A kernel with only a few terms keeps them all.
    """

    def __init__(self, kernel: Exponentials, low: int, high: int) -> None:
        self.kernel, self.low, self.high = kernel, low, high
        roots = (1 - np.cos(np.pi * (np.arange(_SLOW_NODES) + 0.5) / _SLOW_NODES)) / 2
        self.slow, self.fast = kernel.grid[low] * roots, kernel.grid[high + _TAIL_OFFSETS]
        known, own = np.union1d(kernel.grid, kernel.excess), kernel.excess[kernel.is_used]
        self.middle = known[(kernel.grid[low] <= known) & (known < self.fast[0])]
        self.are_few = len(own) <= 2 * _SLOW_NODES
        self.excess = np.unique(own) if self.are_few else np.r_[self.slow, self.middle, self.fast]
        self.values = kernel.onset + self.excess

    @classmethod
    def covering(cls, kernel: Exponentials, elapsed: float, fastest: float) -> "StoredRates":
        """Return the stored rates whose full range reaches from 1 / `elapsed` to `fastest`."""
        low, high = np.searchsorted(kernel.grid, [1 / elapsed, fastest]).tolist()
        return cls(kernel, low - 1, high)

    def reader(self, excess: np.ndarray, decay: int = 1) -> np.ndarray:
        """Return the matrix that interpolates from the stored rates to the rates onset + `excess`.

        The onset is the distance of the memory's branch cut from 0. The shape is
        (wanted rates, stored rates). At fast rates, the interpolated values must fall like
        rate^−`decay`.
        """
        if self.are_few:
            return 1.0 * np.equal.outer(excess, self.excess)
        matrix = np.zeros((len(excess), len(self.values)))
        slow, fast = excess < self.middle[0], excess > self.middle[-1]
        middle = np.flatnonzero(~slow & ~fast)
        matrix[slow, :_SLOW_NODES] = lagrange(self.slow, excess[slow])
        matrix[middle, _SLOW_NODES + np.searchsorted(self.middle, excess[middle])] = 1
        nodes, points = self.fast[0] / self.fast, self.fast[0] / excess[fast]
        matrix[fast, -len(nodes) :] = lagrange(nodes, points) * (points[:, None] / nodes) ** decay
        return matrix

    @cached_property
    def weights(self) -> np.ndarray:
        """The kernel's weights, moved to the stored rates, for terms that fall like rate^−2."""
        kernel = self.kernel
        return kernel.at_points(kernel.weights @ self.reader(kernel.excess, decay=2))


def lagrange(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the Lagrange polynomials of `nodes` at `points`, shaped (points, nodes)."""
    same = np.eye(len(nodes), dtype=bool)
    gaps = np.where(same, 1, nodes[:, None] - nodes)
    return np.where(same, 1, (points[:, None, None] - nodes) / gaps).prod(axis=2)
