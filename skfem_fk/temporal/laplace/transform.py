"""Laplace transforms of solutions, and their sums along a contour.

With s = z + κ and the memory's symbol φ, the transform of the equation is

    (φ(s) M + K) û = φ(s) / s · M u₀ + f / z

(Liu and Deng, section 1), and a quadrature rule gives u(t) ≈ Σ weight · e^(zt) · û(z).
"""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...checks.types import Coefficients, Load, Shift, Values
from ...linalg import Solver
from ..run import exhaust
from ..system import System
from .hyperbola import Hyperbola, Rule, abscissa, design, staircase

_SOLVER_RANGE = (1e-14, 0.1)  # from rounding up to what still gives the size of a solution


class Transform:
    """The Laplace transform of exp(−centre · t) u(t), for a u that derives from `equation`.

    Its cuts run leftwards from within `height` of the origin, on the imaginary axis. `decay` is a
    rate at which u is known to fall, on top of the given `centre`.
    """

    pole_order = 0  # of a pole at the origin, beyond the first

    def __init__(
        self, system: System, centre: complex, height: float, is_real: bool, decay: float
    ) -> None:
        # Without its callables, the equation can be sent to another process.
        self.system = replace(system, forcing=None, reaction=None)
        self.matrices, self.memory, self.initial = system.matrices, system.memory, system.initial
        self.height, self.is_real = height, is_real
        self.spectrum = self.matrices.spectrum()
        self.abscissa = abscissa(self.memory, self.spectrum) - decay
        self.centre = centre + self.abscissa
        self.rate = self.centre  # a state is exp(rate · t) times what `read` returns

    def __call__(self, z: complex, solver: Solver, accuracy: float) -> np.ndarray:
        """Return the transform at `z`: coefficients, or several rows of them."""
        raise NotImplementedError

    def read(self, inverse: np.ndarray) -> Coefficients:
        """Return what the caller wants of the inverse at one time; errors are measured on that."""
        return inverse

    def hyperbola(self, times: np.ndarray, accuracy: float) -> Hyperbola:
        poles = staircase(self.memory, self.spectrum, self.abscissa, times[0])
        return design(times[0], times[-1], poles + 1j * self.height, accuracy, self.pole_order)

    def at(self, nodes: np.ndarray, solver: Solver, accuracy: float) -> np.ndarray:
        """Return the transform at each of `nodes`."""
        return np.array([self(z, solver, accuracy) for z in nodes])

    def sum(
        self, rule: Rule, times: np.ndarray, solver: Solver, accuracy: float
    ) -> Generator[float, None, np.ndarray]:
        """Yield the share that is done, and return what `rule` gives at each of `times`.

        A last row holds Σ z û(z), which shows how large the terms are that cancel in the others.
        """
        total, (weights, accuracies) = np.zeros(()), _terms(rule, times, accuracy)
        for index, z in enumerate(rule.nodes):
            term = np.multiply.outer(weights[:, index], self(z, solver, accuracies[index]))
            total = total + (term.real if rule.half else term)
            yield (index + 1) / len(rule.nodes)
        return total


class Resolvent(Transform):
    """The transform of the solution of a linear equation whose data are constant in time."""

    def __init__(self, system: System, decay: float) -> None:
        self.load = system.forcing(0.0) if system.forcing else None
        # A constant source has a pole at z = 0, which the contour must enclose like the cuts.
        tips = -np.append(system.kappa, [] if self.load is None else 0)
        centre = tips.real.max()
        if np.iscomplexobj(tips):
            centre = centre + 0.5j * (tips.imag.max() + tips.imag.min())
        has_complex_data = any(np.asarray(x).dtype.kind == "c" for x in (system.initial, self.load))
        is_real = system.has_real_operator and not has_complex_data
        super().__init__(system, centre, np.ptp(tips.imag) / 2, is_real, decay)
        self.kappa = system.kappa + centre + self.abscissa
        self.start = system.to_history(system.initial)

    def __call__(self, z: complex, solver: Solver, accuracy: float) -> Coefficients:
        system = self.system
        shift, before, after = system.factors(z + self.kappa)
        load = system.history_load(before * self.start)
        if self.load is not None:
            load = load + self.load / (z + self.centre)
        u = solver.solve(shift, load, accuracy)
        return u if after is None else system.from_history(after * system.to_history(u))

    def at(self, nodes: np.ndarray, solver: Solver, accuracy: float) -> np.ndarray:
        family = _Nodes(self, nodes, np.eye(len(nodes)), np.full(len(nodes), accuracy))
        values = exhaust(solver.combine(family))
        return super().at(nodes, solver, accuracy) if values is None else values

    def probed(
        self, nodes: np.ndarray, probe: sparse.csr_matrix, solver: Solver, accuracy: float
    ) -> np.ndarray:
        """Return the transform at each of `nodes` and each point of `probe`."""
        accuracies = np.full(len(nodes), accuracy)
        family = _Nodes(self, nodes, np.eye(len(nodes)), accuracies, reader=probe)
        values = exhaust(solver.combine(family))
        if values is None:
            return np.array([probe @ self(z, solver, accuracy) for z in nodes])
        return values

    def sum(
        self, rule: Rule, times: np.ndarray, solver: Solver, accuracy: float
    ) -> Generator[float, None, np.ndarray]:
        family = _Nodes(self, rule.nodes, *_terms(rule, times, accuracy), rule.half)
        total = yield from solver.combine(family)
        if total is None:
            return (yield from super().sum(rule, times, solver, accuracy))
        return total.real if rule.half else total


@dataclass(frozen=True)
class _Nodes:
    """Weighted sums of a resolvent over nodes, as a `Family` that a solver can take at once."""

    resolvent: Resolvent
    nodes: np.ndarray
    weights: np.ndarray
    accuracies: np.ndarray
    real_part: bool = False
    reader: sparse.csr_matrix | None = None

    @property
    def kappa(self) -> Shift:
        return self.resolvent.kappa

    @property
    def start(self) -> Values:
        return self.resolvent.matrices.sample(self.resolvent.system.initial)

    @property
    def load(self) -> Load | None:
        return self.resolvent.load

    @property
    def poles(self) -> np.ndarray:
        return 1 / (self.nodes + self.resolvent.centre)

    def factors(self, kappa: np.ndarray) -> np.ndarray:
        shift, before, after = self.resolvent.system.factors(self.nodes[:, None] + kappa)
        return np.array(np.broadcast_arrays(shift, before, 1.0 if after is None else after))


def _terms(rule: Rule, times: np.ndarray, accuracy: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the weight of each node in each sum, and the accuracy that each node needs."""
    weights = rule.weights * np.exp(np.outer(times, rule.nodes))
    with np.errstate(divide="ignore", over="ignore"):  # a node of little weight needs few digits
        needed = accuracy * np.abs(rule.nodes) / np.abs(weights).max(axis=0)
    return np.vstack([weights, rule.nodes]), np.clip(needed, *_SOLVER_RANGE)
