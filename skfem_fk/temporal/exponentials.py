"""A memory kernel as a sum of exponentials, and the few of them that a history must keep."""

from functools import cached_property

import numpy as np

from .memories import Memory

_SLOW_NODES = 9
_TAIL_OFFSETS = np.array([0, 1, 2, 3, 5, 9])


class Exponentials:
    """ω(t) ≈ instant · δ(t) + Σ weights · exp(−rates · t), for shortest ≤ t ≤ longest.

    ω is the Laplace transform of the jump of φ across its cut. The trapezoidal rule in the
    logarithm of the rate, with spacing h, has a relative error below 20 exp(−π²/h) for every power
    law and so for their positive mixtures; h is chosen to make that `accuracy`. What lies beyond
    the two ends is lumped into the slowest rate and into `instant`, so that φ is matched there.
    That is why orders near 0 and near 1 cost no more terms.
    """

    def __init__(self, memory: Memory, shortest: float, longest: float, accuracy: float) -> None:
        spacing = np.pi**2 / np.log(20 / accuracy)
        lowest, highest = np.log(accuracy / longest / 100), np.log(1e3 / accuracy / shortest)
        excess = np.exp(np.arange(lowest, min(highest, 700), spacing))
        rates = memory.onset + excess
        weights = spacing / np.pi * memory._jump(excess) * (excess / rates)

        s = np.geomspace(0.5 / longest, 1 / shortest, 12)
        exact = memory.symbol(s)
        missing = exact - (s[:, None] / (s[:, None] + rates)) @ weights
        self.instant = (missing[-1] - missing[0]) / (s[-1] - s[0])
        slowest = missing[0] - self.instant * s[0]
        if not (np.abs(missing - slowest - self.instant * s) <= (accuracy + 1e-9) * exact).all():
            raise ValueError(
                f"memory: {memory!r} has no smooth density on its cut, which stepping needs. "
                "Give the start of the cut as onset=, or use method=Contour()."
            )
        self.onset, self.is_local = memory.onset, not weights.any()
        self.excess = np.append(0.0, excess)
        self.weights = np.append(0.0 if self.is_local else slowest, weights)
        self.rates = memory.onset + self.excess

    def window(self, elapsed: float, fastest: float, tail: bool = False) -> "Window":
        """Return the window for a history of length `elapsed`, resolved up to a rate `fastest`."""
        low, high = np.searchsorted(self.excess, [1 / elapsed, fastest])
        return Window(self, int(low) - 1, int(max(low, high)), tail)


class Window:
    """The rates at which a history is stored; at all others it is interpolated.

    Below 1 / elapsed, the history is an entire function of the rate, and a few Chebyshev nodes
    stand for all the slow terms. From `high` on, terms have decayed and are dropped; or, with a
    `tail`, they are interpolated in the reciprocal of the rate. So the count grows only with
    log(elapsed / step), however steep the grading.
    """

    def __init__(self, kernel: Exponentials, low: int, high: int, tail: bool) -> None:
        self.kernel, self.low, self.high, self.tail = kernel, low, high, tail
        roots = (1 - np.cos(np.pi * (np.arange(_SLOW_NODES) + 0.5) / _SLOW_NODES)) / 2
        self.slow, self.middle = kernel.excess[low] * roots, kernel.excess[low:high]
        self.fast = kernel.excess[high + _TAIL_OFFSETS] if tail else np.empty(0)
        self.excess = np.concatenate([self.slow, self.middle, self.fast])
        if kernel.is_local:
            self.excess = np.empty(0)
        self.rates = kernel.onset + self.excess

    def __len__(self) -> int:
        return len(self.excess)

    def reader(self, excess: np.ndarray, decay: int = 1) -> np.ndarray:
        """Return the matrix from stored values to those at `excess`.

        In the tail, values fall like rate^−decay.
        """
        matrix = np.zeros((len(excess), len(self)))
        if not len(self):
            return matrix
        slow, fast = excess < self.middle[0], excess > self.middle[-1]
        middle = np.flatnonzero(~slow & ~fast)
        matrix[slow, :_SLOW_NODES] = lagrange(self.slow, excess[slow])
        matrix[middle, _SLOW_NODES + np.searchsorted(self.middle, excess[middle])] = 1
        if self.tail:
            nodes, points = self.fast[0] / self.fast, self.fast[0] / excess[fast]
            falling = np.divide.outer(points, nodes) ** decay
            matrix[fast, -len(nodes) :] = lagrange(nodes, points) * falling
        return matrix

    @cached_property
    def weights(self) -> np.ndarray:
        """Weights at the stored rates for a sum whose terms fall like rate^−2."""
        return self.kernel.weights @ self.reader(self.kernel.excess, decay=2)


def lagrange(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the Lagrange polynomials of `nodes` at `points`, shaped (points, nodes)."""
    same = np.eye(len(nodes), dtype=bool)
    gaps = np.where(same, 1, nodes[:, None] - nodes)
    return np.where(same, 1, (points[:, None, None] - nodes) / gaps).prod(axis=2)
