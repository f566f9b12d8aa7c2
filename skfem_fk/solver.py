"""The entry points: `solve` and `steps`."""

from collections.abc import Callable, Iterator
from contextlib import closing
from copy import copy
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from .adaptation import Answer, Task, adapt
from .adaptation.task import Fields
from .checks.accuracy import warn_inaccurate
from .checks.arguments import increasing_times, positive_number, tolerance
from .checks.threads import own_threads
from .checks.types import Coefficients
from .fields.resolution import warn_unresolved
from .fields.sampling import SampledField
from .io.checkpoint import Checkpoint
from .io.progress import tracked
from .problem import Problem
from .solution import Solution
from .spaces.space import Space, discretisation
from .temporal.automatic import Automatic
from .temporal.fingerprint import fingerprint
from .temporal.laplace.contour import Contour
from .temporal.memories import Memory
from .temporal.run import Method, Run, Stepping

_DEFAULT_TOL = 1e-6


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
) -> Solution:
    """Solve `problem`, and keep its states at `times`.

    Parameters
    ----------
    problem
        The equation.
    times
        A number or an increasing sequence: when the answer is wanted, never the step grid.
    method
        `L1`, `L2`, `Contour` or `Adaptive`. Without one, a method is chosen that meets `tol`.
    tol
        The relative L² error in time, at each of `times`. `L1` and `L2` do not use it.
    progress
        Whether to show a bar; by default, after a second. There is never one in a pipe.
    checkpoint
        A path or a `Checkpoint`. A stepping run saves itself there, and resumes from it.
    points
        Shaped (dim, m). `tol` and `mesh_tol` then hold for the values there, relative to the
        largest of them at each time, in place of the L² norm.
    mesh_tol
        The relative error of the mesh, at each of `times`. Cells are cut and the degree is raised
        until it is met, so the result is on a basis of its own; the problem is not changed. It
        needs an `LDG` space. Without it, `Solution.mesh_error` tells that error.

    Returns
    -------
    Solution
        The states, and in ``stats`` the errors reached and the work done.

    Warns
    -----
    AccuracyWarning
        If `tol` or `mesh_tol` was not met, if fixed steps are too long for κ, or if the data vary
        too fast for the mesh.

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
    times, tol = increasing_times("times", times), tolerance(tol)
    method = Automatic() if method is None else method
    _require_problem_and_method(problem, method)
    if checkpoint is not None:
        checkpoint = _checked_checkpoint(checkpoint, method, mesh_tol)
    if mesh_tol is None:
        _warn_of_data(problem, times[-1])
    own_tol = getattr(method, "tol", None)  # it overrides that of solve

    def compute(space: Space, fields: Fields, wanted: float, progress: bool | None) -> Solution:
        stated = problem._on(space, fields)
        system, goal = stated._system(times[-1], wanted), discretisation(space).goal(wanted, points)
        run = method.start(system, times, goal)
        work = run.work()
        if isinstance(checkpoint, Checkpoint) and stated is problem:  # not for mesh_error's runs
            work = checkpoint._guard(run, fingerprint(system, run, method, goal))
        return finish(run, work, space, progress, stated._kappa, forward=problem.forward)

    return solution_of(
        compute,
        problem.space,
        problem.memory,
        problem._fields,
        tol=own_tol or tol,
        mesh_tol=mesh_tol,
        points=points,
        progress=progress,
    )


def steps(problem: Problem, end: float, method: Method) -> Iterator[tuple[float, Coefficients]]:
    """Yield ``(t, u)`` after every step up to `end`, and keep none of them.

    Parameters
    ----------
    problem
        The equation.
    end
        The last time.
    method
        `L1`, `L2` or `Adaptive`. The tolerance of `Adaptive` applies at `end`.

    Returns
    -------
    iterator
        Of the time and the coefficient vector. Each step is taken when it is asked for.

    Examples
    --------
    >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1)))
    >>> problem = fk.Problem(space, alpha=0.5, initial=1)
    >>> [float(t) for t, u in fk.steps(problem, 1, fk.L1(steps=4, grading=1))]
    [0.25, 0.5, 0.75, 1.0]
    """
    end = positive_number("end", end)
    _require_problem_and_method(problem, method)
    _warn_of_data(problem, end)
    goal = discretisation(problem.space).goal(getattr(method, "tol", None) or _DEFAULT_TOL)
    run = method.start(problem._system(end, goal.tol), np.array([end]), goal)
    if not isinstance(run, Stepping):
        raise TypeError(f"method must take steps, which {method!r} does not. Use solve instead.")
    return _each_step(run, problem.space, end)


def solution_of(
    compute: Callable[[Space, Fields, float, bool | None], Solution],
    space: Space,
    memory: Memory,
    fields: Fields,
    *,
    tol: float,
    mesh_tol: float | None,
    points: ArrayLike | None,
    progress: bool | None = None,
) -> Solution:
    """Return ``compute(space, fields, tol, progress)``, on a finer mesh if `mesh_tol` needs one.

    Either way the solution can tell its mesh's error.
    """

    def run(space: Space, fields: Fields, tol: float, progress: bool | None) -> Answer[Solution]:
        return compute(space, fields, tol, progress)._answer()

    if mesh_tol is None:
        solution = compute(space, fields, tol, progress)
        return solution._repeatable(Task(run, space, memory, fields, copy(points)), tol)
    try:
        adapted = adapt(Task(run, space, memory, fields, points), tol, mesh_tol, progress)
    except (KeyboardInterrupt, Exception) as error:
        if best := vars(error).pop("adapted", None):
            error.solution = Solution._from_adapted(best, space)  # type: ignore[union-attr]
        raise
    return Solution._from_adapted(adapted, space)


def finish(
    run: Run,
    work: Iterator[float],
    space: Space,
    progress: bool | None,
    kappa: SampledField | None = None,
    quantity: str = "u",
    forward: bool = False,
) -> Solution:
    """Do the `work` of a run, and return its solution."""

    def solution() -> Solution:
        expand, done = discretisation(space).expand, slice(run.count)
        states, stats = expand(run.states[done]), run.stats()
        gaps = expand(run.gaps[done]) if "error" in stats else None
        return Solution(run.times[done], states, space, stats, kappa, gaps, quantity, forward)

    try:
        with closing(tracked(work, "Solving", progress)) as shares:
            for _ in shares:
                pass
    except (KeyboardInterrupt, Exception) as error:
        error.solution = solution()  # type: ignore[union-attr]
        raise
    _report_error(run)
    return solution()


def _require_problem_and_method(problem: Problem, method: Method) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem(space, ...), not {type(problem).__name__}.")
    if isinstance(method, type) or not isinstance(method, Method):
        raise TypeError(
            f"method must be L1(steps=...), L2(...), Contour() or Adaptive(), not {method!r}."
        )


def _checked_checkpoint(
    checkpoint: Checkpoint | str | PathLike[str], method: Method, mesh_tol: float | None
) -> Checkpoint:
    if isinstance(method, Contour):
        raise ValueError("checkpoint stores steps, and Contour takes none. Leave one of them out.")
    if mesh_tol is not None:
        raise ValueError(
            "checkpoint stores a run on one mesh, and mesh_tol changes the mesh. Find a mesh with "
            "mesh_tol and a loose tol first, and build the space on that solution's basis."
        )
    return checkpoint if isinstance(checkpoint, Checkpoint) else Checkpoint(checkpoint)


def _warn_of_data(problem: Problem, end: float) -> None:
    weight = discretisation(problem.space).weight
    warn_unresolved(problem._fields, problem.space.basis, end, weight)


def _each_step(run: Stepping, space: Space, end: float) -> Iterator[tuple[float, Coefficients]]:
    while not run.count:
        with own_threads():
            run.advance()
        u = run.states[0] if run.count else run.u
        yield min(run.t, end), discretisation(space).expand(u.copy())
    _report_error(run)


def _report_error(run: Run) -> None:
    stats = run.stats()
    if stats.get("error", 0) > stats.get("tol", 0):
        warn_inaccurate(
            f"tol={stats['tol']:g} was not met: {stats['method']} reached an error of about "
            f"{stats['error']:.1e}. {run.advice()}"
        )
