"""`mesh_tol`: refine until the mesh's error is small enough, or cannot be made so."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from ..checks.accuracy import warn_inaccurate
from ..checks.arguments import tolerance
from ..geometry.periodic import format_point
from ..io.progress import tracked
from ..spaces.space import discretisation
from ..temporal.memories import is_linear
from .rounds import FINEST_TOL, TIME_SHARE, Rounds
from .stage import Stage
from .task import Answer, Result, Task

_LOOSEST_TOL = 1e-3  # in time; the time methods' estimates are not made for more
_AT_POINTS = 0.5  # of mesh_tol is aimed at there, since errors of either sign may hide each other


@dataclass(frozen=True)
class Adapted(Generic[Result]):
    """The `result` on the best mesh, the `errors` of its states, and what it took."""

    result: Result
    errors: np.ndarray
    stats: dict[str, float]


def adapt(
    task: Task[Result], tol: float, mesh_tol: float, progress: bool | None = None
) -> Adapted[Result]:
    """Refine until `mesh_tol` is met, or warn; `tol` is that of the time method.

    If it is interrupted or fails, the exception's ``adapted`` holds the best result so far.
    """
    search = _Search(Stage.first(task, "mesh_tol"), tolerance(mesh_tol, "mesh_tol"))
    _require_finite_values(task)
    try:
        with closing(tracked(search.work(), "Refining", progress)) as shares:
            for _ in shares:
                pass
        return search.finish(tol)
    except (KeyboardInterrupt, Exception) as error:
        error.adapted = search.best and search.adapted(search.best)  # type: ignore[union-attr]
        raise


def _require_finite_values(task: Task[Result]) -> None:
    """Beyond 1-D, a point source is a pole; so is a point start, unless there is no memory."""
    for name, x in task.point_masses.items():
        is_pole = len(x) > 1 and (name == "source" or not is_linear(task.memory))
        if is_pole and task.points is not None:
            space, points = discretisation(task.space), np.asarray(task.points)
            if len(points) != len(x):
                continue
            gaps = points.reshape(len(x), -1) - x[:, None]
            for axis in space.periodic:
                gaps[axis] %= np.ptp(space.basis.mesh.p[axis])
            if not gaps.any(axis=0).all():
                raise ValueError(
                    f"mesh_tol cannot be met at {format_point(x)}: {name} is a Delta there, which "
                    "makes u infinite. Leave that point out of points."
                )


@dataclass(frozen=True)
class _Candidate(Generic[Result]):
    stage: Stage[Result]
    answer: Answer[Result]
    errors: np.ndarray
    error: float
    has_warned: bool


class _Search(Generic[Result]):
    def __init__(self, first: Stage[Result], mesh_tol: float) -> None:
        self.first, self.mesh_tol = first, mesh_tol
        self.rounds = Rounds(first, float(np.clip(TIME_SHARE * mesh_tol, FINEST_TOL, _LOOSEST_TOL)))
        self.best: _Candidate[Result] | None = None

    def work(self) -> Iterator[float]:
        """Yield the share of the digits that have been gained."""
        rounds = self.rounds
        aim = self.mesh_tol * (1 if self.first.task.points is None else _AT_POINTS)
        least = np.inf
        yield 0.0
        while found := rounds.compare():
            # Where rounding swamps both solutions, they can agree very well.
            doubt = max(found.error, found.time_error if found.time_error > rounds.tol else 0.0)
            if self.best is None or doubt < least:
                least = doubt
                self.best = _Candidate(
                    found.stage, found.coarse.answer, found.errors, found.error, rounds.has_warned
                )
            if found.error <= aim or not rounds.refine(found, np.full(len(found.errors), aim)):
                return
            del found  # its richer space is the largest thing in memory
            start = rounds.history[0]
            yield float(np.log(start / self.best.error) / np.log(start / aim))

    def finish(self, tol: float) -> Adapted[Result]:
        """Solve once more if the rounds were too loose in time, or had something to say."""
        best = self.best
        if best is None:  # there was no room even to estimate
            answer = self.first.solve(tol).answer
            best = _Candidate(self.first, answer, np.full(len(answer.times), np.inf), np.inf, False)
        elif best.has_warned or tol < self.rounds.tol:
            best = replace(best, answer=best.stage.solve(tol).answer)
            self.rounds.counts.update(best.answer.counts)
        if best.error > self.mesh_tol:
            reached = f"about {best.error:.1e}" if best.error < np.inf else "unknown"
            warn_inaccurate(
                f"mesh_tol={self.mesh_tol:g} was not met: the mesh's error is {reached} with "
                f"{best.stage.unknowns:,} unknowns, and {self.rounds.obstacle}. Loosen mesh_tol, "
                "ask for it at points= or at later times, or give the mesh facets on the jumps."
            )
        return self.adapted(best)

    def adapted(self, best: _Candidate[Result]) -> Adapted[Result]:
        stats = {"mesh_tol": self.mesh_tol, "mesh_error": best.error}
        stats |= {"rounds": len(self.rounds.history), **self.rounds.counts}
        return Adapted(best.answer.result, best.errors, stats)
