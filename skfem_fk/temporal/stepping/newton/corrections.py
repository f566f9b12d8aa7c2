"""Two ways to solve the linear systems of Newton's method, one for each mode of a step:

    (shift M + K − J) u = load − J v,    at a guess v.

Small and flat meshes are factorised, and the factors are kept. Large ones go to the iterations that
serve linear problems, with K − J in the place of K.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ....checks.types import Coefficients, Load
from ....core.norms import ComponentNorms
from ....core.system import System
from ....linalg import Solver
from ..stages import Stages


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The `slopes` of a reaction, (rows, rows, cells, points), and the `entries` of a remainder.

    `sizes` are those of the components, to which the steps of the difference quotients refer.
    The `local` slopes are those of the reaction and of forms together, which show how stiff or how
    unstable each place is.
    """

    sizes: np.ndarray
    slopes: np.ndarray | None = None
    entries: np.ndarray | None = None
    local: np.ndarray | None = None


class Corrections:
    """What both have in common. A new `jacobian` costs about `cost` iterations on top of itself."""

    cost = 0.0

    def __init__(self, system: System, components: ComponentNorms) -> None:
        self.system, self.components, self.matrices = system, components, system.matrices
        self.jacobian = Jacobian(np.zeros(components.count))

    def solve(
        self, linear: Stages, loads: np.ndarray, guesses: np.ndarray, accuracy: float
    ) -> np.ndarray:
        """Return the modes u, for the modes of the `loads` and of the `guesses` v."""
        raise NotImplementedError

    def response(self, linear: Stages, load: Load, accuracy: float) -> Coefficients:
        """Return the u of the last mode for v = 0."""
        raise NotImplementedError

    def iterating_solver(self) -> Solver | None:
        """Return the solver for the `jacobian`, unless every system is factorised."""
        return None

    def keeps_factors(self, linear: Stages) -> bool:
        """Whether a new `jacobian` would waste a factorisation that could serve this step."""
        return False

    def stiffen(self, rows: np.ndarray) -> np.ndarray:
        """Return for each row u the part of K u that depends neither on u nor on t.

        The constraints are included. Rounding in K must not act on a constant as a source.
        """
        raise NotImplementedError

    @cached_property
    def stiffness(self) -> sparse.csr_matrix:
        remainder = self.system.evolution.remainder
        return remainder.stiffness if remainder else self.matrices.assembled()

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        remainder, nowhere = self.system.evolution.remainder, np.empty(0, int)
        rows, columns = remainder.places if remainder else (nowhere, nowhere)
        return rows.astype(np.int32), columns.astype(np.int32)
