"""Stepping with error control.

`Twins` take each step and say how rough it was, the `Controller` turns that into the next step, and
a `Survey` of the data says where steps must end. The run compares the twins at every output. If
they are too far apart, because errors have grown or added up, it starts again with shorter steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...checks.arguments import increasing_times, tolerance
from ...checks.limits import require_finite
from ...checks.types import Coefficients
from ..exponentials import Exponentials
from ..goal import Goal
from ..reaction import NoConvergence
from ..run import State, Stats, Stepping
from ..system import System
from .controller import Controller
from .survey import Survey
from .twins import Twins

_LOCAL_SHARE = 1 / 4  # of tol, for one step of the first pass
_OUTPUT_SHARE = 0.7  # of tol, for the distance at an output
_DIP = 10.0  # within a step, the solution's size at an output may be this much below its largest
_FINEST, _FINEST_OUTPUT = 1e-13, 2e-12  # rounding errors swamp a smaller local tolerance
_PATIENCE = 5000  # attempts after which the local tolerance is relaxed tenfold
_MOST_PASSES = 3
_MOST_GROWTH, _STEPS_IF_GROWING = 2.0, 16  # the exponent in one step; enough for a factor of 1e16
_AIM, _MOST_TIGHTENING = 0.1, 1e-4  # of tol, in a repeated pass; of the local tolerance
_KERNEL_SHARE, _KERNEL_RANGE = 1e-2, (1e-12, 1e-8)  # its error, which checkpoints depend on
_HISTORY_ROWS = 250  # of both twins, old and new
# Of the way to the next output, times the root of the local tolerance; a jump allows about that.
_FIRST_STEP = 5.0
_SHORTEST = 1e-17  # of the first output time
_SHORTEST_IF_SINGULAR = 1e-220  # a source t^−0.9 has 1e-22 of its mass before that
_APART = 0.1  # a distance at which the twins have parted
_SAME_BLOW_UP = 1e-2  # relative difference of its time for the two
_HEADROOM = 1e15  # below the largest double, for the products within a step
_SAME_TIME = 8 * np.finfo(float).eps
_COUNTERS = ("local_tol", "error", "steps", "attempts", "passes")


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

    Examples
    --------
    >>> space = fk.LDG(skfem.Basis(skfem.MeshLine(), fk.ElementLineLegendre(1)))
    >>> pulse = fk.Problem(space, alpha=1, source=lambda x, t: 1e6 * (0.5 < t < 0.500001))
    >>> solution = fk.solve(pulse, 1, fk.Adaptive(breakpoints=[0.5, 0.500001]))
    >>> solution.probe([0.5]).round(6)
    array([[1.]])
    """

    tol: float | None = None
    breakpoints: ArrayLike = ()

    def __post_init__(self) -> None:
        if self.tol is not None:
            tolerance(self.tol)
        given = np.size(self.breakpoints)
        times = increasing_times("breakpoints", self.breakpoints) if given else np.empty(0)
        object.__setattr__(self, "breakpoints", tuple(times.tolist()))

    def start(self, system: System, times: np.ndarray, goal: Goal) -> "Controlled":
        return Controlled(system, times, goal, np.array(self.breakpoints))


