"""Moments and the first-passage density in the Laplace domain, where κ does not enter."""

from collections.abc import Iterator
from copy import copy
from functools import partial
from math import factorial

import numpy as np

from ..checks.arguments import whole_number
from ..checks.threads import slices
from ..checks.types import Values
from ..linalg import FINEST_SOLVE, LEAST_SHIFT, ROUGH_SOLVE, Partition, Solutions, Solver, Systems
from ..temporal.laplace.transform import MOST_VALUES, Transform, gathered
from ..temporal.system import System
from ..temporal.varying import MemoryField

# Taylor coefficients come from Cauchy's formula on a circle, which errs by clearance^points.
CLEARANCE = 0.75
ROOTS = np.exp(2j * np.pi * np.arange(256) / 256)
_HIGHEST_MOMENT = 12  # each order is a pole of the transform, and costs digits


def moment_order(given: int) -> int:
    if (order := whole_number("order", given, least=0)) > _HIGHEST_MOMENT:
        raise ValueError(f"order must be at most {_HIGHEST_MOMENT}; use cdf for the tails.")
    return order


class MomentTransform(Transform):
    """The coefficient of p^order in (φ(z + pU) − L) û = ψ(z + pU), where ψ(s) = φ(s) / s.

    Comparing powers of p gives, with the Taylor coefficients φ_k and ψ_k at z,

        (φ_0 − L) û_n = ψ_n Uⁿ − Σ_(k=1..n) φ_k U^k û_(n−k),

    and the moment is (−1)ⁿ n! u_n. A local time adds −B û_(n−1) on the right. Resetting and aging
    multiply series in p likewise.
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
        system, matrices, one = self.system, self.matrices, self.system.start_values()
        radii = CLEARANCE * np.where(nodes.real > 0, np.abs(nodes), np.abs(nodes.imag))
        circles = np.outer(radii, ROOTS) + (nodes + self.centre + system.reset_rate)[:, None]
        partition, symbols = _terms(system, circles[:, :: len(ROOTS) // 4], circles)
        s, accuracies = circles[:, :, None], self.sharpened(nodes, accuracies)
        phi, psi, *waits = np.fft.fft([symbols, symbols / s, *system.waits(s)], axis=2) / len(ROOTS)
        found: list[np.ndarray] = []
        returns = np.zeros((self.pole_order + 1, len(nodes), 1), complex)  # the terms of r ∫ ρ û

        def product(node: int, n: int, first: np.ndarray, series: np.ndarray) -> Values:
            """Return the term n of first · u₀ + series · (the terms before it) + ψ · returns."""
            spread = partial(partition.spread, shape=one.shape)
            right, scaled = spread(first[node, n]) * one, self.potential / radii[node]
            for k, earlier in enumerate(found[:n]):  # Horner's rule
                terms = spread(series[node, n - k]) * matrices.sample(earlier[node])
                right = (right + terms + spread(psi[node, n - k] * returns[k, node])) * scaled
            return right

        def solve(loads: np.ndarray) -> np.ndarray:
            systems = Systems(partition, phi[:, 0], np.eye(len(nodes)), loads, accuracies)
            return gathered(solver.solve_all(systems))

        each, against = range(len(nodes)), -phi
        if system.reset:
            again = _fed(system, partition, phi[:, 0], psi[:, 0], accuracies, solver)
        for n in range(self.pole_order + 1):
            loads = np.array([matrices.load(product(node, n, psi, against)) for node in each])
            u = solve(loads - found[-1] @ system.contact.matrix if n and system.contact else loads)
            if system.reset:
                returns[n] = system.reset.multiple(u, again)
                u = u + returns[n] * again
            found.append(u)
        if waits:
            moved, rest = waits
            found = [
                moved[:, 0] * u + [matrices.project(product(node, n, rest, moved)) for node in each]
                for n, u in enumerate(found)
            ]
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
        rate = (times[0] * times[-1]) ** -0.5 + self.system.reset_rate
        special.is_late = np.mean(self.memory.symbol(rate)) * self.duration < 1
        return special

    def solve(
        self, nodes: np.ndarray, accuracies: np.ndarray, solver: Solver
    ) -> Iterator[Solutions]:
        system, accuracies = self.system, self.sharpened(nodes, accuracies)
        s, is_late = nodes + self.centre + system.reset_rate, self.is_late or self.load is None
        partition, shifts = _terms(system, s, s)
        if is_late:
            density, loads = self.matrices.sample(self.chance), np.empty((0, self.matrices.size))
            systems = Systems(partition, shifts, -shifts, loads, accuracies, density)
        else:
            assert self.load is not None
            systems = Systems(partition, shifts, np.ones((len(s), 1)), self.load[None], accuracies)
        if system.reset is None and system.age is None:
            yield from solver.solve_all(systems)
            return
        for part in slices(len(s), MOST_VALUES // self.matrices.size):
            u, own = gathered(solver.solve_all(systems[part])), s[part, None]
            if system.reset:
                phi = shifts[part]
                again = _fed(system, partition, phi, phi / own, accuracies[part], solver)
                u = u + system.reset.multiple(u + is_late * self.chance, again) * again
            else:
                moved, rest = system.waits(own)
                u = moved * u - is_late * own * rest * self.chance
            yield Solutions(np.arange(len(s))[part], u)


def _fed(
    system: System,
    partition: Partition,
    phi: np.ndarray,
    psi: np.ndarray,
    accuracies: np.ndarray,
    solver: Solver,
) -> np.ndarray:
    """Return the b of `temporal.reset`, a row for each node."""
    assert system.reset is not None
    loads = np.empty((0, system.matrices.size))
    systems = Systems(partition, phi, psi, loads, accuracies, system.reset.values)
    return gathered(solver.solve_all(systems))


def _terms(system: System, samples: np.ndarray, s: np.ndarray) -> tuple[Partition, np.ndarray]:
    """Write φ at `s`, of which a few `samples` are typical, with a last axis of terms."""
    partition, memory = system.matrices.whole, system.memory
    if isinstance(memory, MemoryField):
        partition, memory = memory.terms(samples)
    return partition, memory.symbol(s[..., None])
