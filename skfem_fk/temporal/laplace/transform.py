"""Laplace transforms of solutions, at many nodes at once.

With s = z + κ and the memory's symbol φ, the transform of the equation is

    (φ(s) M + K) û = φ(s) / s · M u₀ + f / z

(Liu and Deng, section 1), and a quadrature rule gives u(t) ≈ Σ weight · e^(zt) · û(z).
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ...checks.threads import slices
from ...checks.types import Coefficients, Values
from ...linalg import FINEST_SOLVE, MOST_TERMS, Partition, Solutions, Solver, Systems
from ..forcing import Forcing
from ..hyperbola import DEPTH, abscissa, staircase
from ..interpolation import expansion
from ..system import System
from ..varying import MemoryField

MOST_VALUES = 5_000_000  # in an array with a row for each node; more nodes are taken in turns
# Poles of resetting have |r ∫ ρ b| = 1, and b is at most about 2 / |Im z|; see `temporal.reset`.
RESET_REACH = 3


class Transform:
    """The Laplace transform of exp(−centre · t) u(t), for a u that derives from `system`.

    Its cuts run leftwards from within `height` of the origin, on the imaginary axis. `decay` is a
    rate at which u is known to fall, on top of the given `centre`.
    """

    pole_order = 0  # of a pole at the origin, beyond the first
    parts = 1  # solutions at each node, which `kernel` weighs
    is_exponential = True  # that kernel is exp(z t)

    def __init__(
        self, system: System, centre: complex, height: float, is_real: bool, decay: float
    ) -> None:
        # Without its callables, the system can be sent to another process.
        self.system = replace(system, forcing=Forcing(), reaction=None)
        self.matrices, self.memory, self.initial = system.matrices, system.memory, system.initial
        self.reach = RESET_REACH * system.reset_rate
        self.height, self.is_real = height + self.reach, is_real
        self.spectrum = self.matrices.spectrum()
        self.abscissa = abscissa(self.memory, self.spectrum) - decay
        self.centre = centre + self.abscissa
        self.rate = self.centre  # a state is exp(rate · t) times what `read` returns

    def solve(
        self, nodes: np.ndarray, accuracies: np.ndarray, solver: Solver
    ) -> Iterator[Solutions]:
        """Yield the transform at `nodes`: for each part, one or more coefficient vectors in a row.

        There is one of `accuracies` for each part of each node.
        """
        raise NotImplementedError

    def landmarks(self) -> np.ndarray:
        """Return the times at which its data come on or go off."""
        return np.empty(0)

    def for_times(self, times: np.ndarray) -> "Transform":
        """Return the form of it that is best for a group of `times`."""
        return self

    def kernel(self, nodes: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the factors of the solutions in the inverse, (times, nodes · parts)."""
        return np.exp(np.outer(times, nodes))

    def shortest_lag(self, times: np.ndarray, accuracy: float) -> float:
        """Return the least t for which a rule must integrate exp(z t) times the transform."""
        return times[0]

    def read(self, inverses: np.ndarray) -> np.ndarray:
        """Return what the caller wants of the inverse at each time; errors are measured on that."""
        return inverses

    def obstacles(self, first: float, last: float) -> np.ndarray:
        """Return points that have all singularities which matter below them or to their left."""
        spectrum, damping = self.spectrum, self.system.least_symbol((DEPTH + 1) / first)
        shift = self.abscissa + self.system.reset_rate
        poles = staircase(self.memory, spectrum, shift, first, last)
        is_tall = poles.imag.max() * last > DEPTH and not shift
        if is_tall and self.matrices.damps_at(damping):  # then they have died out
            poles = staircase(self.memory, replace(spectrum, growth=-damping), 0.0, first, last)
        return poles + 1j * self.height

    def sharpened(self, nodes: np.ndarray, accuracies: np.ndarray) -> np.ndarray:
        """Near its pole, resetting magnifies the solver's errors by r / |z|."""
        return np.maximum(accuracies / (1 + self.system.reset_rate / np.abs(nodes)), FINEST_SOLVE)

    def at(self, z: complex, solver: Solver, accuracy: float) -> np.ndarray:
        return gathered(self.solve(np.array([z + 0j]), np.array([accuracy]), solver))[0]


