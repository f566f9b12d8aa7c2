"""Two solutions of different order that share their steps, and what a step of theirs is worth.

Their distance is the error of the coarser one, over the whole run. It cannot guide a step, since
it holds what earlier steps left, and since both may skip the same transient. A step is judged by
its *roughness*: the Legendre coefficients of the finer solution, and of the right-hand side, that
the coarser one lacks. Ahead of the next output, that counts only as far as it will last:

- An error in the data lasts by the step's share of the way there, as any impulse does.
- A mode e^(−λt) with x = |λ| · step has a roughness of x⁵ / 30240, and the coarse twin errs by
  x⁸ / 1411200 in each step. Most modes last only if λ is below 1 / (time to the output). Faster
  ones last if they oscillate, or if the whole solution decays as fast.
"""

import numpy as np

from ...checks.limits import require_finite
from ...checks.types import Coefficients, Load
from ..exponentials import Exponentials
from ..forward import as_backward, base_rate
from ..goal import Goal
from ..run import State, nested, unnested
from ..system import System
from .radau import Radau, Trial
from .survey import Survey

_STAGES = (4, 6)
_NAMES = ("coarse", "fine")
_NEWTON_SHARE, _NEWTON_BUDGET = 1 / 4, 3.0  # of the local tolerance: for any step, and for the run
_LASTING = 1 / 30  # share of a step's roughness that is left at its end, where Radau is best
_EXTRA_ORDER = 1 / 2  # x⁸ beside x⁵ would allow 3 / 5
_UNRESOLVED = 0.02  # roughness of data, relative to their size, from which all of it lasts
_HIDDEN = 30.0  # rougher data may hide this much more between the stages, as |t|^−0.9 does
_DAMPED = np.pi / 3  # if arg φ(iω) is smaller, as for α < 2/3, no mode of K can oscillate
_MOST_LASTING = 1 / 4  # an oscillation that a step skips is lost whole, and shows in several terms
_FINEST_NEWTON = 1e-13  # rounding errors keep it from converging further
_INSIDE = 1e-12  # share of a step by which its start is avoided; data may be singular there
_FADING = 0.98  # of the remembered load, with each attempt
_DENSITY_ROUNDING = 1e-11  # relative to the source, of which a density is a difference
_STEP_ROUNDING = 1e-12  # relative to w · φ(1 / step), which a shorter step only makes larger
_KERNEL_TRACE, _LEAST_TRACE = 1e-3, 1e-14  # the most that was measured, of its accuracy and at all
_TINY = 1e-280  # smaller states have lost digits to underflow
_EPS = np.finfo(float).eps


