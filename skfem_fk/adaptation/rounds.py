"""Solve, estimate, mark and refine: the rounds that `mesh_tol` and `mesh_error` share."""

from collections import Counter
from typing import Generic

import numpy as np

from ..checks.accuracy import held_warnings
from .errors.comparison import Comparison
from .marking import Plan, next_plan
from .stage import Solved, Stage
from .task import Answer, Result

TIME_SHARE = 0.1  # of the mesh's error: an error in time that leaves it visible
FINEST_TOL = 1e-11  # that the time methods meet
MOST_UNKNOWNS = {"sparse": 200_000, "tensor": 1_000_000}  # the richer space has about twice as many

_MOST_ROUNDS = 80  # 30 halvings reach the thinnest cell
# An error below _ROUNDING that has not halved in _PATIENCE rounds is noise; see
# test_a_tolerance_below_rounding_ends.
_ROUNDING, _PATIENCE = 1e-9, 4
_CHANGED = 30  # times the error in time: two runs of one problem differ by less
_RETRIES = 3  # halvings of a mesh on which the run fails; see test_a_front_is_followed_from_a_step


class Rounds(Generic[Result]):
    """Call `compare` and `refine` in turn. The time method runs with `tol`.

    Attributes
    ----------
    history
        The error of each round.
    counts
        The work of all of them.
    has_warned
        Whether the last solution came with a warning, which was held back.
    obstacle
        Why there is no further round.
    """

    def __init__(self, first: Stage[Result], tol: float) -> None:
        self.tol, self._plan = tol, Plan(first)
        self.history: list[float] = []
        self.counts: Counter[str] = Counter()
        self.has_warned, self.obstacle = False, ""

    def compare(self) -> Comparison[Result] | None:
        """Solve and estimate on the present stage; None if the memory does not suffice."""
        try:
            comparison = self._compare_or_halve()
        except MemoryError:
            self.obstacle = "a finer mesh would not fit into the memory"
            return None
        for run in comparison.runs:
            self.counts.update(run.answer.counts)
        self.history.append(comparison.error)
        return comparison

    def refine(self, comparison: Comparison[Result], allowed: np.ndarray) -> bool:
        """Move on to a stage that is nearer the `allowed` errors; False if there is none."""
        most = MOST_UNKNOWNS[comparison.coarse.space.system.path]
        if self._is_noise(comparison):
            self.obstacle = "it is lost in rounding and in the error in time"
        elif len(self.history) >= _MOST_ROUNDS:
            self.obstacle = f"{_MOST_ROUNDS} rounds are the limit"
        elif (plan := next_plan(comparison, allowed, self._plan)) is None:
            self.obstacle = "the cells that cause it are as small as doubles allow"
        elif plan.stage.unknowns > most:
            self.obstacle = f"a finer mesh would pass the limit of {most:,} unknowns"
        else:
            self._plan = plan
        return not self.obstacle

    def _compare_or_halve(self) -> Comparison[Result]:
        """On a coarse mesh, an undershoot can make a reaction blow up that really does not."""
        for _ in range(_RETRIES):
            try:
                return self._compare(self._plan.stage)
            except (OverflowError, RuntimeError):
                self._plan = Plan(self._plan.stage.halved())
                if self._plan.stage.unknowns > MOST_UNKNOWNS["sparse"]:
                    raise
        return self._compare(self._plan.stage)

    def _compare(self, stage: Stage[Result]) -> Comparison[Result]:
        with held_warnings() as warnings:
            coarse = stage.solve(self.tol)
            self.has_warned = bool(warnings)
            if stage.is_first and stage.reads_functions:
                require_same(coarse.answer, stage.solve_anew(self.tol), self.tol)
            return Comparison(stage, coarse, self.tol)

    def _is_noise(self, comparison: Comparison[Result]) -> bool:
        earlier, recent = self.history[:-_PATIENCE], self.history[-_PATIENCE:]
        is_stalled = bool(earlier) and min(recent) > min(earlier) / 2
        in_time = comparison.time_error if comparison.time_error > self.tol else 0.0
        return is_stalled and comparison.error <= max(_ROUNDING, in_time / TIME_SHARE)


def require_same(answer: Answer, again: Solved, tol: float) -> None:
    """Functions are read when they are given, and may have changed before they are read again."""
    allowed = _CHANGED * max(tol, answer.time_error, again.answer.time_error, _ROUNDING)
    if answer.values is not None and again.answer.values is not None:
        gaps, sizes = np.abs(answer.values - again.answer.values), np.asarray(answer.scale)
    else:
        gaps = np.array([again.space.system.norm(u) for u in answer.states - again.answer.states])
        sizes = np.array([again.space.system.norm(u) for u in answer.states])
    if (gaps > allowed * sizes).any():
        raise ValueError(
            "mesh_tol and mesh_error call the functions of the space and the problem again, and "
            "these no longer give the same values. Bind the variables that they use, as in "
            "lambda x, k=k: k * x[0]."
        )
