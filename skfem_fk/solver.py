"""The entry points: `solve`, `steps` and `response`."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from copy import copy
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .adaptation import MeshSearch
from .checks import ranks
from .checks.accuracy import warn_inaccurate
from .checks.arguments import (
    not_negative,
    positive_number,
    real_sequence,
    times_and_infinity,
    tolerance,
)
from .checks.machine import ROUNDING
from .checks.threads import own_threads
from .checks.types import Coefficients, Name
from .core.executors import Pool, mapper_for
from .core.run import Method, Stepping, exhaust
from .core.snapshots import Snapshot
from .fields.components import Components
from .fields.roughness import periods
from .io.checkpoint import Checkpoint, work_with_checkpoints
from .io.files import as_path, require_writable
from .io.progress import tracked
from .io.stated import stated_arrays
from .job import Computation, Job
from .problem import Problem, model_of
from .results.solution import Solution, solution_from
from .temporal.automatic import Automatic
from .temporal.fingerprint import Fingerprint
from .temporal.laplace.contour import Contour
from .temporal.stationary.limit import Limit
from .temporal.stationary.periodic import PeriodicState
from .temporal.stepping.adaptive.method import Adaptive
from .temporal.stepping.graded.methods import L1, L2


class _Default(float):
    """A default value, which can be told from the same number given by the user."""


_DEFAULT_TOL = _Default(1e-6)


@ranks.collective
def solve(
    problem: Problem,
    times: ArrayLike,
    method: Method | None = None,
    *,
    tol: float = _DEFAULT_TOL,
    progress: bool | None = None,
    checkpoint: Checkpoint | str | PathLike[str] | None = None,
    points: ArrayLike | None = None,
    mesh_tol: float | None = None,
    atol: "float | Mapping[Name, float]" = 0.0,
) -> Solution:
    """Solve `problem`, and keep its states at `times`.

    Parameters
    ----------
    problem
        The equation.
    times
        The output times, as a number or an increasing sequence; they are not the step grid. The
        last may be ``np.inf``, for the limit of a linear problem whose data end up constant.
    method
        `L1`, `L2`, `CQ`, `Contour` or `Adaptive`. Without one, a method is chosen that meets `tol`.
    tol
        The relative L² error in time, at each of `times`, of each species or component. `L1`, `L2`
        and `CQ` do not use it, and a method that has a `tol` of its own uses that.
    progress
        Whether to show a progress bar. By default it appears after a second. It is never written
        to a pipe.
    checkpoint
        A path or a `Checkpoint`. A stepping run saves itself there, and resumes from it.
    points
        Coordinates of m points, shaped (dim, m). `tol` and `mesh_tol` then hold for the values
        there, relative to the largest of them at each time, in place of the L² norm.
    mesh_tol
        The relative error of the mesh, at each of `times`. Cells are cut and the degree is raised
        until it is met, so the result is on a basis of its own; the problem is not changed. That
        basis has discontinuous elements, for `Continuous` too. An `Operator` takes no `mesh_tol`.
        Without `mesh_tol`, `Solution.mesh_error` estimates the error of the mesh.
    atol
        An absolute error that is allowed on top of either tolerance, in the units of u: a root mean
        square, or the error at `points`. It saves work on a solution that has died out.
        It may be a dict by species or component; those left out get 0.

    Returns
    -------
    Solution
        The states, and in ``stats`` the errors reached and the work done.

    Warns
    -----
    AccuracyWarning
        If `tol` or `mesh_tol` was not met, if the method's own `tol` is looser than this one, if
        fixed steps are too long for κ, or if the data vary too fast for the mesh.

    Notes
    -----
    If the run is interrupted or fails, the exception's ``solution`` holds the states so far; with
    `mesh_tol`, those on the best mesh so far.

    Examples
    --------
    A slab with absorbing faces, from a single cell:

    >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(2)), dirichlet=0)
    >>> solution = fk.solve(fk.Problem(space, alpha=0.5, initial=1), [0.01, 1], mesh_tol=1e-6)
    >>> solution.probe(0.5).round(4)
    array([[0.5265],
           [0.0702]])
    """
    (times, ends_in_limit), tol = times_and_infinity("times", times), _tolerance(tol, method)
    job = _job(
        problem,
        Automatic(saves=checkpoint is not None) if method is None else method,
        times,
        points,
    )
    job = replace(job, ends_in_limit=ends_in_limit)
    if checkpoint is not None:
        job.space.require_serial("checkpoint")
    if not len(times):
        job = replace(job, method=Limit(), times=np.array([np.inf]), ends_in_limit=False)
    if checkpoint is None or not len(times):
        return run_job(job, tol, atol, mesh_tol, progress=progress)
    checkpoint = _checked_checkpoint(checkpoint, job.method, mesh_tol)
    stated = stated_arrays(job.model, problem.space, times, points)
    return run_job(job, tol, atol, mesh_tol, progress=progress, saving=(checkpoint, stated))


@ranks.collective
def response(
    problem: Problem,
    omega: ArrayLike,
    *,
    tol: float = _DEFAULT_TOL,
    points: ArrayLike | None = None,
    mesh_tol: float | None = None,
    executor: Pool | None = None,
) -> Solution:
    """Find the periodic state u e^(iωt), if the problem's data are amplitudes of e^(iωt).

    Those data are its source, load and wall values. Its `initial` plays no part. The problem must
    be linear, and nothing in it may depend on t.

    Parameters
    ----------
    problem
        The equation. With ``forward=True`` the data are rates, and `Solution.outflow` works.
    omega
        An angular frequency, or a sequence of them in any order.
    tol, points, mesh_tol
        The tolerance, the points at which it holds, and the mesh's tolerance, as for `solve`.
    executor
        A `concurrent.futures.Executor` or a Dask client, which shares out the frequencies.

    Returns
    -------
    Solution
        The complex amplitudes u. Its ``t`` holds the frequencies.

    Examples
    --------
    The impedance of a sealed layer, which is fed with a unit flux:

    >>> basis = skfem.Basis(skfem.MeshLine().refined(3), fk.ElementLineLegendre(4))
    >>> problem = fk.Problem(fk.LDG(basis, neumann={"left": 1}), alpha=0.7)
    >>> fk.response(problem, omega=1).probe(0).round(4)
    array([[0.7762-0.9091j]])
    """
    frequencies, (model, space) = real_sequence("omega", omega), model_of(problem)
    if executor is not None:
        space.require_serial("executor")
    with np.errstate(divide="ignore"):
        times = 1 / np.abs(frequencies)  # they tell the mesh how thin the layers are
    method = PeriodicState(frequencies, mapper_for(executor))
    model = replace(model, initial=space.field("initial", 0), velocity=None)
    job = Job(model, space, method, times, copy(points), frequencies=frequencies)
    solution = run_job(job, tol, 0.0, mesh_tol)
    method.mapper = None  # the solution may solve again, after the executor has shut down
    return solution


def steps(problem: Problem, end: float, method: Method) -> Iterator[tuple[float, Coefficients]]:
    """Solve `problem` step by step up to `end`, and yield ``(t, u)`` without storing the states.

    Parameters
    ----------
    problem
        The equation.
    end
        The last time.
    method
        `L1`, `L2`, `CQ` or `Adaptive`. The tolerance of `Adaptive` applies at `end`.

    Returns
    -------
    iterator
        Pairs of the time and the coefficient vector. Each step is taken when it is asked for.

    Examples
    --------
    >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1)))
    >>> problem = fk.Problem(space, alpha=0.5, initial=1)
    >>> [float(t) for t, u in fk.steps(problem, 1, fk.L1(steps=4, grading=1))]
    [0.25, 0.5, 0.75, 1.0]
    """
    model_of(problem)[1].require_serial("steps", "Use solve")
    job = _job(problem, method, np.array([positive_number("end", end)]), None)
    computation = _checked(Computation(job, _tolerance(_DEFAULT_TOL, method)))
    if not isinstance(computation.run, Stepping):
        raise TypeError(f"method must take steps, which {method!r} does not. Use solve instead.")
    return _each_step(computation, computation.run)


def start_job(
    job: Job, tol: float, mesh_tol: float | None, **search: Any
) -> Computation | MeshSearch:
    """Check a job, and return its `Computation`; or, with `mesh_tol`, its `MeshSearch`."""
    if mesh_tol is not None:
        job.space.require_serial("mesh_tol", "Refine the mesh before you decompose it")
        return MeshSearch(job, tol, tolerance(mesh_tol, "mesh_tol"), **search)
    return _checked(Computation(job, tol))


def run_job(
    job: Job,
    tol: float,
    atol: "float | Mapping[Name, float]",
    mesh_tol: float | None,
    quantity: str = "u",
    progress: bool | None = None,
    saving: tuple[Checkpoint, Snapshot] | None = None,
) -> Solution:
    """Run a job, and return its `Solution`.

    If the run is cut short, the exception's ``solution`` holds the states so far. `saving` is a
    checkpoint, together with the arrays that describe the user's problem in it.
    """
    job = replace(job, floor=_read_atol(atol, job.space.components) / tolerance(tol))
    for name, value in (
        ("times", job.times),
        ("omega", job.frequencies),
        ("tol", tol),
        ("atol", atol),
    ):
        ranks.require_same(name, value)
    task = start_job(job, tol, mesh_tol)
    work = task.work()
    if saving and isinstance(task, Computation):
        fingerprint = Fingerprint(task.system, task.run, job.method, task.goal)
        work = work_with_checkpoints(saving[0], task.run, fingerprint, saving[1])
    try:
        with closing(tracked(work, "Refining" if mesh_tol else "Solving", progress)) as shares:
            exhaust(shares)
        return solution_from(task.finish(), job, quantity)
    except (KeyboardInterrupt, Exception) as error:
        if not ranks.has_communicator() and (answer := task.so_far()):
            error.solution = copy(solution_from(answer, job, quantity))  # type: ignore[union-attr]
        raise


def _tolerance(tol: float, method: Method | None) -> float:
    """Return the method's own tolerance if it has one, and otherwise `tol`."""
    asked, own = tolerance(tol), getattr(method, "tol", None)
    if own and own > asked * (1 + ROUNDING) and not isinstance(tol, _Default):
        warn_inaccurate(
            f"tol={asked:g} is not used, since the method has its own tol={own:g}. Give the "
            f"tolerance once, as in {type(method).__name__}({asked:g})."
        )
    return own or asked


