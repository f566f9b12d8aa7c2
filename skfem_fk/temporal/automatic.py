"""Choose a method when the user names none."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .adaptive.method import Adaptive
from .equation import Equation
from .laplace.contour import invert
from .laplace.inversion import Mapper
from .run import Run, State

_AFFORDABLE_NODES = 2500  # about what an adaptive run costs in solves
_ROUNDING = 1e-11  # stepping does no better than this


class Automatic:
    """Inverts the transform where that applies and is cheap, and steps otherwise."""

    def __init__(self, mapper: Mapper | None = None) -> None:
        self.mapper = mapper

    def _start(self, equation: Equation, times: np.ndarray, tol: float) -> Run:
        if equation.steady and not equation.reaction:
            run = invert(equation, times, tol, self.mapper)
            if run.planned_nodes <= _AFFORDABLE_NODES:
                return _WithFallback(run, equation, tol)
        return Adaptive()._start(equation, times, tol)


class _WithFallback(Run):
    """A solution that has decayed far drowns in a contour's rounding; steps can follow it."""

    def __init__(self, run: Run, equation: Equation, tol: float) -> None:
        self.run, self.equation, self.tol, self.times = run, equation, tol, run.times
        self.states, self.count, self.resumed = run.states, run.count, False

    def work(self) -> Iterator[float]:
        inversion = self.run
        if not self.resumed:
            yield from self._follow(inversion)
            error = inversion.stats()["error"]
            if error <= max(self.tol, _ROUNDING):
                return
            shift = self.equation.memory.symbol(1 / self.times[-1])
            if min(error, 1) <= 30 * self.equation.space.rounding_error(shift):
                return  # steps would chase the same noise
            self.run = Adaptive()._start(self.equation, self.times, self.tol)
        yield from self._follow(self.run)

    def stats(self) -> dict[str, Any]:
        return self.run.stats()

    def snapshot(self) -> State | None:
        return self.run.snapshot()

    def restore(self, state: State) -> None:
        self.run, self.resumed = Adaptive()._start(self.equation, self.times, self.tol), True
        self.run.restore(state)

    def _follow(self, run: Run) -> Iterator[float]:
        try:
            yield from run.work()
        finally:
            self.states, self.count = run.states, run.count
