"""The substantial derivative at the next time of a grid, in the form weight · u − past.

The substantial derivative of u is e^(−κt) times the Caputo derivative of v = e^(κt) u. The scheme
interpolates v, not u.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ....checks.arguments import numbers
from ....checks.types import Shift
from ....core.run import widened
from ....memories.families import memory_from
from ....memories.memory import Memory
from ...grids import time_grid
from .convolution import Convolution
from .interpolant import Interpolant

_LARGEST_EXPONENT = 30.0  # the bound on |Re κ| (t − origin), which keeps far from an overflow


class Substantial:
    """Computes the substantial derivative of values u that arrive one step at a time.

    The `convolution` holds v = e^(κ (t − origin)) u, for which the scheme is free of κ. The origin
    moves up before that exponential grows large, so only differences of times count.
    """

    def __init__(self, convolution: Convolution, initial: np.ndarray, kappa: Shift) -> None:
        self.convolution, self.kappa, self.shape = convolution, kappa, initial.shape
        self.origin, self.largest_rate = 0.0, np.abs(kappa.real).max()
        convolution.begin(widened(initial, np.asarray(kappa)))

    @cached_property
    def coming(self) -> tuple[Any, np.ndarray, np.ndarray]:
        """The weight, the past and the decay e^(−κ (t − origin)), at the next time of the grid.

        The derivative at that time is weight · u − past.
        """
        t = self.convolution.interpolant.grid[self.convolution.last + 1]
        if self.largest_rate * (t - self.origin) > _LARGEST_EXPONENT:
            self.convolution.scale(np.exp(self.kappa * (self.origin - t)))
            self.origin = t
        decay = np.exp(self.kappa * (self.origin - t))
        weight, past = self.convolution.split()
        past = past.reshape(self.shape)
        past *= decay
        return weight.reshape(self.shape) if weight.ndim else weight, past, decay

    def take_rate(self, kappa: np.ndarray) -> None:
        """Let the history decay by a κ that depends on t, given its mean over the coming step."""
        step = self.convolution.interpolant.steps[self.convolution.last + 1]
        self.convolution.scale(np.exp(-kappa * step))

    def push(self, u: np.ndarray) -> None:
        """Add `u` to the history as the value at the next time, and move on to that time."""
        self.convolution.append(u, self.coming[2])
        del self.coming


class History:
    """The fast history of `L1`, for a time loop of your own over ``grid[1:]``.

    At the next time of the grid, e^(−κt) ∂_t^α (e^(κt) u) is ``weight * u - past``. A step costs
    the same however many came before, and about fifty states are kept.

    Parameters
    ----------
    initial
        u at t = 0: a number, or an array of any shape.
    grid
        The times from 0 on, as from `graded_grid`.
    alpha, memory
        One of them, as for `Problem`.
    kappa
        A number, or one for each entry of `initial`.

    Examples
    --------
    ∂^½ u = −u, whose solution at t = 1 is e · erfc(1):

    >>> grid = fk.temporal.graded_grid(1, steps=200, grading=3)
    >>> history = fk.temporal.History(1, grid, alpha=0.5)
    >>> for t in grid[1:]:
    ...     u = history.past / (history.weight + 1)
    ...     history.push(u)
    >>> print(f"{u:.3f}")
    0.428
    """

    def __init__(
        self,
        initial: ArrayLike,
        grid: ArrayLike,
        alpha: float | None = None,
        kappa: ArrayLike = 0,
        memory: Memory | None = None,
    ) -> None:
        start, rates = numbers("initial", initial), numbers("kappa", kappa).copy()
        if rates.shape not in ((), start.shape):
            raise ValueError(
                f"kappa has shape {rates.shape}, but must be a number or be shaped like initial, "
                f"{start.shape}. If it varies in space, keep the history at the quadrature points."
            )
        interpolant = Interpolant(time_grid(grid), quadratic=False)
        convolution = Convolution(interpolant, memory_from(alpha, memory), exact=False)
        self._derivative = Substantial(convolution, start, rates)
        self._left = np.size(grid) - 1  # the steps that remain

    @property
    def weight(self) -> float:
        """The factor of u in the derivative ``weight * u - past`` at the next time.

        Examples
        --------
        >>> fk.temporal.History(3, [0, 0.5], alpha=1).weight
        2.0
        """
        return float(self._unfinished().coming[0])

    @property
    def past(self) -> np.ndarray:
        """What earlier states give to the derivative ``weight * u - past``, shaped like `initial`.

        Examples
        --------
        >>> fk.temporal.History([3, 4], [0, 0.5], alpha=1).past
        array([6., 8.])
        """
        return self._unfinished().coming[1].copy()

    def push(self, u: ArrayLike) -> None:
        """Take `u` as the state at the next time, and move on.

        Examples
        --------
        >>> history = fk.temporal.History([3], [0, 1, 2], alpha=1)
        >>> history.push([5])
        >>> history.past
        array([5.])
        """
        derivative, state = self._unfinished(), numbers("u", u)
        if state.shape != derivative.shape:
            raise ValueError(f"u has shape {state.shape}, but initial has {derivative.shape}.")
        derivative.push(state)
        self._left -= 1

    def _unfinished(self) -> Substantial:
        """Return the derivative, or raise a `ValueError` if the grid has no further time."""
        if not self._left:
            raise ValueError("grid has no further time. Loop over grid[1:], with one push each.")
        return self._derivative
