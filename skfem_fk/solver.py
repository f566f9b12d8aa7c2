"""The entry points: `solve` and `steps`."""

from collections.abc import Iterator
from contextlib import closing
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from .checks.accuracy import warn_inaccurate
from .checks.arguments import increasing_times, positive_number, tolerance
from .fields.sampling import SampledField
from .io.checkpoint import Checkpoint
from .io.progress import tracked
from .problem import Problem
from .solution import Solution
from .spaces.space import Space, discretisation
from .temporal.automatic import Automatic
from .temporal.equation import Equation
from .temporal.fingerprint import fingerprint
from .temporal.laplace.contour import Contour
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
        Shaped (dim, m). `tol` then holds for the values there, relative to the largest of them at
        each time, in place of the L² norm.

    Warns
    -----
    AccuracyWarning
        If `tol` was not met, or if fixed steps are too long for κ.

    Notes
    -----
    If the run is interrupted or fails, the exception's ``solution`` holds the states so far.
    """
    times, tol = increasing_times("times", times), tolerance(tol)
    method = Automatic() if method is None else method
    equation = _equation(problem, method, times[-1], tol, points)
    run = method._start(equation, times, tol)
    work = run.work()
    if checkpoint is not None:
        if isinstance(method, Contour):
            raise ValueError(
                "checkpoint stores steps, and Contour takes none. Leave one of them out."
            )
        checkpoint = checkpoint if isinstance(checkpoint, Checkpoint) else Checkpoint(checkpoint)
        work = checkpoint._guard(run, fingerprint(equation, run, method, tol))
    return finish(run, work, problem.space, progress, problem._kappa)


def steps(problem: Problem, end: float, method: Method) -> Iterator[tuple[float, np.ndarray]]:
    """Yield ``(t, u)`` after every step up to `end`, and keep none of them.

    Parameters
    ----------
    problem
        The equation.
    end
        The last time.
    method
        `L1`, `L2` or `Adaptive`. The tolerance of `Adaptive` applies at `end`.
    """
    end = positive_number("end", end)
    equation = _equation(problem, method, end, _DEFAULT_TOL)
    run = method._start(equation, np.array([end]), _DEFAULT_TOL)
    if not isinstance(run, Stepping):
        raise TypeError(f"method must take steps, which {method!r} does not. Use solve instead.")
    return _each_step(run, problem.space, end)


def finish(
    run: Run,
    work: Iterator[float],
    space: Space,
    progress: bool | None,
    kappa: SampledField | None = None,
) -> Solution:
    """Do the `work` of a run, and return its solution."""

    def solution() -> Solution:
        expand, done = discretisation(space).expand, slice(run.count)
        states, stats = expand(run.states[done]), run.stats()
        gaps = expand(run.gaps[done]) if "error" in stats else None
        return Solution(run.times[done], states, space, stats, kappa, gaps)

    try:
        with closing(tracked(work, "Solving", progress)) as shares:
            for _ in shares:
                pass
    except (KeyboardInterrupt, Exception) as error:
        error.solution = solution()  # type: ignore[union-attr]
        raise
    _report_error(run)
    return solution()


def _equation(
    problem: Problem, method: Method, end: float, tol: float, points: ArrayLike | None = None
) -> Equation:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem(space, ...), not {type(problem).__name__}.")
    if isinstance(method, type) or not isinstance(method, Method):
        raise TypeError(
            f"method must be L1(steps=...), L2(...), Contour() or Adaptive(), not {method!r}."
        )
    return problem._equation(end, tol, points)


def _each_step(run: Stepping, space: Space, end: float) -> Iterator[tuple[float, np.ndarray]]:
    while not run.count:
        run.advance()
        u = run.states[0] if run.count else run.u
        yield min(run.t, end), discretisation(space).expand(u.copy())
    _report_error(run)


def _report_error(run: Run) -> None:
    stats = run.stats()
    if stats.get("error", 0) > stats.get("tol", 0):
        warn_inaccurate(
            f"tol={stats['tol']:g} was not met: {stats['method']} reached an error of about "
            f"{stats['error']:.1e}. Rounding limits it to about 1e-12, and to less where the "
            "solution has decayed far, passes through zero or has noisy data; in a mean or a "
            "variance, to less where almost no path survives."
        )
