"""Step along a given time grid: the run of the methods L1 and L2.

With the substantial derivative at t_n written as weight · u_n − past, each step solves

    (weight · M + K) u_n = M past + f(t_n),

where M is the mass matrix, K the stiffness matrix and f the forcing. With linear pieces, this is
the fully discrete scheme of Liu and Deng.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ....checks.limits import require_finite
from ....checks.types import Shift
from ....core.goal import Goal
from ....core.run import Stats, Stepping
from ....core.snapshots import DamagedSnapshot, Snapshot, nested, taken, unnested
from ....core.system import System
from ....linalg import real_if_possible
from ..fixed_grids import landmarks_of, warn_if_steps_are_long, warn_of_missed_pulses
from ..newton.iteration import Newton
from ..stages import Stages
from .convolution import ACCURACY, Convolution
from .history import Substantial
from .interpolant import Interpolant

_SAME_STEP = 1e-9  # weights that differ by less than this share differ only by rounding in the grid
_SAME_END = 1e-9  # a checkpoint's grid may end this share of the run before the last output


class Marching(Stepping):
    """The run of `L1` or `L2`.

    It also implements `core.evolution.Calculus`, the rules for derivatives and integrals, for the
    step that it is taking. That step has a single stage, which is also its single mode.
    """

    modulation: np.ndarray | None = None  # the history takes care of a κ that depends on t
    shift: Any

    def __init__(
        self,
        name: str,
        system: System,
        times: np.ndarray,
        goal: Goal,
        interpolant: Interpolant,
        exact: bool,
    ) -> None:
        self.name, self.interpolant, self.system = name, interpolant, system
        self.convolution = Convolution(interpolant, system.memory, exact)
        workspace = self.convolution.rows_in_use * system.stepping.history_length
        super().__init__(times, system.initial, workspace + system.matrices.workspace)
        self.has_warned = _warn_of_long_steps(system, system.kappa, interpolant.steps.max())
        for record in system.evolution.records:
            warn_of_missed_pulses(record, interpolant.grid)

        self.newton, self.t = Newton(system, goal, patient=True), 0.0
        self.kappa, self.shift = system.kappa, np.nan
        stepped = system.stepping
        self.u, self.unknown = system.initial, stepped.initial
        self.recent = [self.u] * 3
        self.history = Substantial(self.convolution, stepped.initial_history(), system.kappa)
        self.integrals: Snapshot = {}  # by name: the last two values of a rule, and the integral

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
            "shift": np.array(self.shift),
            "unknown": self.unknown,
            "recent": np.array(self.recent),
            **nested("integrals", self.integrals),
        }

    def restore(self, state: Snapshot) -> None:
        super().restore(state)
        # Checkpoints hold the grid since version 4, as rounding can add a step to a user's grid.
        if "grid" in state:
            grid = taken(state, "grid", None).copy()
            if not grid.size or grid[-1] < self.times[-1] * (1 - _SAME_END):
                raise DamagedSnapshot("grid ends too early")
            grid[-1] = max(grid[-1], self.times[-1])
            self.interpolant = Interpolant(grid, self.interpolant.quadratic)
        self.convolution.restore(unnested("history", state), self.interpolant)
        self.history.origin, size = float(taken(state, "origin")), len(self.u)
        self.unknown = taken(state, "unknown", size)
        self.shift = state.get("shift", np.array(np.nan))[()]
        self.recent = list(taken(state, "recent", 3, size))
        self.integrals = unnested("integrals", state)
        if "density" in state:  # its name in earlier checkpoint formats
            self.integrals["q"] = state["density"]

    def stages(self, modes: np.ndarray) -> np.ndarray:
        return modes

    modes = stages

    def integral(self, name: str, rate: Shift, x: np.ndarray, start: Any) -> np.ndarray:
        older, old, y = self._carried(name, rate, 0 * x[0] if start is None else start)
        if start is None:
            first, second, third = self._parabolas.slope(self.n)
            new = y = (x[0] - first * older - second * old) / third
        else:
            new = x[0]
            first, second, third = self.interpolant.integral(self.n)
            y = y + first * older + second * old + third * new
        self.integrals[name] = np.array([old, new, y])
        return y[None]

    def response(self, rate: Shift) -> np.ndarray:
        return np.full((1, *np.shape(rate)), 1 / self._parabolas.slope(self.n)[-1])

    def derivative(self, rate: complex, unknown: np.ndarray) -> np.ndarray:
        (new,) = unknown
        older, old, _ = self._carried("unknown", rate, 0 * new)
        self.integrals["unknown"] = np.array([old, new, new])
        return (self._parabolas.slope(self.n) @ np.array([older, old, new]))[None]

    def damped(self, name: str, rate: complex, x: np.ndarray) -> np.ndarray:
        """Return the y with y' + κ y = x' + rate · x, at the end of the step.

        The rule is exact if e^(rate · t) x is linear and κ is constant within the step.
        """
        _, old, y = self._carried(name, rate, 0 * x[0])
        exponent = (rate - self.kappa) * self.interpolant.steps[self.n]
        mean = np.divide(
            np.expm1(exponent), exponent, out=np.ones_like(exponent), where=exponent != 0
        )
        y = np.exp(exponent) * y + mean * (x[0] - old)
        self.integrals[name] = np.array([old, x[0], y])
        return y[None]

    def lost(self, name: str, rate: complex, x: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Return the y with y' + rate · y = (κ − rate) x, at the end of the step.

        The rule is exact if x changes within the step only by κ.
        """
        _, old, y = self._carried(name, rate, start)
        share = np.tanh((self.kappa - rate) * self.interpolant.steps[self.n] / 2)
        y = (y if self.n > 1 else -old) + share * (old + x[0])
        self.integrals[name] = np.array([old, x[0], y])
        return y[None]

    def _carried(self, name: str, rate: Shift, start: np.ndarray) -> np.ndarray:
        """Return the three rows that `integrals[name]` had, decayed by `rate` over this step.

        In the first step they are 0, `start` and 0.
        """
        rows = self.earlier[name] if self.n > 1 else np.multiply.outer([0, 1, 0], start)
        return rows * np.exp(-rate * self.interpolant.steps[self.n])

    @cached_property
    def _parabolas(self) -> Interpolant:
        """The quadratic interpolant, for slopes: those of lines would be of first order only."""
        return Interpolant(self.interpolant.grid, quadratic=True)

    def _step(self) -> None:
        system, self.n = self.system, self.convolution.last + 1
        self.t = t = float(self.interpolant.grid[self.n])
        stepped = system.stepping
        self.earlier = dict(self.integrals)
        self.stage_times = np.array([t])
        if varying := system.evolution.kappa:
            self.kappa = real_if_possible(varying.mean(self.interpolant.grid[self.n - 1], t))
            self.history.take_rate(self.kappa)
            step = self.interpolant.steps[self.n]
            self.has_warned = self.has_warned or _warn_of_long_steps(system, self.kappa, step)
        shift, past = self._weight_and_past()
        self.weight = np.reshape(shift, (1, *(np.shape(shift) or [1] * past.ndim)))
        self.past = past[None]
        load = stepped.load(self, system.forcing(t)[None] if system.forcing else np.zeros((1, 1)))
        linear = Stages.single(system, t, shift, (load + stepped.history_load(self.past))[0])
        terms = stepped.terms(self)
        guess = stepped.guess(self, self.unknown, self.u[None])[0] if terms else self.u
        unknown = self.newton.solve_fixed_step(linear, terms, guess, self.u, ACCURACY)
        self.unknown = require_finite(unknown, t)
        self.history.push(stepped.remembered(self, unknown[None])[0])
        self.u = stepped.solution(self, unknown[None])[0]
        self.recent = [*self.recent[1:], self.u]
        if system.evolution.remainder:
            system.evolution.remainder.watch(self.u, t)

    def _weight_and_past(self) -> tuple[Any, np.ndarray]:
        """Return `weight` and `past`, such that the derivative at this step is weight · u − past.

        Steps that are equal up to rounding get the very same weight, and so share a factorisation.
        """
        weight, past, _ = self.history.coming
        if self.n > 1 and (np.abs(weight - self.shift) <= _SAME_STEP * np.abs(weight)).all():
            return self.shift, past * (self.shift / weight)
        self.shift = weight
        return weight, past

    def _interpolate(self, t: float) -> tuple[np.ndarray, None]:
        return self.interpolant.at(self.convolution.last, t) @ np.array(self.recent), None

    def _share_done(self) -> float:
        return self.convolution.last / (len(self.interpolant.grid) - 1)


def _warn_of_long_steps(system: System, kappa: Shift, step: float) -> bool:
    """Return whether a `step` is too long for `kappa`, and warn if so.

    The scheme interpolates e^(κt) u, which has to change little within a step.
    """
    kappa = np.asarray(kappa)
    rate, measure = np.hypot(np.ptp(kappa.real), np.ptp(kappa.imag)), "(max kappa − min kappa)"
    evolution = system.evolution
    if (system.forcing or evolution.has_terms_in_u) and np.abs(kappa).max() > rate:
        rate, measure = np.abs(kappa).max(), "max |kappa|"
    elif evolution.kappa and system.stepping.kind:  # a density takes only its least decay exactly
        rate = np.abs(kappa - max(kappa.real.min(), 0)).max()
    return warn_if_steps_are_long(step, rate, measure)
