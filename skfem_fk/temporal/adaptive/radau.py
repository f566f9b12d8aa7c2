"""Radau IIA collocation for the equation together with its sum of exponentials.

With y' + (λ + κ) y = u' + κ u for every rate λ, the derivative is D u = Σ w y: a stiff system of
ordinary equations. Diagonalising the method's matrix and eliminating the y leaves, for each of its
eigenvalues μ, one solve with the shift φ(μ / step + κ). No exponential is interpolated, so a large
κ does no harm. The method is that of Hairer and Wanner, Solving Ordinary Differential Equations II,
sections IV.5 and IV.8.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_jacobi

from ...checks.types import Coefficients, Shift
from ...linalg import Solver
from ..exponentials import Exponentials
from ..forward import as_backward, base_rate, density
from ..reaction import settle
from ..run import State
from ..system import System
from .resolvents import Quotients, Series, resolvents
from .window import Window, lagrange

_NEWTON_STEPS = 25  # a shorter step is cheaper than more
_CANCELLATION = 3.0  # the errors of a step's solves are alike, and cancel by this factor at least
_SLOWEST_POLE = 2.0  # times 1 / step; a faster growth is more than a step can follow
_REACH, _MARGIN = 100.0, 10.0  # a window's fastest rate, in units of 1 / step and of κ


@dataclass(frozen=True)
class Tableau:
    """The method in diagonal form. For real data, one of each conjugate pair is enough."""

    nodes: np.ndarray  # 0, then the stages
    poles: np.ndarray
    to_modes: np.ndarray
    from_modes: np.ndarray
    to_legendre: np.ndarray  # from values at the nodes
    real: bool

    @property
    def amplification(self) -> float:
        """The factor by which relative errors in the modes can grow in the stages."""
        return float((np.abs(self.from_modes) @ np.abs(self.to_modes.sum(axis=1))).max())

    def stages(self, modes: np.ndarray) -> np.ndarray:
        return self.physical(np.tensordot(self.from_modes, modes, 1))

    def physical(self, values: np.ndarray) -> np.ndarray:
        return values.real.copy() if self.real else values


@cache
def tableau(count: int, real: bool) -> Tableau:
    """Return the method with an even `count` of stages."""
    nodes = np.concatenate([[0], (roots_jacobi(count - 1, 1, 0)[0] + 1) / 2, [1]])
    to_legendre = np.linalg.inv(legendre.legvander(2 * nodes - 1, count))
    slopes = 2 * legendre.legval(2 * nodes[1:] - 1, legendre.legder(to_legendre)).T
    poles, vectors = np.linalg.eig(slopes[:, 1:])
    kept = poles.imag > 0 if real else np.ones(count, bool)
    to_modes, from_modes = np.linalg.inv(vectors)[kept], vectors[:, kept] * (2 if real else 1)
    return Tableau(nodes, poles[kept], to_modes, from_modes, to_legendre, real)


@dataclass
class Trial:
    """A step that has been computed but not yet accepted."""

    rule: Tableau
    step: float
    sums: Series | Quotients
    memories: np.ndarray  # the y at the start, on the window of `sums`
    modes: np.ndarray  # of the unknown
    outputs: np.ndarray  # the solution at the nodes
    integral: np.ndarray  # q at the end, in a forward run

    def at(self, share: float) -> Coefficients:
        return lagrange(self.rule.nodes, np.array([share]))[0] @ self.outputs


@dataclass
class _Collocation:
    """The linear system of a step in diagonal form; `modes` is its latest solution."""

    solver: Solver
    rule: Tableau
    times: np.ndarray
    shift: float
    symbols: np.ndarray
    right: np.ndarray
    modes: np.ndarray = field(init=False)

    def solve(self, slope: Shift, loads: np.ndarray | None, accuracy: float) -> np.ndarray:
        right = self.right if loads is None else self.right + self.rule.to_modes @ loads
        accuracy *= _CANCELLATION / self.rule.amplification
        shifts = [symbol - slope for symbol in self.symbols]
        self.modes = np.array([self.solver.solve(*pair, accuracy) for pair in zip(shifts, right)])
        return self.rule.stages(self.modes)

    def respond(self, slope: Shift, sources: np.ndarray) -> np.ndarray:
        modes = np.tensordot(self.rule.to_modes, sources, 1)
        for mode, symbol in zip(modes, self.symbols):
            mode *= 1 / (symbol - slope)
        return self.rule.stages(modes)


class Radau:
    """One solution, advanced with `count` stages."""

    def __init__(self, system: System, kernel: Exponentials, count: int) -> None:
        self.system, self.kernel = as_backward(system), kernel
        self.count, self.nodes = count, tableau(count, True).nodes
        self.u, self.unknown = system.initial, self.system.initial
        self.integral = 0 * system.to_history(self.u)
        self.window: Window | None = None
        self.memories = np.empty((0, system.history_length))
        self.last_step = np.inf

    def attempt(
        self,
        t: float,
        step: float,
        times: np.ndarray,
        loads: np.ndarray,
        accuracy: float,
        guide: Trial | None = None,
    ) -> Trial:
        """Try a step from `t`. The data are taken at `times`, where the forcing is `loads`.

        Newton's method starts from the `guide`, which is the same step by another method.
        """
        system = self.system
        data = (loads, self.unknown, self.memories, self._reaction_type(times))
        real = system.has_real_operator and np.result_type(*data).kind == "f"
        rule = tableau(self.count, real)
        window, memories = self._on_window(t, step)
        s, impulses = self._frequencies(rule, step)
        symbols, start = system.memory.symbol(s), system.to_history(self.unknown)
        sums = resolvents(rule.poles / step, system.kappa, window)
        recalled = sums.recall(memories).reshape(len(s), *start.shape)
        pasts = [p * (phi / z * start - y) for p, phi, z, y in zip(impulses, symbols, s, recalled)]
        right = np.array([system.history_load(past) for past in pasts]) + rule.to_modes @ loads
        shift = system.memory.symbol(_SLOWEST_POLE / step + np.real(system.kappa).min())
        stages_system = _Collocation(system.solver, rule, times, shift, symbols, right)
        if system.reaction:
            guess = np.array([guide.at(node) if guide else self.u for node in rule.nodes[1:]])
            stages = settle(system, stages_system, guess, accuracy, _NEWTON_STEPS)
        else:
            stages = stages_system.solve(0.0, None, accuracy)
        modes = stages_system.modes
        integral = self.integral
        if system.forward:
            derivatives = [
                symbol * system.to_history(mode) - past
                for symbol, mode, past in zip(symbols, modes, pasts)
            ]
            stages, integral = self._densities(rule, step, derivatives, impulses)
        return Trial(rule, step, sums, memories, modes, np.vstack([self.u, stages]), integral)

    def accept(self, trial: Trial) -> None:
        system, rule, window = self.system, trial.rule, trial.sums.window
        s, impulses = self._frequencies(rule, trial.step)
        start, last = system.to_history(self.unknown), rule.from_modes[-1]
        drives = [
            weight * (z * system.to_history(mode) - p * start).ravel()
            for weight, z, mode, p in zip(last, s, trial.modes, impulses)
        ]
        self.memories = trial.sums.advance(
            trial.memories, last * impulses, np.array(drives), rule.physical
        )
        self.unknown, self.u = rule.physical(last @ trial.modes), trial.outputs[-1]
        self.window, self.integral, self.last_step = window, trial.integral, trial.step

    def snapshot(self) -> State:
        bounds = [self.window.low, self.window.high] if self.window is not None else []
        names = ("u", "unknown", "integral", "memories", "last_step")
        return {"window": np.array(bounds), **{n: np.asarray(getattr(self, n)) for n in names}}

    def restore(self, state: State) -> None:
        self.u, self.unknown, self.integral = state["u"], state["unknown"], state["integral"]
        self.memories, self.last_step = state["memories"], float(state["last_step"])
        if len(state["window"]):
            low, high = state["window"].tolist()
            self.window = Window(self.kernel, low, high)

    def _densities(
        self, rule: Tableau, step: float, derivatives: list[np.ndarray], impulses: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the density at the stages and q at the end, given D w for each mode."""
        system = self.system
        parts = [
            density(z, system.kappa, base_rate(system), derivative, impulse * self.integral)
            for z, derivative, impulse in zip(rule.poles / step, derivatives, impulses)
        ]
        densities, integrals = (rule.stages(np.array(each)) for each in zip(*parts))
        return np.array([system.from_history(each) for each in densities]), integrals[-1]

    def _reaction_type(self, times: np.ndarray) -> np.dtype:
        system = self.system
        if not system.reaction:
            return np.dtype(float)
        values = system.matrices.sample(self.unknown)
        return np.result_type(*[system.reaction(values, t) for t in times])

    def _frequencies(self, rule: Tableau, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Return μ / step + κ for each mode, and the share of each in a jump at the start."""
        poles = rule.poles / step
        return np.add.outer(poles, self.system.kappa), poles * rule.to_modes.sum(axis=1)

    def _on_window(self, t: float, step: float) -> tuple[Window, np.ndarray]:
        rates = np.abs(self.system.kappa).max() + self.kernel.onset
        fastest = _REACH / min(step, self.last_step) + _MARGIN * rates
        window, old = Window.covering(self.kernel, t + step, fastest), self.window
        if old is None:
            return window, np.zeros((len(window.rates), self.memories.shape[1]))
        if old.low == window.low and window.high <= old.high <= window.high + 2:
            return old, self.memories
        return window, old.reader(window.excess) @ self.memories
