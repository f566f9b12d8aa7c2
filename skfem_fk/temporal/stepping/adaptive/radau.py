"""Radau IIA collocation for the equation together with its sum of exponentials.

The memory kernel is a sum of exponentials with rates λ and weights w. Each rate has a history
variable y, with y' + (λ + κ) y = u' + κ u, and the derivative in time is Σ w y. That is a stiff
system of ordinary equations. Diagonalising the method's matrix and eliminating the y leaves one
linear solve for each eigenvalue μ. Its shift, the factor of the mass matrix, is φ(μ / step + κ),
where φ is the memory's symbol. No exponential is interpolated, so a large κ does no harm. The
method is that of Hairer and Wanner, Solving Ordinary Differential Equations II, sections IV.5 and
IV.8.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ....checks.types import Coefficients, Shift
from ....core.snapshots import Snapshot, nested, taken, unnested
from ....core.system import System
from ....linalg import real_if_possible
from ..exponentials import Exponentials
from ..newton.iteration import Newton
from ..stages import Stages
from .collocation import Collocation, tableau
from .rates import StoredRates, lagrange
from .resolvents import Expansion, Quotients, resolvents

# For rates λ above this many times 1 / step + |κ|, the history is smooth in 1 / λ.
_REACH = 100.0


@dataclass
class Trial:
    """A step that has been computed but not yet accepted."""

    calculus: Collocation
    linear: Stages  # the step's equations, with their solution in `modes`
    rates: StoredRates
    sums: Expansion | Quotients | None  # sums of 1 / (s + λ) over the rates; None without a history
    memories: np.ndarray  # the history y at the start of the step, one row for each of `rates`
    outputs: np.ndarray  # the solution at the start of the step and at each stage

    def at(self, share: float) -> Coefficients:
        """Return the solution at the fraction `share` of the step: 0 at its start, 1 at its end."""
        return lagrange(self.calculus.rule.nodes, np.array([share]))[0] @ self.outputs


class Radau:
    """One solution, with its history, advanced by the Radau IIA method with `count` stages.

    `u` is the solution, and `unknown` the variable that is stepped; they differ in a forward
    problem. `memories` holds the history y, with one row for each of the stored `rates`.
    """

    def __init__(self, system: System, kernel: Exponentials, count: int, newton: Newton) -> None:
        self.system, self.kernel = system, kernel
        self.newton = newton
        self.count, self.nodes = count, tableau(count, True).nodes
        self.u, self.unknown = system.initial, system.stepping.initial
        self.integrals: Snapshot = {}
        self.rates: StoredRates | None = None
        self.memories = np.empty((0, system.stepping.history_length))
        self.last_step = np.inf
        self.is_real = system.has_real_operator and np.isrealobj(self.unknown)

    def attempt(
        self,
        t: float,
        step: float,
        times: np.ndarray,
        loads: np.ndarray,
        accuracy: float,
        guide: Trial | None = None,
    ) -> Trial:
        """Compute a step from `t` without accepting it, and return it as a `Trial`.

        The data are evaluated at `times`, one for each stage, where the forcing has the right-hand
        sides `loads`. Newton's method starts from the `guide`, if there is one: the same step by a
        method with another number of stages.
        """
        system, stepped = self.system, self.system.stepping
        calculus = self._calculus(step, times, loads)
        rule, s = calculus.rule, np.add.outer(calculus.z, calculus.kappa)
        rates, memories = self._rates_and_history(t, step, calculus.kappa)
        # In each mode, the derivative in time is weight · u − past.
        symbols, start = system.memory.symbol(s), self._present()
        column = (-1, *[1] * start.ndim)
        calculus.weight = symbols if s.ndim > 1 else symbols.reshape(column)
        past = (symbols / s if s.ndim > 1 else (symbols / s).reshape(column)) * start
        sums = None
        if len(memories):
            sums = resolvents(calculus.z, calculus.kappa, rates.values)
            past = past - sums.recall(rates.weights, memories).reshape(past.shape)
        calculus.past = calculus.impulse.reshape(column) * past
        right = stepped.history_load(calculus.past) + stepped.load(calculus, rule.modes(loads))
        least = system.least_symbol(np.real(s).min())
        linear = Stages(
            system, times, symbols, right, least, rule.to_modes, rule.from_modes, rule.real
        )
        guess = np.tile(self.u, (self.count, 1))
        if (terms := stepped.terms(calculus)) and guide:
            known = np.vstack([self.u, guide.outputs[1:]])
            guess = _transfer(len(known) - 1, self.count) @ known
        if terms:
            guess = stepped.guess(calculus, self.unknown, guess)
        self.newton.solve(linear, terms, guess, accuracy, is_close=guide is not None)
        outputs = np.vstack([self.u, rule.stages(stepped.solution(calculus, linear.modes))])
        return Trial(calculus, linear, rates, sums, memories, outputs)

    def accept(self, trial: Trial) -> None:
        """Advance the solution and its history to the end of the `trial` step."""
        calculus, modes = trial.calculus, trial.linear.modes
        last, physical = calculus.rule.from_modes[-1], calculus.rule.physical
        if trial.sums:
            remembered = self.system.stepping.remembered(calculus, modes).reshape(len(modes), -1)
            s = np.add.outer(calculus.z, np.ravel(calculus.kappa))
            drives = last[:, None] * (s * remembered - np.outer(calculus.impulse, self._present()))
            self.memories = trial.sums.advance(
                trial.memories, last * calculus.impulse, drives, physical
            )
        self.unknown, self.u = physical(last @ modes), trial.outputs[-1]
        self.integrals = {name: calculus.stages(y)[-1] for name, y in calculus.integrals.items()}
        self.rates, self.last_step = trial.rates, calculus.step
        self.is_real = calculus.rule.real

    def snapshot(self) -> Snapshot:
        bounds = [self.rates.low, self.rates.high] if self.rates else []
        own = {n: np.asarray(getattr(self, n)) for n in ("u", "unknown", "memories", "last_step")}
        return {"window": np.array(bounds), **own, **nested("integrals", self.integrals)}

    def restore(self, state: Snapshot) -> None:
        self.u, self.unknown = (taken(state, name, len(self.u)) for name in ("u", "unknown"))
        self.integrals = unnested("integrals", state)
        if "integral" in state:  # its name in earlier checkpoint formats
            self.integrals["q"] = state["integral"]
        self.last_step = float(taken(state, "last_step"))
        if len(taken(state, "window", None)):
            self.rates = StoredRates(self.kernel, *taken(state, "window", 2).tolist())
        count = len(self.rates.values) if self.rates else 0
        self.memories = taken(state, "memories", count, self.system.stepping.history_length)

    def _present(self) -> np.ndarray:
        """Return the current unknown in the form that the history holds; at first, u₀ itself."""
        stepped = self.system.stepping
        if self.rates is None:
            return stepped.initial_history()
        return stepped.present(self.unknown, self.integrals)

    def _calculus(self, step: float, times: np.ndarray, loads: np.ndarray) -> Collocation:
        """Return a step's discrete derivatives and integrals, real if all the data are."""
        system, evolution = self.system, self.system.evolution
        kappa, rates = system.kappa, None
        if evolution.kappa:
            rates = real_if_possible(np.array(list(map(evolution.kappa, times.tolist()))))
            weights = tableau(self.count, True).integrals[-1]
            kappa = rates[0] + np.tensordot(weights, rates - rates[0], 1)
        real = self.is_real and all(map(np.isrealobj, (loads, kappa, self.unknown, self.memories)))
        if real and evolution.has_terms_in_u:  # they may turn complex at any time
            ends = evolution.nonlinear_loads(np.array([self.u, self.u]), times[[0, -1]])
            real = np.isrealobj(ends)
        state = self.unknown, self.integrals, system.stepping.to_history
        return Collocation(tableau(self.count, real), step, times, kappa, rates, *state)

    def _rates_and_history(
        self, t: float, step: float, kappa: Shift
    ) -> tuple[StoredRates, np.ndarray]:
        """Return the decay rates λ of the memory's exponentials that a step needs, and y.

        y is the history, ∫ e^(−(λ + κ)(t − s)) (u′ + κ u) ds, interpolated to those rates. It has
        one row for each.
        """
        if self.rates and self.kernel.is_local:
            return self.rates, self.memories
        fastest = 1 / min(step, self.last_step) + np.abs(kappa).max()
        rates = StoredRates.covering(self.kernel, t + step, _REACH * (fastest + self.kernel.onset))
        if self.rates is None:
            return rates, np.zeros((len(rates.values), self.memories.shape[1]))
        if (self.rates.low, self.rates.high) == (rates.low, rates.high):
            return self.rates, self.memories
        return rates, self.rates.reader(rates.excess) @ self.memories


@cache
def _transfer(known: int, wanted: int) -> np.ndarray:
    """Return the matrix that interpolates from the nodes of one method to the stages of another.

    The first method has `known` stages, and the second has `wanted`.
    """
    return lagrange(tableau(known, True).nodes, tableau(wanted, True).nodes[1:])
