"""The piecewise polynomial in time behind the L1 and L2 formulas.

L1 joins the values by lines, as in Liu and Deng. L2 bends each line into the parabola through the
value before (Gao, Sun and Zhang, J. Comput. Phys. 259, 2014). Both are integrated exactly against
each exponential of the kernel.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import exprel, factorial

from ..exponentials import Exponentials

# A step that is more than this many times as long as the one before stays linear, since a parabola
# would overshoot.
_LARGEST_RATIO = 2.0
_SMALL = 0.3  # the value of rate · step below which a series replaces a closed form that cancels
_POWERS = np.arange(12)
_BEND_SERIES = -((-1.0) ** _POWERS) * _POWERS / factorial(_POWERS + 2)


class Interpolant:
    """The piecewise linear or `quadratic` interpolant of values v_n on a time `grid`.

    On step n, v = v_(n−1) + (v_n − v_(n−1)) θ + bend_n θ (θ − 1), for θ from 0 to 1.

    ``bends[n]`` gives bend_n from v_(n−2), v_(n−1) and v_n. It is zero on a linear piece.
    """

    def __init__(self, grid: np.ndarray, quadratic: bool) -> None:
        self.grid, self.quadratic = grid, quadratic
        self.steps = np.diff(grid, prepend=0.0)
        self.bends = np.zeros((len(grid), 3))
        if quadratic:
            ratio = self.steps[2:] / self.steps[1:-1]
            ratio = np.where(ratio <= _LARGEST_RATIO, ratio, 0)
            self.bends[2:] = np.column_stack([ratio**2 / (1 + ratio), -ratio, ratio / (1 + ratio)])

    def at(self, n: int, t: float) -> np.ndarray:
        """Return the weights of v_(n−2), v_(n−1) and v_n in v(t), for t within step n."""
        theta = (t - self.grid[n - 1]) / self.steps[n]
        return np.array([0, 1 - theta, theta]) + self.bends[n] * theta * (theta - 1)

    def integral(self, n: int) -> np.ndarray:
        """Return the weights of v_(n−2), v_(n−1) and v_n in the integral of v over step n."""
        return self.steps[n] * (np.array([0, 0.5, 0.5]) - self.bends[n] / 6)

    def slope(self, n: int) -> np.ndarray:
        """Return the weights of v_(n−2), v_(n−1) and v_n in v' at the end of step n."""
        return (np.array([0, -1, 1]) + self.bends[n]) / self.steps[n]

    def responses(self, rates: np.ndarray, first: int, n: int) -> np.ndarray:
        """Return the weights of v_(first−1), …, v_n in ∫ exp(−rate (t_n − s)) v'(s) ds.

        The integral runs from t_first to t_n. The result has a row for each of the `rates`.
        """
        later = slice(first + 1, n + 1)
        z = np.outer(rates, self.steps[later])
        decay = np.exp(np.outer(rates, self.grid[later] - self.grid[n]))
        mean = exprel(-z)
        weights, slopes = np.zeros((len(rates), n - first + 2)), decay * mean
        weights[:, 2:] += slopes
        weights[:, 1:-1] -= slopes
        if self.quadratic:
            # ∫ exp(−z (1 − θ)) (2θ − 1) dθ, whose closed form cancels for a small z
            closed = (2 - (2 + z) * mean) / np.maximum(z, _SMALL)
            series = polyval(np.minimum(z, _SMALL), _BEND_SERIES)
            curved = decay * np.where(z < _SMALL, series, closed)
            for node in range(3):
                weights[:, node : n - first + node] += curved * self.bends[later, node]
        return weights

    def derivative(self, kernel: Exponentials, first: int, n: int) -> np.ndarray:
        """Return the weights of v_(first−1), …, v_n in ∫ ω(t_n − s) v'(s) ds.

        The integral runs from t_first to t_n, and ω is the `kernel`.
        """
        weights = kernel.weights @ self.responses(kernel.rates, first, n)
        weights[..., -3:] += np.multiply.outer(kernel.instant, self.slope(n))
        return weights
