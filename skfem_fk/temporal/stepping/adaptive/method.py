"""The method `Adaptive`, and the run that takes its steps with error control.

A `Pair` of solutions takes each step, `LocalError` estimates the step's error, the `Controller`
turns that into the length of the next step, and a `Scan` of the data says where steps must end. The
run compares the two solutions at every output. If they are too far apart, because errors have grown
or added up, it makes a new *pass*: it starts again from t = 0 with shorter steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....checks.arguments import increasing_times, tolerance
from ....checks.limits import require_finite
from ....checks.machine import ROUNDING
from ....checks.types import Coefficients
from ....core.goal import Goal
from ....core.run import Stats, Stepping
from ....core.snapshots import Snapshot, taken
from ....core.system import System
from ....signals.piecewise import SAME_TIME
from ..kernels import kernel_of
from ..newton.iteration import NoConvergence
from .controller import Controller
from .local_error import LocalError, first_step
from .pair import Pair
from .scan import Scan

_SHARE = 1 / 4  # the share of tol that one step of the first pass may add
_MOST_PASSES = 3
_FINER = 1.25  # a pass with this many times the steps of the last one has a far smaller error
_STEPS_IF_GROWING = 16  # the steps are shortened for a growing mode, but only to this many in a run
# The error of the sum of exponentials, as a share of tol, and its bounds. Checkpoints depend on
# both.
_KERNEL_SHARE, _KERNEL_RANGE = 1e-2, (1e-12, 1e-8)
_HISTORY_ROWS = 250  # rows of history to allow memory for: both solutions, old and new
_SHORTEST = 1e-17  # the shortest step, as a share of the first output time
# The shortest step for an unbounded source. A source t^−0.9 has 1e-22 of its integral before that.
_SHORTEST_IF_SINGULAR = 1e-220
_APART = 1e-2  # the relative distance at which the two solutions count as having parted
# Data are sampled at this relative distance from a stop, to be clear of a switch wherever rounding
# puts it.
_CLEARANCE = 1e-9
_COUNTERS = ("local_tol", "error", "steps", "passes")


@dataclass(frozen=True)
class Adaptive:
    """High-order steps that adapt to meet a tolerance, for any problem.

    Parameters
    ----------
    tol
        The relative L² error at the output times. The default is the `tol` of `solve`.
    breakpoints
        Times at which data jump. Jumps are found without this, unless they switch back between two
        samples, which can be 1/128 of the next output time apart. Those of a `Record` are known.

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


class _Pass(NamedTuple):
    """The results of one pass from t = 0 to the end, and the number of its `steps`."""

    states: np.ndarray
    gaps: np.ndarray
    error: float
    steps: int


