"""A_t = ∫ U(X_s) ds as a function of the starting point."""

from collections.abc import Callable
from functools import partial

from numpy.typing import ArrayLike

from ..checks import arguments
from ..checks.types import Field, Name
from ..fields.delta import Delta
from ..problem import Problem
from ..solution import MEAN, VARIANCE, Solution
from ..solver import finish
from ..spaces.space import Space
from ..temporal.automatic import Automatic
from ..temporal.laplace.decay import decay_rate
from ..temporal.laplace.inversion import Inversion
from ..temporal.laplace.transform import Transform
from ..temporal.memories import Memory, memory_from
from ..temporal.system import System
from .batches import Pool, mapper_for
from .conditional import ConditionalTransform
from .distributions import Estimate, Request, law_at
from .exits import Exit
from .moments import ExitTransform, MomentTransform, PassageTransform
from .paths import Goal, Paths, one_rate

_HIGHEST_MOMENT = 12  # each order is a pole of the transform, and costs digits

_TransformOf = Callable[[Paths, System, float], Transform]  # the survival's, and its decay


class PathFunctional:
    """The statistics of A_t = ∫ potential(X_s) ds over the paths X that `space` describes.

    With absorbing walls, `laplace`, `moment`, `cdf` and `pdf` count only the paths that are alive
    at t, and are **not** divided by `survival`. `mean` and `variance` are: they are conditioned on
    survival.

    The methods take ``tol``, ``points`` and ``mesh_tol`` as `solve` does, and ``executor``: a
    `concurrent.futures.Executor` or a Dask client. A `Solution` that they return is a function of
    the starting point.

    Parameters
    ----------
    space
        An `LDG` or an `Operator`. Its wall data must be zero.
    alpha, memory
        One of them, as for `Problem`.
    potential
        U, a real field of either sign. With the default, A_t is the time itself.

    Examples
    --------
    The time spent in the right half of an interval:

    >>> mesh = skfem.MeshLine(np.linspace(0, 1, 9))
    >>> space = fk.LDG(skfem.Basis(mesh, fk.ElementLineLegendre(3)))
    >>> right = fk.PathFunctional(space, alpha=0.5, potential=lambda x: x[0] > 0.5)
    >>> right.mean(2).probe([0.1, 0.9]).round(2)
    array([[0.91, 1.09]])
    """

    def __init__(
        self,
        space: Space,
        alpha: float | None = None,
        potential: Field = 1.0,
        memory: Memory | None = None,
    ) -> None:
        self.space, self.memory = space, memory_from(alpha, memory)
        self._paths = Paths(space, self.memory, potential)

    def laplace(
        self,
        p: complex,
        times: ArrayLike,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
    ) -> Solution:
        """Find E[exp(−p A_t)], for a real or complex `p`.

        Returns
        -------
        Solution

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(3)))
        >>> fk.PathFunctional(space, 0.5, potential=2).laplace(1, 0.5).probe([0.3]).round(4)
        array([[0.3679]])
        """
        goal = Goal(tol, points, mesh_tol)
        return self._evolve(one_rate(p), "E[exp(−pA)]", times, goal, executor)

    def moment(
        self,
        order: int,
        times: ArrayLike,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
    ) -> Solution:
        """Find E[A_t^order], for an `order` from 0 to 12.

        Returns
        -------
        Solution

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(3)))
        >>> fk.PathFunctional(space, 0.5).moment(3, times=2).probe([0.3]).round(4)
        array([[8.]])
        """
        if (order := arguments.whole_number("order", order, least=0)) > _HIGHEST_MOMENT:
            raise ValueError(f"order must be at most {_HIGHEST_MOMENT}; use cdf for the tails.")
        transform, goal = partial(_moments, MomentTransform, order), Goal(tol, points, mesh_tol)
        return self._invert(transform, f"moment {order} of A", times, goal, executor)

    def mean(
        self,
        times: ArrayLike,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
    ) -> Solution:
        """Find the mean of A_t over the paths that are alive.

        Returns
        -------
        Solution

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(3)))
        >>> fk.PathFunctional(space, 0.5, lambda x: x[0]).mean([1, 4]).probe([0.5]).round(3).T
        array([[0.5, 2. ]])
        """
        transform, goal = partial(_moments, ConditionalTransform, 1), Goal(tol, points, mesh_tol)
        return self._invert(transform, MEAN, times, goal, executor)

    def variance(
        self,
        times: ArrayLike,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
    ) -> Solution:
        """Find the variance of A_t over the paths that are alive.

        Returns
        -------
        Solution

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(3)))
        >>> right = fk.PathFunctional(space, 1, lambda x: x[0] > 0.5)
        >>> right.variance(2400).probe([0.3]).round(1)  # t / 24
        array([[100.]])
        """
        transform, goal = partial(_moments, ConditionalTransform, 2), Goal(tol, points, mesh_tol)
        return self._invert(transform, VARIANCE, times, goal, executor)

    def survival(
        self,
        times: ArrayLike,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
    ) -> Solution:
        """Find the probability of not having been absorbed.

        Returns
        -------
        Solution

        Examples
        --------
        >>> basis = skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(3))
        >>> space = fk.LDG(basis, dirichlet=0)
        >>> fk.PathFunctional(space, alpha=1).survival(0.1).probe([0.5]).round(3)
        array([[0.474]])
        """
        return self._evolve(0.0, "survival", times, Goal(tol, points, mesh_tol), executor)

    def first_passage(
        self,
        times: ArrayLike,
        wall: Name | None = None,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
    ) -> Solution:
        """Find the density of the time of absorption, at positive `times`.

        With a `wall`, only absorption there counts, and the integral over all times is the
        probability of that exit.

        Returns
        -------
        Solution

        Examples
        --------
        >>> basis = skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(3))
        >>> space = fk.LDG(basis, dirichlet=0)
        >>> fk.PathFunctional(space, alpha=1).first_passage(0.1, "left").probe([0.5]).round(2)
        array([[2.34]])
        """
        if arguments.increasing_times("times", times)[0] == 0:
            raise ValueError(
                "times must be positive: the first-passage density may be singular at 0."
            )
        self._paths.require_absorption()

        def transform(paths: Paths, system: System, decay: float) -> Transform:
            if wall is None:
                return PassageTransform(system, paths.potential, 0, decay)
            return ExitTransform(system, paths.discrete.exit_load(wall), decay)

        goal = Goal(tol, points, mesh_tol)
        return self._invert(transform, "first-passage density", times, goal, executor)

    def at_exit(self, wall: Name | None = None) -> Exit:
        """Ask about A at the moment of absorption, over the paths that leave through `wall`.

        By default, every absorbed path counts. Only then may the space be an `Operator`.

        Returns
        -------
        Exit
            It has ``probability()``, ``laplace(p)``, ``mean()`` and ``cdf(values, points)``.

        Examples
        --------
        >>> basis = skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(3))
        >>> space = fk.LDG(basis, dirichlet=0)
        >>> fk.PathFunctional(space, alpha=1).at_exit().mean().probe([0.5]).round(6)
        array([[0.125]])
        """
        return Exit(self._paths, wall)

    def cdf(
        self,
        values: ArrayLike,
        t: float,
        points: ArrayLike | None = None,
        *,
        tol: float = 1e-3,
        executor: Pool | None = None,
        return_error: bool = False,
        start: "Field | Delta | None" = None,
        mesh_tol: float | None = None,
    ) -> Estimate:
        """Find P(A_t ≤ value), which is monotone and within [0, 1].

        Parameters
        ----------
        values, t
            The values of A, and one time.
        points
            Where the paths start, (dim, m).
        start
            In place of `points`: a field or a `Delta` that the starts are drawn from. It need not
            be normalised.
        tol
            The absolute error; with absorbing walls it is relative to the largest survival.
        executor, mesh_tol
            As for the other methods.
        return_error
            Whether an estimate of each entry's error follows. The mesh's is not part of it.

        Returns
        -------
        numpy.ndarray
            Shaped (len(values), m), or (len(values),) with `start`.

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(3)))
        >>> right = fk.PathFunctional(space, 1, lambda x: x[0] > 0.5)
        >>> right.cdf([1190, 1200, 1210], t=2400, start=1).round(3)
        array([0.159, 0.5  , 0.841])
        """
        mapper = mapper_for(executor)
        return self._law(
            Request(True, values, points, start, tol, mesh_tol, mapper, return_error), t
        )

    def pdf(
        self,
        values: ArrayLike,
        t: float,
        points: ArrayLike | None = None,
        *,
        tol: float = 1e-3,
        executor: Pool | None = None,
        return_error: bool = False,
        start: "Field | Delta | None" = None,
        mesh_tol: float | None = None,
    ) -> Estimate:
        """Find the density of A_t, with the arguments of `cdf`.

        It leaves out the atoms at t min U and t max U, and is 0 there. `tol` is relative to the
        density; or, where that is larger, to a uniform one on the interval that holds the law.

        Returns
        -------
        numpy.ndarray
            As from `cdf`.

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(3)))
        >>> right = fk.PathFunctional(space, 1, lambda x: x[0] > 0.5)
        >>> right.pdf([1200], t=2400, points=[0.5]).round(4)  # normal, with variance 100
        array([[0.0399]])
        """
        mapper = mapper_for(executor)
        return self._law(
            Request(False, values, points, start, tol, mesh_tol, mapper, return_error), t
        )

    def __repr__(self) -> str:
        span = f"{self._paths.potential.min():.3g} to {self._paths.potential.max():.3g}"
        return f"PathFunctional({self.space!r}, {self.memory!r}, potential from {span})"

    def _evolve(
        self, p: complex, quantity: str, times: ArrayLike, goal: Goal, executor: Pool | None
    ) -> Solution:
        """Solve the backward equation with κ = p U."""
        ends, mapper = arguments.increasing_times("times", times), mapper_for(executor)

        def compute(paths: Paths, tol: float, progress: bool | None) -> Solution:
            problem = Problem(paths.space, memory=self.memory, kappa=p * paths.potential, initial=1)
            run = Automatic(mapper).start(
                problem._system(ends[-1], tol), ends, paths.discrete.goal(tol, goal.points)
            )
            return finish(run, run.work(), paths.space, progress, problem._kappa, quantity)

        return self._paths.solution(compute, goal)

    def _invert(
        self,
        transform_of: _TransformOf,
        quantity: str,
        times: ArrayLike,
        goal: Goal,
        executor: Pool | None,
    ) -> Solution:
        ends, mapper = arguments.increasing_times("times", times), mapper_for(executor)

        def compute(paths: Paths, tol: float, progress: bool | None) -> Solution:
            system = paths.survival_system(ends[-1], tol)
            transform = transform_of(paths, system, decay_rate(system, ends[-1]))
            run = Inversion(transform, ends, paths.discrete.goal(tol, goal.points), mapper)
            return finish(run, run.work(), paths.space, progress, quantity=quantity)

        return self._paths.solution(compute, goal)

    def _law(self, request: Request, t: float) -> Estimate:
        t = arguments.positive_number("t", t)
        return request.answer(self._paths, partial(law_at, t), t)


def _moments(
    kind: type[MomentTransform], order: int, paths: Paths, system: System, decay: float
) -> Transform:
    return kind(system, paths.potential, order, decay)
