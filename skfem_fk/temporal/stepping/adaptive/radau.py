"""Radau IIA collocation for the equation together with its sum of exponentials.

With y' + (λ + κ) y = u' + κ u for every rate λ, the derivative is D u = Σ w y: a stiff system of
ordinary equations. Diagonalising the method's matrix and eliminating the y leaves, for each of its
eigenvalues μ, one solve with the shift φ(μ / step + κ). No exponential is interpolated, so a large
κ does no harm. The method is that of Hairer and Wanner, Solving Ordinary Differential Equations II,
sections IV.5 and IV.8.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_jacobi

from ....checks.types import Coefficients, Shift
from ....core.snapshots import Snapshot, nested, taken, unnested
from ....core.system import System
from ..exponentials import Exponentials
from ..newton import Newton
from ..stages import Stages
from .rates import StoredRates, lagrange
from .resolvents import Expansion, Quotients, resolvents

_REACH = 100.0  # the history is smooth in 1 / λ from this many times 1 / step + |κ| on
_ROUNDING = 1e-11


@dataclass(frozen=True)
class Tableau:
    """The method in diagonal form. For real data, one of each conjugate pair is enough."""

    nodes: np.ndarray  # 0, then the stages
    poles: np.ndarray
    to_modes: np.ndarray
    from_modes: np.ndarray
    to_legendre: np.ndarray  # from values at the nodes
    real: bool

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
class Eigenmode:
    """The `Calculus` of one eigenvalue, in which y' is z · y − impulse · (y before the step)."""

    weight: Shift
    past: np.ndarray
    z: complex
    impulse: complex
    row: np.ndarray  # from the values at `times` to this mode
    times: np.ndarray
    unknown: Coefficients  # before the step, as are the `earlier` integrals
    earlier: Snapshot
    integrals: Snapshot = field(default_factory=dict)

    def of(self, function: Callable) -> complex:
        return self.row @ function(self.times)

    def integral(self, name: str, rate: Shift, x: np.ndarray, start: Any) -> np.ndarray:
        self.integrals[name] = (x + self.impulse * self.earlier.get(name, 0)) / (self.z + rate)
        return self.integrals[name]

    def derivative(self, rate: complex, unknown: Coefficients) -> Coefficients:
        return (self.z + rate) * unknown - self.impulse * self.unknown


@dataclass
class Trial:
    """A step that has been computed but not yet accepted."""

    rule: Tableau
    step: float
    rates: StoredRates
    sums: Expansion | Quotients
    memories: np.ndarray  # the y at the start, at `rates`
    modes: np.ndarray  # of the unknown
    outputs: np.ndarray  # the solution at the nodes
    integrals: Snapshot  # those that the system asked for, at the end
    noise: float  # the norm of the rounding errors that cancellation leaves in the outputs

    def at(self, share: float) -> Coefficients:
        return lagrange(self.rule.nodes, np.array([share]))[0] @ self.outputs


