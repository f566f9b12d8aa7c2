"""Moments and the first-passage density in the Laplace domain, where κ does not enter."""

from collections.abc import Iterator
from copy import copy
from functools import partial
from math import factorial

import numpy as np

from ..checks.threads import slices
from ..checks.types import Load
from ..linalg import FINEST_SOLVE, LEAST_SHIFT, ROUGH_SOLVE, Partition, Solutions, Solver, Systems
from ..temporal.laplace.transform import MOST_VALUES, Transform, gathered
from ..temporal.system import System
from ..temporal.varying import MemoryField

# Taylor coefficients come from Cauchy's formula on a circle, which errs by clearance^points.
_CLEARANCE = 0.75
_ROOTS = np.exp(2j * np.pi * np.arange(256) / 256)


class MomentTransform(Transform):
    """The coefficient of p^order in (φ(z + pU) − L) û = ψ(z + pU), where ψ(s) = φ(s) / s.

    Comparing powers of p gives, with the Taylor coefficients φ_k and ψ_k at z,

        (φ_0 − L) û_n = ψ_n Uⁿ − Σ_(k=1..n) φ_k U^k û_(n−k),

    and the moment is (−1)ⁿ n! u_n.
    """

    def __init__(self, order: int, system: System, decay: float) -> None:
        """The `system` is that of the survival probability."""
        super().__init__(system, 0.0, 0.0, system.matrices.is_real, decay)
        assert system.potential is not None
        self.potential, self.pole_order = system.potential, order
        self.initial = system.initial * (order == 0)

    def solve(
        self, nodes: np.ndarray, accuracies: np.ndarray, solver: Solver
    ) -> Iterator[Solutions]:
        for part in slices(len(nodes), MOST_VALUES // self.matrices.size // (self.pole_order + 1)):
            moments = self._moments(nodes[part], accuracies[part], solver)
            yield Solutions(np.arange(len(nodes))[part], self.wanted(moments))

    def wanted(self, moments: list[np.ndarray]) -> np.ndarray:
        """Return this transform, given those of all `moments` up to the order."""
        return moments[-1]

    def _moments(
        self, nodes: np.ndarray, accuracies: np.ndarray, solver: Solver
    ) -> list[np.ndarray]:
        matrices, one = self.matrices, self.system.start_values()
        radii = _CLEARANCE * np.where(nodes.real > 0, np.abs(nodes), np.abs(nodes.imag))
        circles = (nodes + self.centre)[:, None] + np.outer(radii, _ROOTS)  # clear of the cut
        partition, symbols = _terms(self.system, circles[:, :: len(_ROOTS) // 4], circles)
        phi, psi = np.fft.fft([symbols, symbols / circles[:, :, None]], axis=2) / len(_ROOTS)
        found: list[np.ndarray] = []

        def load(node: int, n: int) -> Load:
            spread = partial(partition.spread, shape=one.shape)
            right, scaled = spread(psi[node, n]) * one, self.potential / radii[node]
            for k, earlier in enumerate(found):  # Horner's rule
                right = (right - spread(phi[node, n - k]) * matrices.sample(earlier[node])) * scaled
            return matrices.load(right)

        for n in range(self.pole_order + 1):
            loads = np.array([load(node, n) for node in range(len(nodes))])
            systems = Systems(partition, phi[:, 0], np.eye(len(nodes)), loads, accuracies)
            found.append(gathered(solver.solve_all(systems)))
        return [(-1) ** n * float(factorial(n)) * u for n, u in enumerate(found)]


class PassageTransform(Transform):
    """The density of absorption at the system's exit: (φ(z) − L) û = 0, with û = 1 there.

    A constant in û belongs to t = 0 alone, but not so its rounding errors. Long after most paths
    have left, û is nearly the probability h of that exit, and û − h = −φ (φ − L)⁻¹ h is inverted.
    """

    def __init__(self, system: System, decay: float) -> None:
        super().__init__(system, 0.0, 0.0, system.matrices.is_real, decay)
        self.load, self.chance, self.duration = system.exit_load, system.initial, 0.0
        if self.load is not None:
            matrices, solve = self.matrices, partial(system.solver.solve, LEAST_SHIFT)
            self.chance = solve(self.load, FINEST_SOLVE)
            times = solve(matrices.mass(self.chance), ROUGH_SOLVE)
            self.duration = matrices.norm(times) / matrices.norm(self.chance)
        self.is_late = True

    def for_times(self, times: np.ndarray) -> "PassageTransform":
        special = copy(self)
        rate = (times[0] * times[-1]) ** -0.5
        special.is_late = np.mean(self.memory.symbol(rate)) * self.duration < 1
        return special

    def solve(
        self, nodes: np.ndarray, accuracies: np.ndarray, solver: Solver
    ) -> Iterator[Solutions]:
        partition, shifts = _terms(self.system, nodes + self.centre, nodes + self.centre)
        if self.is_late or self.load is None:
            density, loads = self.matrices.sample(self.chance), np.empty((0, self.matrices.size))
            return solver.solve_all(Systems(partition, shifts, -shifts, loads, accuracies, density))
        gains = np.ones((len(nodes), 1))
        return solver.solve_all(Systems(partition, shifts, gains, self.load[None], accuracies))


def _terms(system: System, samples: np.ndarray, s: np.ndarray) -> tuple[Partition, np.ndarray]:
    """Write φ at `s`, of which a few `samples` are typical, with a last axis of terms."""
    partition, memory = system.matrices.whole, system.memory
    if isinstance(memory, MemoryField):
        partition, memory = memory.terms(samples)
    return partition, memory.symbol(s[..., None])
