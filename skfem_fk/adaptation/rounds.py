"""Solve, estimate, mark and refine: the rounds that `mesh_tol` and `mesh_error` share."""

from collections import Counter

import numpy as np

from ..checks.accuracy import held_warnings
from ..job import Answer, Job
from .bases import Refinement
from .errors.comparison import Comparison
from .marking import Plan, next_plan

TIME_SHARE = 0.1  # an error in time up to this share of the mesh's error leaves that visible
# The limit for each solver path. The richer space of the estimate has about twice as many unknowns.
MOST_UNKNOWNS = {"sparse": 200_000, "tensor": 1_000_000}

_MOST_ROUNDS = 80  # 30 halvings reach the thinnest cell
# An error below _ROUNDING that has not halved in _PATIENCE rounds is noise; see
# test_a_tolerance_below_rounding_ends.
_ROUNDING, _PATIENCE = 1e-9, 4
_WORK = ("steps", "nodes", "solves", "factorisations")  # the stats that add up over several runs
# The most halvings of a mesh on which the run fails; see test_a_front_is_followed_from_a_step.
_RETRIES = 3


class Rounds:
    """The state of an adaptive refinement; call `compare` and `refine` in turn.

    The time method runs with `tol`.

    Attributes
    ----------
    history
        The error of each round.
    counts
        The steps, nodes, solves and factorisations of all rounds.
    has_warned
        Whether the last solution came with a warning, which was held back.
    obstacle
        Why there is no further round.
    """

    def __init__(self, job: Job, tol: float, spare_points: int = 0) -> None:
        self.job, self.tol = job, tol
        self._plan = Plan(Refinement.none(job.space, spare_points))
        self.history: list[float] = []
        self.counts: Counter[str] = Counter()
        self.has_warned, self.obstacle = False, ""

    def compare(self) -> Comparison | None:
        """Solve on the present refinement and return its error estimate; None if out of memory."""
        try:
            comparison = self._compare_or_halve()
        except MemoryError:
            self.obstacle = "a finer mesh would not fit into the memory"
            return None
        for run in comparison.runs:
            self.count(run)
        self.history.append(comparison.error)
        return comparison

    def count(self, answer: Answer) -> None:
        """Add the work that an `answer` took to `counts`."""
        self.counts.update({key: answer.stats[key] for key in _WORK if key in answer.stats})

    def refine(self, comparison: Comparison, allowed: np.ndarray) -> bool:
        """Move on to a refinement that is nearer the `allowed` errors; False if there is none."""
        most = MOST_UNKNOWNS[comparison.coarse.space.matrices.path]
        if self._is_noise(comparison):
            self.obstacle = "it is lost in rounding and in the error in time"
        elif len(self.history) >= _MOST_ROUNDS:
            self.obstacle = f"{_MOST_ROUNDS} rounds are the limit"
        elif (plan := next_plan(comparison, allowed, self._plan)) is None:
            self.obstacle = "the cells that cause it are as small as doubles allow"
        elif plan.refinement.unknowns > most:
            self.obstacle = f"a finer mesh would pass the limit of {most:,} unknowns"
        else:
            self._plan = plan
        return not self.obstacle

    def _compare_or_halve(self) -> Comparison:
        """Return the comparison on the planned refinement, halving its cells if the run fails.

        On a coarse mesh, an undershoot can make a reaction blow up that really does not.
        """
        for _ in range(_RETRIES):
            try:
                return self._compare(self._plan.refinement)
            except (OverflowError, RuntimeError):
                self._plan = Plan(self._plan.refinement.halved())
                if self._plan.refinement.unknowns > MOST_UNKNOWNS["sparse"]:
                    raise
        return self._compare(self._plan.refinement)

    def _compare(self, refinement: Refinement) -> Comparison:
        """Solve on `refinement` with warnings held back, and compare with a richer solution."""
        with held_warnings() as warnings:
            coarse = self.job.on(refinement.basis()).answer(self.tol)
            self.has_warned = bool(warnings)
            return Comparison(self.job, refinement, coarse, self.tol)

    def _is_noise(self, comparison: Comparison) -> bool:
        """Return whether the error has stalled at the level of rounding or of the error in time."""
        earlier, recent = self.history[:-_PATIENCE], self.history[-_PATIENCE:]
        is_stalled = bool(earlier) and min(recent) > min(earlier) / 2
        in_time = comparison.time_error if comparison.time_error > self.tol else 0.0
        return is_stalled and comparison.error <= max(_ROUNDING, in_time / TIME_SHARE)
