"""Laplace transforms of solutions, at many nodes at once.

With s = z + κ and the memory's symbol φ, the transform of the equation is

    (φ(s) M + K) û = φ(s) / s · M u₀ + f / z

(Liu and Deng, section 1), and a quadrature rule gives u(t) ≈ Σ weight · e^(zt) · û(z).
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...checks.threads import slices
from ...checks.types import Coefficients
from ...linalg import Partition, Solutions, Solver, Systems
from ..system import System
from .hyperbola import abscissa, staircase
from .interpolation import expansion

MOST_VALUES = 5_000_000  # in an array with a row for each node; more nodes are taken in turns


class Transform:
    """The Laplace transform of exp(−centre · t) u(t), for a u that derives from `system`.

    Its cuts run leftwards from within `height` of the origin, on the imaginary axis. `decay` is a
    rate at which u is known to fall, on top of the given `centre`.
    """

    pole_order = 0  # of a pole at the origin, beyond the first

    def __init__(
        self, system: System, centre: complex, height: float, is_real: bool, decay: float
    ) -> None:
        # Without its callables, the system can be sent to another process.
        self.system = replace(system, forcing=None, reaction=None)
        self.matrices, self.memory, self.initial = system.matrices, system.memory, system.initial
        self.height, self.is_real = height, is_real
        self.spectrum = self.matrices.spectrum()
        self.abscissa = abscissa(self.memory, self.spectrum) - decay
        self.centre = centre + self.abscissa
        self.rate = self.centre  # a state is exp(rate · t) times what `read` returns

    def solve(
        self, nodes: np.ndarray, accuracies: np.ndarray, solver: Solver
    ) -> Iterator[Solutions]:
        """Yield the transform at `nodes`: for each, one or several coefficient vectors in a row."""
        raise NotImplementedError

    def read(self, inverses: np.ndarray) -> np.ndarray:
        """Return what the caller wants of the inverse at each time; errors are measured on that."""
        return inverses

    def obstacles(self, times: np.ndarray) -> np.ndarray:
        """Return points that have all singularities which matter below them or to their left."""
        poles = staircase(self.memory, self.spectrum, self.abscissa, times[0], times[-1])
        return poles + 1j * self.height

    def at(self, z: complex, solver: Solver, accuracy: float) -> np.ndarray:
        return gathered(self.solve(np.array([z + 0j]), np.array([accuracy]), solver))[0]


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
            partition, kappa = expansion(
                matrices, self.kappa, lambda kappa: self._factors(nodes, kappa), accuracies
            )
            density, loads = system.start_values(), np.empty((0, matrices.size))
        else:
            partition, kappa = matrices.whole, np.array([self.kappa])
            density, loads = None, matrices.mass(system.initial)[None]
        if self.load is not None:
            loads = np.vstack([loads, self.load])

        for part in slices(len(nodes), MOST_VALUES // len(kappa)):
            shifts, gains, *after = self._factors(nodes[part], kappa)
            if self.load is not None:
                gains = np.column_stack([gains, 1 / (nodes[part] + self.centre)])
            systems = Systems(partition, shifts, gains, loads, accuracies[part], density, reader)
            for found in solver.solve_all(systems):
                if after:
                    factors = after[0][found.indices]
                    rows = [self._times(partition, *pair) for pair in zip(factors, found.full())]
                    found = Solutions(found.indices, np.array(rows))
                yield found._replace(indices=part.start + found.indices)

    def probed(
        self, nodes: np.ndarray, probe: sparse.csr_matrix, solver: Solver, accuracy: float
    ) -> np.ndarray:
        """Return the transform at each of `nodes` and each point of `probe`."""
        found = self.solve(nodes, np.full(len(nodes), accuracy), solver, probe)
        return gathered(each.read(probe) for each in found)

    def _factors(self, nodes: np.ndarray, kappa: np.ndarray) -> np.ndarray:
        """Return those of the system, as (factors, nodes, values of κ)."""
        factors = self.system.factors(nodes[:, None] + kappa)
        return np.array(np.broadcast_arrays(*(each for each in factors if each is not None)))

    def _times(self, partition: Partition, factors: np.ndarray, u: Coefficients) -> Coefficients:
        """Return the projection of Σ factors[l] ψ_l u."""
        if len(factors) == 1:
            return factors[0] * u
        values = self.matrices.sample(u)
        return self.matrices.project(partition.values(factors).reshape(values.shape) * values)


def gathered(found: Iterable[Solutions]) -> np.ndarray:
    """Return a row for each node, in their order."""
    indices, rows = zip(*((each.indices, each.full()) for each in found))
    return np.concatenate(rows)[np.argsort(np.concatenate(indices))]
