"""A pair of Radau solutions, with four and six stages, that share their steps.

The distance between the two estimates the global error of the coarse one.
"""

from functools import cached_property

import numpy as np

from ....checks.limits import require_finite
from ....checks.machine import ROUNDING, TINY
from ....checks.types import Coefficients, Load
from ....core.goal import Goal
from ....core.snapshots import Snapshot, nested, taken, unnested
from ....core.system import System
from ....signals.piecewise import SAME_TIME
from ..exponentials import Exponentials
from ..newton.iteration import Newton
from .radau import Radau, Trial

STAGES = {"coarse": 4, "fine": 6}
# Newton's method gets only this share of the error that a step may add, because its error lasts.
_NEWTON_SHARE = 0.1
_KERNEL_TRACE = 1e-3  # the share of the kernel's error that stays in the terms of a density


class Pair:
    """A `coarse` and a `fine` solution. Most methods refer to the step last given to `attempt`.

    `peaks` are the largest norms of the components so far, and `norms` their norms at the nodes of
    that step.
    """

    def __init__(self, system: System, goal: Goal, kernel: Exponentials) -> None:
        self.system, self.goal, self.newton = system, goal, Newton(system, goal, patient=False)
        self.coarse, self.fine = (Radau(system, kernel, n, self.newton) for n in STAGES.values())
        self.peaks = goal.components.norms(system.initial)

    def attempt(self, t: float, step: float, tol: float) -> None:
        """Compute a step from `t` for both solutions, to the tolerance `tol`, and keep `trials`."""
        self.t, self.step, self.tol = t, step, tol
        self.trials: list[Trial] = []
        vars(self).pop("noise", None)
        accuracy = tol * (_NEWTON_SHARE if self.system.evolution.varying else 1)
        # Data are sampled just inside the step, on its own side of a switch.
        margin = min(3 * SAME_TIME * (t + step), step / 4)
        for method in self.coarse, self.fine:
            times = t + np.clip(step * method.nodes, margin, step - margin)
            self.loads = np.array([self._forcing(each) for each in times])
            guide = self.trials[0] if self.trials else None
            trial = method.attempt(t, step, times[1:], self.loads[1:], accuracy, guide)
            require_finite(trial.outputs, t + step)
            self.trials.append(trial)
        self.newton.require_valid(trial.linear, self.fine.u)
        self.norms = self.goal.components.norms(trial.outputs)

    def accept(self) -> None:
        self.coarse.accept(self.trials[0])
        self.fine.accept(self.trials[1])
        self.peaks = np.maximum(self.peaks, self.norms[-1])

    def larger(self) -> Coefficients:
        """Return whichever of the two current solutions has the larger norm."""
        return max(self.coarse.u, self.fine.u, key=self.system.matrices.norm)

    def at(self, t: float) -> tuple[Coefficients, Coefficients]:
        """Return the coarse and the fine solution at a time within the step."""
        coarse, fine = (trial.at((t - self.t) / self.step) for trial in self.trials)
        return coarse, fine

    def distance(self, t: float) -> float:
        """Return the relative distance of the two solutions at a time within the step."""
        coarse, fine = self.at(t)
        return self.error(fine - coarse, fine)

    def error(self, gap: Coefficients, u: Coefficients) -> float:
        """Return the error of a state `u`, to be compared with the tolerance.

        `gap` is its difference from a second solution. The state may lie in this step or before it.
        """
        goal = self.goal
        if not goal.is_split:
            return goal.relative(goal.size(gap), max(goal.size(u), TINY))
        noise = ROUNDING * self.peaks / (1 if goal.probe is None else goal.components.of_one)
        if (error := goal.errors(gap, u, noise)) > self.tol:
            error = goal.errors(gap, u, noise + goal.component_sizes_near(self.noise))
        return float(error)

    @cached_property
    def noise(self) -> Coefficients:
        """The error that rounding may leave in the fine solution. Computing it costs a solve."""
        return self.newton.noise(self.trials[1].linear, self.trials[1].outputs[-1])

    def shared_error(self, t: float, u: Coefficients) -> float:
        """Return the relative error that both solutions share in a tempered density `u` at `t`.

        The density is a difference of terms that decay only by κ, and that keep a trace of the
        kernel's error. A tempered density can decay far below that trace.
        """
        system = self.system
        if not system.memory.onset:
            return 0.0
        terms = system.stepping.cancelled(self.goal.size, self.fine.unknown, t, t)
        trace = _KERNEL_TRACE * self.fine.kernel.accuracy
        return min(self.goal.relative(trace * terms, max(self.goal.size(u), TINY)), 1)

    def snapshot(self) -> Snapshot:
        both = nested("coarse", self.coarse.snapshot()) | nested("fine", self.fine.snapshot())
        return both | {"peaks": self.peaks}

    def restore(self, state: Snapshot) -> None:
        self.coarse.restore(unnested("coarse", state))
        self.fine.restore(unnested("fine", state))
        if "peaks" in state:  # since version 4 of the checkpoint format
            self.peaks = taken(state, "peaks", len(self.peaks))

    def _forcing(self, t: float) -> Load:
        return self.system.forcing(t) if self.system.forcing else np.zeros(1)