def _read_atol(atol: object, components: Components) -> Any:
    """Check the user's `atol`, and return a number, or an array with one for each component."""
    if not isinstance(atol, Mapping):
        return not_negative("atol", atol)
    keys = [] if components.is_scalar else components.keys
    if not keys or not set(atol) <= set(keys):
        raise ValueError(
            f"atol has the keys {list(atol)}, but the components of u are {keys or 'none'}. Give "
            "a dict by those, or one number."
        )
    return np.array([not_negative(f"atol[{key!r}]", atol.get(key, 0)) for key in keys])


def _job(problem: Problem, method: Method, times: np.ndarray, points: ArrayLike | None) -> Job:
    """Return the job for these arguments, after checking that `method` can solve `problem`."""
    model, space = model_of(problem)
    if isinstance(method, type) or not isinstance(method, Method):
        raise TypeError(
            f"method must be L1(steps), L2(steps), CQ(steps), Contour() or Adaptive(), not "
            f"{method!r}."
        )
    if not isinstance(method, Automatic | Contour):
        space.require_serial(f"method={type(method).__name__}", "Use solve, and leave out method")
    is_stepped = method.saves if isinstance(method, Automatic) else not isinstance(method, Contour)
    if is_stepped and model.change_of_clock:
        raise ValueError(
            f"{model.change_of_clock} is solved by Laplace inversion, which takes no "
            "steps. Use solve, and leave out method and checkpoint."
        )
    if model.terms and isinstance(method, L1 | L2 | Adaptive):
        raise ValueError(
            f"method={type(method).__name__} steps one memory, and not terms or an alpha above 1. "
            "Leave out method, or give CQ(steps)."
        )
    return Job(model, space, method, times, copy(points))


