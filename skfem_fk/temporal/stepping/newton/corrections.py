"""The interface of the solvers for Newton's linear systems. Each mode of a step has one system,

    (shift M + K − J) u = load − J v,

where J is the Jacobian and v the current guess. Small and flat meshes use `Factorised`, which keeps
its factors. Large ones use `Iterated`: the iterations that serve linear problems, with K − J in the
place of K.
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
    """The derivative with respect to u of the terms that Newton's method treats.

    `slopes` are the derivatives of a reaction, shaped (rows, rows, cells, points), where a row is
    one field of values at the quadrature points. `entries` are the matrix entries for the
    remainder, which is the part of the operator that depends on u or t. The `local` slopes are the
    pointwise derivatives of the reaction and of forms together, and show how stiff or unstable each
    place is. `sizes` are the sizes of the components, which scaled the steps of the difference
    quotients.
    """

    sizes: np.ndarray
    slopes: np.ndarray | None = None
    entries: np.ndarray | None = None
    local: np.ndarray | None = None


class Corrections:
    """The base class of `Factorised` and `Iterated`, which solve with the current `jacobian`.

    `cost` is the work, counted in iterations, of preparing to solve with a new Jacobian. It does
    not include computing that Jacobian.
    """

    cost = 0.0

    def __init__(self, system: System, components: ComponentNorms) -> None:
        self.system, self.components, self.matrices = system, components, system.matrices
        self.jacobian = Jacobian(np.zeros(components.count))

    def solve(
        self, linear: Stages, loads: np.ndarray, guesses: np.ndarray, accuracy: float
    ) -> np.ndarray:
        """Return the u with (shift M + K − J) u = load − J v, for each decoupled stage.

        J is the Jacobian. The `loads`, the `guesses` v and the result are all shaped (decoupled
        stages, unknowns).
        """
        raise NotImplementedError

    def response(self, linear: Stages, load: Load, accuracy: float) -> Coefficients:
        """Return the u with (shift M + K − J) u = `load`, where J is the Jacobian.

        The shift is that of the last decoupled stage of the step `linear`.
        """
        raise NotImplementedError

    def iterating_solver(self) -> Solver | None:
        """Return the solver for the current `jacobian`, or None if every system is factorised."""
        return None

    def keeps_factors(self, linear: Stages) -> bool:
        """Return whether a new `jacobian` would discard factors that could serve this step."""
        return False

    def apply_stiffness(self, rows: np.ndarray) -> np.ndarray:
        """Return K u for each row u, with the part of K that depends neither on u nor on t.

        The constraints are included. An implementation must keep rounding in K from turning a
        constant u into a source.
        """
        raise NotImplementedError

    @cached_property
    def stiffness(self) -> sparse.csr_matrix:
        """The assembled part of K that depends neither on u nor on t."""
        remainder = self.system.evolution.remainder
        return remainder.stiffness if remainder else self.matrices.assembled()

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and column indices of `Jacobian.entries`."""
        remainder, nowhere = self.system.evolution.remainder, np.empty(0, int)
        rows, columns = remainder.places if remainder else (nowhere, nowhere)
        return rows.astype(np.int32), columns.astype(np.int32)