class Twins:
    """`attempt` computes a step of both, which the other methods then refer to."""

    def __init__(self, system: System, goal: Goal, kernel: Exponentials, survey: Survey) -> None:
        self.goal = goal
        self.system, self.forcing = system, as_backward(system).forcing
        self.coarse, self.fine = (Radau(system, kernel, count) for count in _STAGES)
        self.survey, self.peak_load = survey, 0.0

    def attempt(self, t: float, step: float, tol: float, end: float) -> None:
        self.t, self.step, self.tol = t, step, tol
        # Newton's errors add up, so a step gets its share of what the whole run may have.
        share = max(_NEWTON_SHARE, _NEWTON_BUDGET * step / end)
        accuracy = max(share * tol, _FINEST_NEWTON)
        self.trials: list[Trial] = []
        for twin in self.coarse, self.fine:
            # Data are sampled just inside the step, on its own side of a switch.
            margin = min(4 * _EPS * (t + step), step / 4)
            self.times = t + np.clip(step * twin.nodes, max(margin, _INSIDE * step), step - margin)
            self.loads = np.array([self._forcing(each) for each in self.times])
            guide = self.trials[0] if self.trials else None
            trial = twin.attempt(t, step, self.times[1:], self.loads[1:], accuracy, guide)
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
        size_of = self.goal.size
        return size_of(fine - coarse) / max(size_of(fine), _TINY)

    def shared_error(self, t: float) -> float:
        """Return the relative error that both have in a density which outruns its own terms.

        Those decay only by κ, and keep a trace of the kernel's error. A tempered density can fall
        far below that.
        """
        system = self.system
        if not (system.forward and system.memory.onset):
            return 0.0
        terms = self.goal.size(system.initial) * np.exp(-np.real(system.kappa).min() * t)
        trace = max(_KERNEL_TRACE * self.fine.kernel.accuracy, _LEAST_TRACE)
        return float(min(trace * terms / max(self.goal.size(self.at(t)[1]), _TINY), 1))

    def lasting_errors(self, horizon: float) -> tuple[float, float]:
        """Return what the roughness of the solution and of the data may leave after `horizon`."""
        of_data = self._data_error(horizon) * self.step / horizon
        return self.roughness() * self._persistence(horizon), of_data

    def roughness(self) -> float:
        """Return that of the solution, relative to its size."""
        system, outputs = self.system, self.trials[1].outputs
        norm = system.matrices.norm
        size = max(map(norm, outputs[::3]))
        if system.forward:
            source = norm(system.initial) * np.abs(np.exp(-base_rate(system) * self.t))
            terms = norm(self.fine.unknown) * system.memory.symbol(1 / self.step)
            size = max(size, max(_DENSITY_ROUNDING * source, _STEP_ROUNDING * terms) / self.tol)
        return float(sum(map(norm, self._beyond(outputs))) / size) if size > _TINY else 0.0

    def _persistence(self, horizon: float) -> float:
        """Return the share of that roughness which may still matter after `horizon`."""
        system, step, outputs = self.system, self.step, self.trials[1].outputs
        before, after = (max(system.matrices.norm(u), _TINY) for u in outputs[[0, -1]])
        decay = np.log(before) - np.log(after)
        if not self.fine.kernel.is_local:  # a power law's decay does not keep errors alive
            decay = min(decay, step * (system.memory.onset + np.real(system.kappa).max()))
        turn = step * np.abs(np.imag(system.kappa)).max()
        if np.angle(symbol := system.memory.symbol(1j / step)) > _DAMPED:
            spectrum = system.matrices.spectrum()
            turn += (spectrum.spin + spectrum.spread + self.survey.spin) / abs(symbol)
        adding_up = max(decay, turn, 0) ** 3 * (1 + self.t / step)
        return min(_LASTING * max((step / horizon) ** 2, adding_up), _MOST_LASTING)

    def _data_error(self, horizon: float) -> float:
        """Return the error in the mean of the right-hand side, whose jumps u may not betray.

        It is relative to the recent loads, or to one that would double u within the `horizon`.
        """
        system, loads = self.system, self.loads
        if system.steady and not system.reaction:
            return 0.0
        self.peak_load = max(_FADING * self.peak_load, np.abs(loads[1:]).max())
        # A singularity must not excuse itself.
        recent = min(self.peak_load, self.survey.mean_load or np.inf)
        # The quadrature is of a higher order than the polynomial, but only on smooth data.
        roughness = np.abs(self._beyond(loads)).max()
        share = roughness / max(np.abs(loads).max(), _TINY)
        error = roughness * min(max(share**_EXTRA_ORDER, (share / _UNRESOLVED) ** 2), _HIDDEN)
        if system.reaction:
            rates = np.array(list(map(self._reaction, self.trials[1].outputs, self.times)))
            error = max(error, _LASTING * np.abs(self._beyond(loads + rates)).max())
            recent = max(recent, np.abs(rates[1:]).max())
        felt = system.memory.symbol(1 / horizon) * np.abs(system.matrices.mass(self.fine.u)).max()
        return float(error / max(recent, felt, _TINY))

    def snapshot(self) -> State:
        coarse, fine = map(nested, _NAMES, (self.coarse.snapshot(), self.fine.snapshot()))
        return {"peak_load": np.array(self.peak_load), **coarse, **fine}

    def restore(self, state: State) -> None:
        self.peak_load = float(state["peak_load"])
        for name, twin in zip(_NAMES, (self.coarse, self.fine)):
            twin.restore(unnested(name, state))

    def _beyond(self, values: np.ndarray) -> np.ndarray:
        return self.trials[1].rule.to_legendre[_STAGES[0] + 1 :] @ values

    def _forcing(self, t: float) -> Load:
        return self.forcing(t) if self.forcing else np.zeros(1)

    def _reaction(self, u: Coefficients, t: float) -> Load:
        matrices, reaction = self.system.matrices, self.system.reaction
        assert reaction is not None
        return matrices.load(np.nan_to_num(reaction(matrices.sample(u), t)))
