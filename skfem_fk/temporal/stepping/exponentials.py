"""A memory kernel as a sum of exponentials, which makes the history of a step a recurrence.

The kernel ω of a memory with the symbol φ is the integral over all rates λ

    ω(t) = (1/π) ∫ Im φ(−λ + i0) e^(−λt) dλ / λ.

It is discretised in log λ, as by Beylkin and Monzón (Appl. Comput. Harmon. Anal. 28, 2010). Where
that measure has atoms or sharp peaks, the rates are the nodes of a Gauss rule for it instead.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...checks.machine import LARGEST_EXPONENT, ROUNDING, TINY
from ...core.snapshots import Snapshot, nested, taken, unnested
from ...memories.memory import Memory
from ...memories.properties import jump_across_cut

# The error constant and the two margins decide the rates at which checkpoints hold histories, so
# they are part of the checkpoint format.
_ERROR_CONSTANT = 30  # the constant in the error bound of the trapezoidal rule
# The factors by which the rates reach beyond those that could safely be lumped, at either end.
_SLOW_MARGIN, _FAST_MARGIN = 100, 1e3
# The relative difference up to which two rates count as equal. A rate is the exponential of a long
# sum, which magnifies the last bit.
_SAME_RATE = 1e-11
_OVERFLOW = 700  # the largest logarithm of a rate
# The sum is compared with the symbol at this many values of s, plus one for each factor e in their
# range.
_CHECKS = 12
_SYMBOL_ROUNDING = 1e-9  # the relative rounding allowed in a user's symbol, as in (1 + s)^α − 1
# The spacing and width of the bell curves in log λ. Such bells add up to 1, and fit to rounding.
_BELL_SPACING, _BELL_WIDTH = 0.22, 0.3


class Exponentials:
    """A `memory`'s kernel as a sum of exponentials, for times from `shortest` to `longest`:

        ω(t) ≈ instant · δ(t) + Σ weights · exp(−rates · t).

    ω is the Laplace transform of the jump of φ across its cut. The trapezoidal rule on a `grid` in
    the logarithm of the rate, with spacing h, has a relative error below 30 exp(−π²/h) for every
    power law and so for their positive mixtures; h is chosen to make that `accuracy`. What lies
    beyond the two ends is lumped into the slowest rate and into `instant`, so that φ is matched
    there. That is why orders near 0 and near 1 cost no more terms.

    Each rate is `onset` plus its `excess`, so that a kernel keeps its digits as it decays.
    """

    instant: Any
    weights: Any
    stride = 1  # if `weights` has rows, every stride-th row is enough to span them all

    def __init__(self, memory: Memory, shortest: float, longest: float, accuracy: float) -> None:
        self.accuracy, spacing = accuracy, np.pi**2 / np.log(_ERROR_CONSTANT / accuracy)
        lowest = np.log(accuracy / longest / _SLOW_MARGIN)
        highest = np.log(_FAST_MARGIN / accuracy / shortest)
        excess = np.exp(np.arange(lowest, min(highest, _OVERFLOW), spacing))
        self.onset, self.grid = memory.onset, np.append(0.0, excess)
        rates = memory.onset + excess
        weights = spacing / np.pi * jump_across_cut(memory, excess) * (excess / rates)

        s = np.geomspace(0.5 / longest, 1 / shortest, _CHECKS + int(np.log(longest / shortest)))
        slowest, self.instant = _lumps(memory.symbol, s, rates, weights)
        self.excess, self.weights = self.grid, np.append(slowest * weights.any(), weights)
        if not self._misfit(memory, s) <= accuracy + _SYMBOL_ROUNDING:
            self._fit(memory, np.geomspace(s[0], s[-1] + memory.onset, 4 * len(s)))
        self.is_local = not self.weights.any()

    @property
    def rates(self) -> np.ndarray:
        return self.onset + self.excess

    @property
    def is_used(self) -> np.ndarray:
        """A mask of the exponentials in the sum whose weight is not zero."""
        return self.weights != 0

    def by_kernel(self) -> list[tuple[Any, np.ndarray]]:
        """Return (indices of the rates λ, weights w) for each sum Σ w exp(−λt) that is held.

        There is one sum, unless the memory varies in space.
        """
        return [(slice(None), self.weights)]

    def at_points(self, weights: np.ndarray, points: slice = slice(None)) -> np.ndarray:
        """Return `weights`, or any linear function of them, at the quadrature `points`.

        Here they are the same everywhere and are returned as they are. For a memory that varies in
        space, their first axis, of kernels, is replaced by a last axis of points.
        """
        return weights

    def weigh(self, weights: np.ndarray, rows: np.ndarray, out: Any = None) -> np.ndarray:
        """Return the sum of `rows` of values, times `weights` that come from `at_points`."""
        floats = None if out is None else out.view(float)
        return np.matmul(weights, rows.view(float), out=floats).view(rows.dtype)

    def snapshot(self) -> Snapshot:
        """Return the rates and weights for a checkpoint.

        A stored history is valid only with its own rates, and those depend on the processor.
        """
        names = "excess", "weights", "instant", "onset", "grid"
        arrays = {name: np.array(getattr(self, name)) for name in names}
        return nested("kernel", {**arrays, "is_rate": np.isin(self.grid, self.excess)})

    def restore(self, state: Snapshot) -> None:
        """Take the rates and weights from a checkpoint; keep any that an earlier format lacks."""
        stored = unnested("kernel", self.snapshot() | state)
        excess, grid = taken(stored, "excess", None), taken(stored, "grid", None)
        # The rows of an order that varies belong to this machine's own interpolation in α.
        if self.weights.ndim > 1 and _same(self.excess, self.grid) and _same(excess, self.grid):
            return
        rows = self.weights.shape[:-1]
        self.excess, self.weights = excess, taken(stored, "weights", *rows, len(excess))
        self.onset, self.instant = float(taken(stored, "onset")), taken(stored, "instant", *rows)
        self.is_local = not self.weights.any()
        # A point of the grid that is also a rate must be that rate to the last bit.
        rates = excess[excess.searchsorted(grid * (1 - _SAME_RATE)).clip(max=len(excess) - 1)]
        is_rate = taken(stored, "is_rate", len(grid)) & np.isclose(rates, grid, _SAME_RATE, 0)
        self.grid = np.where(is_rate, rates, grid)

    def _fit(self, memory: Memory, s: np.ndarray) -> None:
        """Replace the rates and weights by a Gauss rule for the measure of e^(onset · t) ω(t).

        `accuracy` becomes the misfit of the symbol at the points i · `s`. If that is too large, a
        `ValueError` is raised.
        """

        def symbol(s: np.ndarray) -> np.ndarray:
            shifted = s - self.onset + 1j * TINY
            return s * (memory.symbol(shifted) / shifted)

        self.onset *= 1 - 1 / LARGEST_EXPONENT  # φ loses all its digits next to a pole
        excess, weights = _gauss_rule(symbol, s[0], *np.log(self.grid[[1, -1]]))
        slowest, self.instant = np.maximum(np.real(_lumps(symbol, s, excess, weights)), 0)
        self.excess, self.weights = np.append(0.0, excess), np.append(slowest, weights)
        wanted, self.accuracy = self.accuracy, max(self._misfit(memory, 1j * s), ROUNDING)
        if not self.accuracy <= wanted + _SYMBOL_ROUNDING:
            raise ValueError(
                f"memory: {memory!r} is {self.accuracy:.0e} from the sum of exponentials that "
                "steps need. Its symbol must be analytic off the negative axis, have no "
                "singularity right of −onset, and be written so that it loses no digits."
            )

    def _misfit(self, memory: Memory, s: np.ndarray) -> float:
        """Return the largest relative error of this sum's symbol, at the points `s`."""
        values = self.instant * s + (s[:, None] / (s[:, None] + self.rates)) @ self.weights
        return float(np.abs(values / memory.symbol(s) - 1).max())


