"""Choose a method when the user names none."""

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

_NODES_PER_BREAK, _START = 100, 20  # what steps cost: for each break of the data, and so many more
_ROUNDING_SLACK = 30  # the estimate of the rounding in K can be this much too low


class Automatic:
    """Inverts the transform where that applies, and steps otherwise."""

    def __init__(self, mapper: Mapper | None = None, saves: bool = False) -> None:
        """If the run `saves` checkpoints, data that depend on time are stepped."""
        self.mapper, self.saves = mapper, saves

    def start(self, system: System, times: np.ndarray, goal: Goal) -> Run:
        if system.evolution.obstacle or ranks.are_several():  # then `Adaptive` cannot step it
            return required_inversion(system, times, goal, self.mapper)
        if system.forcing.is_steady or not self.saves:
            inversion = invert(system, times, goal, self.mapper)
            if inversion and inversion.planned_nodes <= _nodes_worth_steps(inversion):
                return _WithFallback(inversion, system, goal)
        return Adaptive().start(system, times, goal)


def _nodes_worth_steps(inversion: Inversion) -> float:
    """Steps start afresh at each break of the data; without any, the line is never much dearer."""
    transform = inversion.transform
    if not isinstance(transform, Duhamel):
        return np.inf
    breaks = sum(signal.breaks for signal in transform.signals)
    return _NODES_PER_BREAK * (breaks + _START) / transform.parts


class _WithFallback(Run):
    """A solution that has decayed far drowns in a contour's rounding; steps can follow it.

    Whichever run has the smaller error gives the result.
    """

    run: Run

    def __init__(self, inversion: Inversion, system: System, goal: Goal) -> None:
        self.inversion, self.system, self.goal = inversion, system, goal
        self.times = inversion.times
        self._adopt(inversion)

    def work(self) -> Iterator[float]:
        error = np.inf
        if self.run is self.inversion:  # else it was resumed among the steps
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
        system = self.system
        is_noise = min(error, 1) <= _ROUNDING_SLACK * self.goal.rounding
        # There a constant never decays, and steps leave their rounding errors in it too.
        keeps_noise = (
            system.matrices.is_closed and not system.kappa_varies and self.goal.probe is None
        )
        return error > max(self.goal.tol, FINEST_TOL) and not (is_noise or keeps_noise)

    def _follow(self, run: Run) -> Iterator[float]:
        try:
            yield from run.work()
        finally:
            self._adopt(run)

    def _adopt(self, run: Run) -> None:
        self.run, self.states, self.gaps, self.count = run, run.states, run.gaps, run.count
