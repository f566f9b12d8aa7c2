"""A pair of Radau solutions, with four and six stages, that share their steps.

Their distance is the global error of the coarse one. It cannot guide a step, since it holds what
earlier steps left, and since both may skip the same transient. The local error is estimated by an
embedded polynomial: it is the *tail* of the fine solution's Legendre series, beyond the degree of
the coarse one. The tail of the right-hand side counts too.
"""

import numpy as np

from ....checks.limits import require_finite
from ....checks.machine import TINY
from ....checks.types import Coefficients, Load
from ....core.goal import Goal
from ....core.snapshots import Snapshot, nested, unnested
from ....core.system import System
from ....signals.piecewise import SAME_TIME
from ..exponentials import Exponentials
from ..newton import Newton
from .radau import Radau, Trial
from .scan import Scan

STAGES = {"coarse": 4, "fine": 6}
_LASTING = 1 / 30  # share of a step's tail that is left at its end, where Radau is best
_DAMPED = np.pi / 3  # if arg φ(iω) is smaller, as for α < 2/3, no mode of K can oscillate
_KERNEL_TRACE = 1e-3
_UNRESOLVED = 0.02


class Pair:
    """`attempt` computes a step of both, which the other methods then refer to."""

    def __init__(self, system: System, goal: Goal, kernel: Exponentials, scan: Scan) -> None:
        self.goal = goal
        self.system, self.scan, self.newton = system, scan, Newton(system, patient=False)
        self.coarse, self.fine = (Radau(system, kernel, n, self.newton) for n in STAGES.values())

    def attempt(self, t: float, step: float, tol: float) -> None:
        self.t, self.step, self.tol = t, step, tol
        self.trials: list[Trial] = []
        # Data are sampled just inside the step, on its own side of a switch.
        margin = min(3 * SAME_TIME * (t + step), step / 4)
        for method in self.coarse, self.fine:
            self.times = t + np.clip(step * method.nodes, margin, step - margin)
            self.loads = np.array([self._forcing(each) for each in self.times])
            guide = self.trials[0] if self.trials else None
            trial = method.attempt(t, step, self.times[1:], self.loads[1:], tol, guide)
            require_finite(trial.outputs, t + step)
            self.trials.append(trial)

    def accept(self) -> None:
        self.coarse.accept(self.trials[0])
        self.fine.accept(self.trials[1])

    def larger(self) -> Coefficients:
        return max(self.coarse.u, self.fine.u, key=self.system.matrices.norm)

    def at(self, t: float) -> tuple[Coefficients, Coefficients]:
        """Return the coarse and the fine solution at a time within the step."""
        coarse, fine = (trial.at((t - self.t) / self.step) for trial in self.trials)
        return coarse, fine

    def distance(self, t: float) -> float:
        coarse, fine = self.at(t)
        return self.goal.relative(self.goal.size(fine - coarse), max(self.goal.size(fine), TINY))

    def shared_error(self, t: float, u: Coefficients) -> float:
        """Return the relative error that both have in a density which outruns its own terms.

        Those decay only by κ, and keep a trace of the kernel's error. A tempered density can fall
        far below that.
        """
        system = self.system
        if not system.memory.onset:
            return 0.0
        terms = system.stepping.cancelled(self.goal.size, self.fine.unknown, t, t)
        trace = _KERNEL_TRACE * self.fine.kernel.accuracy
        return min(self.goal.relative(trace * terms, max(self.goal.size(u), TINY)), 1)

    def tail(self) -> float:
        """Return the tail of the solution, relative to its size."""
        norm, trial = self.system.matrices.norm, self.trials[1]
        size = max(*map(norm, trial.outputs[::3]), trial.noise / self.tol, self.goal.least_norm)
        return float(sum(map(norm, self._tail(trial.outputs))) / size) if size > TINY else 0.0

    def lasting_share(self, horizon: float) -> float:
        """Return the share of that tail which may still matter after `horizon`.

        Most modes last only if they are slower than 1 / horizon. Those that oscillate add up
        their errors, which are three powers of step · frequency smaller than the tail.
        """
        system, step, outputs = self.system, self.step, self.trials[1].outputs
        before, after = system.matrices.norms(outputs[[0, -1]]) + self.goal.least_norm + TINY
        decay = np.log(before) - np.log(after)
        if not self.fine.kernel.is_local:  # a power law's decay does not keep errors alive
            decay = min(decay, step * (system.memory.onset + np.real(system.kappa).max()))
        turn = step * np.abs(np.imag(system.kappa)).max()
        if np.max(np.angle(symbol := system.memory.symbol(1j / step))) > _DAMPED:
            spectrum = system.spectrum
            turn += (spectrum.spin + spectrum.spread + self.scan.spin) / np.min(abs(symbol))
        adding_up = max(decay, turn) ** 3 * (1 + self.t / step)
        return min(_LASTING * max((step / horizon) ** 2, adding_up), 1.0)

    def first_step(self, horizon: float, tol: float) -> float:
        """Return the step that `lasting_share` allows where u is singular, and all tail."""
        return horizon * np.sqrt(tol / _LASTING)

    def data_error(self, horizon: float) -> float:
        """Return the error in the integral of the right-hand side, whose jumps u may not betray.

        It is relative to the loads, or to one that would double u within the `horizon`.
        """
        system, loads = self.system, self.loads
        if system.forcing.is_steady and not system.evolution.reaction:
            return 0.0
        # A singularity must not excuse itself.
        size = min(np.abs(loads[1:]).max(), self.scan.mean_load or np.inf)
        # The quadrature is of a higher order than the polynomial, but only on smooth data.
        tail = np.abs(self._tail(loads)).max()
        share = tail / max(np.abs(loads).max(), TINY)
        error = tail * max(np.sqrt(share), (share / _UNRESOLVED) ** 2)
        if system.evolution.reaction:
            rates = np.array(list(map(self._reaction, self.trials[1].outputs, self.times)))
            error = max(error, _LASTING * np.abs(self._tail(loads + rates)).max())
            size = max(size, np.abs(rates[1:]).max())
        least = self.goal.floor * system.matrices.quadrature.constant
        felt = np.abs(system.mass.apply(1.0, np.column_stack([self.fine.u, least]))).max()
        felt *= system.stepping.inertia(1 / horizon)
        return float(error / max(size, felt, TINY) * self.step / horizon)

    def snapshot(self) -> Snapshot:
        return nested("coarse", self.coarse.snapshot()) | nested("fine", self.fine.snapshot())

    def restore(self, state: Snapshot) -> None:
        self.coarse.restore(unnested("coarse", state))
        self.fine.restore(unnested("fine", state))

    def _tail(self, values: np.ndarray) -> np.ndarray:
        return self.trials[1].rule.to_legendre[self.coarse.count + 1 :] @ values

    def _forcing(self, t: float) -> Load:
        return self.system.forcing(t) if self.system.forcing else np.zeros(1)

    def _reaction(self, u: Coefficients, t: float) -> Load:
        matrices, reaction = self.system.matrices, self.system.evolution.reaction
        assert reaction is not None
        return matrices.load(np.nan_to_num(reaction(matrices.sample(u), t)))
