"""`Exit`: through which wall a path is absorbed, and with what value of the functional A."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..checks.arguments import one_number
from ..checks.types import Field, Name
from ..core.executors import Pool, mapper_for
from ..core.goal import Goal
from ..core.run import Method, Run
from ..core.system import System
from ..equation.memories import memory_on
from ..equation.model import Absorber, Model
from ..fields.delta import Delta
from ..job import Job
from ..results.solution import Solution
from ..solver import run_job
from ..spaces.discrete.discretisation import Discretisation
from ..temporal.stationary.converging import Converging
from .absorption import (
    RARE_EXIT,
    Absorption,
    Shifted,
    has_moment,
    require_absorption,
    require_conservation,
)
from .distributions import Estimate, Inverted, distribution
from .exit_law import law_at_exit
from .moments import moment_order


class Exit:
    """The statistics of A at the moment of absorption, over the paths that leave by one wall.

    Get it from `PathFunctional.at_exit`. A `Solution` from here has the one time ``inf``. Only
    `mean` and `variance` are conditioned on that exit. The keywords are those of `PathFunctional`.

    Examples
    --------
    >>> mesh = skfem.MeshLine(np.linspace(0, 1, 5))
    >>> space = fk.LDG(skfem.Basis(mesh, fk.ElementLineLegendre(3)), dirichlet=0)
    >>> fk.PathFunctional(space, alpha=1).at_exit("right")
    Exit(wall='right')
    """

    def __init__(self, model: Model, space: Discretisation, wall: Name | None) -> None:
        self._model, self._space, self._wall = replace(model, absorber=Absorber(wall)), space, wall
        require_absorption(space.matrices)
        require_conservation(
            space.mass.spectrum(space.matrices), memory_on(space, model.memory), np.inf
        )
        space.exit_load(wall)  # so that a bad wall raises here, not in a later solve

    def probability(
        self,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
        atol: float = 0.0,
    ) -> Solution:
        """Find the probability that a path leaves through the wall.

        It depends on the memory only if paths are reset.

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
        job = self._job(_Steady(Absorption.probability), points, executor)
        return run_job(job, tol, atol, mesh_tol, "probability")

    def laplace(
        self,
        p: complex,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
        atol: float = 0.0,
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
        rate = one_number("p", p)
        method = _Steady(lambda absorption, accuracy: absorption.laplace(rate, accuracy), rate)
        job = self._job(method, points, executor)
        return run_job(job, tol, atol, mesh_tol, "E[exp(−pA)] at exit")

    def mean(
        self,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
        atol: float = 0.0,
    ) -> Solution:
        """Find the mean of A among the paths that leave through the wall.

        Returns
        -------
        Solution
            As a function of the starting point.

        Raises
        ------
        ValueError
            If the mean is infinite, as with a power law and no `reset`.

        Examples
        --------
        >>> mesh = skfem.MeshLine(np.linspace(0, 1, 5))
        >>> space = fk.LDG(skfem.Basis(mesh, fk.ElementLineLegendre(3)), dirichlet=0)
        >>> fk.PathFunctional(space, alpha=1).at_exit("right").mean().probe([0.5]).round(6)
        array([[0.125]])
        """
        job = self._job(self._of_order(Absorption.conditional, 1, "mean"), points, executor)
        return run_job(job, tol, atol, mesh_tol, "mean of A at exit")

    def variance(
        self,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
        atol: float = 0.0,
    ) -> Solution:
        """Find the variance of A among the paths that leave through the wall, if it is finite.

        Returns
        -------
        Solution
            As a function of the starting point.

        Examples
        --------
        >>> mesh = skfem.MeshLine(np.linspace(0, 1, 5))
        >>> space = fk.LDG(skfem.Basis(mesh, fk.ElementLineLegendre(4)), dirichlet=0)
        >>> (1 / fk.PathFunctional(space, alpha=1).at_exit().variance().probe([0.5])).round(4)
        array([[96.]])
        """
        job = self._job(self._of_order(Absorption.conditional, 2, "variance"), points, executor)
        return run_job(job, tol, atol, mesh_tol, "variance of A at exit")

    def moment(
        self,
        order: int,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
        atol: float = 0.0,
    ) -> Solution:
        """Find E[A^order] over the paths that leave through the wall, for an `order` from 0 to 12.

        Returns
        -------
        Solution
            As a function of the starting point.

        Examples
        --------
        >>> mesh = skfem.MeshLine(np.linspace(0, 1, 5))
        >>> space = fk.LDG(skfem.Basis(mesh, fk.ElementLineLegendre(4)), dirichlet=0)
        >>> fk.PathFunctional(space, alpha=1).at_exit("right").moment(1).probe([0.5]).round(6)
        array([[0.0625]])
        """
        method = self._of_order(Absorption.moment, moment_order(order), f"moment {order}")
        job = self._job(method, points, executor)
        return run_job(job, tol, atol, mesh_tol, f"moment {order} of A at exit")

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

        The cdf rises to the exit's `probability`. `tol` is relative to the largest such
        probability among the starting points.

        Returns
        -------
        numpy.ndarray
            Shaped (len(values), m) for m points, or (len(values),) with `start`.

        Examples
        --------
        >>> mesh = skfem.MeshLine(np.linspace(0, 1, 9))
        >>> space = fk.LDG(skfem.Basis(mesh, fk.ElementLineLegendre(3)), dirichlet=0)
        >>> fk.PathFunctional(space, alpha=1).at_exit("right").cdf([0.1, 9], [0.5]).round(3)
        array([[0.263],
               [0.5  ]])
        """
        job = self._job(Inverted(law_at_exit, values, True, mapper_for(executor)), points)
        return distribution(job, start, tol, mesh_tol, return_error)

    def pdf(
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
        """Find the density of A over the paths that leave through the wall, without the atom at 0.

        It is the derivative of `cdf`.

        Returns
        -------
        numpy.ndarray
            Shaped (len(values), m) for m points, or (len(values),) with `start`.

        Examples
        --------
        >>> mesh = skfem.MeshLine(np.linspace(0, 1, 5))
        >>> space = fk.LDG(skfem.Basis(mesh, fk.ElementLineLegendre(4)), dirichlet=0)
        >>> fk.PathFunctional(space, alpha=1).at_exit("right").pdf([0.1], [0.5]).round(2)
        array([[2.34]])
        """
        job = self._job(Inverted(law_at_exit, values, False, mapper_for(executor)), points)
        return distribution(job, start, tol, mesh_tol, return_error)

    def __repr__(self) -> str:
        return f"Exit(wall={self._wall!r})"

    def _of_order(
        self, solve: Callable[[Absorption, int, float], Shifted], order: int, name: str
    ) -> Method:
        """Return the method that calls `solve` with this `order`; raise if that may be infinite.

        `name` is what the error message calls the quantity.
        """
        model = self._model
        memory = memory_on(self._space, model.memory)
        potential = self._space.values(model.potential)
        if not model.reset and not has_moment(order, memory, potential, bool(model.age)):
            raise ValueError(
                f"The {name} at exit is infinite, or not known to be finite, for {memory!r}: the "
                "waits of a power law have no mean. Use cdf or laplace, reset, or a memory with a "
                "positive onset, such as Tempered(alpha, rate)."
            )
        return _Steady(lambda absorption, accuracy: solve(absorption, order, accuracy))

    def _job(self, method: Method, points: ArrayLike | None, executor: Pool | None = None) -> Job:
        """Return the job that applies `method` to this exit's model, at t = ∞."""
        # The executor is checked but not used, since each steady solve needs the one before.
        mapper_for(executor)
        model = replace(self._model, potential=self._model.potential.as_read())
        return Job(model, self._space, method, np.array([np.inf]), copy(points))


@dataclass(frozen=True)
class _Steady:
    """The method of a `Job` that calls `solve` ever more accurately, until two results agree.

    `p` is the rate in the weight exp(−p A), which the estimate of the rounding error needs.
    """

    solve: Callable[[Absorption, float], Shifted]
    p: complex = 0.0

    def start(self, system: System, times: np.ndarray, goal: Goal) -> Run:
        return _AtExit(self, system, times, goal)


class _AtExit(Converging):
    """The run of `_Steady`, which has one state."""

    def __init__(self, method: _Steady, system: System, times: np.ndarray, goal: Goal) -> None:
        super().__init__(system, times, goal)
        self.question, self.absorption = method.solve, Absorption(system)
        self.doubt = self.absorption.rounding_error(goal.tol, method.p)

    def solve(self, chosen: np.ndarray, accuracy: float) -> np.ndarray:
        u, self.offset = self.question(self.absorption, accuracy)
        return u[None]

    def advice(self) -> str:
        if self.doubt:
            return RARE_EXIT
        return "Rounding limits it where few paths take that exit. Raise tol, or move the points."