class Resolvent(Transform):
    """The transform of the solution of a linear equation whose data are constant in time."""

    def __init__(self, system: System, decay: float) -> None:
        self.load = system.forcing(0.0) if system.forcing else None
        self.loads = np.empty((0, system.matrices.size))  # each is a part of its own
        # A constant source has a pole at z = 0, which the contour must enclose like the cuts.
        tips = -np.append(system.kappa, [] if self.load is None else 0)
        centre = tips.real.max()
        if np.iscomplexobj(tips):
            centre = centre + 0.5j * (tips.imag.max() + tips.imag.min())
        has_complex_data = any(np.asarray(x).dtype.kind == "c" for x in (system.initial, self.load))
        is_real = system.has_real_operator and not has_complex_data
        super().__init__(system, centre, np.ptp(tips.imag) / 2, is_real, decay)
        self.kappa = system.kappa + centre + self.abscissa + system.reset_rate

    def solve(
        self,
        nodes: np.ndarray,
        accuracies: np.ndarray,
        solver: Solver,
        reader: sparse.csr_matrix | None = None,
    ) -> Iterator[Solutions]:
        """With a `reader`, only what that reads has to be accurate."""
        system, matrices = self.system, self.matrices
        if system.kappa_varies:
            needed = accuracies.reshape(len(nodes), -1).min(axis=1)
            orders = [self.memory.values] if isinstance(self.memory, MemoryField) else []
            most = 0 if matrices.structure.is_small else MOST_TERMS  # else it would save nothing
            is_dear = bool(most) and not matrices.structure.stiffness.has_inverse  # node by node
            fields, factors = np.array([self.kappa, *orders]), partial(self._factors, nodes)
            partition, fields = expansion(
                matrices.quadrature, fields, factors, needed, most, is_dear
            )
            density, loads = system.start_values(), np.empty((0, matrices.size))
        else:
            partition, fields = matrices.whole, np.array([[self.kappa]])
            density, loads = None, matrices.mass(system.initial)[None]
        loads = np.vstack([loads, *([] if self.load is None else [self.load]), self.loads])
        nodes = nodes.repeat(self.parts)
        for chunk in slices(len(nodes), MOST_VALUES // len(partition)):
            shifts, gains, *after = self._factors(nodes[chunk], fields)
            parts = np.eye(1 + len(self.loads))[
                np.arange(len(nodes))[chunk] % self.parts - self.parts
            ]
            of_loads = parts[:, int(self.load is None) :] / (nodes[chunk, None] + self.centre)
            gains = np.hstack([gains * parts[:, :1], of_loads])
            reader = None if after else reader
            systems = Systems(partition, shifts, gains, loads, accuracies[chunk], density, reader)
            for found in solver.solve_all(systems):
                if after:
                    terms = zip(found.full(), *(each[found.indices] for each in after))
                    rows = [self._times(partition, density, *each) for each in terms]
                    found = Solutions(found.indices, np.array(rows))
                yield found._replace(indices=chunk.start + found.indices)

    def probed(
        self, nodes: np.ndarray, probe: sparse.csr_matrix, solver: Solver, accuracy: float
    ) -> np.ndarray:
        """Return the transform at each of `nodes` and each point of `probe`."""
        found = self.solve(nodes, np.full(len(nodes), accuracy), solver, probe)
        return gathered(each.read(probe) for each in found)

    def _factors(self, nodes: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """Return those of the system, as (factors, nodes, values of κ and of the memory)."""
        system = self.system
        if isinstance(self.memory, MemoryField):
            system = replace(system, memory=self.memory.at(fields[1]))
        factors = system.factors(nodes[:, None] + fields[0])
        return np.array(np.broadcast_arrays(*factors))

    def _times(
        self, partition: Partition, start: Values | None, u: Coefficients, *factors: np.ndarray
    ) -> Coefficients:
        """Return the projection of after · u + rest · u₀; each factor has a term for each ψ_l."""
        if start is None or len(partition) == 1:
            return np.sum([f[0] * each for f, each in zip(factors, (u, self.system.initial))], 0)
        terms = zip(factors, (self.matrices.sample(u), start))
        return self.matrices.project(
            np.sum([partition.spread(f, start.shape) * values for f, values in terms], 0)
        )


def gathered(found: Iterable[Solutions]) -> np.ndarray:
    """Return a row for each node, in their order."""
    indices, rows = zip(*((each.indices, each.full()) for each in found))
    return np.concatenate(rows)[np.argsort(np.concatenate(indices))]
