"""Step along a given grid: the engine of L1 and L2.

With the substantial derivative at t_n as weight · u_n − past, each step solves

    (weight · M + K) u_n = M past + f(t_n).

With linear pieces this is the fully discrete scheme of Liu and Deng.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ....checks.limits import require_finite
from ....checks.types import Coefficients, Shift
from ....core.run import Stats, Stepping
from ....core.snapshots import DamagedSnapshot, Snapshot, nested, taken, unnested
from ....core.system import System
from ..fixed_grids import landmarks_of, warn_if_steps_are_long, warn_of_missed_pulses
from ..newton import Newton
from ..stages import Stages
from .convolution import ACCURACY, Convolution
from .history import Substantial
from .interpolant import Interpolant

_SAME_END = 1e-9  # of two runs that a checkpoint takes for the same


class Marching(Stepping):
    """It is the `Calculus` of the step that it is taking."""

    def __init__(
        self,
        name: str,
        system: System,
        times: np.ndarray,
        interpolant: Interpolant,
        exact: bool,
    ) -> None:
        self.name, self.interpolant, self.system = name, interpolant, system
        self.convolution = Convolution(interpolant, system.memory, exact)
        workspace = self.convolution.rows_in_use * system.stepping.history_length
        super().__init__(times, system.initial, workspace + system.matrices.workspace)
        _warn_of_long_steps(system, interpolant.steps.max())
        for _, record in system.forcing.records:
            warn_of_missed_pulses(record, interpolant.grid)

        self.newton, self.t = Newton(system, patient=True), 0.0
        stepped = system.stepping
        self.u, self.unknown = system.initial, stepped.initial
        self.recent = [self.u] * 3
        self.history = Substantial(self.convolution, stepped.initial_history(), system.kappa)
        self.integrals: Snapshot = {}  # for each, the two last values of its rule, and itself

    def stats(self) -> Stats:
        steps, path = self.convolution.last, self.system.matrices.path
        return {"method": self.name, "path": path, "steps": steps, **self.system.solver.counts}

    def landmarks(self) -> np.ndarray:
        return landmarks_of(self.interpolant.grid)

    def snapshot(self) -> Snapshot:
        return {
            **super().snapshot(),
            **nested("history", self.convolution.snapshot()),
            "grid": self.interpolant.grid,
            "origin": np.array(self.history.origin),
            "unknown": self.unknown,
            "recent": np.array(self.recent),
            **nested("integrals", self.integrals),
        }

    def restore(self, state: Snapshot) -> None:
        super().restore(state)
        if "grid" in state:  # since version 4; rounding can add a step to the end of a user's grid
            grid = taken(state, "grid", None).copy()
            if not grid.size or grid[-1] < self.times[-1] * (1 - _SAME_END):
                raise DamagedSnapshot("grid ends too early")
            grid[-1] = max(grid[-1], self.times[-1])
            self.interpolant = Interpolant(grid, self.interpolant.quadratic)
        self.convolution.restore(unnested("history", state), self.interpolant)
        self.history.origin, size = float(taken(state, "origin")), len(self.u)
        self.unknown = taken(state, "unknown", size)
        self.recent = list(taken(state, "recent", 3, size))
        self.integrals = unnested("integrals", state)
        if "density" in state:  # in earlier formats
            self.integrals["q"] = state["density"]

    def of(self, function: Callable) -> complex:
        return function(self.t)

    def integral(self, name: str, rate: Shift, x: np.ndarray, start: Any) -> np.ndarray:
        older, old, y = self._carried(name, rate, 0 * x if start is None else start)
        if start is None:
            first, second, third = self._parabolas.slope(self.n)
            x = y = (x - first * older - second * old) / third
        else:
            first, second, third = self.interpolant.integral(self.n)
            y = y + first * older + second * old + third * x
        self.integrals[name] = np.array([old, x, y])
        return y

    def derivative(self, rate: complex, unknown: Coefficients) -> Coefficients:
        older, old, _ = self._carried("unknown", rate, 0 * unknown)
        self.integrals["unknown"] = np.array([old, unknown, unknown])
        return self._parabolas.slope(self.n) @ np.array([older, old, unknown])

    def _carried(self, name: str, rate: Shift, start: np.ndarray) -> np.ndarray:
        rows = self.earlier[name] if self.n > 1 else np.multiply.outer([0, 1, 0], start)
        return rows * np.exp(-rate * self.interpolant.steps[self.n])

    @cached_property
    def _parabolas(self) -> Interpolant:
        """The slopes of lines would be of first order only."""
        return Interpolant(self.interpolant.grid, quadratic=True)

    def _step(self) -> None:
        system, self.n = self.system, self.convolution.last + 1
        self.t = t = float(self.interpolant.grid[self.n])
        self.earlier = dict(self.integrals)
        self.weight, self.past, _ = self.history.coming
        load = system.stepping.load(self, system.forcing(t) if system.forcing else np.zeros(1))
        load = load + system.stepping.history_load(self.past)
        self.unknown = require_finite(self._solve(self.weight, load, t), t)
        self.history.push(system.stepping.to_history(self.unknown))
        self.u = system.stepping.solution(self, self.unknown)
        self.recent = [*self.recent[1:], self.u]
        if system.evolution.remainder:
            system.evolution.remainder.watch(self.u, t)

    def _solve(self, lead: float, load: np.ndarray, t: float) -> np.ndarray:
        linear = Stages.single(self.system, t, lead, load)
        return self.newton.solve_fixed_step(linear, [self], self.unknown, ACCURACY)

    def _interpolate(self, t: float) -> tuple[np.ndarray, None]:
        return self.interpolant.at(self.convolution.last, t) @ np.array(self.recent), None

    def _share_done(self) -> float:
        return self.convolution.last / (len(self.interpolant.grid) - 1)


def _warn_of_long_steps(system: System, step: float) -> None:
    """The scheme interpolates e^(κt) u, which has to change little within a step."""
    kappa = np.asarray(system.kappa)
    rate, measure = np.hypot(np.ptp(kappa.real), np.ptp(kappa.imag)), "(max kappa − min kappa)"
    if (system.forcing or system.evolution.needs_newton) and np.abs(kappa).max() > rate:
        rate, measure = np.abs(kappa).max(), "max |kappa|"
    warn_if_steps_are_long(step, rate, measure)
