"""Stepping with error control."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...checks.arguments import increasing_times, tolerance
from ...checks.limits import require_finite
from ..equation import Equation
from ..exponentials import Exponentials
from ..forward import as_backward, base_rate
from ..reaction import NoConvergence
from ..run import State, Stepping, nested, unnested
from .radau import Radau, Trial
from .switches import find_switches

_STAGES = (4, 6)
_FINEST = 2e-12  # rounding errors swamp a smaller local tolerance
_PATIENCE = 5000  # attempts after which the local tolerance is relaxed tenfold
_EPS = np.finfo(float).eps
_CONTROLS = ("step", "local_tol", "error", "peak_load", "steps", "attempts", "passes")


@dataclass(frozen=True)
class Adaptive:
    """High-order steps that adapt to meet a tolerance, for any problem.

    Parameters
    ----------
    tol
        The relative L² error at the output times. The default is the `tol` of `solve`.
    breakpoints
        Times at which data jump. Jumps are found without this, unless they switch back within
        1/128 of the output time that follows, or 1/512 if that is the only one.
    """

    tol: float | None = None
    breakpoints: ArrayLike = ()

    def __post_init__(self) -> None:
        if self.tol is not None:
            tolerance(self.tol)
        given = np.size(self.breakpoints)
        times = increasing_times("breakpoints", self.breakpoints) if given else np.empty(0)
        object.__setattr__(self, "breakpoints", tuple(times.tolist()))

    def _start(self, equation: Equation, times: np.ndarray, tol: float) -> "Controlled":
        return Controlled(equation, times, self.tol or tol, np.array(self.breakpoints))


class Controlled(Stepping):
    """Two solutions of different order share their steps, and their distance is the error.

    The step follows the roughness of the solution and of the data within it. A step far ahead of
    the next output counts only by its share of the way there, since diffusion forgets the rest.
    If the error still ends up too large, the run is repeated with a tighter local tolerance.
    """

    def __init__(
        self, equation: Equation, times: np.ndarray, tol: float, breakpoints: np.ndarray
    ) -> None:
        space = equation.space
        workspace = 250 * equation.history_length + space.workspace
        super().__init__(times, equation.initial, workspace)
        self.equation, self.forcing, self.tol = equation, as_backward(equation).forcing, tol
        self.end = end = times[-1] or 1.0
        self.shortest = 1e-17 * np.min(times[times > 0], initial=end)
        fastest = max(1 / self.shortest, np.abs(equation.kappa).max(), equation.memory.onset)
        # The twins share the kernel, and so cannot see its error.
        self.unseen = float(np.clip(tol / 100, 1e-12, 1e-8))
        self.kernel = Exponentials(equation.memory, 1 / fastest, end, self.unseen)
        # Keeps μ / step + κ away from the cut of φ.
        growth = 0 if self.kernel.is_local else -min(np.real(equation.kappa).min(), 0)
        self.longest = end / max(16, growth * end)
        self.solver = equation.solver
        self.has_varying_data = not equation.steady or equation.reaction is not None
        self.stops = self._stops(breakpoints)
        self.steps = self.attempts = self.passes = 0
        self._begin(tol / 4)

    def work(self) -> Iterator[float]:
        yield from super().work()
        while self.error > self.tol and self.local_tol > _FINEST and self.passes < 3:
            self._begin(self.local_tol * max(1e-4, 0.1 * self.tol / self.error))
            yield from super().work()

    def stats(self) -> dict[str, Any]:
        head = {"method": "Adaptive", "path": self.equation.space.path, "steps": int(self.steps)}
        return {**head, **self.solver.counts, "error": float(self.error), "tol": self.tol}

    def landmarks(self) -> np.ndarray:
        return self.stops

    def snapshot(self) -> State:
        controls = {name: np.array(getattr(self, name)) for name in _CONTROLS}
        coarse, fine = (twin.snapshot() for twin in self.twins)
        return {
            **super().snapshot(),
            **controls,
            **nested("coarse", coarse),
            **nested("fine", fine),
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        for name in _CONTROLS:
            setattr(self, name, state[name].item())
        for name, twin in zip(("coarse", "fine"), self.twins):
            twin.restore(unnested(name, state))

    def _begin(self, local_tol: float) -> None:
        self.local_tol, self.passes = max(local_tol, _FINEST), self.passes + 1
        self.twins = [Radau(self.equation, self.kernel, self.solver, count) for count in _STAGES]
        self.t, self.u, self.count = 0.0, self.equation.initial, int(self.times[0] == 0)
        self.step, self.error, self.peak_load = 1e15 * self.shortest, self.unseen, 0.0

    def _stops(self, breakpoints: np.ndarray) -> np.ndarray:
        """Return the times at which a step must end."""
        equation, stops = self.equation, list(breakpoints)
        if self.has_varying_data:
            probe = np.random.default_rng(0).random((2, equation.space.size))
            state = (np.abs(equation.initial).max() or 1.0) * probe[1]
            with np.errstate(all="ignore"):
                stops += find_switches(
                    lambda t: (probe[0] * (self._forcing(t) + self._reaction_load(t, state))).sum(),
                    self.times,
                )
        # An output at a switch means the state just before it.
        for index, stop in enumerate(stops):
            nearest = self.times[np.abs(self.times - stop).argmin()]
            stops[index] = nearest if abs(nearest - stop) <= 8 * _EPS * stop else stop
        return np.unique([stop for stop in stops if 0 < stop < self.end] + [self.end])

    def _step(self) -> None:
        stop = self.stops[np.searchsorted(self.stops, self.t, side="right")]
        shortest, rejections = max(self.shortest, 64 * _EPS * self.t), 0
        while True:
            wanted = max(min(self.step, self.longest), shortest)
            # Two equal steps rather than a sliver before the stop.
            pieces = np.ceil((stop - self.t) / wanted - 0.05)
            later = stop if pieces <= 1 else self.t + min(wanted, (stop - self.t) / 2)
            step, at_limit = later - self.t, wanted <= shortest
            excess = self._attempt(step, at_limit) / self.local_tol
            self.attempts += 1
            if self.attempts % _PATIENCE == 0:
                self.local_tol *= 10
            factor = 0.8 * max(excess, 1e-10) ** -0.2
            if excess <= 1 or at_limit:
                break
            # Rejected again means a singularity, where the error falls only linearly.
            self.step = step * max(1e-2, 0.7 / excess if rejections > 1 else factor)
            rejections += 1
        for twin, trial in zip(self.twins, self.trials):
            twin.accept(trial)
        self.step = step * min(factor, 1 if rejections else 4)
        self.start, self.t, self.steps = self.t, float(later), self.steps + 1
        self.u = require_finite(self.twins[1].u, self.t)

    def _attempt(self, step: float, at_limit: bool) -> float:
        """Compute both trials, and return the relative error that they are thought to add."""
        self.trials: list[Trial] = []
        for twin in self.twins:
            # Data are sampled just inside the step, on its own side of a switch.
            margin = min(4 * _EPS * (self.t + step), step / 4)
            times = self.t + np.clip(step * twin.nodes, max(margin, 1e-12 * step), step - margin)
            loads = np.array([self._forcing(t) for t in times])
            try:
                trial = twin.attempt(self.t, step, times[1:], loads[1:], self.local_tol / 20)
            except NoConvergence as cause:
                if not at_limit:
                    return np.inf
                raise OverflowError(
                    f"The solution blows up at t = {self.t:.6g}, or leaves the domain of the "
                    f"reaction: however short the step, {cause}. Ask for earlier times; or, if the "
                    "reaction needs u ≥ 0, apply it to np.maximum(u, 0), since u can undershoot."
                ) from None
            self.trials.append(trial)
            require_finite(trial.outputs, self.t + step)
        horizon = max(self.times[self.count] - self.t, step)
        roughness = self._roughness(trial)
        if self.has_varying_data:
            loads = loads + [self._reaction_load(t, u) for t, u in zip(times, trial.outputs)]
            roughness = max(roughness, self._data_roughness(trial, loads, horizon))
        return roughness * step / horizon

    def _roughness(self, fine: Trial) -> float:
        """Return the size of the Legendre coefficients that the coarse twin lacks."""
        equation, beyond = self.equation, fine.rule.to_legendre[_STAGES[0] + 1 :]
        norm = equation.space.norm
        size = max(map(norm, fine.outputs[::3]))
        if equation.forward:  # the density is a difference of terms as large as the source
            source = norm(equation.initial) * np.abs(np.exp(-base_rate(equation) * self.t))
            size = max(size, 1e-11 * source / self.local_tol)
        roughness = sum(map(norm, beyond @ fine.outputs)) / size if size > 1e-280 else 0.0
        return float(roughness)

    def _data_roughness(self, fine: Trial, loads: np.ndarray, horizon: float) -> float:
        """The same for the right-hand side, whose jumps the solution alone may not betray."""
        self.peak_load = max(0.98 * self.peak_load, np.abs(loads[1:]).max(), 1e-300)
        equation = self.equation
        felt = equation.memory.symbol(1 / horizon) * np.abs(equation.space.mass(self.u)).max()
        missing = fine.rule.to_legendre[_STAGES[0] + 1 :] @ loads
        return float(np.abs(missing).max() / max(self.peak_load, felt))

    def _forcing(self, t: float) -> np.ndarray:
        return self.forcing(t) if self.forcing else np.zeros(1)

    def _reaction_load(self, t: float, u: np.ndarray) -> np.ndarray:
        space, reaction = self.equation.space, self.equation.reaction
        return space.load(np.nan_to_num(reaction(space.sample(u), t))) if reaction else np.zeros(1)

    def _interpolate(self, t: float) -> tuple[np.ndarray, np.ndarray]:
        coarse, fine = (trial.at((t - self.start) / trial.step) for trial in self.trials)
        size_of = self.equation.size_of
        if distance := size_of(fine - coarse):
            self.error = max(self.error, distance / max(size_of(fine), 1e-280))
        return fine, fine - coarse
