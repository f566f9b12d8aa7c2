"""Solve, estimate, mark and refine, until the mesh's error is small enough or cannot be made so."""

from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Generic

import numpy as np

from ..checks.accuracy import held_warnings, warn_inaccurate
from ..checks.arguments import tolerance
from ..io.progress import tracked
from .comparison import Comparison
from .marking import next_stage
from .stage import Solved, Stage
from .task import Answer, Result, Task

MOST_UNKNOWNS = {"sparse": 200_000, "tensor": 1_000_000}  # the richer space has up to 3 times more

_MOST_ROUNDS = 60  # 30 halvings reach the thinnest cell
_TIME_SHARE = 0.1  # of the mesh's error: the error in time that leaves it visible
_FINEST_TOL = 1e-11  # that the time methods meet
_LOOSEST_TOL = 1e-3
_PATIENCE = 4  # rounds in which the error should halve
_NOISE = 1e-9  # an error this small that does not fall is rounding
_CHANGED = 30  # times the error in time: two runs of one problem differ by less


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
    loop = _Loop(Stage.first(task, "mesh_tol"), tolerance(mesh_tol, "mesh_tol"))
    try:
        with closing(tracked(loop.work(), "Refining", progress)) as shares:
            for _ in shares:
                pass
        return loop.finish(tol)
    except (KeyboardInterrupt, Exception) as error:
        error.adapted = loop.best and loop.adapted(loop.best)  # type: ignore[union-attr]
        raise


def mesh_errors(task: Task[Result], answer: Answer[Result], tol: float) -> np.ndarray:
    """Estimate the errors of an `answer` that the task gave on the user's space, with `tol`."""
    stage = Stage.first(task, "mesh_error")
    with held_warnings():
        coarse = stage.solve_anew(tol)
        _require_same(answer, coarse, tol, "mesh_error")
        while True:
            comparison = Comparison(stage, coarse, tol)
            noise = max(run.answer.time_error for run in comparison.runs)
            least = comparison.errors[comparison.times > 0].min(initial=np.inf)
            if noise <= 2 * _TIME_SHARE * least or noise > tol or tol <= _FINEST_TOL:
                return comparison.errors
            tol = max(min(least, tol) * _TIME_SHARE**2, _FINEST_TOL)
            coarse = stage.solve_anew(tol)


@dataclass(frozen=True)
class _Round(Generic[Result]):
    stage: Stage[Result]
    answer: Answer[Result]
    errors: np.ndarray
    error: float
    has_warned: bool


class _Loop(Generic[Result]):
    def __init__(self, stage: Stage[Result], mesh_tol: float) -> None:
        self.first, self.mesh_tol = stage, mesh_tol
        self.tol = float(np.clip(_TIME_SHARE * mesh_tol, _FINEST_TOL, _LOOSEST_TOL))
        self.best: _Round[Result] | None = None
        self.history: list[float] = []
        self.counts: Counter[str] = Counter()
        self.obstacle = f"{_MOST_ROUNDS} rounds is the limit"

    def work(self) -> Iterator[float]:
        """Yield the share of the digits that have been gained."""
        stage: Stage[Result] | None = self.first
        while stage and len(self.history) < _MOST_ROUNDS:
            try:
                with held_warnings() as warnings:
                    stage = self._round(stage, warnings)
            except MemoryError:
                self.obstacle = "a finer mesh would not fit into the memory"
                return
            if stage:
                start, best = self.history[0], min(self.history)
                yield float(np.log(start / best) / np.log(start / self.mesh_tol))

    def finish(self, tol: float) -> Adapted[Result]:
        """Solve once more if the rounds were too loose in time, or had something to say."""
        best = self.best
        if best is None or best.has_warned or best.answer.time_error > tol or tol < self.tol:
            stage = best.stage if best else self.first
            answer = self._counted(stage.solve(tol)).answer
            errors = best.errors if best else np.full(len(answer.times), np.inf)
            best = _Round(stage, answer, errors, best.error if best else np.inf, False)
        if best.error > self.mesh_tol:
            reached = f"about {best.error:.1e}" if best.error < np.inf else "unknown"
            warn_inaccurate(
                f"mesh_tol={self.mesh_tol:g} was not met: the mesh's error is {reached} with "
                f"{best.stage.unknowns:,} unknowns, and {self.obstacle}. Loosen mesh_tol, ask for "
                "it at points= or at later times, or start from a mesh with facets on the jumps."
            )
        return self.adapted(best)

    def adapted(self, best: _Round[Result]) -> Adapted[Result]:
        stats = {"rounds": len(self.history), "mesh_error": best.error, "mesh_tol": self.mesh_tol}
        return Adapted(best.answer.result, best.errors, {**self.counts, **stats})

    def _round(self, stage: Stage[Result], warnings: list[str]) -> Stage[Result] | None:
        """Solve and estimate on `stage`, and return the next one if there is to be one."""
        coarse = stage.solve(self.tol)
        has_warned = bool(warnings)
        if stage is self.first and stage.reads_functions:
            _require_same(
                coarse.answer, self._counted(stage.solve_anew(self.tol)), self.tol, "mesh_tol"
            )
        comparison = Comparison(stage, coarse, self.tol)
        noise = max(self._counted(run).answer.time_error for run in comparison.runs)
        error = float(comparison.errors[comparison.is_meaningful].max(initial=0.0))
        self.history.append(error)
        if self.best is None or error < self.best.error:
            self.best = _Round(stage, coarse.answer, comparison.errors, error, has_warned)
        if error <= self.mesh_tol:
            return None

        earlier, recent = self.history[:-_PATIENCE], self.history[-_PATIENCE:]
        is_stalled = bool(earlier) and min(recent) > min(earlier) / 2
        if is_stalled and error <= max(_NOISE, noise / _TIME_SHARE if noise > self.tol else 0):
            self.obstacle = "it is lost in rounding and in the error in time"
            return None
        finer = next_stage(comparison, self.mesh_tol, is_stalled)
        if finer is None:
            self.obstacle = "the cells that cause it are as small as doubles allow"
        elif finer.unknowns > (most := MOST_UNKNOWNS[coarse.space.system.path]):
            self.obstacle = f"a finer mesh would pass the limit of {most:,} unknowns"
            return None
        return finer

    def _counted(self, solved: Solved[Result]) -> Solved[Result]:
        self.counts.update(solved.answer.counts)
        return solved


def _require_same(answer: Answer, again: Solved, tol: float, purpose: str) -> None:
    """Functions are read when they are given, and may have changed before they are read again."""
    allowed = _CHANGED * max(tol, answer.time_error, again.answer.time_error, _NOISE)
    if answer.values is not None and again.answer.values is not None:
        is_same = bool(
            np.all(np.abs(answer.values - again.answer.values) <= allowed * answer.scale)
        )
    else:
        norm, pairs = again.space.system.norm, zip(answer.states, again.answer.states)
        is_same = all(norm(old - new) <= allowed * norm(old) for old, new in pairs)
    if not is_same:
        raise ValueError(
            f"{purpose} reads the functions of the space and the problem again, and they no longer "
            "give the same values. Bind the variables that they use, as in lambda x, k=k: k * x[0]."
        )
