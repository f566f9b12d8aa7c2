"""Choose a method in time when the user names none."""

from collections.abc import Iterator

import numpy as np

from ..checks import ranks
from ..core.executors import Mapper
from ..core.goal import FINEST_TOL, Goal
from ..core.run import Run, Stats
from ..core.snapshots import Snapshot
from ..core.system import System
from .laplace.contour import invert, required_inversion
from .laplace.duhamel import Duhamel
from .laplace.inversion import Inversion
from .stepping.adaptive.method import Adaptive

# The cost of stepping, counted in nodes of an inversion: 100 for each jump or kink of the data, and
# as much as 20 of those for the start.
_NODES_PER_BREAK, _START = 100, 20
_ROUNDING_SLACK = 30  # the estimate of the rounding in K can be too low by this factor


class Automatic:
    """The default method: it inverts the Laplace transform where that pays, and else steps."""

    def __init__(self, mapper: Mapper | None = None, saves: bool = False) -> None:
        """Keep the `mapper` that distributes an inversion's solves.

        If the run `saves` checkpoints, a forcing that depends on time is stepped if it can be.
        """
        self.mapper, self.saves = mapper, saves

    def start(self, system: System, times: np.ndarray, goal: Goal) -> Run:
        if system.evolution.obstacle or ranks.has_communicator():  # `Adaptive` cannot step these
            return required_inversion(system, times, goal, self.mapper)
        if system.forcing.is_steady or not self.saves:
            inversion = invert(system, times, goal, self.mapper)
            if inversion and inversion.planned_nodes <= _nodes_worth_steps(inversion):
                return _WithFallback(inversion, system, goal)
        return Adaptive().start(system, times, goal)


def _nodes_worth_steps(inversion: Inversion) -> float:
    """Return the number of nodes above which stepping would be cheaper than this `inversion`.

    Steps start afresh at each jump or kink of the data. Without data that depend on time, an
    inversion is never much more expensive, even along the Bromwich line, so there is no limit.
    """
    transform = inversion.transform
    if not isinstance(transform, Duhamel):
        return np.inf
    breaks = sum(signal.breaks for signal in transform.signals)
    return _NODES_PER_BREAK * (breaks + _START) / transform.parts


class _WithFallback(Run):
    """A run that inverts the transform, and then steps if the inversion missed its tolerance.

    A solution that has decayed far is lost in the rounding errors of a contour, but steps can
    follow it. Whichever run has the smaller error gives the result.
    """

    run: Run

    def __init__(self, inversion: Inversion, system: System, goal: Goal) -> None:
        self.inversion, self.system, self.goal = inversion, system, goal
        self.times = inversion.times
        self._adopt(inversion)

    def work(self) -> Iterator[float]:
        error = np.inf
        if self.run is self.inversion:  # otherwise a checkpoint has resumed the stepping
            yield from self._follow(self.inversion)
            error = self.inversion.errors.max()
            if not self._steps_could_help(error):
                return
            self.run = Adaptive().start(self.system, self.times, self.goal)
        yield from self._follow(self.run)
        if error < self.run.stats()["error"]:
            self._adopt(self.inversion)

    def stats(self) -> Stats:
        return self.run.stats()

    def advice(self) -> str:
        return self.run.advice()

    def landmarks(self) -> np.ndarray:
        return self.inversion.landmarks()

    def snapshot(self) -> Snapshot | None:
        return self.run.snapshot()

    def restore(self, state: Snapshot) -> None:
        self.run = Adaptive().start(self.system, self.times, self.goal)
        self.run.restore(state)

    def _steps_could_help(self, error: float) -> bool:
        """Return whether the inversion's `error` is too large, for a reason that steps avoid."""
        system = self.system
        is_noise = min(error, 1) <= _ROUNDING_SLACK * self.goal.rounding
        # In a closed domain with a uniform κ, a constant decays no faster than anything else, and
        # steps leave their rounding errors in it too.
        keeps_noise = (
            system.matrices.is_closed and not system.kappa_varies and self.goal.probe is None
        )
        return error > max(self.goal.tol, FINEST_TOL) and not (is_noise or keeps_noise)

    def _follow(self, run: Run) -> Iterator[float]:
        """Do the work of a `run`, yielding its progress, and adopt its results even if it fails."""
        try:
            yield from run.work()
        finally:
            self._adopt(run)

    def _adopt(self, run: Run) -> None:
        """Make the results of `run` the results of this run."""
        self.run, self.states, self.gaps, self.count = run, run.states, run.gaps, run.count
