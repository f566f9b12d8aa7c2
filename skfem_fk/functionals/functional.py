"""`PathFunctional`: the statistics of A_t = ∫ U(X_s) ds, as functions of the starting point."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..checks import arguments
from ..checks.types import Field, Name
from ..core.executors import Mapper, Pool, mapper_for
from ..core.goal import Goal
from ..core.run import Method
from ..core.system import System
from ..equation.aging import read_age
from ..equation.local_time import contact_matrix
from ..equation.memories import GivenMemory, read_memory
from ..equation.model import Absorber, Model, require_uniform
from ..equation.resetting import read_reset
from ..fields.delta import Delta
from ..fields.expression import expressions
from ..job import Job
from ..results.quantity import MEAN, VARIANCE
from ..results.solution import Solution
from ..solver import run_job
from ..spaces.space import Space, discretisation
from ..temporal.automatic import Automatic
from ..temporal.laplace.inversion import Inversion
from ..temporal.laplace.transform import Transform
from .absorption import require_absorption
from .bridges import read_end, require_finite_density
from .conditional import ConditionalTransform
from .distributions import Estimate, Inverted, distribution, law_at
from .exits import Exit
from .local_time import LocalTime
from .moments import MomentTransform, PassageTransform, moment_order


class PathFunctional:
    """The statistics of A_t = ∫ potential(X_s) ds over the paths X that `space` describes.

    With absorbing walls, `laplace`, `moment`, `cdf` and `pdf` count only the paths that are alive
    at t, and are **not** divided by `survival`. `mean` and `variance` are: they are conditioned on
    survival.

    The methods take ``tol``, ``points`` and ``mesh_tol`` as `solve` does, and ``executor``: a
    `concurrent.futures.Executor` or a Dask client. Those that return a `Solution`, which is a
    function of the starting point, also take ``atol``.

    Parameters
    ----------
    space
        Any space whose wall data are zero. On `Species`, paths have internal states.
    alpha, memory
        The order or the memory; give one of them, as for `Problem`.
    potential
        U, a real field of either sign. With the default, A_t is the time itself. Or a
        `LocalTime`.
    reset, age
        As for `Problem`. A reset moves the path, and leaves A as it is.
    end
        A field that is nowhere negative, or a `Delta`, which weighs each path by its position at
        t. That gives joint laws, and with a `Delta` the densities of bridges.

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
        alpha: "Field | None" = None,
        potential: "Field | LocalTime" = 1.0,
        memory: "GivenMemory | None" = None,
        *,
        reset: "tuple[float, Field | Delta] | None" = None,
        age: float = 0,
        end: "Field | Delta" = 1,
    ) -> None:
        self._space = discrete = discretisation(space)
        discrete.require_serial("PathFunctional", "A survival is a Problem with initial=1")
        self.space, self.memory = space, read_memory(discrete, alpha, memory)
        discrete.require_paths()
        discrete.require_constant_operator("PathFunctional")
        require_uniform(discrete, "the memory", expressions(self.memory))
        wall = potential.wall if isinstance(potential, LocalTime) else None
        self._potential = discrete.field("potential", potential if wall is None else 0)
        if np.iscomplexobj(discrete.values(self._potential)):
            raise TypeError("potential must be real; for a complex rate use laplace(p) or Problem.")
        is_complex = discrete.user_mass and np.iscomplexobj(discrete.user_mass.matrix)
        if discrete.wall_forcing() or is_complex or not discrete.matrices.is_real:
            raise ValueError(
                "space must be real and have zero wall data, since paths are only reflected or "
                "absorbed. Use dirichlet=0, or Problem for other values."
            )
        if wall is not None:
            contact_matrix(discrete, wall)  # so that a bad wall raises here, not in a later solve
        weight = read_end(discrete, end)
        model = Model(discrete.generator, self.memory, self._potential, weight, contact=wall)
        self._stated = read_reset(read_age(model, discrete, age), discrete, reset)

    def laplace(
        self,
        p: complex,
        times: ArrayLike,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
        atol: float = 0.0,
    ) -> Solution:
        """Find the Laplace transform E[exp(−p A_t)] of A's law, for a real or complex `p`.

        Returns
        -------
        Solution

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(3)))
        >>> fk.PathFunctional(space, 0.5, potential=2).laplace(1, 0.5).probe([0.3]).round(4)
        array([[0.3679]])
        """
        rate = arguments.one_number("p", p)
        job = self._job(Automatic(mapper_for(executor)), times, points, rate)
        return run_job(job, tol, atol, mesh_tol, "E[exp(−pA)]")

    def moment(
        self,
        order: int,
        times: ArrayLike,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
        atol: float = 0.0,
    ) -> Solution:
        """Find the moment E[A_t^order] of the functional, for an `order` from 0 to 12.

        Returns
        -------
        Solution

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(3)))
        >>> fk.PathFunctional(space, 0.5).moment(3, times=2).probe([0.3]).round(4)
        array([[8.]])
        """
        method = _TransformMethod(
            partial(MomentTransform, moment_order(order)), mapper_for(executor)
        )
        job = self._job(method, times, points)
        return run_job(job, tol, atol, mesh_tol, f"moment {order} of A")

    def mean(
        self,
        times: ArrayLike,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
        atol: float = 0.0,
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
        job = self._job(
            _TransformMethod(partial(ConditionalTransform, 1), mapper_for(executor)), times, points
        )
        return run_job(replace(job, space=job.space.uncondensed()), tol, atol, mesh_tol, MEAN)

    def variance(
        self,
        times: ArrayLike,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
        atol: float = 0.0,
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
        job = self._job(
            _TransformMethod(partial(ConditionalTransform, 2), mapper_for(executor)), times, points
        )
        return run_job(replace(job, space=job.space.uncondensed()), tol, atol, mesh_tol, VARIANCE)

    def survival(
        self,
        times: ArrayLike,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
        atol: float = 0.0,
    ) -> Solution:
        """Find the probability that a path has not been absorbed by each of the `times`.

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
        job = self._job(Automatic(mapper_for(executor)), times, points)
        return run_job(job, tol, atol, mesh_tol, "survival")

    def first_passage(
        self,
        times: ArrayLike,
        wall: Name | None = None,
        *,
        tol: float = 1e-6,
        executor: Pool | None = None,
        points: ArrayLike | None = None,
        mesh_tol: float | None = None,
        atol: float = 0.0,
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
        self._require_free_end("first_passage")
        require_absorption(self._space.matrices)
        job = self._job(_TransformMethod(PassageTransform, mapper_for(executor)), times, points)
        job = replace(job, model=replace(job.model, absorber=Absorber(wall)))
        return run_job(job, tol, atol, mesh_tol, "first-passage density")

    def at_exit(self, wall: Name | None = None) -> Exit:
        """Return the statistics of A at absorption, over the paths that leave through `wall`.

        By default, every absorbed path counts. Only then may the space be an `Operator`.

        Returns
        -------
        Exit
            It has ``probability``, and the methods for moments and laws without their times.

        Examples
        --------
        >>> basis = skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(3))
        >>> space = fk.LDG(basis, dirichlet=0)
        >>> fk.PathFunctional(space, alpha=1).at_exit().mean().probe([0.5]).round(6)
        array([[0.125]])
        """
        self._require_free_end("at_exit")
        return Exit(self._model(), self._space, wall)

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
        """Find the cumulative distribution function P(A_t ≤ value) at one time `t`.

        The result is monotone. It lies within [0, 1], unless `end` weighs the paths.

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
            Whether to return a second array, with an estimate of each entry's error. The estimate
            leaves out the mesh's error.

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
        job = self._law(values, t, points, True, executor)
        return distribution(job, start, tol, mesh_tol, return_error)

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
        """Find the probability density of A_t at one time `t`, with the arguments of `cdf`.

        The density leaves out the atoms (point masses) at t min U and t max U, where it is 0, and
        the atoms that `age` causes. `tol` is relative to the density, or to the uniform density on
        the interval that holds the law if that is larger.

        Returns
        -------
        numpy.ndarray
            Shaped (len(values), m) for m points, or (len(values),) with `start`.

        Examples
        --------
        >>> space = fk.LDG(skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(3)))
        >>> right = fk.PathFunctional(space, 1, lambda x: x[0] > 0.5)
        >>> right.pdf([1200], t=2400, points=[0.5]).round(4)  # normal, with variance 100
        array([[0.0399]])
        """
        job = self._law(values, t, points, False, executor)
        return distribution(job, start, tol, mesh_tol, return_error)

    def __repr__(self) -> str:
        potential = self._space.values(self._potential)
        quantity = f"potential from {potential.min():.3g} to {potential.max():.3g}"
        if (wall := self._stated.contact) is not None:
            quantity = repr(LocalTime(wall))
        return f"PathFunctional({self.space!r}, {self.memory!r}, {quantity})"

    def _model(self, p: complex = 0.0) -> Model:
        """Return the model for E[exp(−p A)]: the backward equation with κ = p U, from `end`."""
        return replace(self._stated, potential=self._potential.as_read(), rate=p)

    def _law(
        self, values: ArrayLike, t: float, points: ArrayLike | None, is_cdf: bool, pool: Pool | None
    ) -> Job:
        """Return the job that finds the cdf or the density of A_t at `values`."""
        method = Inverted(partial(law_at, points is not None), values, is_cdf, mapper_for(pool))
        return self._job(method, arguments.positive_number("t", t), points)

    def _require_free_end(self, name: str) -> None:
        """Raise if `end` was given, which the method called `name` cannot take."""
        if not np.array_equal(self._stated.initial.given, 1):  # type: ignore[arg-type]
            raise ValueError(f"end weighs the position at a time t, so it has no {name}. Omit it.")

    def _job(
        self, method: Method, times: ArrayLike, points: ArrayLike | None, p: complex = 0.0
    ) -> Job:
        """Return the job that applies `method` to the model for E[exp(−p A)]."""
        times = arguments.increasing_times("times", times)
        job = Job(self._model(p), self._space, method, times, copy(points))
        require_finite_density(job)
        return job


@dataclass(frozen=True)
class _TransformMethod:
    """The method of a `Job` that inverts the Laplace transform ``transform(system, decay)``.

    `decay` is a rate at which the system's solution is known to fall.
    """

    transform: Callable[[System, float], Transform]
    mapper: Mapper | None

    def start(self, system: System, times: np.ndarray, goal: Goal) -> Inversion:
        transform = self.transform(system, system.singularities.decay(system, times[-1]))
        return Inversion(transform, times, goal, self.mapper)
