"""The Laplace transform of a system's solution, as a contour sees it.

A quadrature rule gives u(t) ≈ Σ weight · e^(zt) · û(z), for nodes z on a contour that has all
singularities of û on its left.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...checks import ranks
from ...checks.types import Shift
from ...core.resolve import resolve
from ...core.system import System
from ...core.terms import Datum, Term, unit_step
from ...linalg import Solved, gathered
from ...signals.forcing import Forcing
from .panel_rules import Ends, FilonRule


class Transform:
    """The Laplace transform of exp(−centre · t) u(t), for a `system` with constant data.

    Its cuts run leftwards from within `height` of the origin, on the imaginary axis. `decay` is a
    rate at which u is known to fall, beyond what κ causes.
    """

    pole_order = 0  # of a pole at the origin, beyond the first
    parts = 1  # solutions at each node, which `kernel` weighs

    def __init__(self, system: System, decay: float) -> None:
        loads = [system.forcing(0.0)] if system.forcing else []
        right = *system.right, *(Term(unit_step, Datum(load)) for load in loads)
        # Without its callables, the system can be sent to another process.
        self.system = replace(system, right=right).in_time(forcing=Forcing(), reaction=None)
        self.matrices, self.initial, self.decay = system.matrices, system.initial, decay
        self.is_real = self.system.is_real
        self.selection = np.ones((1, len(right)), bool)  # the terms on the right, in each part
        # A constant source has a pole at z = 0, which the contour must enclose like the cuts.
        tips = -np.append(_corners(system.kappa), [0] * len(loads))
        self.height, self.abscissa = np.ptp(tips.imag) / 2, system.singularities.abscissa(system)
        self.abscissa -= decay
        self.centre = tips.real.max() + self.abscissa
        if np.iscomplexobj(tips):
            self.centre += 0.5j * (tips.imag.max() + tips.imag.min())
        self.rate = self.centre  # a state is exp(rate · t) times what `read` returns

    def solve(self, nodes: np.ndarray, accuracies: np.ndarray) -> Iterator[Solved]:
        """Yield the transform at `nodes`: for each part, one or more coefficient vectors in a row.

        There is one of `accuracies` for each part of each node.
        """
        return resolve(self.system, nodes, accuracies, self.centre)

    def probed(self, nodes: np.ndarray, probe: sparse.csr_matrix, accuracy: float) -> np.ndarray:
        """Return the transform at each of `nodes` and each point of `probe`."""
        found = resolve(self.system, nodes, np.full(len(nodes), accuracy), self.centre, probe)
        return gathered(each.read(probe) for each in found)

    def cancelled(self, inverses: np.ndarray) -> np.ndarray:
        """Return rows that are as large as the terms which may cancel in what is `read`."""
        return self.initial[None]

    def landmarks(self) -> np.ndarray:
        """Return the times at which its data come on or go off."""
        return np.empty(0)

    def for_times(self, times: np.ndarray) -> "Transform":
        """Return the form of it that is best for a group of `times`."""
        return self

    def kernel(self, nodes: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the factors of the solutions in the inverse, (times, nodes · parts)."""
        return np.exp(np.outer(times, nodes))

    def panel_rule(self, times: np.ndarray) -> FilonRule:
        """Return what integrates the `kernel` along the Bromwich line."""
        return FilonRule(times)

    def line_cost(self, path: list[Ends], nodes: float, times: np.ndarray) -> float:
        """Return the cost of a `path` with so many `nodes`, as a number of nodes on a hyperbola."""
        return nodes

    def shortest_lag(self, times: np.ndarray, accuracy: float) -> float:
        """Return the least t for which a rule must integrate exp(z t) times the transform."""
        return times[0]

    def read(self, inverses: np.ndarray) -> np.ndarray:
        """Return what the caller wants of the inverse at each time; errors are measured on that."""
        return inverses

    def obstacles(self, first: float, last: float) -> np.ndarray:
        """Return points that have all singularities which matter below them or to their left."""
        poles = self.system.singularities.obstacles(self.system, self.abscissa, first, last)
        return poles + 1j * self.height


def _corners(kappa: Shift) -> np.ndarray:
    """Return the lower left and the upper right corner of the box round the values of κ."""
    parts = np.reshape([np.real(kappa), np.imag(kappa)], (2, -1))
    corners = np.array([ranks.least(parts.min(axis=1)), ranks.largest(parts.max(axis=1))])
    return corners @ [1, 1j] if np.iscomplexobj(kappa) else corners[:, 0]
