"""`mesh_tol`: refine until the mesh's error is small enough, or cannot be made so."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..checks.accuracy import warn_inaccurate
from ..checks.threads import own_threads
from ..core.goal import FINEST_TOL
from ..job import Answer, Job
from .rounds import TIME_SHARE, Rounds
from .suitability import require_finite_values, require_refinable

_LOOSEST_TOL = 1e-3  # the largest tol in time for which the methods' error estimates are made
# The share of mesh_tol to aim for at points, where errors of either sign may hide each other.
_AT_POINTS = 0.5


class MeshSearch:
    """Solves a `job` on ever finer meshes, until one meets `mesh_tol`.

    As with a `Computation`, iterate over `work` and then call `finish`. `best` is the most accurate
    answer so far.
    """

    def __init__(
        self,
        job: Job,
        tol: float,
        mesh_tol: float,
        share: float = TIME_SHARE,
        spare_points: int = 0,
    ) -> None:
        """Prepare to refine the mesh of `job` in rounds, until its error is within `mesh_tol`.

        `tol` is the tolerance in time of the final answer. The rounds use `share` times `mesh_tol`
        instead, clipped to a workable range. `spare_points` is about how many quadrature points a
        line across the mesh must have beyond those that the degree needs.
        """
        require_refinable(job)
        require_finite_values(job)
        self.job, self.tol, self.mesh_tol = job, tol, mesh_tol
        in_time = float(np.clip(share * mesh_tol, FINEST_TOL, _LOOSEST_TOL))
        self.rounds = Rounds(replace(job, floor=job.floor * tol / mesh_tol), in_time, spare_points)
        self.best: Answer | None = None
        self.error, self.has_warned = np.inf, False  # both describe `best`

    def work(self) -> Iterator[float]:
        """Solve and refine in rounds, and yield the fraction of the wanted digits gained so far."""
        rounds, least = self.rounds, np.inf
        aim = self.mesh_tol * (1 if self.job.points is None else _AT_POINTS)
        yield 0.0
        while found := rounds.compare():
            # Where rounding swamps both solutions, they can agree very well.
            doubt = max(found.error, found.time_error if found.time_error > rounds.tol else 0.0)
            if self.best is None or doubt < least:
                least, self.error, self.has_warned = doubt, found.error, rounds.has_warned
                self.best = replace(found.coarse, mesh_errors=found.errors)
            if found.error <= aim or not rounds.refine(found, np.full(len(found.errors), aim)):
                return
            del found  # its richer space is the largest thing in memory
            start = rounds.history[0]
            yield float(np.log(start / self.error) / np.log(start / aim))

    @own_threads()
    def finish(self) -> Answer:
        """Return the answer on the best mesh, and warn if it misses `mesh_tol`.

        It is solved once more if the rounds were less accurate in time than `tol`, or held a
        warning back.
        """
        if self.best is None:  # there was not enough memory even to estimate
            answer = self.job.answer(self.tol)
            self.best = replace(answer, mesh_errors=np.full(len(answer.times), np.inf))
        elif self.has_warned or self.tol < self.rounds.tol:
            answer = self.job.on(self.best.space.basis).answer(self.tol)
            self.best = replace(answer, mesh_errors=self.best.mesh_errors)
            self.rounds.count(answer)
        if self.error > self.mesh_tol:
            reached = f"about {self.error:.1e}" if self.error < np.inf else "unknown"
            warn_inaccurate(
                f"mesh_tol={self.mesh_tol:g} was not met: the mesh's error is {reached} with "
                f"{self.best.space.basis.N:,} unknowns, and {self.rounds.obstacle}. Loosen "
                "mesh_tol, ask for it at points= or at later times, or give the mesh facets on "
                "the jumps."
            )
        return self._with_stats(self.best)

    def so_far(self) -> Answer | None:
        """Return the best answer of the rounds so far, or None if there is none yet."""
        return self.best and self._with_stats(self.best)

    def _with_stats(self, answer: Answer) -> Answer:
        """Return `answer` with the mesh's error and the work of all rounds in its stats."""
        stats = {**answer.stats, "mesh_tol": self.mesh_tol, "mesh_error": self.error}
        stats |= {"rounds": len(self.rounds.history), **self.rounds.counts}
        return replace(answer, stats=stats)
