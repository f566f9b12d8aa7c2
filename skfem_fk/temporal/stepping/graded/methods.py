"""The methods `L1` and `L2`, and the choice of their time grid, which is fixed in advance."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ....checks.arguments import positive_number, whole_number
from ....core.goal import Goal
from ....core.system import System
from ....memories.properties import short_time_order
from ....memories.varying import members
from ...grids import graded_grid, steepest_grading, time_grid
from .interpolant import Interpolant
from .marching import Marching

_FIRST_STEP = 1e-200  # the shortest first step that the default grading may give
_SAME_TIME = 1e-12  # a grid that ends this close to the last output was meant to reach it


@dataclass(frozen=True)
class L1:
    """Liu and Deng's piecewise linear stepping, of order 2 − α on a graded grid.

    Parameters
    ----------
    steps
        The number of steps up to the last output time.
    grading
        The exponent γ in t_n = T (n / steps)^γ. The default is (2 − α) / α, lowered where the
        first step would otherwise fall below 1e-200.
    grid
        Your own times from 0 on, in place of `steps` and `grading`.
    history
        ``"fast"`` keeps a sum of exponentials; ``"exact"`` keeps every step.

    Examples
    --------
    >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1)))
    >>> problem = fk.Problem(space, alpha=0.5, source=1)  # u = 2 √(t / π)
    >>> fk.solve(problem, np.pi, fk.L1(steps=200)).probe([0.5]).round(3)
    array([[2.]])
    """

    steps: int | None = None
    grading: float | None = None
    grid: ArrayLike | None = None
    history: str = "fast"

    def __post_init__(self) -> None:
        if self.history not in ("fast", "exact"):
            raise ValueError(f"history must be 'fast' or 'exact', not {self.history!r}.")
        if (self.steps is None) == (self.grid is None):
            raise ValueError("L1 needs exactly one of steps and grid, as in L1(steps=200).")
        if self.grid is None:
            _check(self.steps, self.grading)
        elif self.grading is not None:
            raise ValueError("grading goes with steps; a grid is used as it is. Leave one out.")
        else:
            object.__setattr__(self, "grid", tuple(time_grid(self.grid).tolist()))

    def __repr__(self) -> str:
        size = f"steps={self.steps}, grading={self.grading}"
        size = size if self.grid is None else f"grid=<{np.size(self.grid)} times>"
        return f"L1({size}, history={self.history!r})"

    def start(self, system: System, times: np.ndarray, goal: Goal) -> Marching:
        if self.steps is None:
            grid = _reaching(np.array(self.grid), times[-1])
        else:
            grid = _graded(system, times[-1], self.steps, self.grading, order=2)
        return Marching(
            "L1", system, times, goal, Interpolant(grid, False), self.history == "exact"
        )


@dataclass(frozen=True)
class L2:
    """Piecewise quadratic stepping, of order 3 − α on a graded grid, with the fast history.

    Parameters
    ----------
    steps
        The number of steps up to the last output time.
    grading
        The exponent γ in t_n = T (n / steps)^γ. The default is (3 − α) / α, lowered as for `L1`.

    Examples
    --------
    >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1)))
    >>> problem = fk.Problem(space, alpha=0.5, source=1)  # u = 2 √(t / π)
    >>> fk.solve(problem, np.pi, fk.L2(steps=200)).probe([0.5]).round(4)
    array([[2.]])
    """

    steps: int
    grading: float | None = None

    def __post_init__(self) -> None:
        _check(self.steps, self.grading)

    def start(self, system: System, times: np.ndarray, goal: Goal) -> Marching:
        grid = _graded(system, times[-1], self.steps, self.grading, order=3)
        return Marching("L2", system, times, goal, Interpolant(grid, True), exact=False)


def _check(steps: int | None, grading: float | None) -> None:
    """Raise unless `steps` is a positive whole number, and `grading` is positive or None."""
    whole_number("steps", steps, least=1)
    if grading is not None:
        positive_number("grading", grading)


def _graded(
    system: System, end: float, steps: int, grading: float | None, order: int
) -> np.ndarray:
    """Return the graded grid up to `end`; the default grading gives the order `order` − α."""
    if not end:
        return np.array([0, _FIRST_STEP])  # only the initial state is wanted
    if grading is None:
        alpha = min(short_time_order(each, end) for each in members(system.memory))
        grading = max(1, min((order - alpha) / alpha, steepest_grading(end, steps, _FIRST_STEP)))
    return graded_grid(end, steps, grading)


def _reaching(grid: np.ndarray, end: float) -> np.ndarray:
    """Return a user's `grid` up to the first time that reaches `end`; raise if none does."""
    if grid[-1] < end * (1 - _SAME_TIME):
        raise ValueError(f"grid ends at {grid[-1]:g}, before the last time {end:g}; extend it.")
    grid[-1] = max(grid[-1], end)
    return grid[: max(2, int(np.searchsorted(grid, end)) + 1)]