class Controlled(Stepping):
    """The run of `Adaptive`."""

    def __init__(
        self, system: System, times: np.ndarray, goal: Goal, breakpoints: np.ndarray
    ) -> None:
        workspace = _HISTORY_ROWS * system.history_length + system.matrices.workspace
        super().__init__(times, system.initial, workspace)
        self.system, self.goal = system, goal
        self.tol = tol = goal.tol
        self.end = times[-1] or 1.0
        self.survey = Survey(system, times)
        self.stops = self._stops([*breakpoints, *self.survey.switches])
        share = _SHORTEST_IF_SINGULAR if self.survey.is_singular else _SHORTEST
        self.shortest = share * np.min(times[times > 0], initial=self.end)

        accuracy = float(np.clip(_KERNEL_SHARE * tol, *_KERNEL_RANGE))
        fastest = max(1 / self.shortest, np.abs(system.kappa).max(), system.memory.onset)
        self.kernel = Exponentials(system.memory, 1 / fastest, self.end, accuracy)
        self.steps = self.attempts = self.passes = 0
        self._begin(_LOCAL_SHARE * tol)

    def work(self) -> Iterator[float]:
        while True:
            try:
                yield from super().work()
            except OverflowError:
                # An unstable state can blow up from the steps' errors; then the twins part early.
                if self.agreed >= (1 - _SAME_BLOW_UP) * self.t or self._is_spent():
                    raise
                tightening = _MOST_TIGHTENING**0.5
            else:
                if self.error <= max(self.tol, self.unseen) or self._is_spent():
                    return
                tightening = max(_MOST_TIGHTENING, _AIM * self.tol / self.error)
            self._begin(self.local_tol * tightening)

    def stats(self) -> Stats:
        return {
            "method": "Adaptive",
            "path": self.system.matrices.path,
            "steps": int(self.steps),
            **self.system.solver.counts,
            "error": float(self.error),
            "tol": self.tol,
        }

    def advice(self) -> str:
        if self.unseen > max(self.tol, _KERNEL_RANGE[1]):
            if self.system.forward:
                return "Steps lose a tempered density that has decayed this far; Contour keeps it."
            return "The source or wall data are too singular in time; smooth them."
        if self.system.reaction:
            return (
                "The reaction may magnify small errors, as it does ahead of a front; ask for "
                f"earlier times, or refine the mesh if u undershoots. {super().advice()}"
            )
        return super().advice()

    def landmarks(self) -> np.ndarray:
        return self.stops

    def snapshot(self) -> State:
        counters = {name: np.array(getattr(self, name)) for name in _COUNTERS}
        return {
            **super().snapshot(),
            **counters,
            **self.controller.snapshot(),
            **self.twins.snapshot(),
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        for name in _COUNTERS:
            setattr(self, name, state[name].item())
        self.controller.restore(state)
        self.twins.restore(state)
        self.agreed = self.t

    def _is_spent(self) -> bool:
        return self.local_tol <= _FINEST or self.passes >= _MOST_PASSES

    def _begin(self, local_tol: float) -> None:
        self.local_tol, self.passes = max(local_tol, _FINEST), self.passes + 1
        self.twins = Twins(self.system, self.goal, self.kernel, self.survey)
        self.controller = Controller(self.stops, self.shortest, self._longest)
        self.t, self.u, self.count = 0.0, self.system.initial, int(self.times[0] == 0)
        self.error = self.unseen = self.kernel.accuracy  # what the twins share, they cannot see
        self.agreed = 0.0  # the last time at which they were close

    def _stops(self, switches: list[float]) -> np.ndarray:
        """Return the times at which a step must end."""
        stops = [self.end]
        for switch in switches:
            # An output at a switch means the state just before it.
            nearest = self.times[np.abs(self.times - switch).argmin()]
            stop = nearest if abs(nearest - switch) <= _SAME_TIME * switch else switch
            if 0 < stop < self.end:
                stops.append(stop)
        return np.unique(stops)

    def _longest(self, t: float, step: float) -> float:
        system = self.system
        if not self.controller.age(t):  # no polynomial follows the singularity up to an output
            step = min(step, _FIRST_STEP * np.sqrt(self.local_tol) * (self.times[self.count] - t))
        growth = -np.real(system.kappa).min()
        if growth > 0 and not self.kernel.is_local:  # keeps μ / step + κ away from the cut of φ
            step = min(step, 1 / growth)
        # Both twins would damp a mode that grows from rounding errors to full size in one step.
        rate = max(
            growth * step, system.matrices.spectrum().growth / system.memory.symbol(1 / step)
        )
        if rate > _MOST_GROWTH:
            step = min(step, max(_MOST_GROWTH / rate * step, self.end / _STEPS_IF_GROWING))
        return self.survey.longest_step(t, step, self.local_tol)

    def _step(self) -> None:
        while True:
            later = self.controller.propose(self.t)
            excess = self._attempt(later)
            self.attempts += 1
            if self.attempts % _PATIENCE == 0:
                self.local_tol *= 10
            if self.controller.accepts(self.t, later - self.t, excess):
                break
        if not self.system.reaction or self.twins.distance(later) < _APART:
            self.agreed = later
        self.twins.accept()
        self.t, self.steps = later, self.steps + 1
        self.u = self.twins.fine.u
        # Newton's method would creep up to the overflow in ever shorter steps.
        require_finite(_HEADROOM * self.u if self.system.reaction else self.u, self.t)

    def _attempt(self, later: float) -> float:
        """Step up to `later`, and return the error that this adds, over what it may add."""
        twins, step = self.twins, later - self.t
        try:
            twins.attempt(self.t, step, self.local_tol, self.end)
        except NoConvergence as cause:
            if self.controller.at_limit:
                raise OverflowError(self._blow_up(str(cause))) from None
            return np.inf
        horizon = max(self.times[self.count] - self.t, step)
        of_solution, of_data = twins.lasting_errors(horizon)
        excess = max(of_solution, of_data) / self.local_tol
        if self.controller.at_limit and not self.system.reaction:  # both twins miss the same
            self.unseen = max(self.unseen, min(of_data, 1.0))
            self.error = max(self.error, self.unseen)
        # At an output, the twins' distance counts, as far as this step can be to blame for it.
        passed = self.times[self.count : np.searchsorted(self.times, later, side="right")]
        allowed = max(_OUTPUT_SHARE * self.tol, _FINEST_OUTPUT)
        if len(passed) and (blame := _DIP * twins.roughness()) > excess * allowed:
            excess = max(excess, min(blame, max(map(twins.distance, [*passed, later]))) / allowed)
        return excess

    def _blow_up(self, cause: str) -> str:
        matrices, message = self.system.matrices, f"The solution blows up at t = {self.t:.6g}"
        start, now = (matrices.sample(u).real for u in (self.system.initial, self.twins.larger()))
        if start.sum() > 0 and now.min() < -start.max() and now.flat[np.abs(now).argmax()] < 0:
            return (
                f"{message}, from values below zero. If u should stay positive, a front is too "
                "steep for the mesh and undershoots: refine the mesh there, or smooth the initial "
                "value. Clipping u in the reaction would hide that, and give a wrong mass."
            )
        return (
            f"{message}, or leaves the domain of the reaction: however short the step, {cause}. "
            "Ask for earlier times. If the reaction needs u ≥ 0, refine the mesh where u is "
            "steep, since it undershoots there; write a root of u as np.sign(u) * abs(u)**p."
        )

    def _interpolate(self, t: float) -> tuple[Coefficients, Coefficients]:
        coarse, fine = self.twins.at(t)
        self.unseen = max(self.unseen, self.twins.shared_error(t))
        self.error = max(self.error, self.unseen, self.twins.distance(t))
        return fine, fine - coarse