def _checked_checkpoint(
    checkpoint: Checkpoint | str | PathLike[str], method: Method, mesh_tol: float | None
) -> Checkpoint:
    """Return the user's `checkpoint` as a `Checkpoint`, after checking that it can be used."""
    if isinstance(method, Contour):
        raise ValueError("checkpoint stores steps, and Contour takes none. Leave one of them out.")
    if mesh_tol is not None:
        raise ValueError(
            "checkpoint stores a run on one mesh, and mesh_tol changes the mesh. Find a mesh with "
            "mesh_tol and a loose tol first, and build the space on that solution's basis."
        )
    checkpoint = checkpoint if isinstance(checkpoint, Checkpoint) else Checkpoint(checkpoint)
    require_writable("checkpoint", as_path(checkpoint.path))
    return checkpoint


def _checked(computation: Computation) -> Computation:
    """Warn of the user's functions that the mesh does not resolve, and return `computation`.

    Functions of t are sampled between the times at which the run has found them to switch.
    """
    job, system = computation.job, computation.system
    takes_time = system.forcing.functions or system.evolution.remainder or system.evolution.kappa
    durations = periods(job.end, computation.run.landmarks()) if takes_time else {}
    job.space.warn_unresolved(job.model.data, durations)
    return computation


def _each_step(computation: Computation, run: Stepping) -> Iterator[tuple[float, Coefficients]]:
    """Yield the time and the coefficient vector after each step of `run`."""
    while not run.count:
        with own_threads():
            run.advance()
        u = run.states[0] if run.count else run.u
        yield min(run.t, float(run.times[0])), computation.job.space.expand(u.copy())
    computation.finish()
