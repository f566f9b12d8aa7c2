"""Which exit a path takes, and with what value of A."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..checks.accuracy import warn_inaccurate
from ..checks.types import Field, Name
from ..fields.delta import Delta
from ..solution import Solution
from .absorption import Absorption, State, law_at_exit, mean_wait
from .batches import Pool, mapper_for
from .distributions import Estimate, Request
from .paths import Goal, Paths, one_rate

_GAIN = 1e-2  # from one solve's accuracy to that of the next, which checks it
_FINEST = 1e-14  # rounding

_Solve = Callable[[Absorption, float], State]  # to an accuracy


class Exit:
    """A at the moment of absorption, over the paths that leave through one wall.

    Get it from `PathFunctional.at_exit`. A `Solution` from here has the one time ``inf``. Only
    `mean` is divided by the `probability`. The keywords are those of `PathFunctional`.

    Examples
    --------
    >>> mesh = skfem.MeshLine(np.linspace(0, 1, 5))
    >>> space = fk.LDG(skfem.Basis(mesh, fk.ElementLineLegendre(3)), dirichlet=0)
    >>> fk.PathFunctional(space, alpha=1).at_exit("right")
    Exit(wall='right')
    """

    def __init__(self, paths: Paths, wall: Name | None) -> None:
        self._paths, self._wall = paths, wall
        Absorption.of(paths, wall)  # to fail now

    def probability(
        self,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
    ) -> Solution:
        """Find the probability of leaving through the wall. The memory has no part in it.

        Returns
        -------
        Solution
            As a function of the starting point.

        Examples
        --------
        >>> mesh = skfem.MeshLine(np.linspace(0, 1, 5))
        >>> space = fk.LDG(skfem.Basis(mesh, fk.ElementLineLegendre(3)), dirichlet=0)
        >>> fk.PathFunctional(space, alpha=0.5).at_exit("right").probability().probe([0.3]).round(6)
        array([[0.3]])
        """
        goal = Goal(tol, points, mesh_tol)
        return self._solution(Absorption.probability, "probability", goal, executor)

    def laplace(
        self,
        p: complex,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
    ) -> Solution:
        """Find E[exp(−p A)] over the paths that leave through the wall, for a real or complex `p`.

        Returns
        -------
        Solution
            As a function of the starting point.

        Raises
        ------
        ValueError
            If p U is so far negative that the expectation is infinite.

        Examples
        --------
        >>> mesh = skfem.MeshLine(np.linspace(-1, 1, 9))
        >>> space = fk.LDG(skfem.Basis(mesh, fk.ElementLineLegendre(3)), dirichlet=0)
        >>> fk.PathFunctional(space, alpha=0.5).at_exit().laplace(1).probe([0]).round(4)
        array([[0.6481]])
        """
        rate = one_rate(p)

        def solve(absorption: Absorption, accuracy: float) -> State:
            return absorption.laplace(rate, accuracy)

        goal = Goal(tol, points, mesh_tol)
        return self._solution(solve, "E[exp(−pA)] at exit", goal, executor, rate)

    def mean(
        self,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
    ) -> Solution:
        """Find the mean of A among the paths that leave through the wall.

        Returns
        -------
        Solution
            As a function of the starting point.

        Raises
        ------
        ValueError
            If the mean wait is infinite, as with a power law.

        Examples
        --------
        >>> mesh = skfem.MeshLine(np.linspace(0, 1, 5))
        >>> space = fk.LDG(skfem.Basis(mesh, fk.ElementLineLegendre(3)), dirichlet=0)
        >>> fk.PathFunctional(space, alpha=1).at_exit("right").mean().probe([0.5]).round(6)
        array([[0.125]])
        """
        if np.isinf(mean_wait(memory := self._paths.memory)):
            raise ValueError(
                f"The mean at exit is infinite for {memory!r}, since the waits of a power law have "
                "no mean. Use cdf or laplace, or a memory such as Tempered(alpha, rate)."
            )
        goal = Goal(tol, points, mesh_tol)
        return self._solution(Absorption.mean, "mean of A at exit", goal, executor)

    def cdf(
        self,
        values: ArrayLike,
        points: ArrayLike | None = None,
        *,
        start: "Field | Delta | None" = None,
        tol: float = 1e-3,
        executor: Pool | None = None,
        return_error: bool = False,
        mesh_tol: float | None = None,
    ) -> Estimate:
        """Find P(A ≤ value, and exit through the wall), for a potential that is nowhere negative.

        It rises to the `probability`, and `tol` is relative to the largest of those.

        Returns
        -------
        numpy.ndarray
            As from `PathFunctional.cdf`.

        Examples
        --------
        >>> mesh = skfem.MeshLine(np.linspace(0, 1, 9))
        >>> space = fk.LDG(skfem.Basis(mesh, fk.ElementLineLegendre(3)), dirichlet=0)
        >>> fk.PathFunctional(space, alpha=1).at_exit("right").cdf([0.1, 9], [0.5]).round(3)
        array([[0.263],
               [0.5  ]])
        """
        mapper = mapper_for(executor)
        request = Request(True, values, points, start, tol, mesh_tol, mapper, return_error)
        return request.answer(self._paths, partial(law_at_exit, self._wall), np.inf)

    def __repr__(self) -> str:
        return f"Exit(wall={self._wall!r})"

    def _solution(
        self, solve: _Solve, quantity: str, goal: Goal, executor: Pool | None, p: complex = 0.0
    ) -> Solution:
        mapper_for(executor)  # checked as everywhere; these few solves wait for each other

        def compute(paths: Paths, tol: float, progress: bool | None) -> Solution:
            absorption = Absorption.of(paths, self._wall)
            rounding = absorption.report_rounding(tol, p)
            solution = _converged(paths, absorption, solve, tol, goal.points, quantity)
            solution.stats["error"] = max(solution.stats["error"], rounding)
            return solution

        return self._paths.solution(compute, goal)


def _converged(
    paths: Paths,
    absorption: Absorption,
    solve: _Solve,
    tol: float,
    points: ArrayLike | None,
    quantity: str,
) -> Solution:
    """Solve ever more exactly, until two states in a row agree where `tol` is to hold."""
    discrete, matrices = paths.discrete, absorption.matrices
    probe = None if points is None else discrete.probe(points)

    def size(u: np.ndarray, offset: float = 0.0) -> float:
        if probe is None:
            return matrices.norm(u + offset * matrices.quadrature.constant)
        return float(np.abs(probe @ u + offset).max(initial=0))

    accuracy, error = tol / 3, np.inf
    u, offset = solve(absorption, accuracy)
    while error > tol and (accuracy > _FINEST or np.isinf(error)):
        accuracy = max(_GAIN * accuracy, _FINEST)
        coarse, (u, offset) = u, solve(absorption, accuracy)
        gap = size(u - coarse) + _FINEST * offset
        error = min(gap / size(u, offset), 1.0) if size(u, offset) else float(gap > 0)
    if error > tol:
        warn_inaccurate(
            f"tol={tol:g} was not met: the {quantity} has an error of about {error:.1e}. Rounding "
            "limits it where almost no path takes that exit. Raise tol, or move the points."
        )
    whole = discrete.expand(u)
    if offset:
        whole = whole + offset * discrete.whole.constant
    stats = {"method": "Steady", "path": matrices.path, "steps": 0, **absorption.solver.counts}
    stats |= {"error": error, "tol": tol}
    return Solution(np.array([np.inf]), whole[None], paths.space, stats, quantity=quantity)