class Radau:
    """One solution, advanced with `count` stages."""

    def __init__(self, system: System, kernel: Exponentials, count: int, newton: Newton) -> None:
        self.system, self.kernel = system, kernel
        self.newton = newton
        self.count, self.nodes = count, tableau(count, True).nodes
        self.u, self.unknown = system.initial, system.stepping.initial
        self.integrals: Snapshot = {}
        self.rates: StoredRates | None = None
        self.memories = np.empty((0, system.stepping.history_length))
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
        rates, memories = self._restated(t, step)
        s, impulses = self._frequencies(rule, step)
        symbols, start = system.memory.symbol(s), self._present()
        sums = resolvents(rule.poles / step, system.kappa, rates.values)
        recalled = sums.recall(rates.weights, memories).reshape(len(s), *start.shape)
        pasts = [p * (phi / z * start - y) for p, phi, z, y in zip(impulses, symbols, s, recalled)]
        parts = zip(symbols, pasts, rule.poles / step, impulses, rule.to_modes)
        modes = [Eigenmode(*each, times, self.unknown, self.integrals) for each in parts]
        right = np.array([system.stepping.history_load(past) for past in pasts])
        right = right + [system.stepping.load(mode, mode.row @ loads) for mode in modes]
        least = system.least_symbol(np.real(s).min())
        linear = Stages(system, times, symbols, right, least, rule.to_modes, rule.from_modes, real)
        if system.evolution.needs_newton:
            guess = np.tile(self.unknown, (self.count, 1))
            if guide:
                known = np.vstack([self.unknown, guide.rule.stages(guide.modes)])
                guess = lagrange(guide.rule.nodes, rule.nodes[1:]) @ known
            self.newton.solve(linear, modes, guess, accuracy)
        else:
            linear.solve(accuracy)
        results = np.array(list(map(system.stepping.solution, modes, linear.modes)))
        outputs = np.vstack([self.u, rule.stages(results)])
        integrals = {
            name: rule.stages(np.array([mode.integrals[name] for mode in modes]))[-1]
            for name in modes[0].integrals
        }
        noise = _ROUNDING * system.stepping.cancelled(system.matrices.norm, self.unknown, t, step)
        return Trial(rule, step, rates, sums, memories, linear.modes, outputs, integrals, noise)

    def accept(self, trial: Trial) -> None:
        system, rule = self.system, trial.rule
        s, impulses = self._frequencies(rule, trial.step)
        start, last = self._present(), rule.from_modes[-1]
        drives = [
            weight * (z * system.stepping.to_history(mode) - p * start).ravel()
            for weight, z, mode, p in zip(last, s, trial.modes, impulses)
        ]
        self.memories = trial.sums.advance(
            trial.memories, last * impulses, np.array(drives), rule.physical
        )
        self.unknown, self.u = rule.physical(last @ trial.modes), trial.outputs[-1]
        self.rates, self.integrals, self.last_step = trial.rates, trial.integrals, trial.step

    def snapshot(self) -> Snapshot:
        bounds = [self.rates.low, self.rates.high] if self.rates else []
        own = {n: np.asarray(getattr(self, n)) for n in ("u", "unknown", "memories", "last_step")}
        return {"window": np.array(bounds), **own, **nested("integrals", self.integrals)}

    def restore(self, state: Snapshot) -> None:
        self.u, self.unknown = (taken(state, name, len(self.u)) for name in ("u", "unknown"))
        self.integrals = unnested("integrals", state)
        if "integral" in state:  # in earlier formats
            self.integrals["q"] = state["integral"]
        self.last_step = float(taken(state, "last_step"))
        if len(taken(state, "window", None)):
            self.rates = StoredRates(self.kernel, *taken(state, "window", 2).tolist())
        count = len(self.rates.values) if self.rates else 0
        self.memories = taken(state, "memories", count, self.system.stepping.history_length)

    def _present(self) -> np.ndarray:
        """Return the unknown as the history sees it; before the first step, that is u₀ itself."""
        stepped = self.system.stepping
        return stepped.to_history(self.unknown) if self.rates else stepped.initial_history()

    def _reaction_type(self, times: np.ndarray) -> np.dtype:
        system = self.system
        if system.evolution.remainder:
            return np.result_type(
                *[system.evolution.residual(self.unknown, t) for t in times[[0, -1]]]
            )
        if not system.evolution.reaction:
            return np.dtype(float)
        values = system.matrices.sample(self.unknown)
        return np.result_type(*[system.evolution.reaction(values, t) for t in times])

    def _frequencies(self, rule: Tableau, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Return μ / step + κ for each mode, and the share of each in a jump at the start."""
        poles = rule.poles / step
        return np.add.outer(poles, self.system.kappa), poles * rule.to_modes.sum(axis=1)

    def _restated(self, t: float, step: float) -> tuple[StoredRates, np.ndarray]:
        """Return the rates that a step needs, and the history at them."""
        fastest = 1 / min(step, self.last_step) + np.abs(self.system.kappa).max()
        rates = StoredRates.covering(self.kernel, t + step, _REACH * (fastest + self.kernel.onset))
        if self.rates is None:
            return rates, np.zeros((len(rates.values), self.memories.shape[1]))
        if (self.rates.low, self.rates.high) == (rates.low, rates.high):
            return self.rates, self.memories
        return rates, self.rates.reader(rates.excess) @ self.memories
