"""`Transform`: the Laplace transform of a system's solution, with all that an inversion needs.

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

    The `centre` is chosen so that no singularity lies in the right half-plane. The branch cuts run
    leftwards, within `height` of the real axis. `decay` is a rate at which u is known to fall, on
    top of the decay that κ causes.
    """

    pole_order = 0  # the order of a pole at the origin, less 1
    parts = 1  # the number of solutions at each node, each with its own `kernel`

    def __init__(self, system: System, decay: float) -> None:
        loads = [system.forcing(0.0)] if system.forcing else []
        right = *system.right, *(Term(unit_step, Datum(load)) for load in loads)
        # Without its callables, the system can be sent to another process.
        self.system = replace(system, right=right).in_time(forcing=Forcing(), reaction=None)
        self.matrices, self.initial, self.decay = system.matrices, system.initial, decay
        self.is_real = self.system.is_real
        self.selection = np.ones((1, len(right)), bool)  # which right-side terms each part has
        # A constant source has a pole at z = 0, which the contour must enclose like the cuts.
        tips = -np.append(_corners(system.kappa), [0] * len(loads))
        self.height, self.abscissa = np.ptp(tips.imag) / 2, system.singularities.abscissa(system)
        self.abscissa -= decay
        self.centre = tips.real.max() + self.abscissa
        if np.iscomplexobj(tips):
            self.centre += 0.5j * (tips.imag.max() + tips.imag.min())
        self.rate = self.centre  # a state is exp(rate · t) times what `read` returns

    def solve(self, nodes: np.ndarray, accuracies: np.ndarray) -> Iterator[Solved]:
        """Yield the transform û at `nodes`, some at a time, with `parts` rows for each node.

        Each part is the solution for one right-hand side. A row holds one or more coefficient
        vectors, and `accuracies` has an entry for each row.
        """
        return resolve(self.system, nodes, accuracies, self.centre)

    def probed(self, nodes: np.ndarray, probe: sparse.csr_matrix, accuracy: float) -> np.ndarray:
        """Return what the matrix `probe` reads from the transform, as (nodes, points)."""
        found = resolve(self.system, nodes, np.full(len(nodes), accuracy), self.centre, probe)
        return gathered(each.read(probe) for each in found)

    def cancelled(self, inverses: np.ndarray) -> np.ndarray:
        """Return vectors as large as the terms that may cancel in the result of `read`.

        They set the size of its rounding errors.
        """
        return self.initial[None]

    def landmarks(self) -> np.ndarray:
        """Return the times at which the data are switched on or off."""
        return np.empty(0)

    def for_times(self, times: np.ndarray) -> "Transform":
        """Return the variant of this transform that is best for a group of `times`."""
        return self

    def kernel(self, nodes: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the kernel of the inversion integral, here e^(zt), as (times, nodes · parts)."""
        return np.exp(np.outer(times, nodes))

    def panel_rule(self, times: np.ndarray) -> FilonRule:
        """Return the rule that integrates the `kernel` over a panel of the Bromwich line."""
        return FilonRule(times)

    def line_cost(self, path: list[Ends], nodes: float, times: np.ndarray) -> float:
        """Return the cost of a Bromwich `path` with so many `nodes`, in nodes on a hyperbola."""
        return nodes

    def shortest_lag(self, times: np.ndarray, accuracy: float) -> float:
        """Return the least t at which the contour quadrature rule must be accurate.

        For constant data, that is the first of the `times`.
        """
        return times[0]

    def read(self, inverses: np.ndarray) -> np.ndarray:
        """Return the states that the caller wants, given the inverse transform at each time.

        Errors are measured on these states.
        """
        return inverses

    def obstacles(self, first: float, last: float) -> np.ndarray:
        """Return points that bound the singularities which matter from time `first` to `last`.

        Each such singularity lies below or to the left of the points.
        """
        poles = self.system.singularities.obstacles(self.system, self.abscissa, first, last)
        return poles + 1j * self.height


def _corners(kappa: Shift) -> np.ndarray:
    """Return the lower left and the upper right corner of the box round the values of κ."""
    parts = np.reshape([np.real(kappa), np.imag(kappa)], (2, -1))
    corners = np.array([ranks.least(parts.min(axis=1)), ranks.largest(parts.max(axis=1))])
    return corners @ [1, 1j] if np.iscomplexobj(kappa) else corners[:, 0]
