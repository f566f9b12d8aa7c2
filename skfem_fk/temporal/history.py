"""The history sum of L1 and L2, advanced in blocks of steps by matrix products."""

import numpy as np

from .exponentials import Exponentials, Window
from .interpolant import Interpolant
from .memories import Memory
from .run import State, widened

ACCURACY = 1e-9  # relative, of the kernel that acts on earlier blocks
BLOCK = 16
_CHUNK = 4096  # columns that stay in cache between the two products


class History:
    """Gives ∫ ω(t_n − s) v'(s) ds for values v_0, v_1, … that arrive one by one.

    Steps of the current block enter with their exact weights. Earlier ones are folded into one
    vector per rate of a `Window`. Everything lives in the rows of one array::

        unused | folded, one per rate | v_(first−1), v_first, …, v_(n−1) | sums for steps n, …

    The rows at the end hold what earlier blocks contribute to the coming steps. Each is replaced
    by its step's value, so the sum for a step is one product with adjacent rows.
    """

    def __init__(self, interpolant: Interpolant, memory: Memory, exact: bool) -> None:
        self.interpolant, grid = interpolant, interpolant.grid
        span = interpolant.steps[1:].min(), grid[-1]
        self.near = Exponentials(memory, *span, accuracy=1e-15)
        self.far = Exponentials(memory, *span, accuracy=ACCURACY)
        self.block = len(grid) - 1 if exact else BLOCK
        folds = range(self.block, len(grid) - 1, self.block)
        self.offset = max((len(self._window(fold)) for fold in folds), default=0)
        self.row_count = self.offset + 2 + self.block
        self.first = self.last = self.folded = 0

    def begin(self, v: np.ndarray) -> None:
        self.rows = np.zeros((self.row_count, v.size), v.dtype)
        self.rows[self.offset + 1] = v.ravel()

    def split(self) -> tuple[float, np.ndarray]:
        """Return `lead` and `past` such that the sum at the next step is lead · v + past."""
        if self.last - self.first == self.block:
            self._fold()
        weights = self.interpolant.derivative(self.near, self.first, self.last + 1)
        lead, weights[-1] = weights[-1], 1.0
        rows = self.rows[self.offset : self.offset + len(weights)]
        return lead, (weights @ rows.view(float)).view(rows.dtype)

    def append(self, v: np.ndarray) -> None:
        self.rows = widened(self.rows, v)
        self.last += 1
        self.rows[self.offset + 1 + self.last - self.first] = v.ravel()

    def scale(self, factor: np.ndarray) -> None:
        """Multiply everything so far by a number, or point by point."""
        self.rows = widened(self.rows, factor)
        self.rows[self.offset - self.folded :] *= np.ravel(factor)

    def snapshot(self) -> State:
        position = np.array([self.first, self.last])
        return {"position": position, "rows": self.rows[self.offset - self.folded :]}

    def restore(self, state: State) -> None:
        self.first, self.last = state["position"].tolist()
        self.folded = len(state["rows"]) - 2 - self.block
        self.rows = widened(self.rows, state["rows"])
        self.rows[self.offset - self.folded :] = state["rows"]

    def _window(self, fold: int) -> Window:
        next_step = self.interpolant.steps[fold + 1]
        return self.far.window(self.interpolant.grid[fold], (1 - np.log(ACCURACY)) / next_step)

    def _fold(self) -> None:
        grid, first, last, offset = self.interpolant.grid, self.first, self.last, self.offset
        window = self._window(last)
        update = self.interpolant.responses(window.rates, first, last)
        if first:
            decay = np.exp(-window.rates * (grid[last] - grid[first]))
            update = np.hstack([decay[:, None] * self._window(first).reader(window.excess), update])
        lags = grid[last + 1 : last + 1 + self.block] - grid[last]
        terms = self.far.weights * np.exp(-np.outer(lags, self.far.rates))
        forecast = terms @ window.reader(self.far.excess)

        rows = self.rows.view(float)
        for start in range(0, rows.shape[1], _CHUNK):
            chunk = rows[:, start : start + _CHUNK]
            folded = update @ chunk[offset - self.folded :]
            chunk[offset - len(window) : offset] = folded
            chunk[offset : offset + 2] = chunk[-2:]
            np.matmul(forecast, folded, out=chunk[offset + 2 : offset + 2 + len(lags)])
        self.first, self.folded = last, len(window)