class Controlled(Stepping):
    """The run of `Adaptive`, in up to three passes with ever smaller tolerances for a step.

    `local_tol` is the error that one step of the current pass may add. `error` is the estimate for
    the outputs so far. `unseen` is the error that both solutions of the pair share, so that their
    distance does not show it.
    """

    def __init__(
        self, system: System, times: np.ndarray, goal: Goal, breakpoints: np.ndarray
    ) -> None:
        workspace = _HISTORY_ROWS * system.stepping.history_length + system.matrices.workspace
        super().__init__(times, system.initial, workspace)
        self.system, self.goal = system, goal
        self.tol = tol = goal.tol
        self.end = times[-1] or 1.0
        self.scan = Scan(system, times, goal.components)
        self.stops = self._stops(
            [
                *breakpoints,
                *(t for record in system.evolution.records for t in record.times),
                *self.scan.switches,
            ]
        )
        self.has_rounded_landmarks = self.scan.has_ramps
        share = _SHORTEST_IF_SINGULAR if self.scan.is_singular else _SHORTEST
        self.shortest = share * np.min(times[times > 0], initial=self.end)

        accuracy = float(np.clip(_KERNEL_SHARE * tol, *_KERNEL_RANGE))
        fastest = max(
            1 / self.shortest, np.abs(system.kappa).max(), self.scan.fastest, system.memory.onset
        )
        self.kernel = kernel_of(system.memory, 1 / fastest, self.end, accuracy)
        self.steps = self.passes = 0
        self.earlier: _Pass | None = None
        self._begin(_SHARE * tol)

    def work(self) -> Iterator[float]:
        while True:
            try:
                yield from super().work()
            except OverflowError:
                # An unstable state can blow up from the steps' errors alone. In that case the two
                # solutions have parted well before the blow-up, and a finer pass may help.
                if self.agreed >= (1 - _APART) * self.t or self._is_last_pass():
                    raise
                self.error = 1.0
            else:
                self._compare_passes()
            if self.error <= max(self.tol, self.unseen) or self._is_last_pass():
                return
            self._begin(self.local_tol * _SHARE**self.passes * self.tol / min(self.error, 1))

    def stats(self) -> Stats:
        return {
            "method": "Adaptive",
            "path": self.system.matrices.path,
            "steps": int(self.steps),
            **self.system.solver.counts,
            "error": float(self.error),
            **self.goal.stats,
        }

    def advice(self) -> str:
        if self.unseen > max(self.tol, _KERNEL_RANGE[1]):
            if self.pair.shared_error(self.t, self.u):
                return (
                    "By the last times, the density has decayed too far for time steps to follow "
                    "it with this memory. If values that small do not matter, give an absolute "
                    "tolerance, atol. Contour can follow it further."
                )
            return "The source or wall data are too singular in time; smooth them."
        if self.system.evolution.has_terms_in_u:
            return (
                "A term in u may magnify small errors, as it does ahead of a front; ask for "
                f"earlier times, or refine the mesh if u undershoots. {super().advice()}"
            )
        return super().advice()

    def landmarks(self) -> np.ndarray:
        return self.stops

    def sampled_times(self) -> np.ndarray:
        if not self.system.forcing.functions and not self.system.evolution.varying:
            return np.empty(0)
        before, after = self.stops * (1 - _CLEARANCE), self.stops[:-1] * (1 + _CLEARANCE)
        scanned = [times for times, _ in self.scan.samples]
        return np.concatenate([before, after[after < self.end], *scanned])

    def snapshot(self) -> Snapshot:
        counters = {name: np.array(getattr(self, name)) for name in _COUNTERS}
        return {
            **super().snapshot(),
            **counters,
            "step": np.array(self.controller.step),
            "most": np.array(self.controller.most),
            "unseen": np.array(self.unseen),
            **self.kernel.snapshot(),
            **self.pair.snapshot(),
        }

    def restore(self, state: Snapshot) -> None:
        super().restore(state)
        for name in _COUNTERS:
            setattr(self, name, taken(state, name).item())
        self.controller.step = float(taken(state, "step"))
        if "unseen" in state:  # since version 4 of the checkpoint format
            self.unseen = float(taken(state, "unseen"))
        # The stops were computed again, and may round differently. Move t onto a stop that it had
        # reached, or a step of the size of a rounding error would follow.
        reached = self.stops[np.isclose(self.stops, self.t, SAME_TIME, 0)]
        self.t = float(next(iter(reached), self.t))
        if "most" in state:
            self.controller.most = float(taken(state, "most"))
        self.local_error.follows_decay = self.passes > 1
        self.kernel.restore(state)
        self.pair.restore(state)
        self.agreed = self.t

    def _compare_passes(self) -> None:
        """Try to sharpen the error estimate by comparing this pass with the one before.

        The earlier fine solution is closer to the truth than the present coarse one. If this is the
        last pass and rounding has made it worse than the earlier one, the earlier results are kept.
        """
        earlier, steps = self.earlier, self.steps - self.steps_before
        if earlier and steps >= _FINER * earlier.steps and self.error > self.tol:
            gaps = self.states - earlier.states
            error = max(self.unseen, *map(self.pair.error, gaps, self.states))
            if error < self.error:
                self.gaps, self.error = gaps, error
        if earlier and self._is_last_pass() and earlier.error < self.error:
            self.states, self.gaps, self.error, _ = earlier
        elif self.error > self.tol:
            self.earlier = _Pass(self.states.copy(), self.gaps.copy(), self.error, steps)

    def _is_last_pass(self) -> bool:
        return self.local_tol <= ROUNDING or self.passes >= _MOST_PASSES

    def _begin(self, local_tol: float) -> None:
        """Start a new pass from t = 0, in which each step may add the error `local_tol`."""
        self.local_tol, self.passes = max(local_tol, ROUNDING), self.passes + 1
        self.pair, self.steps_before = Pair(self.system, self.goal, self.kernel), self.steps
        self.local_error = LocalError(self.pair, self.scan, follows_decay=self.passes > 1)
        self.controller = Controller(self.stops, self.shortest)
        self.t, self.u, self.count = 0.0, self.system.initial, int(self.times[0] == 0)
        self.error = self.unseen = self.kernel.accuracy  # both solutions have the kernel's error
        self.agreed = 0.0  # the last time at which the two solutions were close

    def _stops(self, switches: list[float]) -> np.ndarray:
        """Return the times at which a step must end: the `switches` of the data, and the end."""
        stops = [self.end]
        for switch in switches:
            # An output at a switch means the state just before it.
            nearest = self.times[np.abs(self.times - switch).argmin()]
            stop = nearest if abs(nearest - switch) <= SAME_TIME * switch else switch
            if 0 < stop < self.end:
                stops.append(stop)
        return np.unique(stops)

    def _safe_step(self) -> float:
        """Return the controller's step, shortened so as to skip no growth or change of data."""
        system, t = self.system, self.t
        step = min(self.controller.step, self.controller.next_stop(t) - t)
        if not self.controller.age(t):
            step = min(step, first_step(self.times[self.count] - t, self.local_tol))
        growth = max(-np.real(system.kappa).min(), self.scan.growth)
        if growth > 0 and not self.kernel.is_local:  # keeps μ / step + κ away from the cut of φ
            step = min(step, 1 / growth)
        # Both methods would damp a mode that grows from rounding errors to full size in one step.
        rate = max(growth * step, system.spectrum.growth / system.least_symbol(1 / step))
        if rate > 1:
            step = min(step, max(step / rate, self.end / _STEPS_IF_GROWING))
        # The data must look like a polynomial of about the coarse method's order.
        while not self.scan.is_polynomial(t, t + step, 2 * self.pair.coarse.count, self.local_tol):
            step /= 2
        return step

    def _step(self) -> None:
        while True:
            later = self.controller.propose(self.t, self._safe_step())
            if self.controller.accepts(self.t, later - self.t, self._attempt(later)):
                break
        if not self.system.evolution.has_terms_in_u or self.pair.distance(later) < _APART:
            self.agreed = later
        self.pair.accept()
        self.t, self.u, self.steps = later, self.pair.fine.u, self.steps + 1
        if self.system.evolution.remainder:
            self.system.evolution.remainder.watch(self.u, later)
        # Newton's method would creep up to an overflow in tiny steps.
        if self.system.evolution.has_terms_in_u:
            require_finite(self.u / np.finfo(float).eps, later)

    def _attempt(self, later: float) -> float:
        """Try a step up to the time `later`, and return its error divided by `local_tol`.

        The result is infinite if Newton's method fails and a shorter step is possible.
        """
        pair, step = self.pair, later - self.t
        try:
            pair.attempt(self.t, step, self.local_tol)
        except NoConvergence as cause:
            if self.controller.at_limit:
                raise OverflowError(self._blow_up(str(cause))) from None
            return np.inf
        horizon = max(self.times[self.count] - self.t, step)
        tail, lasting, of_data = self.local_error(horizon, self.controller.age(self.t) > step)
        error = max(lasting, of_data)
        if self.controller.at_limit:  # the step is accepted anyway, and both solutions miss alike
            self.unseen = max(self.unseen, min(of_data, 1.0))
            self.error = max(self.error, self.unseen)
        # At an output, the pair's distance counts, as far as this step can be to blame for it.
        passed = self.times[self.count : np.searchsorted(self.times, later, side="right")]
        if len(passed) and tail > error:
            error = max(error, min(tail, max(map(pair.distance, [*passed, later]))))
        return error / self.local_tol

    def _blow_up(self, cause: str) -> str:
        """Return the error message for a step that fails for this `cause`, however short it is."""
        matrices, message = self.system.matrices, f"The solution blows up at t = {self.t:.6g}"
        if remainder := self.system.evolution.remainder:
            return (
                f"The steps cannot pass t = {self.t:.6g} with {remainder.name}: "
                f"however short the step, {cause}. Ask for earlier times if u blows up there. "
                "If it undershoots, refine the mesh where it is steep, or smooth the initial value."
            )
        start, now = (matrices.sample(u).real for u in (self.system.initial, self.pair.larger()))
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
        coarse, fine = self.pair.at(t)
        self.unseen = max(self.unseen, self.pair.shared_error(t, fine))
        self.error = max(self.error, self.unseen, self.pair.distance(t))
        return fine, fine - coarse