def _same(rates: np.ndarray, others: np.ndarray) -> bool:
    return rates.shape == others.shape and np.allclose(rates, others, _SAME_RATE, 0)


def _lumps(
    symbol: Callable, s: np.ndarray, rates: np.ndarray, weights: np.ndarray
) -> tuple[float, float]:
    """Return the constant and the factor of s that make a sum match `symbol` at both ends of `s`.

    They are the weight of the slowest rate, and `instant`.
    """
    s = s[[0, -1]]
    low, high = symbol(s) - (s[:, None] / (s[:, None] + rates)) @ weights
    instant = (high - low) / (s[1] - s[0])
    return low - instant * s[0], instant


def _gauss_rule(
    symbol: Callable, slowest: float, lowest: float, highest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return rates and weights for the measure ν in φ(s) = ∫ s / (s + λ) dν(λ).

    φ is the `symbol`, and log λ runs from `lowest` to `highest`. In L²(ν), Galerkin's method on
    bell curves gives the eigenvalues of the multiplication by log λ. So rates and weights are
    positive, an atom takes one rate, and the error is the square of the error with which the bells
    fit 1 / (s + λ). The products of bells are integrated by Cauchy's formula, on a ray next to the
    cut. ν is first divided by φ(λ + slowest), which makes it of one size throughout.
    """
    centres, eps = np.arange(lowest, highest, _BELL_SPACING), np.finfo(float).eps
    step = _BELL_SPACING / 4
    reach = int(_BELL_WIDTH * np.sqrt(-np.log(eps)) / step) + 1  # half a product of bells, in steps
    ray = step * np.arange(-reach, 4 * len(centres) + reach) - 1j * _BELL_WIDTH
    rates, offsets = np.exp(lowest + ray), ray[: 2 * reach + 1]
    values = sliding_window_view(symbol(-rates) / symbol(rates + slowest), len(offsets))[::2]
    bell = np.exp(-((offsets / _BELL_WIDTH) ** 2)) * step / np.pi
    pairs = np.add.outer(*[np.arange(len(centres))] * 2)  # a product is a bell at their middle
    overlaps = np.exp(-((np.subtract.outer(centres, centres) / (2 * _BELL_WIDTH)) ** 2))
    gram, moment = (overlaps * (values @ each).imag[pairs] for each in (bell, bell * offsets))
    product = moment + gram * np.add.outer(centres, centres) / 2

    sizes, vectors = np.linalg.eigh(gram)
    kept = sizes > max(-2 * sizes[0], eps * sizes[-1])  # negative eigenvalues show the noise
    orthonormal = vectors[:, kept] / np.sqrt(sizes[kept])
    nodes, vectors = np.linalg.eigh(orthonormal.T @ product @ orthonormal)
    one = gram.sum(axis=0) * _BELL_SPACING / (np.sqrt(2 * np.pi) * _BELL_WIDTH)
    rates = np.exp(nodes.clip(lowest, highest))
    return rates, (one @ orthonormal @ vectors) ** 2 * symbol(rates + slowest).real
