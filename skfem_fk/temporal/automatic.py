"""Choose a method when the user names none."""

from collections.abc import Iterator

import numpy as np

from .adaptive.method import Adaptive
from .equation import Equation
from .laplace.contour import invert
from .laplace.inversion import Inversion, Mapper
from .run import Run, State, Stats

_FINEST_BY_STEPS = 1e-11  # stepping does no better than this
_ROUNDING_SLACK = 30  # the estimate of the rounding in K can be this much too low


class Automatic:
    """Inverts the transform where that applies, and steps otherwise."""

    def __init__(self, mapper: Mapper | None = None) -> None:
        self.mapper = mapper

    def _start(self, equation: Equation, times: np.ndarray, tol: float) -> Run:
        if equation.steady and not equation.reaction:
            return _WithFallback(invert(equation, times, tol, self.mapper), equation, tol)
        return Adaptive()._start(equation, times, tol)


class _WithFallback(Run):
    """A solution that has decayed far drowns in a contour's rounding; steps can follow it.

    Whichever run has the smaller error gives the result.
    """

    run: Run

    def __init__(self, inversion: Inversion, equation: Equation, tol: float) -> None:
        self.inversion, self.equation, self.tol = inversion, equation, tol
        self.times = inversion.times
        self._adopt(inversion)

    def work(self) -> Iterator[float]:
        error = np.inf
        if self.run is self.inversion:  # else it was resumed among the steps
            yield from self._follow(self.inversion)
            error = self.inversion.errors.max()
            if not self._steps_could_help(error):
                return
            self.run = Adaptive()._start(self.equation, self.times, self.tol)
        yield from self._follow(self.run)
        if error < self.run.stats()["error"]:
            self._adopt(self.inversion)

    def stats(self) -> Stats:
        return self.run.stats()

    def advice(self) -> str:
        return self.run.advice()

    def snapshot(self) -> State | None:
        return self.run.snapshot()

    def restore(self, state: State) -> None:
        self.run = Adaptive()._start(self.equation, self.times, self.tol)
        self.run.restore(state)

    def _steps_could_help(self, error: float) -> bool:
        equation = self.equation
        is_noise = min(error, 1) <= _ROUNDING_SLACK * equation.rounding
        # There a constant never decays, and steps leave their rounding errors in it too.
        keeps_noise = (
            equation.space.is_closed and not equation.kappa_varies and equation.probe is None
        )
        return error > max(self.tol, _FINEST_BY_STEPS) and not (is_noise or keeps_noise)

    def _follow(self, run: Run) -> Iterator[float]:
        try:
            yield from run.work()
        finally:
            self._adopt(run)

    def _adopt(self, run: Run) -> None:
        self.run, self.states, self.gaps, self.count = run, run.states, run.gaps, run.count
